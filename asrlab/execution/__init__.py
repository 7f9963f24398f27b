"""Running one experiment, on this machine or on a cluster."""
