"""Models in CMU Sphinx's formats."""
