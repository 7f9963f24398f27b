"""One module for each kind of recipe."""
