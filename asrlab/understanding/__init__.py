"""Speech understanding as translation between two inferred automata."""
