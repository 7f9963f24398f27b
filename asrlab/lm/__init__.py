"""N-gram language models on sorted integer arrays."""
