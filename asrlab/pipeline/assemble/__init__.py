"""From options to a recogniser."""
