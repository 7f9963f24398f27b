"""The content-addressed stage cache and the worker processes."""
