"""Weighted transducers: decoding graphs, state lattices and their rescoring."""
