"""The cached steps of an experiment. Each takes what it needs and returns a typed value."""
