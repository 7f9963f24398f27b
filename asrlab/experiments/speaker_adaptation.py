"""recipe=speaker_adaptation and recipe=demo: unsupervised acoustic adaptation of each speaker."""

from __future__ import annotations

import functools
import itertools
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.acoustic.model import save_gaussians
from asrlab.adaptation import loops
from asrlab.adaptation.adapter import Adapter, BoundEstimator, Hypotheses, Request, Speech
from asrlab.decoders.kaldi import KaldiDecoder
from asrlab.decoders.protocol import Hypothesis
from asrlab.errors import require
from asrlab.experiments.decoding import FirstPass, SpeechBench, longest_first, without_states
from asrlab.experiments.executors import spread_speakers
from asrlab.experiments.features import Speaker
from asrlab.experiments.language import LmBench, Space, Spaces, default_space, given_lm, text_stage
from asrlab.experiments.progress import Advance, progress
from asrlab.experiments.recogniser import LATTICE_PASS_COST, CachedRecogniser
from asrlab.experiments.run import Run
from asrlab.experiments.scorecard import require_some_success
from asrlab.lm.adapt.cache import UnigramCache
from asrlab.scoring.rover import rover_choices
from asrlab.tracking.results import curve, file_name, label
from asrlab.workspace.cache import Stage, write_json

_CONTROL_LOSS = 0.01
_UNALIGNED = "were not learned from, as a word has no pronunciation or the words do not fit the speech"


@dataclass(frozen=True)
class Scheme:
    """A loop with just the options that it depends on, so that changing another one leaves its results cached."""

    kind: str
    iterations: int
    refresh: tuple[int, ...] = ()
    folds: int = 0
    realign: bool = False
    cache_weight: float = 0.0
    subset: int = 0
    models: int = 0
    rover: bool = False
    seed: int = 0

    @property
    def passes(self) -> int:
        return self.iterations + self.models * (self.iterations - 1 + self.rover)


def _schemes(run: Run, fast: bool) -> dict[str, Scheme]:
    options, schemes = run.config.adapt, {}
    if fast and not isinstance(run.config.decoder, KaldiDecoder):
        # Another decoder made the lattices, so the later search differs even without adaptation.
        schemes["control"] = Scheme("control", 1)
    for kind in options.schemes if options.iterations else ():
        scheme = Scheme(kind, options.iterations, tuple(options.refresh) if fast and kind != "oracle" else ())
        if kind in ("cv", "cv_lm"):
            weight = options.cache_weight if kind == "cv_lm" else 0.0
            scheme = replace(scheme, folds=options.folds, realign=options.realign, cache_weight=weight)
        elif kind == "aggregated":
            subset, seed = options.subset or max(1, round(0.6 * options.folds)), run.config.settings.seed
            scheme = replace(
                scheme, folds=options.folds, subset=subset, models=options.models, rover=options.rover, seed=seed
            )
        if kind == "cv" and options.fold_counts:
            schemes |= {f"cv_k{folds}": replace(scheme, folds=folds) for folds in options.fold_counts}
        else:
            schemes[kind] = scheme
    return schemes


def _vote(hypotheses: list[Hypothesis]) -> Hypothesis:
    """Each chosen word keeps the times and the output that it has in the first hypothesis to hold it there."""
    chosen = [(hypotheses[system], place) for system, place in rover_choices([own.words for own in hypotheses])]
    spans = [own.spans[place] for own, place in chosen if own.spans]
    starts = list(itertools.accumulate((start for start, _ in spans), max))
    ends = [
        max(start, min(end, limit))
        for start, (_, end), limit in zip(starts, spans, [*starts[1:], 1 << 62], strict=False)
    ]
    return Hypothesis(
        tuple(own.words[place] for own, place in chosen),
        spans=tuple(zip(starts, ends, strict=True)) if len(spans) == len(chosen) else (),
        outputs=tuple(own.outputs[place] for own, place in chosen if own.outputs),
    )


