"""Training and interpolating n-gram models on disk, under a memory limit."""
