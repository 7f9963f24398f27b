"""Supervised adaptation of the acoustic model: to all training speech together, and then to each known speaker."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrlab.adaptation.combination.union import written_like
from asrlab.adaptation.context import AdaptationContext, Pooling
from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.learner import LearnerOptions
from asrlab.core.progress import Advance, progress
from asrlab.core.warnings import counted, note, some
from asrlab.pipeline.adapt.passes import Passes
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.supervise.pieces import Matched, Piece
from asrlab.workspace.cache import Stage, write_json

_ITERATIONS = 3
_MOST_STEPS = 5  # of a network, which stops sooner if no step helps its held-out speech
_MODEL_FILE = "model.npz"


class Learnt(NamedTuple):
    """The files of the adapted parameters."""

    pooled: Path
    by_speaker: Mapping[str, Path]


class _Learning:
    def __init__(self, matched: Matched, estimator: LearnerOptions) -> None:
        self._decoder, self._estimator = matched.decoder, estimator.for_scheme(estimator.map_by_default)
        self._learner = self._estimator.learner(matched.decoder.model)
        self._targets = {piece.utterance.id: Hypothesis(self._words(piece)) for piece in matched.pieces}
        self.iterations = _MOST_STEPS if self._learner.step_lengths else _ITERATIONS

    def _words(self, piece: Piece) -> tuple[str, ...]:
        """Return the words to learn. A model that writes text must not learn to drop punctuation from bare words."""
        spoken = tuple(itertools.chain(*piece.spoken))
        if self._decoder.model.units is not None:
            return spoken
        if re.search(r"[.,?!。、]", "".join(piece.written)):
            return piece.written
        if not piece.recognised:
            return spoken
        return written_like(spoken, piece.recognised, self._decoder.recogniser.normaliser.by_word(piece.recognised))

    def _build(self, speakers: Sequence[Speaker], start: Path | None, advance: Advance, folder: Path) -> None:
        recogniser, by_speaker = Passes(self._decoder, advance), [speaker.speech for speaker in speakers]
        speech = {key: matrix for part in by_speaker for key, matrix in part.items()}
        pooling = Pooling(by_speaker, self._decoder.model.restored(start) if start else None)
        adapter = AdaptationContext(recogniser, self._learner, pooling, has_references=True)
        model, lengths = adapter.base, []
        for _ in range(self.iterations):
            model = adapter.learn(model, speech, self._targets, realign=not model.has_costly_passes)
            lengths.append(adapter.length)
            if adapter.length == 0:
                break
        model.save(folder / _MODEL_FILE)
        summary = {"lengths": lengths, "unaligned": sorted(adapter.unaligned), "notes": sorted(adapter.notes)}
        write_json(folder / "summary.json", summary)

    def stage(self, speakers: Sequence[Speaker], start: Path | None, advance: Advance) -> Stage:
        speech = [speaker.speech for speaker in speakers]
        words = [(u.id, self._targets[u.id].words) for speaker in speakers for u in speaker.utterances]
        key = [self._decoder.recogniser, speech, words, self._estimator, self.iterations, start]
        return self._decoder.context.stage("supervised", key, lambda to: self._build(speakers, start, advance, to))


def learn(matched: Matched, speakers: Sequence[Speaker], estimator: LearnerOptions, known: Collection[str]) -> Learnt:
    """Learn from the matched pieces, whose features `speakers` has. The `known` speakers also get their own model."""
    learning, context = _Learning(matched, estimator), matched.decoder.context
    alone = [speaker for speaker in speakers if speaker.name in known and len(speakers) > 1]
    seconds = sum(speaker.seconds for speaker in (*speakers, *alone))
    with progress("Learning from the transcripts", 2 * learning.iterations * seconds) as advance:
        pooled = learning.stage(speakers, None, advance)
        start = pooled.path / _MODEL_FILE
        stages = context.workers.map(lambda speaker: learning.stage([speaker], start, advance), alone)
    summary = pooled.json("summary.json")
    if unaligned := summary["unaligned"]:
        note(f"{counted(unaligned, 'segment')} could not be aligned or learnt from: {some(unaligned)}.", unaligned)
    for cause in summary["notes"]:
        note(f"its speech had {cause}.")
    if summary["lengths"] == [0]:
        note("no step helped its held-out speech, so the acoustic model was left as it is.")
    return Learnt(start, {speaker.name: stage.path / _MODEL_FILE for speaker, stage in zip(alone, stages, strict=True)})
