import math
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrlab.scoring.wer import count_errors
from asrlab.understanding.arc_network import ArcNetwork, indicator_rows, log_softmax
from asrlab.understanding.drawing import draw
from asrlab.understanding.ecgi import FINAL, START, infer
from asrlab.understanding.pairs import Pair
from asrlab.understanding.translation import ArcTranslator

STRINGS = st.lists(st.sampled_from("abcd"), min_size=1, max_size=5)


def paths(automaton, state=START):
    """Every (string, arcs). It would never end if there were a cycle."""
    if state == FINAL:
        yield (), ()
    for arc in np.flatnonzero(automaton.sources == state):
        symbol = list(automaton.symbols)[automaton.labels[automaton.targets[arc]]]
        for string, arcs in paths(automaton, automaton.targets[arc]):
            yield (symbol,) * bool(symbol) + string, (arc, *arcs)


@settings(max_examples=60)
@given(st.lists(STRINGS, min_size=1, max_size=5), STRINGS, st.sampled_from(["longest", "given", "shortest"]))
def test_training_strings_are_accepted_and_a_parse_has_the_least_edit_distance(strings, new, order):
    automaton = infer(strings, order)
    language = {string for string, _ in paths(automaton)}
    assert language >= set(map(tuple, strings))
    assert automaton.parse(new).errors == min(count_errors({0: string}, {0: new}).errors for string in language)
    states, errors = len(automaton.labels), automaton.parse(new).errors
    automaton.add(new)
    assert len(automaton.labels) - states <= errors


@settings(max_examples=30)
@given(st.lists(STRINGS, min_size=1, max_size=5))
def test_viterbi_finds_the_best_path(strings):
    automaton = infer(strings)
    scores = np.random.default_rng(0).normal(size=len(automaton.uses))
    assert (
        tuple(automaton.best_string(scores)) == max(paths(automaton), key=lambda path: scores[list(path[1])].sum())[0]
    )


def test_arc_scores_follow_equation_twelve():
    pairs = [Pair(tuple(a), tuple(b)) for a, b in (("abc", "xyz"), ("abd", "xyw"), ("ebc", "vyz"), ("abc", "xyw"))]
    model, alpha = ArcTranslator.train(pairs, "longest"), 0.3
    inputs, outputs = dict(paths(model.sentences)), dict(paths(model.meanings))

    def score(arc):
        value = (sum(arc in outputs[pair.meaning] for pair in pairs) / len(pairs)) ** alpha
        for given_arc in inputs[tuple("abc")]:
            having = [pair for pair in pairs if given_arc in inputs[pair.sentence]]
            value *= (sum(arc in outputs[pair.meaning] for pair in having) / len(having)) ** (1 - alpha)
        return value

    found = np.exp(ArcTranslator(**{**vars(model), "alpha": alpha}).arc_scores(tuple("abc")))
    for arc, source in enumerate(model.meanings.sources):
        if total := math.fsum(map(score, np.flatnonzero(model.meanings.sources == source))):
            assert found[arc] == pytest.approx(score(arc) / total, abs=1e-6)


def test_the_networks_gradients_equal_finite_differences():
    random = np.random.default_rng(0)
    weights = [random.normal(size=shape) for shape in ((5, 4), (5, 4), (4, 3))]
    inputs, owners, chosen = (
        indicator_rows([[0, 1], [1], [2], [3, 4], [2, 4]], 5),
        np.array([0, 1, 1]),
        np.array([0, 2, 1]),
    )
    allowed = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]], bool)

    def loss():
        summed = inputs @ weights[0]
        return -log_softmax(ArcNetwork(*weights).scores(summed[2:] + summed[owners]), allowed)[range(3), chosen].sum()

    for table, gradient in zip(
        weights, ArcNetwork(*weights).gradients(inputs, owners, allowed, chosen, 1.0), strict=True
    ):
        for place in np.ndindex(table.shape):
            before = loss()
            table[place] += 1e-6
            assert (loss() - before) / 1e-6 == pytest.approx(gradient[place], abs=1e-3)
            table[place] -= 1e-6


def test_a_drawing_keeps_words_as_text():
    drawing = ElementTree.fromstring(draw(infer([["<b>", "&"], ["<b>"]])))
    assert {node.text for node in drawing.iter() if node.text} == {"start", "end", "<b>", "&"}


def test_among_equally_near_parses_the_one_with_the_fewest_new_states_wins():
    assert len(infer(["aecd", "acd", "be"]).labels) == 7


def test_cheap_deletions_reuse_the_states_of_a_longer_string():
    strings = ["abcdefgh", "xy", "dg"]
    assert [len(infer(strings, "given", deletion).labels) for deletion in (1, 0.01)] == [14, 12]
