"""Error counts, significance and system combination."""
