"""Utterances and their audio."""
