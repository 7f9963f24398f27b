"""Speech-recognition experiments. `asrlab.api` holds the public names."""

import sys

from asrlab.config.moved import Importer

__version__ = "0.3.0"

sys.meta_path.append(Importer())
