"""The batch, cross-validation and aggregated loops for one speaker. Each starts from the unadapted hypotheses."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asrlab.adaptation.context import AdaptationContext
from asrlab.adaptation.protocol import Request
from asrlab.asr.front_end import Speech
from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.learner import Summary, total
from asrlab.asr.model import Model


class Iteration(NamedTuple):
    hypotheses: Hypotheses
    model: Callable[[], Model]  # the model to keep for new speech of this speaker
    members: Callable[[], Sequence[Hypotheses]] = tuple  # the outputs of the aggregated models
    held_out: Sequence[tuple[Model, Speech]] = ()  # each fold, with the model that did not learn from it
    figures: Mapping[str, float] | None = None  # a plug-in's own numbers, for the result


def _union(parts: Iterable[Hypotheses]) -> Hypotheses:
    return dict(sorted((key, hypothesis) for part in parts for key, hypothesis in part.items()))


def batch(speech: Speech, first: Hypotheses, context: AdaptationContext) -> Iterator[Iteration]:
    """Yield the iterations of batch adaptation. One model learns from all hypotheses, its own mistakes included."""
    model, hypotheses = context.base, first
    while True:
        model = context.learn(model, speech, hypotheses)
        (hypotheses,) = context.decode([Request(model, speech)])
        yield Iteration(hypotheses, _constant(model))


def cross_validate(
    speech: Speech,
    first: Hypotheses,
    context: AdaptationContext,
    folds: int,
    realign: bool = False,
    adapt_lm: Callable[[Iterable[Sequence[str]]], Mapping[str, float]] | None = None,
    seed: int = 0,
) -> Iterator[Iteration]:
    """Yield the iterations of cross-validation adaptation. No fold is decoded by a model estimated from it.

    With `realign`, each model aligns all other folds itself, as in the paper. Otherwise each fold is aligned once,
    by the model that decoded it. `adapt_lm` turns the other folds' sentences into a bonus for each word.
    """
    parts = context.split(speech, folds, seed)
    others = [{key: speech[key] for key in speech if key not in part} for part in parts]
    models, hypotheses = [context.start(part) for part in parts], first
    kept = _constant(context.base)

    def learn(models: list[Model], hypotheses: Hypotheses) -> tuple[list[Model], Summary]:
        by_fold = context.statistics_by_fold(models, parts, hypotheses)
        everything = total(by_fold)

        def of_others(k: int) -> Summary:
            return context.statistics(models[k], others[k], hypotheses, realign) if realign else everything - by_fold[k]

        return context.estimate_held_out(of_others, models, parts, hypotheses), everything

    while True:
        models, everything = learn(models, hypotheses)
        bonuses = [
            adapt_lm(hypotheses[key].words for key in context.learnable(rest)) if adapt_lm else {} for rest in others
        ]
        hypotheses = _union(context.decode(list(map(Request, models, parts, bonuses))))
        # Steps add up, so the model of all folds must take each one. Any other is estimated only when it is asked for.
        previous = None if context.length is None else kept()
        kept = functools.partial(context.estimate, everything, previous, context.length)
        yield Iteration(hypotheses, kept, held_out=list(zip(models, parts, strict=True)))


def aggregate(
    speech: Speech,
    first: Hypotheses,
    context: AdaptationContext,
    folds: int,
    subset: int,
    size: int,
    seed: int,
) -> Iterator[Iteration]:
    """Yield the iterations of aggregated adaptation.

    `size` models each learn from `subset` random folds, using every model's hypotheses for those folds.

    The output comes from a model of all folds, so the first iteration equals batch's.
    """
    parts, random = context.split(speech, folds, seed), np.random.default_rng(seed)
    drawn = max(1, round(subset * len(parts) / folds))
    overall, hypotheses = context.base, first
    models, outputs = [overall], [first]
    while True:
        by_member = (
            context.statistics_by_fold([model] * len(parts), parts, model_hypotheses)
            for model, model_hypotheses in zip(models, outputs, strict=True)
        )
        sums = functools.reduce(lambda these, those: [a + b for a, b in zip(these, those, strict=True)], by_member)
        by_fold = [model_sums / len(models) for model_sums in sums]
        context.try_lengths(by_fold, overall, parts, hypotheses)
        overall = context.estimate(total(by_fold), overall)
        (hypotheses,) = context.decode([Request(overall, speech)])
        draws = [np.sort(random.choice(len(parts), drawn, replace=False)) for _ in range(size)]
        models = [
            context.estimate(total(by_fold[k] for k in draw), previous)
            for draw, previous in zip(draws, itertools.cycle(models))
        ]
        # The members decode only if someone asks for their outputs, or for another iteration.
        members = functools.cache(functools.partial(context.decode, [Request(model, speech) for model in models]))
        yield Iteration(hypotheses, _constant(overall), members)
        outputs = members()


def supervise(speech: Speech, transcripts: Hypotheses, context: AdaptationContext) -> Iterator[Iteration]:
    """Yield the iterations of an oracle: the model learns from the references of the speech that it then decodes."""
    model = context.base
    while True:
        model = context.learn(model, speech, transcripts, realign=True)
        yield Iteration(context.decode([Request(model, speech)])[0], _constant(model))


def until_converged(iterations: Iterator[Iteration]) -> Iterator[Iteration]:
    """End after an iteration that gave the same words as the one before it."""
    previous = None
    for iteration in iterations:
        yield iteration
        words = {key: hypothesis.words for key, hypothesis in iteration.hypotheses.items()}
        if words == previous:
            return
        previous = words


def _constant(model: Model) -> Callable[[], Model]:
    return lambda: model
