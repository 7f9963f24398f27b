"""The batch, cross-validation and aggregated loops for one speaker. Each starts from the unadapted hypotheses."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asrlab.acoustic.protocol import AcousticModel, total
from asrlab.adaptation.adapter import Adapter
from asrlab.adaptation.protocol import Hypotheses, Request, Speech
from asrlab.arrays import Array


class Iteration(NamedTuple):
    hypotheses: Hypotheses
    model: Callable[[], AcousticModel]  # the model to keep for new speech of this speaker
    members: Callable[[], Sequence[Hypotheses]] = tuple  # the outputs of the aggregated models


def split(speech: Speech, folds: int) -> list[Speech]:
    """At most `folds` parts of about equal duration: the longest utterance first, each into the shortest part."""
    parts: list[dict[str, Array]] = [{} for _ in range(min(folds, len(speech)))]
    frames = np.zeros(len(parts))
    for key in sorted(speech, key=lambda key: (-len(speech[key]), key)):
        shortest = int(frames.argmin())
        parts[shortest][key] = speech[key]
        frames[shortest] += len(speech[key]) + 1
    return [dict(sorted(part.items())) for part in parts]


def _union(parts: Iterable[Hypotheses]) -> Hypotheses:
    return dict(sorted((key, found) for part in parts for key, found in part.items()))


def batch(speech: Speech, first: Hypotheses, adapter: Adapter) -> Iterator[Iteration]:
    """One model learns from all hypotheses, its own mistakes included."""
    model, hypotheses = adapter.base, first
    while True:
        model = adapter.estimate(adapter.statistics(model, speech, hypotheses))
        (hypotheses,) = adapter.decode([Request(model, speech)])
        yield Iteration(hypotheses, _constant(model))


def cross_validate(
    speech: Speech,
    first: Hypotheses,
    adapter: Adapter,
    folds: int,
    realign: bool = False,
    adapt_lm: Callable[[Iterable[Sequence[str]]], Mapping[str, float]] | None = None,
) -> Iterator[Iteration]:
    """No fold is decoded by a model estimated from it.

    With `realign`, each model aligns all other folds itself, as in the paper. Otherwise each fold is aligned once,
    by the model that decoded it. `adapt_lm` turns the other folds' sentences into a bonus for each word.
    """
    parts = split(speech, folds)
    others = [{key: speech[key] for key in speech if key not in part} for part in parts]
    models, hypotheses = [adapter.base] * len(parts), first
    while True:
        own = [adapter.statistics(model, part, hypotheses) for model, part in zip(models, parts, strict=True)]
        everything = total(own)
        held_out = (
            (adapter.statistics(model, rest, hypotheses, realign) for model, rest in zip(models, others, strict=True))
            if realign
            else (everything - statistics for statistics in own)
        )
        models = [adapter.estimate(statistics) for statistics in held_out]
        bonuses = [adapt_lm(hypotheses[key].words for key in rest) if adapt_lm else {} for rest in others]
        hypotheses = _union(adapter.decode(list(map(Request, models, parts, bonuses))))
        yield Iteration(hypotheses, functools.partial(adapter.estimate, everything))


def aggregate(
    speech: Speech, first: Hypotheses, adapter: Adapter, folds: int, subset: int, size: int, random: np.random.Generator
) -> Iterator[Iteration]:
    """`size` models each learn from `subset` random folds, using every model's hypotheses for those folds.

    The output comes from a model of all folds, so the first iteration equals batch's.
    """
    parts = split(speech, folds)
    drawn = max(1, round(subset * len(parts) / folds))
    models, outputs = [adapter.base], [first]
    while True:
        by_fold = [
            total(adapter.statistics(model, part, found) for model, found in zip(models, outputs, strict=True))
            / len(models)
            for part in parts
        ]
        overall = adapter.estimate(total(by_fold))
        (hypotheses,) = adapter.decode([Request(overall, speech)])
        draws = [np.sort(random.choice(len(parts), drawn, replace=False)) for _ in range(size)]
        models = [adapter.estimate(total(by_fold[k] for k in draw)) for draw in draws]
        # The members decode only if someone asks for their outputs, or for another iteration.
        members = functools.cache(functools.partial(adapter.decode, [Request(model, speech) for model in models]))
        yield Iteration(hypotheses, _constant(overall), members)
        outputs = members()


def supervise(speech: Speech, transcripts: Hypotheses, adapter: Adapter) -> Iterator[Iteration]:
    """An oracle: the model learns from the true words of the very speech that it then decodes."""
    model = adapter.base
    while True:
        model = adapter.estimate(adapter.statistics(model, speech, transcripts, realign=True))
        yield Iteration(adapter.decode([Request(model, speech)])[0], _constant(model))


def until_converged(iterations: Iterator[Iteration]) -> Iterator[Iteration]:
    """Ends after an iteration that gave the same words as the one before it."""
    previous = None
    for iteration in iterations:
        yield iteration
        words = {key: found.words for key, found in iteration.hypotheses.items()}
        if words == previous:
            return
        previous = words


def _constant(model: AcousticModel) -> Callable[[], AcousticModel]:
    return lambda: model
