"""MLLR, constrained MLLR (fMLLR) and MAP estimation."""
