"""GMM-HMMs from Kaldi, HTK, Julius and Sphinx."""
