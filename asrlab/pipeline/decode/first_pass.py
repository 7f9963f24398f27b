"""A corpus with its features and its scorer, and the unadapted pass that every recipe with speech starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from asrlab.adaptation.protocol import Request
from asrlab.asr.hypothesis import Hypotheses, Hypothesis
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.progress import progress
from asrlab.pipeline.build.prepare import Setup, prepare_recogniser
from asrlab.pipeline.build.spaces import Space
from asrlab.pipeline.decode.cached import CachedDecoder, SharedDecoder
from asrlab.pipeline.decode.combiner import SECOND_SYSTEM, Combiner, uncombined
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.evaluate.scorer import SystemScorer
from asrlab.pipeline.saved.record import write_record
from asrlab.results.records import Curve, Findings, SearchFacts, System, Timing
from asrlab.workspace.context import RunContext


def without_states(hypotheses: Hypotheses) -> dict[str, Hypothesis]:
    """Return what scoring needs. Keeping every frame's state for a whole corpus would make memory grow with it."""
    return {key: replace(hypothesis, states=()) for key, hypothesis in hypotheses.items()}


def longest_first(speakers: Sequence[Speaker]) -> list[Speaker]:
    return sorted(speakers, key=lambda speaker: -speaker.seconds)


def model_of(speaker: Speaker, decoder: SharedDecoder, starts: Mapping[str, Path]) -> Model:
    """Return a speaker's own model if `starts` has its parameters, and otherwise the recogniser's."""
    return decoder.model.restored(starts[speaker.name]) if speaker.name in starts else decoder.model


def decode_speakers(
    decoder: SharedDecoder,
    speakers: Sequence[Speaker],
    title: str,
    lattices: bool = False,
    starts: Mapping[str, Path] | None = None,
) -> dict[str, Hypothesis]:
    """Decode each speaker once, under a progress bar with this title."""
    with progress(title, sum(speaker.seconds for speaker in speakers)) as advance:

        def decode(speaker: Speaker) -> Hypotheses:
            recogniser = CachedDecoder(decoder, advance, {}, keep_lattices=lattices)
            (hypotheses,) = recogniser.decode([Request(model_of(speaker, decoder, starts or {}), speaker.load())])
            return without_states(hypotheses)

        parts = decoder.context.workers.map(decode, longest_first(speakers))
    return {key: hypothesis for part in parts for key, hypothesis in part.items()}


@dataclass(frozen=True)
class FirstPass:
    name: str
    decoder: SharedDecoder
    hypotheses: Hypotheses
    facts: SearchFacts
    space: Space


@dataclass(frozen=True)
class SpeechSet:
    context: RunContext
    setup: Setup
    speakers: Sequence[Speaker]
    scorer: SystemScorer
    combiner: Combiner | None = None
    starts: Mapping[str, Path] = field(default_factory=dict)  # the parameters of speakers who have their own already

    @property
    def seconds(self) -> float:
        return sum(speaker.seconds for speaker in self.speakers)

    def prepare(self, space: Space) -> Recogniser:
        return prepare_recogniser(self.context, self.setup, space)

    def _facts(self, decoder: SharedDecoder, space: Space) -> SearchFacts:
        setup, oov_rate = self.setup, None
        if setup.model.units is not None:
            oov_rate = self.scorer.oov_rate(decoder.words.vocabulary(), setup.has_open_vocabulary)
        facts = SearchFacts(setup.version, oov_rate, setup.model.revision)
        facts = replace(facts, precision=setup.model.precision)
        if lacking := space.unpronounced:
            return replace(
                facts, words_without_pronunciation=len(lacking.words), lm_share_with_pronunciation=lacking.known_share
            )
        return facts

    def decode(self, name: str, space: Space, lattices: bool = False, may_fail: bool = False) -> FirstPass:
        """Decode with the unadapted model. Unless `may_fail`, a pass in which every utterance fails ends the run."""
        decoder = SharedDecoder(self.context, self.prepare(space), self.combiner)
        facts = self._facts(decoder, space)
        hypotheses = decode_speakers(decoder, self.speakers, f"Decoding: {name}", lattices, self.starts)
        if not may_fail:
            self.scorer.require_some_success(hypotheses)
        return FirstPass(name, decoder, hypotheses, facts, space)

    def findings(self, systems: Sequence[System], curves: Sequence[Curve], first: FirstPass, baseline: str) -> Findings:
        """Return the findings of systems that were scored on this speech."""
        scorer = self.scorer
        return Findings(
            systems, curves, first.facts, baseline=baseline, scoring=scorer.scoring, repeated=scorer.repeated
        )

    def keep(self, system: str, first: FirstPass) -> None:
        """Record that a system searches the space of this first pass, so that it can be saved."""
        write_record(self.context, system, first.decoder.recogniser, first.space.may_rescore)

    def score_without_lm(self, first: FirstPass) -> list[System]:
        """Return a neural model's own best words, which the first pass holds too. Nothing for any other model."""
        name, first_pass = self.setup.model.name_without_lm, uncombined(first.hypotheses)
        if self.scorer.has(name) or not any(hypothesis.alternatives.without_lm for hypothesis in first_pass.values()):
            return []
        hypotheses = {key: hypothesis.alternatives.without_lm or hypothesis for key, hypothesis in first_pass.items()}
        return [self.score_pass(name, 0, hypotheses, first, ())]

    def score_pass(
        self, name: str, iteration: int, hypotheses: Hypotheses, first: FirstPass, against: Sequence[str]
    ) -> System:
        """Score hypotheses that came from the recogniser of `first`."""
        words = first.decoder.words
        system = self.scorer.score(name, iteration, hypotheses, words, against)
        return replace(system, terms=self.scorer.term_scores(system, words.terms)) if words.terms.terms else system

    def score(self, first: FirstPass, against: Sequence[str] = ()) -> System:
        """Score the first pass, without any combination."""
        if first.name != SECOND_SYSTEM:  # the config describes only the first recogniser
            self.keep(first.name, first)
        hypotheses = uncombined(first.hypotheses)
        seconds = sum(hypothesis.cost.seconds for hypothesis in hypotheses.values())
        system = self.score_pass(first.name, 0, hypotheses, first, [*against, self.setup.model.name_without_lm])
        return replace(system, timing=Timing(round(seconds, 2), round(seconds / max(self.seconds, 1e-9), 4)))
