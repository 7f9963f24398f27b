"""The loops, with a model whose statistics show which utterances it has seen: utterance i is all in state i."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_models import random_model

from asrlab.adaptation import loops
from asrlab.adaptation.context import AdaptationContext, Pooling
from asrlab.adaptation.folds import find_originals, split
from asrlab.adaptation.schemes import Aggregated, Batch, CrossValidation
from asrlab.adaptation.step_length import choose_length
from asrlab.asr.hypothesis import Hypothesis
from asrlab.models.gmm.estimators.map import Map
from asrlab.models.gmm.estimators.mllr import Auto, Mllr, MllrMap

MODEL = random_model(states=20, size=1)
SPEECH = {f"{i:02d}": np.random.default_rng(i).normal(size=(10 + i, 3)).astype(np.float32) for i in range(20)}
FIRST = {key: Hypothesis((key,), (int(key),) * len(frames)) for key, frames in SPEECH.items()}


def seen_by(model):
    change = np.abs(model.gaussians[0].means - MODEL.gaussians[0].means).max(axis=1)
    return {f"{i:02d}" for i in np.flatnonzero(change > 1e-5)}


class Recorder:
    def __init__(self):
        self.requests, self.aligned = [], []

    def decode(self, requests):
        self.requests += requests
        return [{key: FIRST[key] for key in request.speech} for request in requests]

    def gather(self, model, utterances, options):
        return model.statistics(utterances, options)

    def update(self, learner, *arguments):
        return learner.update(*arguments)

    def originals(self, speech):
        return find_originals(speech)

    def map(self, function, items):
        return list(map(function, items))

    def align(self, model, speech, hypotheses):
        self.aligned += speech
        return {key: FIRST[key] for key in speech}


def started(loop, *options, iterations=3, first=FIRST):
    recorder = Recorder()
    adapter = AdaptationContext(recorder, Map().learner(MODEL))
    return recorder, list(itertools.islice(loop(SPEECH, first, adapter, *options), iterations))


@given(st.lists(st.integers(0, 500), min_size=1, max_size=30), st.integers(2, 12))
def test_folds_share_out_the_speech_evenly(lengths, folds):
    speech = {str(i): np.random.default_rng(i).normal(size=(length, 13)) for i, length in enumerate(lengths)}
    parts = split(speech, folds)
    sizes = [sum(len(frames) + 1 for frames in part.values()) for part in parts]
    assert sorted(key for part in parts for key in part) == sorted(speech)
    assert len(parts) == min(folds, len(speech)) and all(parts)
    assert max(sizes) - min(sizes) <= max(lengths) + 1
    assert list(map(list, parts)) == list(map(list, split(dict(reversed(speech.items())), folds)))


@pytest.mark.parametrize("realign", [False, True])
def test_no_cv_model_has_seen_the_fold_that_it_decodes(realign):
    recorder, iterations = started(loops.cross_validate, 5, realign, lambda said: {words[0]: 1 for words in said})
    assert len(recorder.requests) == 15 and len(recorder.aligned) == 3 * 4 * 20 * realign
    for model, fold, bonus in recorder.requests:
        assert seen_by(model) == set(bonus) == SPEECH.keys() - fold.keys()
    assert iterations[-1].hypotheses == FIRST and seen_by(iterations[-1].model()) == SPEECH.keys()


def test_the_first_aggregated_iteration_equals_batch():
    (aggregated,), (batch,) = (
        started(*loop, iterations=1)[1]
        for loop in ((loops.aggregate, 10, 6, 8, np.random.default_rng(0)), (loops.batch,))
    )
    np.testing.assert_allclose(aggregated.model().gaussians[0].means, batch.model().gaussians[0].means, atol=1e-6)


def test_each_aggregated_model_learns_from_its_folds_with_counts_divided_by_n():
    recorder, (first, second) = started(loops.aggregate, 10, 6, 8, 0, iterations=2)
    members, folds = [seen_by(request.model) for request in recorder.requests[1:9]], split(SPEECH, 10)
    assert len(recorder.requests) == 10 and all(request.speech is SPEECH for request in recorder.requests)
    assert all(sum(fold.keys() <= seen for fold in folds) == 6 and len(seen) == 12 for seen in members)
    assert len(set(map(frozenset, members))) > 4
    np.testing.assert_allclose(second.model().gaussians[0].means, first.model().gaussians[0].means, atol=1e-6)


def test_a_failed_utterance_is_left_out_and_one_without_states_is_aligned():
    first = {**FIRST, "03": Hypothesis(failure="no path"), "04": Hypothesis(("04",))}
    recorder, (iteration,) = started(loops.batch, iterations=1, first=first)
    assert seen_by(iteration.model()) == SPEECH.keys() - {"03"} and recorder.aligned == ["04"]


def test_a_converged_loop_stops():
    assert len(started(lambda *given: loops.until_converged(loops.batch(*given)), iterations=9)[1]) == 2


def test_with_pooling_too_no_model_has_seen_the_fold_that_it_decodes():
    speakers = [{key: SPEECH[key] for key in list(SPEECH)[part]} for part in (slice(2), slice(2, 9), slice(9, 20))]
    recorder, bound = Recorder(), Map().learner(MODEL)
    together = next(loops.cross_validate(SPEECH, FIRST, AdaptationContext(recorder, bound, Pooling(speakers)), 4))
    pooling = Pooling(
        model=together.model(), held_out={key: model for model, fold in together.held_out for key in fold}
    )
    for speech in speakers:
        list(itertools.islice(loops.cross_validate(speech, FIRST, AdaptationContext(recorder, bound, pooling), 4), 2))
    assert len(recorder.requests) == 4 + 2 * (2 + 4 + 4)
    for model, fold, _ in recorder.requests:
        assert not seen_by(model) & fold.keys() and len(seen_by(model)) >= 13


@pytest.mark.parametrize(("gains", "chosen"), [((0, 1, 2), 2), ((0, 1, 0.5), 1), ((0, -1, 5), 0), ((0, 0.01, 0.02), 0)])
def test_a_step_grows_only_while_it_clearly_helps(gains, chosen):
    noise = np.random.default_rng(0).normal(0, 0.3, (3, 20))
    noise -= noise.mean(axis=1, keepdims=True)
    assert choose_length([0, 1, 2], lambda length: noise[length] - gains[length]) == chosen


def test_the_default_estimator_adds_map_only_for_the_scheme_that_names_it():
    schemes = Batch(), CrossValidation(), Aggregated(), CrossValidation(with_map=True)
    assert [Auto().for_scheme(scheme.with_map) for scheme in schemes] == [Mllr(), Mllr(), Mllr(), MllrMap()]
    assert Auto(classes=4, tau=2).for_scheme(True) == MllrMap(classes=4, tau=2)
    assert Auto(classes=4, tau=2).for_scheme(False) == Mllr(classes=4)
