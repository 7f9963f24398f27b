"""Kaldi's decoder from its Python wheels. It also aligns and makes state lattices for the other decoders."""
