"""Pronunciations to adapt a language model to a domain."""
