"""Text files, documents and tables; the normaliser, numbers, prose and terms."""
