"""Speech with a transcript: finding the stretches that match, timing their words, and learning from them."""
