"""Unsupervised acoustic adaptation. The loops and schemes know no kind of model."""
