"""Models in Kaldi's formats."""
