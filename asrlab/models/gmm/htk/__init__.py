"""Models in the formats of HTK and Julius."""
