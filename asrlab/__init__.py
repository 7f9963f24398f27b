"""Speech-recognition experiments. `asrlab.api` holds the public names."""

import os

os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")  # before any library can read it

__version__ = "0.4.0"
