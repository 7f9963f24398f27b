"""Saving a whole recogniser to a folder, and using it."""
