"""A run's recogniser as an MLflow model."""

from __future__ import annotations

import base64
import contextlib
import numbers
import os
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.errors import InputError, RunError
from asrlab.execution.saving.gathering import save_recogniser
from asrlab.execution.saving.loading import load_recogniser
from asrlab.pipeline.saved.transcriber import AudioInput
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import USUAL_SAMPLE_RATE, Store

_MOST_CHANNELS = 8
_LONGEST_PATH = 4096


def _recordings(given: Any) -> list[Any]:
    """Return the recordings of a request, in any of the shapes in which MLflow passes one on."""
    if hasattr(given, "columns"):
        return list(given[given.columns[0]])
    if isinstance(given, Mapping):
        return _recordings(next(iter(given.values())))
    if isinstance(given, str | bytes | Path):
        return [given]
    if isinstance(given, np.ndarray) and given.ndim == 0:
        return [given.item()]
    first = given[0] if len(given) else ""
    is_channels = np.ndim(first) == 1 and len(first) <= _MOST_CHANNELS
    if isinstance(first, numbers.Real) or is_channels:
        return [given]
    return [recording for item in given for recording in _recordings(item)]


def _audio(recording: Any, scratch: Path) -> AudioInput:
    """Return a recording's path or samples. A file's bytes, or their base64, are written to `scratch`."""
    if isinstance(recording, str) and (len(recording) > _LONGEST_PATH or not os.path.exists(recording)):
        with contextlib.suppress(ValueError):  # then it is a path, which the reader reports as missing
            recording = base64.b64decode("".join(recording.split()), validate=True)
    if isinstance(recording, bytes):
        scratch.write_bytes(recording)
        return scratch
    return recording if isinstance(recording, str | Path) else np.asarray(recording)


class MlflowModel:
    """What `mlflow.pyfunc.load_model` wraps. MLflow makes one through `asrlab.api._load_pyfunc`."""

    def __init__(self, folder: str) -> None:
        self._recogniser = load_recogniser(folder)
        self._turn = threading.Lock()  # the server answers requests in several threads

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> list[str]:
        """Return the text of each recording: a path, a file's bytes or their base64, or samples at `sample_rate`."""
        rate = (params or {}).get("sample_rate", USUAL_SAMPLE_RATE)
        with self._turn, tempfile.TemporaryDirectory(prefix="asrlab-") as folder:
            recordings = (_audio(recording, Path(folder, "recording")) for recording in _recordings(model_input))
            return [self._recogniser.transcribe(recording, rate).text for recording in recordings]


def log_result(store: Store, result: Result, parent: str | None = None) -> str:
    """Log a result, with its recogniser if `tracking.log_model` asks for that. Returns the run's id."""
    if not result.config["tracking"].get("log_model"):
        return store.log(result, parent)
    with store.workspace.scratch() as scratch:
        try:
            save_recogniser(result, Path(scratch, "recogniser"), workspace=store.workspace.root)
        except InputError as error:
            store.log(result, parent)
            raise RunError(f"tracking.log_model: the run is logged without its recogniser. {error}") from None
        return store.log(result, parent, Path(scratch, "recogniser"))
