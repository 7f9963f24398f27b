"""Utterances, audio, text and lexicons."""
