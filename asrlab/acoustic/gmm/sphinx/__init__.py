"""Sphinx's model files and front end."""
