"""Vocal-tract length normalisation: each speaker's frequency axis is stretched as far as fits the first pass best."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.asr.front_end import Speech, SupportsVtln
from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.model import Model
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.corpus.model import Utterance
from asrlab.pipeline.decode.cached import align
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import Speaker, features_of
from asrlab.workspace.cache import write_json

_STEP, _MOST_STEPS = 0.03, 5
_LEAST_SECONDS, _SAMPLE_SECONDS = 10, 30
_TIMEOUT = 600


def supports_vtln(model: Model) -> bool:
    return isinstance(model.front_end, SupportsVtln) and not model.front_end.is_warped


def choose_vtln_factor(model: Any, samples: Sequence[Array], states: Sequence[Array]) -> float:
    """Climb from 1 to the factor under which the utterances' states are likeliest."""
    front_end, scorer = model.front_end, model.cell_scorer()
    assert isinstance(front_end, SupportsVtln)

    @functools.cache
    def fit(steps: int) -> float:
        warped = front_end.warped(round(1 + _STEP * steps, 2))
        features = warped.features([warped.cepstra(utterance_samples) for utterance_samples in samples])
        logs = [scorer(matrix, np.arange(len(matrix)), path) for matrix, path in zip(features, states, strict=True)]
        # Without it, a warp that shrinks the features would win for that alone.
        jacobian = 0.5 * np.linalg.slogdet(np.cov(np.vstack(features).T))[1]
        return float(np.concatenate(logs).mean() + jacobian)

    best, direction = 0, 1 if fit(1) > fit(0) else -1
    while abs(best) < _MOST_STEPS and fit(best + direction) > fit(best):
        best += direction
    return round(1 + _STEP * best, 2)


def _sample(speaker: Speaker, first: Hypotheses, decoder: RunningDecoder) -> dict[str, Any]:
    """Return the states of the first utterances that have words."""
    states, seconds = {}, 0.0
    for utterance in speaker.utterances:
        key, hypothesis = utterance.id, first[utterance.id]
        if seconds >= _SAMPLE_SECONDS or not (hypothesis.words and utterance.is_learnt_from):
            continue
        if path := hypothesis.states or align(decoder, decoder.model, {key: speaker.speech[key]}, first)[key].states:
            states[key] = path
            seconds += utterance.seconds
    return states if seconds >= _LEAST_SECONDS else {}


def _write_warp(model: Model, utterances: Sequence[Utterance], states: dict[str, Any], folder: Path) -> None:
    audio = {utterance.id: utterance.audio for utterance in utterances if utterance.audio}
    samples = [read_audio(audio[key], model.front_end.sample_rate) for key in states]
    write_json(folder / "warp.json", choose_vtln_factor(model, samples, [np.array(list(s)) for s in states.values()]))


def warped(speaker: Speaker, first: Hypotheses, decoder: RunningDecoder) -> tuple[Speech, float]:
    """Return the speaker's features under the best factor, and that factor.

    Their frames stay, so lattices still fit.
    """
    context, model, states = decoder.context, decoder.model, _sample(speaker, first, decoder)

    def build(folder: Path) -> None:
        context.workers.call(_write_warp, model, speaker.utterances, states, folder, timeout=_TIMEOUT)

    key = [decoder.recogniser.model_hash, [(speaker.speech[key], path) for key, path in states.items()]]
    if not states or (factor := context.stage("warp", key, build).json("warp.json")) == 1:
        return speaker.speech, 1.0
    assert isinstance(model.front_end, SupportsVtln)
    return features_of(context, model.front_end.warped(factor), speaker.utterances), factor
