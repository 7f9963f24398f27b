"""Recognisers that give lists of sentences, and what improves such lists."""
