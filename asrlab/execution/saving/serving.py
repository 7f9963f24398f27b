"""A run's recogniser as an MLflow model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.errors import InputError, RunError
from asrlab.execution.saving.gathering import save_recogniser
from asrlab.execution.saving.loading import load_recogniser
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import Store


class MlflowModel:
    """What `mlflow.pyfunc.load_model` wraps. MLflow makes one through `asrlab.api._load_pyfunc`."""

    def __init__(self, folder: str) -> None:
        self._recogniser = load_recogniser(folder)

    def predict(self, model_input: Any, params: Any = None) -> list[str]:
        """Return the text of each recording.

        The input is a path, an array of samples at 16 kHz, a list of either, or a table with them in its first column.
        """
        if hasattr(model_input, "columns"):
            model_input = model_input[model_input.columns[0]].tolist()
        is_samples = isinstance(model_input, np.ndarray) and model_input.ndim == 1 and model_input.dtype.kind in "if"
        recordings = [model_input] if is_samples or isinstance(model_input, str | Path) else model_input
        return [self._recogniser.transcribe(recording).text for recording in recordings]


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
