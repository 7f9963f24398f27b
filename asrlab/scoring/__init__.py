"""Error counts in sclite's notation, significance tests, and the matching of sentences."""