class _Adaptation:
    def __init__(self, bench: SpeechBench, first: FirstPass, fast: bool) -> None:
        self.run, self.bench, self.first, self.fast = bench.run, bench, first, fast

    @functools.cached_property
    def _estimator(self) -> BoundEstimator:
        return BoundEstimator.of(self.run.config.estimator, self.run.model)

    @functools.cached_property
    def _cache(self) -> UnigramCache:
        return UnigramCache(self.first.decoder.searched.model, self.run.config.adapt.cache_weight)

    def cost(self, speaker: Speaker, scheme: Scheme) -> float:
        each = LATTICE_PASS_COST if self.fast and scheme.kind != "oracle" else 1
        return speaker.seconds * (scheme.passes * each + len(scheme.refresh))

    def _transcripts(self, speaker: Speaker, scheme: Scheme) -> dict[str, list[str]]:
        references = self.bench.card.said
        return {u.id: references[u.id] for u in speaker.utterances} if scheme.kind == "oracle" else {}

    def _loop(
        self, scheme: Scheme, speaker: Speaker, speech: Speech, first: Hypotheses, adapter: Adapter
    ) -> Iterator[loops.Iteration]:
        if scheme.kind == "control":
            return iter([loops.Iteration(adapter.decode([Request(adapter.base, speech)])[0], lambda: adapter.base)])
        if scheme.kind == "batch":
            return loops.batch(speech, first, adapter)
        if scheme.kind == "oracle":
            truth = {key: Hypothesis(tuple(words)) for key, words in self._transcripts(speaker, scheme).items()}
            return loops.supervise(speech, truth, adapter)
        if len(speech) < scheme.folds:
            adapter.notes.add(f"fewer than {scheme.folds} utterances: each is a fold of its own")
        if scheme.kind == "aggregated":
            random = np.random.default_rng(scheme.seed)
            return loops.aggregate(speech, first, adapter, scheme.folds, scheme.subset, scheme.models, random)
        adapt_lm = self._cache if scheme.kind == "cv_lm" else None
        return loops.cross_validate(speech, first, adapter, scheme.folds, scheme.realign, adapt_lm)

    def _build(self, speaker: Speaker, scheme: Scheme, advance: Advance, folder: Path) -> bool:
        speech = speaker.load()
        recogniser = CachedRecogniser(self.first.decoder, lambda _: None, {}, keep_lattices=self.fast)
        (first,) = recogniser.decode([Request(self.run.model, speech)])  # from the cache, with its alignments
        recogniser.advance = advance
        if scheme.kind == "oracle":  # a bound must not be held back by the words that the first pass lost
            recogniser.lattices = {}
        adapter = Adapter(recogniser, self._estimator)
        loop = loops.until_converged(self._loop(scheme, speaker, speech, first, adapter))
        outputs, votes, unaligned, last = [], [], [], None
        for number in range(1, scheme.iterations + 1):
            recogniser.keep_lattices = number in scheme.refresh
            adapter.unaligned, earlier = set(), adapter.unaligned
            if following := next(loop, None):
                last = following
            else:
                adapter.unaligned = earlier
            assert last is not None
            unaligned.append(sorted(adapter.unaligned))
            outputs.append([found.to_json() for found in without_states(last.hypotheses).values()])
            if scheme.rover:
                recogniser.keep_lattices = False
                systems = [last.hypotheses, *last.members()]
                votes.append([_vote([own[key] for own in systems]).to_json() for key in speech])
        assert last is not None
        save_gaussians(folder / "model.npz", last.model().gaussians)
        stored = {"own": outputs, "rover": votes, "notes": sorted(adapter.notes), "unaligned": unaligned}
        write_json(folder / "outputs.json", stored)
        return not recogniser.faults

    def stage(self, speaker: Speaker, scheme: Scheme, advance: Advance) -> Stage:
        done = 0.0

        def count(amount: float) -> None:
            nonlocal done
            done += amount
            advance(amount)

        failed = [self.first.hypotheses[utterance.id].failure for utterance in speaker.utterances]
        key = [self.first.decoder, speaker.features, failed, self.fast, scheme, self.run.config.estimator]
        key.append(list(self._transcripts(speaker, scheme).values()))
        stage = self.run.stage("adapt", key, lambda to: self._build(speaker, scheme, count, to))
        advance(max(self.cost(speaker, scheme) - done, 0))
        return stage


def _score(bench: SpeechBench, first: FirstPass, name: str, scheme: Scheme, stages: dict[str, Stage]) -> None:
    run, outputs = bench.run, {speaker: stage.json("outputs.json") for speaker, stage in stages.items()}
    notes = {speaker: own["notes"] for speaker, own in outputs.items() if own["notes"]}
    for cause in sorted({cause for causes in notes.values() for cause in causes}):
        speakers = [speaker for speaker, causes in notes.items() if cause in causes]
        run.note(f"{len(speakers)} of {len(stages)} speakers had {cause}.", speakers)
    for speaker, stage in stages.items() if scheme.kind != "control" else ():
        shutil.copyfile(stage.path / "model.npz", run.file(f"models/{file_name(name)}/{file_name(speaker)}.npz"))
    for system, part in ((name, "own"), ("rover", "rover"))[: 1 + scheme.rover]:
        for i in range(scheme.iterations):
            hypotheses = {
                utterance.id: Hypothesis.from_json(stored)
                for speaker in bench.speakers
                for utterance, stored in zip(speaker.utterances, outputs[speaker.name][part][i], strict=True)
            }
            for key in (key for own in outputs.values() for key in own["unaligned"][i]):
                hypotheses[key] = hypotheses[key].with_caveat(_UNALIGNED)
            iteration = 0 if scheme.kind == "control" else i + 1
            rival = {"cv_lm": "cv", "rover": "aggregated"}.get(system, "batch")
            against = ["unadapted", "control", label({"name": rival, "iteration": iteration})]
            more: dict[str, Any] = {"oracle": True} if scheme.kind == "oracle" else {}
            more |= {"folds": scheme.folds} if scheme.folds else {}
            bench.card.add(system, iteration, hypotheses, first.decoder.printed, against, fallbacks=notes, **more)


