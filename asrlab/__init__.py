"""Speech-recognition experiments. `asrlab.api` holds the public names."""

__version__ = "0.4.0"
