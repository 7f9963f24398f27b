"""One GMM-HMM type, its files, its front ends and its likelihoods."""
