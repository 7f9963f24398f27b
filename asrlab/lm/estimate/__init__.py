"""Estimating n-gram models from counts."""
