"""The protocols and records of speech recognition. Models and engines implement them."""
