"""Adapting a neural network by affine transforms of its hidden vectors."""