def _plot(run: Run) -> None:
    systems = run.result["systems"]
    start = next(system["wer"] for system in systems if system["name"] == "unadapted")
    lines: dict[str, list[tuple[float, float]]] = {}
    for system in systems:
        if system["iteration"]:
            lines.setdefault(system["name"], [(0, 100 * start)]).append((system["iteration"], 100 * system["wer"]))
    if lines:
        run.result["curves"].append(curve("wer_by_iteration", "Iteration", "WER (%)", lines))
    if by_folds := [(k, lines[f"cv_k{k}"][-1][1]) for k in sorted(run.config.adapt.fold_counts) if f"cv_k{k}" in lines]:
        levels = {"unadapted": 100 * start, **({"batch": lines["batch"][-1][1]} if "batch" in lines else {})}
        flat = {name: [(k, level) for k, _ in by_folds] for name, level in levels.items()}
        run.result["curves"].append(curve("wer_by_folds", "Folds", "WER (%)", {"cv": by_folds, **flat}, log_x=True))


def _adapt(bench: SpeechBench, space: Space) -> None:
    run, options = bench.run, bench.run.config.adapt
    fast = options.fast and bool(options.schemes and options.iterations)
    if fast and not run.config.decoder.makes_lattices:
        require("cv_lm" not in options.schemes, "the scheme cv_lm needs lattices, which this decoder does not give.")
        run.note("this decoder gives no lattices, so every pass searches the whole space.")
        fast = False
    require("cv_lm" not in options.schemes or space.graph is None, "the scheme cv_lm needs lm.path or text.general.")
    decoder = bench.prepare(space)
    spread_speakers(run, [speaker.name for speaker in bench.speakers])
    first = bench.first_pass("unadapted", decoder, lattices=fast)
    adaptation, schemes = _Adaptation(bench, first, fast), _schemes(run, fast)
    if run.only_speaker is None:
        require_some_success(first.hypotheses)
    work = list(itertools.product(longest_first(bench.speakers), schemes))
    with progress("Adapting", sum(adaptation.cost(speaker, schemes[name]) for speaker, name in work)) as advance:
        stages = run.workers.map(lambda job: adaptation.stage(job[0], schemes[job[1]], advance), work)
    if run.only_speaker is None:
        bench.score("unadapted", first, ["base"])
        for name, scheme in schemes.items():
            _score(
                bench,
                first,
                name,
                scheme,
                {s.name: stage for (s, n), stage in zip(work, stages, strict=True) if n == name},
            )
        _plot(run)
        rates = {system["name"]: system["wer"] for system in run.result["systems"]}
        if rates.get("control", 0) > rates["unadapted"] + _CONTROL_LOSS:
            run.note(
                "the search within lattices is itself worse than the decoder's, as `control` shows. "
                "Read the gains against it, or set adapt.fast=false."
            )


def speaker_adaptation(run: Run) -> None:
    run.required_corpus()
    spaces, space = default_space(run)
    _adapt(SpeechBench(run, spaces), space)


def demo(run: Run) -> None:
    """A general LM, then that LM adapted, then the acoustic model adapted as well."""
    require(len(run.config.method) == 1, "the demo takes exactly one LM method, such as method=[merge].")
    bench = SpeechBench(run, Spaces(run))
    lms = LmBench(run, text_stage(run, run.required_text("adapt"), given_lm(run)))
    stages = lms.base(), lms.adapted(*next(iter(run.config.method.items())))
    base, adapted = (bench.spaces.of_lm(stage) for stage in stages)
    decoder, _ = run.workers.map(bench.prepare, [base, adapted])
    if run.only_speaker is None:
        first = bench.first_pass("base", decoder)
        require_some_success(first.hypotheses)
        bench.score("base", first)
    _adapt(bench, adapted)
