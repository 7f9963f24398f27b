"""Kaldi's nnet3 and chain models. Kaldi's own programs compute their scores and i-vectors."""
