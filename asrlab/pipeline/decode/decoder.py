"""A recogniser in the workers of one run: its calls, their time limits, and what happens after a fault."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import RunError
from asrlab.core.process import ProgramError
from asrlab.pipeline.assemble.graph import with_graph
from asrlab.pipeline.decode.words import WordForms
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest
from asrlab.workspace.meter import charge
from asrlab.workspace.workers import Resident

_T = TypeVar("_T")
# A decoder that fails this often in a row is broken, and trying every utterance would only waste the night.
_MOST_FAULTS_IN_A_ROW = 6
_COMPUTING_SECONDS = 3600


class RunningDecoder:
    """All speakers share it. Making one builds the recogniser's graph."""

    def __init__(self, context: RunContext, recogniser: Recogniser, words: WordForms | None = None) -> None:
        self.context = context
        self.recogniser = with_graph(context, recogniser)
        self.model = recogniser.model
        self.words = words or WordForms(recogniser)
        self._loaded = Resident(digest(recogniser), LoadedRecogniser, (self.recogniser,))
        self._faults_in_a_row = 0
        self._lock = threading.Lock()

    def call(self, task: Callable[..., _T], model: Model, frames: int, *arguments: Any) -> _T:
        """Run a method of `LoadedRecogniser` in a worker, on so many frames of speech."""
        timeout = self.recogniser.engine.timeout_for(frames * model.front_end.frame_seconds)
        return self.context.workers.call(task, self._loaded, model.parameters, *arguments, timeout=timeout)

    def compute(self, function: Callable[..., _T], model: Model, *arguments: Any) -> _T:
        """Return `function(model, *arguments)`. Plain arithmetic cannot crash, so it leaves only for a cluster."""
        workers = self.context.workers
        if not workers.is_remote:
            return function(model, *arguments)
        task = LoadedRecogniser.compute
        result: _T = workers.call(task, self._loaded, model.parameters, function, arguments, timeout=_COMPUTING_SECONDS)
        return result

    def _count(self, fault: ProgramError | None) -> None:
        with self._lock:
            self._faults_in_a_row = self._faults_in_a_row + 1 if fault else 0
            if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
                raise RunError(f"the decoder failed {_MOST_FAULTS_IN_A_ROW} times in a row. The last time: {fault}")

    def attempt(self, search: Callable[[Sequence[str]], list[Hypothesis]], keys: Sequence[str]) -> list[Hypothesis]:
        """Search a batch of utterances. After a fault each is tried alone, and one that fails again has no words."""
        try:
            hypotheses = search(keys)
        except ProgramError:
            return [self._attempt_alone(search, key) for key in keys]
        self._count(None)
        return hypotheses

    def _attempt_alone(self, search: Callable[[Sequence[str]], list[Hypothesis]], key: str) -> Hypothesis:
        try:
            (hypothesis,) = search([key])
        except ProgramError as fault:
            self._count(fault)
            self.context.faults[key] = str(fault)
            charge(0.0, has_fault=True)
            return Hypothesis(failure=str(fault))
        self._count(None)
        return hypothesis
