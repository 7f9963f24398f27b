"""What turns statistics into a model."""
