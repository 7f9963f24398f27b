"""One package for each choice of `decoder=`."""
