"""Pronunciation lexicons, their files, and grapheme-to-phoneme conversion (G2P)."""
