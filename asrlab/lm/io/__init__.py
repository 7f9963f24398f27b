"""Reading and writing n-gram models."""
