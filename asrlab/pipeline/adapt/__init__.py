"""Running the adaptation schemes."""
