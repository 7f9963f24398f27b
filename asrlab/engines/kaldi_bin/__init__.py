"""The programs of an installed Kaldi."""
