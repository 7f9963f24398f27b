"""Grids and searches over options."""
