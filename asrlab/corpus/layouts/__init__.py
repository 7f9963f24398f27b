"""A reader for each corpus layout."""
