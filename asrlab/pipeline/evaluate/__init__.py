"""Scoring hypotheses, and writing them out."""
