"""A corpus with its features and its scorecard, and the unadapted pass that every recipe with speech starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from asrlab.asr.engine import Hypothesis
from asrlab.asr.learner import Hypotheses, Request
from asrlab.core.progress import progress
from asrlab.pipeline.build.prepare import PreparedDecoder, Setup
from asrlab.pipeline.build.spaces import Space
from asrlab.pipeline.decode.cached import CachedRecogniser
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.evaluate.scorer import Scorecard
from asrlab.results.records import SearchFacts, System, Timing
from asrlab.workspace.context import Bench


def without_states(hypotheses: Hypotheses) -> dict[str, Hypothesis]:
    """What scoring needs. Keeping every frame's state for a whole corpus would make memory grow with it."""
    return {key: replace(found, states=()) for key, found in hypotheses.items()}


def longest_first(speakers: Sequence[Speaker]) -> list[Speaker]:
    return sorted(speakers, key=lambda speaker: -speaker.seconds)


@dataclass(frozen=True)
class FirstPass:
    name: str
    decoder: PreparedDecoder
    hypotheses: Hypotheses
    facts: SearchFacts


@dataclass(frozen=True)
class SpeechSet:
    bench: Bench
    setup: Setup
    speakers: Sequence[Speaker]
    card: Scorecard

    @property
    def seconds(self) -> float:
        return sum(speaker.seconds for speaker in self.speakers)

    def prepare(self, space: Space) -> PreparedDecoder:
        return PreparedDecoder(self.bench, self.setup, space)

    def _facts(self, decoder: PreparedDecoder) -> SearchFacts:
        setup = self.setup
        oov_rate = None if setup.decoder.rescores else self.card.oov_rate(decoder.vocabulary(), setup.is_open)
        facts = SearchFacts(setup.version, self.card.scoring.optional_words, oov_rate, setup.model.revision)
        if lacking := decoder.space.unpronounced:
            return replace(
                facts, words_without_pronunciation=len(lacking.words), lm_share_with_pronunciation=lacking.known_share
            )
        return facts

    def decode(self, name: str, decoder: PreparedDecoder, lattices: bool = False, may_fail: bool = False) -> FirstPass:
        """Unless `may_fail`, a pass in which every utterance fails ends the run."""
        facts = self._facts(decoder)
        with progress(f"Decoding: {name}", self.seconds) as advance:

            def decode(speaker: Speaker) -> Hypotheses:
                recogniser = CachedRecogniser(decoder, advance, {}, keep_lattices=lattices)
                (found,) = recogniser.decode([Request(decoder.model, speaker.load())])
                return without_states(found)

            parts = decoder.bench.workers.map(decode, longest_first(self.speakers))
        hypotheses = {key: found for part in parts for key, found in part.items()}
        if not may_fail:
            self.card.require_some_success(hypotheses)
        return FirstPass(name, decoder, hypotheses, facts)

    def score_without_lm(self, first: FirstPass) -> list[System]:
        """A neural model's own best words, which the first pass holds too. Nothing for any other model."""
        name = self.setup.decoder.without_lm
        if self.card.has(name) or not any(found.without_lm for found in first.hypotheses.values()):
            return []
        hypotheses = {key: found.without_lm or found for key, found in first.hypotheses.items()}
        return [self.card.score(name, 0, hypotheses, first.decoder.printed)]

    def score(self, first: FirstPass, against: Sequence[str] = ()) -> System:
        seconds = sum(found.seconds for found in first.hypotheses.values())
        system = self.card.score(
            first.name, 0, first.hypotheses, first.decoder.printed, [*against, self.setup.decoder.without_lm]
        )
        return replace(system, timing=Timing(round(seconds, 2), round(seconds / max(self.seconds, 1e-9), 4)))
