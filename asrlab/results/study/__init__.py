"""A study: many runs as one table, with a row for each system and a column for each test set."""
