"""Combining the outputs of several systems."""
