"""A decoder that is ready for one search space, and how its words are spelt for scoring and for alignment."""

from __future__ import annotations

import copy
import shutil
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from asrlab.asr.engine import Decoder, Hypothesis
from asrlab.asr.model import AcousticModel
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import RunError
from asrlab.core.process import ProgramError
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.lexicon.model import SpokenLexicon, Ways, is_word
from asrlab.lm.copies import original
from asrlab.pipeline.build.spaces import Space, Spelling, StoredLexicon
from asrlab.pipeline.decode import worker as engine
from asrlab.pipeline.lm.texts import LM_FILE
from asrlab.text.normalise import UNKNOWN, Normaliser
from asrlab.workspace.context import Bench
from asrlab.workspace.hashing import digest
from asrlab.workspace.workers import Resident

KEPT_FOLDER = "models/.system"
_SEARCH_VERSION = 4  # of every stage that a decoder takes part in
_GRAPH_SECONDS = 4 * 3600
# A decoder that fails this often in a row is broken, and trying every utterance would only waste the night.
_MOST_FAULTS_IN_A_ROW = 6


@dataclass(frozen=True)
class Setup:
    """All that recognises speech, but for the language model."""

    model: AcousticModel
    decoder: Decoder[Any]
    version: str  # of the decoder's programs
    lexicon: StoredLexicon | Spelling
    normalise: Normaliser
    tunes: bool = False  # the LM weight and the penalty, on development speech

    @property
    def is_open(self) -> bool:
        """Whether a word outside the LM can be recognised."""
        return isinstance(self.lexicon, Spelling) and getattr(self.decoder, "spell_out", False)


def _rescoring(setup: Setup, space: Space) -> engine.Rescoring | None:
    """None where the search itself gives the final words."""
    decoder = setup.decoder
    if not isinstance(decoder, KaldiDecoder):
        return None
    searcher = replace(decoder.for_lattices(setup.model) if space.may_rescore else decoder, nbest=1)
    candidates = decoder.candidates(setup.model) if setup.tunes else ()
    if space.whole is None and searcher == decoder and not candidates:
        return None
    return engine.Rescoring(searcher, space.whole.path / LM_FILE if space.whole else None, candidates)


class PreparedDecoder:
    """All speakers share it."""

    def __init__(self, bench: Bench, setup: Setup, space: Space) -> None:
        self.bench, self.space, self._setup = bench, space, setup
        self.model, self.options = setup.model, setup.decoder
        self.model_hash = model_hash = digest(*self.model.identity)
        arguments = self.options, self.model, space.stage.path, space.graph
        key = [type(self.options), setup.version, self.options.graph_options(), self.options.files(self.model)]
        prepared = bench.stage(
            "graph",
            [*key, model_hash, space.key],
            lambda to: bench.workers.call(engine.prepare, *arguments, to, timeout=_GRAPH_SECONDS, retire=True),
            "Building the decoding graph",
        )
        for name in self.options.kept_files:
            if (prepared.path / name).exists():
                shutil.copyfile(prepared.path / name, bench.file(f"{KEPT_FOLDER}/{name}"))
        rescoring = _rescoring(setup, space)
        self.rescores = rescoring is not None
        self.engine = Resident(engine.Engine, (*arguments, prepared.path, rescoring))
        searcher = rescoring.searcher if rescoring else self.options
        self.search_hash = digest(_SEARCH_VERSION, key, searcher, KaldiDecoder().version(), model_hash, space.key)
        self.content_hash = self.search_hash
        if rescoring:
            self.content_hash = digest(self.search_hash, self.options, space.whole, rescoring.candidates)
        self._faults_in_a_row, self._lock = 0, threading.Lock()

    def on(self, bench: Bench) -> PreparedDecoder:
        """The same, for other workers."""
        other = copy.copy(self)
        other.bench = bench
        return other

    @cached_property
    def searched(self) -> SearchSpace:
        return self.space.load()

    @cached_property
    def _spoken_lexicon(self) -> SpokenLexicon | None:
        lexicon = self._setup.lexicon
        return SpokenLexicon(lexicon.entries, self._setup.normalise) if isinstance(lexicon, StoredLexicon) else None

    def printed(self, found: Hypothesis) -> list[list[str]]:
        """Each decoded word as it is scored: a copy mapped back, its `[output]` applied, then normalised."""
        outputs = found.outputs or [self.searched.lexicon.output(original(word)) for word in found.words]
        normalise = self._setup.normalise
        outputs = normalise.with_numbers("\t".join(outputs)).split("\t") if outputs else []
        return [[word for word in normalise(output) if word != UNKNOWN] for output in outputs]

    def vocabulary(self) -> set[str]:
        """The scored words that a search can find."""
        lexicon, outputs = self.searched.lexicon, list[str]()
        for word in map(original, self.searched.words):
            outputs += lexicon.readings_of(word) if word in lexicon else [word]
        return {word for output in outputs for word in self._setup.normalise(output)}

    def pronounce(self, words: Sequence[str]) -> list[tuple[str, Ways]] | None:
        """Of a decoder's words, or of a transcript's, which may be what the lexicon's entries print."""
        words = [word for word in words if is_word(word)]
        lexicon = self.searched.lexicon
        if not all(original(word) in lexicon for word in words):
            lexicon = self._setup.lexicon.covering([original(word) for word in words])
        if all(original(word) in lexicon for word in words):
            return [(word, lexicon[original(word)]) for word in words]
        return self._spoken_lexicon.pronounce(words) if self._spoken_lexicon else None

    def record(self, fault: ProgramError | None) -> None:
        with self._lock:
            self._faults_in_a_row = self._faults_in_a_row + 1 if fault else 0
            if self._faults_in_a_row >= _MOST_FAULTS_IN_A_ROW:
                raise RunError(f"the decoder failed {_MOST_FAULTS_IN_A_ROW} times in a row. The last time: {fault}")
