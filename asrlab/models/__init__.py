"""Acoustic models, each with its files, units, estimators and options."""
