"""The unadapted pass over a corpus, which every recipe with speech starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from asrlab.adaptation.adapter import Hypotheses, Request
from asrlab.decoders.protocol import Hypothesis
from asrlab.experiments.features import Speaker, prepare_speakers
from asrlab.experiments.language import Space, Spaces
from asrlab.experiments.progress import progress
from asrlab.experiments.recogniser import CachedRecogniser, PreparedDecoder
from asrlab.experiments.run import Run
from asrlab.experiments.scorecard import Scorecard


def without_states(hypotheses: Hypotheses) -> dict[str, Hypothesis]:
    """What scoring needs. Keeping every frame's state for a whole corpus would make memory grow with it."""
    return {key: replace(found, states=()) for key, found in hypotheses.items()}


def longest_first(speakers: Sequence[Speaker]) -> list[Speaker]:
    return sorted(speakers, key=lambda speaker: -speaker.seconds)


@dataclass(frozen=True)
class FirstPass:
    decoder: PreparedDecoder
    hypotheses: dict[str, Hypothesis]
    lattices: dict[str, Path]


class SpeechBench:
    """A corpus with its features and its scorecard."""

    def __init__(self, run: Run, spaces: Spaces) -> None:
        self.run, self.spaces = run, spaces
        corpus = run.required_corpus()
        self.card = Scorecard(run, corpus)
        self.speakers = prepare_speakers(run, corpus)
        self.seconds = sum(speaker.seconds for speaker in self.speakers)

    def prepare(self, space: Space) -> PreparedDecoder:
        return PreparedDecoder(self.run, space, lambda: self.spaces.lexicon)

    def first_pass(self, name: str, decoder: PreparedDecoder, lattices: bool = False) -> FirstPass:
        first = FirstPass(decoder, {}, {})
        self.card.report_vocabulary(decoder.vocabulary())
        with progress(f"Decoding: {name}", self.seconds) as advance:

            def decode(speaker: Speaker) -> None:
                recogniser = CachedRecogniser(decoder, advance, {}, keep_lattices=lattices)
                (hypotheses,) = recogniser.decode([Request(self.run.model, speaker.load())])
                first.hypotheses.update(without_states(hypotheses))
                first.lattices.update(recogniser.lattices)

            self.run.workers.map(decode, longest_first(self.speakers))
        return first

    def score(self, name: str, first: FirstPass, against: Sequence[str] = (), **more: Any) -> dict[str, Any]:
        seconds = sum(found.seconds for found in first.hypotheses.values())
        timing = {"search_seconds": round(seconds, 2), "real_time_factor": round(seconds / max(self.seconds, 1e-9), 4)}
        return self.card.add(name, 0, first.hypotheses, first.decoder.printed, against, **timing, **more)
