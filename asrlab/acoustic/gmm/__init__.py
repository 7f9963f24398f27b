"""The GMM-HMM, its likelihoods and its statistics."""
