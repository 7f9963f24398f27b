"""Unsupervised acoustic adaptation: statistics, estimators and loops."""
