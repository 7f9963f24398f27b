"""Transducers, graph compilation and lattices."""
