"""HTK's and Julius's model files and front end."""
