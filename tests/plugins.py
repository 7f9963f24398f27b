"""Classes that live outside the package, as a user's would."""

import os
import signal
import time
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.api import Estimate, Estimator
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.workspace.hashing import RESOURCE


@dataclass(frozen=True)
class FaultyDecoder(KaldiDecoder):
    """Goes wrong on each utterance of at least `frames`. No key holds the fault, as none would hold a real one."""

    fault: str = field(default="none", metadata=RESOURCE)
    frames: int = field(default=0, metadata=RESOURCE)

    def open(self, model, space, folder):
        sound = super().open(model, space, folder)

        def search(model, features, lattices):
            fault = self.fault if max(map(len, features)) >= self.frames else "none"
            if fault.endswith(" once") and not Path("fault happened").exists():
                Path("fault happened").touch()
                os.kill(os.getpid(), signal.SIGKILL if fault == "killed once" else signal.SIGABRT)
            if fault == "crash" or (fault == "crash while broken" and Path("broken").exists()):
                os.abort()
            time.sleep(600 * (fault == "hang"))
            return sound(model, features, lattices)[: len(features) // 2 if fault == "half" else None]

        return search


@dataclass(frozen=True)
class Unchanged(Estimator):
    def bind(self, model, stream):
        return lambda statistics: Estimate(model.gaussians[stream], "nothing done")


@dataclass(frozen=True)
class WithKey(Unchanged):
    api_key: str = ""
    address: str = ""
