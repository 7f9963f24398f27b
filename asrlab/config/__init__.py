"""Composing and checking configs, recording their inputs, and upgrading stored ones."""
