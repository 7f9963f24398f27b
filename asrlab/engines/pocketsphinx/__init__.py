"""The PocketSphinx library."""
