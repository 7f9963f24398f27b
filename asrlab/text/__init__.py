"""Text files, tables, the normaliser and lexicons."""
