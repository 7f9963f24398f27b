"""Kaldi's model files and front end."""
