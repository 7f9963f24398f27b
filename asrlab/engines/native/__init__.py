"""asrlab's own search of a decoding graph, which applies the unpruned LM as it goes."""
