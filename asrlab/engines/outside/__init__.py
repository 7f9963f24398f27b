"""Recognisers from outside asrlab: their files, programs, libraries and servers."""
