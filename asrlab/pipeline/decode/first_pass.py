"""A corpus with its features and its scorer, and the unadapted pass that every recipe with speech starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from asrlab.adaptation.protocol import Request
from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.lists.engine import ListEngine
from asrlab.asr.lists.model import ListModel
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.progress import Advance, progress
from asrlab.pipeline.decode import cached
from asrlab.pipeline.decode.combiner import SECOND_SYSTEM, Combiner, uncombined
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.decode.lists import found_scale, oracle_of
from asrlab.pipeline.evaluate.scorer import SystemScorer
from asrlab.pipeline.saved.record import write_record
from asrlab.results.records import AdaptationFacts, Curve, Findings, SearchFacts, System, Timing
from asrlab.workspace.context import RunContext
from asrlab.workspace.meter import metered

LIST_ORACLE = "list_oracle"


def longest_first(speakers: Sequence[Speaker]) -> list[Speaker]:
    return sorted(speakers, key=lambda speaker: -speaker.seconds)


@dataclass(frozen=True)
class FirstPass:
    """Some speakers as the recogniser decodes them before any scheme. `run` fills in what it found."""

    name: str
    decoder: RunningDecoder
    speakers: Sequence[Speaker]
    starts: Mapping[str, Path] = field(default_factory=dict)  # by person, the parameters that were learnt for them
    combiner: Combiner | None = None
    makes_lattices: bool = False
    hypotheses: Hypotheses = field(default_factory=dict)
    lattices: cached.Lattices = field(default_factory=dict)
    cpu_seconds: float = 0.0

    def model_of(self, speaker: Speaker) -> Model:
        model = self.decoder.model
        return model.restored(self.starts[speaker.person]) if speaker.person in self.starts else model

    def _decode(self, speaker: Speaker, advance: Advance) -> tuple[Hypotheses, cached.Lattices]:
        request = Request(self.model_of(speaker), speaker.speech)
        (hypotheses,), lattices = cached.decode(self.decoder, [request], advance, {}, self.makes_lattices)
        return self.combiner(self.decoder, request, hypotheses) if self.combiner else hypotheses, lattices

    def _with_scale(self, engine: ListEngine, title: str | None) -> FirstPass:
        """Return the pass with the scale of its LM. Unless the user gave that, it takes the lists to find it."""
        context, recogniser, words = self.decoder.context, self.decoder.recogniser, self.decoder.words
        scale = engine.scale
        if scale is None:
            alone = replace(recogniser, engine=engine.for_lattices(recogniser.model, True), rescoring_lm=None)
            alone = replace(alone, tuning_weights=(), list_size=0)
            lists = replace(self, decoder=RunningDecoder(context, alone, words))._run(title).lattices
            scale = found_scale(self.decoder, lists, engine.language)
        return replace(self, decoder=RunningDecoder(context, replace(recogniser, lm_scale=scale), words))

    def run(self, title: str | None = None) -> FirstPass:
        recogniser = self.decoder.recogniser
        if not isinstance(recogniser.engine, ListEngine):
            return self._run(title)
        first = replace(self, makes_lattices=True)
        return (first._with_scale(recogniser.engine, title) if recogniser.rescoring_lm else first)._run(title)

    def _run(self, title: str | None) -> FirstPass:
        seconds = sum(speaker.seconds for speaker in self.speakers)
        with progress(title or f"Decoding: {self.name}", seconds) as advance, metered() as meter:
            parts = self.decoder.context.workers.map(lambda s: self._decode(s, advance), longest_first(self.speakers))
        hypotheses = {key: hypothesis for part, _ in parts for key, hypothesis in part.items()}
        lattices = {key: file for _, part in parts for key, file in part.items()}
        return replace(self, hypotheses=hypotheses, lattices=lattices, cpu_seconds=meter.of_stages)


@dataclass(frozen=True)
class SpeechSet:
    context: RunContext
    speakers: Sequence[Speaker]
    scorer: SystemScorer
    cpu_seconds: float  # of the features

    @property
    def seconds(self) -> float:
        return sum(speaker.seconds for speaker in self.speakers)

    def decode(self, name: str, recogniser: Recogniser) -> FirstPass:
        return FirstPass(name, RunningDecoder(self.context, recogniser), self.speakers).run()

    def facts(self, first: FirstPass) -> SearchFacts:
        recogniser, model, oov_rate = first.decoder.recogniser, first.decoder.model, None
        if model.units is not None:
            is_open = recogniser.lexicon is None and recogniser.engine.has_open_vocabulary(model)
            oov_rate = self.scorer.oov_rate(first.decoder.words.vocabulary, is_open)
        facts = SearchFacts(recogniser.version, oov_rate, model.revision, precision=model.precision)
        if lacking := recogniser.unpronounced:
            return replace(
                facts, words_without_pronunciation=len(lacking.words), lm_share_with_pronunciation=lacking.known_share
            )
        return facts

    def findings(self, systems: Sequence[System], curves: Sequence[Curve], first: FirstPass, baseline: str) -> Findings:
        """Return the findings of systems that were scored on this speech."""
        scorer, facts = self.scorer, self.facts(first)
        return Findings(systems, curves, facts, baseline=baseline, scoring=scorer.scoring, repeated=scorer.repeated)

    def score_without_lm(self, first: FirstPass) -> list[System]:
        """Return a neural model's own best words, which the first pass holds too. Nothing for any other model."""
        name, first_pass = first.decoder.model.name_without_lm, uncombined(first.hypotheses)
        if self.scorer.has(name) or not any(hypothesis.alternatives.without_lm for hypothesis in first_pass.values()):
            return []
        hypotheses = {key: hypothesis.alternatives.without_lm or hypothesis for key, hypothesis in first_pass.items()}
        return [self.score_pass(name, 0, hypotheses, first, ())]

    def score_oracle(self, first: FirstPass) -> list[System]:
        """Return the best that any choice from an outside recogniser's lists could give. Nothing for any other."""
        scorer = self.scorer
        if not isinstance(first.decoder.model, ListModel) or scorer.corpus.segmented or not scorer.references:
            return []
        hypotheses = oracle_of(first.lattices, first.hypotheses, scorer.errors_of)
        systems = [self.score_pass(LIST_ORACLE, 0, hypotheses, first, ())] if hypotheses else []
        return [replace(system, adaptation=AdaptationFacts({}, oracle=True)) for system in systems]

    def score_pass(
        self,
        name: str,
        iteration: int,
        hypotheses: Hypotheses,
        first: FirstPass,
        against: Sequence[str],
        folds: Mapping[str, int | None] | None = None,
    ) -> System:
        """Score hypotheses that came from the recogniser of `first`."""
        words = first.decoder.words
        system = self.scorer.score(name, iteration, hypotheses, words, against, folds)
        system = replace(system, cpu_seconds=self.cpu_seconds + first.cpu_seconds)
        return replace(system, terms=self.scorer.term_scores(name, words)) if words.terms.terms else system

    def score(self, first: FirstPass, against: Sequence[str] = (), may_fail: bool = False) -> System:
        """Score the first pass, without any combination. Unless it `may_fail`, it must have decoded something."""
        if not may_fail:
            self.scorer.require_some_success(first.hypotheses)
        if first.name != SECOND_SYSTEM:  # the config describes only the first recogniser
            write_record(self.context, first.name, first.decoder.recogniser)
        hypotheses = uncombined(first.hypotheses)
        seconds = sum(hypothesis.cost.seconds for hypothesis in hypotheses.values())
        system = self.score_pass(first.name, 0, hypotheses, first, [*against, first.decoder.model.name_without_lm])
        if not first.decoder.recogniser.engine.needs_audio:
            return system
        return replace(system, timing=Timing(round(seconds, 2), round(seconds / max(self.seconds, 1e-9), 4)))
