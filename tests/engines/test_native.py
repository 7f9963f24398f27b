"""The native search, with Kaldi's decoder as its oracle."""

import itertools
import math
from dataclasses import replace

import kaldi_decoder
import kaldifst
import numpy as np
import pytest
from samples import computed, hypotheses, run, sentences, text

from asrlab.asr.space import SearchSpace
from asrlab.core.errors import InputError
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.native.decoder import NativeDecoder
from asrlab.engines.native.search import NativeSearch
from asrlab.engines.native.tables import Grammar, SearchGraph, with_look_ahead
from asrlab.lm.estimate.training import train
from asrlab.lm.text import BOS, EOS, Text
from asrlab.wfst.fst import Fst
from asrlab.wfst.lattice import StateLattice, costs_to_end
from asrlab.wfst.search import KaldiSearch
from asrlab.wfst.word_graphs import lm_acceptor, word_loop

COLUMNS, WORDS, WIDE = 6, 9, 1e4


def random_graph(seed, states=12, arcs=50):
    """Epsilon arcs lead only to later states, and some costs are negative."""
    random = np.random.default_rng(seed)
    source, target = random.integers(states, size=(2, arcs))
    ilabel = random.integers(1, COLUMNS + 1, arcs) * ((source >= target) | (random.random(arcs) < 0.4))
    olabel = random.integers(EOS + 1, WORDS, arcs) * (random.random(arcs) < 0.3)
    final = np.where(random.random(states) < 0.4, random.random(states), np.inf)
    return Fst.of(0, final, (source, target, ilabel, olabel, random.normal(1, 1, arcs)))


def random_scores(seed, frames=30):
    return np.random.default_rng(seed).normal(0, 2, (frames, COLUMNS)).astype(np.float32)


def native(fst, max_active=2**31 - 1, **options):
    return NativeSearch(SearchGraph.of(fst), Grammar.free(WORDS), max_active, partial=False, **options)


def scored(raw, scores):
    columns = np.arange(scores.shape[1])
    lattice = StateLattice.of(raw, columns, columns < 0)
    return lattice, scores[lattice.cell_frames, lattice.states]


def best_cost(search, scores, beam=WIDE):
    """Return the cost of a lattice that holds the best path alone."""
    raw, _ = search.lattice(scores, beam, 1e-3)
    frames = np.cumsum(raw.ilabel > 0) - 1
    assert len(raw.source) == len(raw.final) - 1 and frames[-1] == len(scores) - 1
    reads = raw.ilabel > 0
    return (
        raw.cost.sum(dtype=float)
        + raw.final[np.setdiff1d(raw.target, raw.source)].item()
        - scores[frames[reads], raw.ilabel[reads] - 1].sum(dtype=float)
    )


def kaldi_cost(native_fst, scores, beam=WIDE):
    decoder = kaldi_decoder.FasterDecoder(native_fst, kaldi_decoder.FasterDecoderOptions(beam=beam))
    decoder.decode(kaldi_decoder.DecodableCtc(scores))
    weight = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[3]
    return weight.value1 + weight.value2


@pytest.mark.parametrize("seed", range(40))
def test_the_best_path_and_its_cost_are_kaldis_on_a_random_graph(seed):
    fst, scores = random_graph(seed), random_scores(seed)
    ours, theirs = native(fst).best_path(scores, WIDE), KaldiSearch(fst, 2**31 - 1, False).best_path(scores, WIDE)
    assert (ours is None) == (theirs is None)
    if ours:
        assert (ours.words, ours.columns.tolist()) == (theirs.words, theirs.columns.tolist())
        assert best_cost(native(fst), scores) == pytest.approx(kaldi_cost(fst.to_native(), scores), abs=1e-3)


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_lattice_has_the_arcs_of_kaldis(seed):
    fst, scores = random_graph(seed), random_scores(seed)
    ours, theirs = (search.lattice(scores, WIDE, 3.0)[0] for search in (native(fst), KaldiSearch(fst, 99, False)))
    assert len(ours.source) > 2 * len(scores)
    assert sorted(zip(ours.ilabel, ours.olabel, strict=True)) == sorted(zip(theirs.ilabel, theirs.olabel, strict=True))


def test_a_small_buffer_gives_the_same_lattice_and_does_not_grow_with_the_utterance(monkeypatch):
    from asrlab.engines.native import search

    fst, scores = random_graph(1, states=100, arcs=900), random_scores(1, frames=1500)
    wanted, _ = native(fst).lattice(scores, 20, 0.5)
    capacities, make = [], search._empty_trellis
    monkeypatch.setattr(search, "_empty_trellis", lambda capacity: capacities.append(capacity) or make(capacity))
    lattice, _ = native(fst, capacity=64).lattice(scores, 20, 0.5)
    for name, array in wanted.to_arrays().items():
        np.testing.assert_array_equal(lattice.to_arrays()[name], array)
    assert len(capacities) > 1 and max(capacities) < 100 * len(scores) / 4


def test_max_active_limits_the_work():
    fst, scores = random_graph(2, states=3000, arcs=9000), np.tile(random_scores(2), 50)
    fst = replace(fst, ilabel=np.where(fst.ilabel > 0, fst.target % scores.shape[1] + 1, 0).astype(np.int32))
    assert 0 < native(fst, max_active=21).effort(scores, 30) < native(fst).effort(scores, 30) / 2


def test_a_cycle_of_epsilons_is_refused():
    with pytest.raises(InputError, match="cycle of epsilon"):
        SearchGraph.of(Fst.of_arcs({0: 0.0}, [(0, 1, 0, 0, 1.0), (1, 2, 0, 0, 1.0), (2, 1, 0, 0, 1.0)]))


def test_looking_ahead_changes_no_complete_path():
    fst, scores = random_graph(1), random_scores(1)
    word_costs = np.random.default_rng(0).uniform(1, 9, WORDS).astype(np.float32)
    plain = replace(fst, cost=fst.cost + word_costs[fst.olabel] * (fst.olabel > 0))
    pushed = with_look_ahead(fst, word_costs)
    assert not np.allclose(pushed.cost, plain.cost)
    assert best_cost(native(pushed), scores) == pytest.approx(best_cost(native(plain), scores), abs=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_search_gives_each_sentence_its_exact_lm_probability(order):
    lm = train(text(200), order, prune=1e-3)
    count = len(lm.words)
    search = NativeSearch(SearchGraph.of(word_loop(count)), Grammar.of(lm_acceptor(lm), count), 2**31 - 1, False)
    for sentence in sentences(20, seed=9):
        ids = Text.of([sentence]).over(lm.words).ids
        scores = np.where(np.arange(1, count) == ids[1:-1, None], 0, -1e3).astype(np.float32)
        assert best_cost(search, scores, 100) == pytest.approx(-math.log(10) * lm.score_text(ids)[1:].sum(), rel=1e-4)


def opened(decoder, model, space, folder):
    folder.mkdir()
    decoder.prepare(model, space, folder)
    return decoder.open(model, space, folder)


def test_on_real_speech_it_equals_kaldi_on_a_graph_with_the_whole_lm(english, cmudict, loaded, tmp_path):
    # With every bigram listed, no path of Kaldi's graph can gain by backing off.
    lm = train(Text.of(loaded.references[:4]), 2, "witten-bell")
    lm, _ = lm.widened(
        np.array(list(itertools.product([BOS, *range(EOS + 1, len(lm.words))], range(EOS, len(lm.words)))))
    )
    space = SearchSpace.of(replace(lm, backoffs=(lm.backoffs[0] - 20,)), cmudict)
    ours = opened(NativeDecoder(max_active=10**6), english, space, tmp_path / "native")
    theirs = opened(KaldiDecoder(max_active=10**6), english, space, tmp_path / "kaldi")
    for features in loaded.features[2:6]:
        our_scores, their_scores = (english.scorer(search.states)(features, 1 / 8) for search in (ours, theirs))
        path, wanted = ours.beam_search.best_path(our_scores, 60), theirs.beam_search.best_path(their_scores, 60)
        assert path.words == wanted.words and np.array_equal(ours.states[path.columns], theirs.states[wanted.columns])
        lattice, cell_scores = scored(ours.beam_search.lattice(our_scores, 60, 1)[0], our_scores)
        cost = costs_to_end(lattice.fst, lattice.costs(cell_scores))[0]
        assert cost == pytest.approx(
            kaldi_cost(theirs.beam_search._fst, their_scores, 60), abs=0.3
        )  # costs are rounded


def test_only_listed_tuples_occur_and_a_narrow_beam_is_widened(english, cmudict, loaded, tmp_path):
    allowed = loaded.references[:2]
    space = SearchSpace.of(train(Text.of(loaded.references), 2), cmudict)
    ids = [[BOS, *space.model.ids_of(words), EOS] for words in allowed]
    pairs = {pair for sentence in ids for pair in itertools.pairwise(sentence)}
    search = opened(NativeDecoder(beam=8), english, replace(space, tuples=np.array(sorted(pairs))), tmp_path / "graph")
    results = [output.hypothesis for output in search(english, loaded.features, False)]
    assert [hypothesis.words for hypothesis in results[:2]] == allowed
    for hypothesis in results:
        spoken = [BOS, *space.model.ids_of(hypothesis.words), EOS]
        assert hypothesis.failure or set(itertools.pairwise(spoken)) <= pairs
    assert any(hypothesis.cost.retry_seconds and not hypothesis.failure for hypothesis in results)


def test_another_lm_of_the_same_words_needs_no_graph_and_nothing_is_pruned(speech):
    options = [*speech.recipe, "decoder=native", "adapt.iterations=0", "corpus.speakers=[a]"]
    first = run("first", *options, "lm.order=1")
    second = run("second", *options, "lm.order=3", "lm.max_ngrams=10", "decoder.favoured_states=0.5")
    assert "decode" in computed(second) and "graph" not in computed(second)
    assert second.systems[0]["wer"] < first.systems[0]["wer"] and hypotheses(first) != hypotheses(second)
    notes = " ".join(second.data["notes"])
    assert "pruned" not in notes and "favoured_states is not used" in notes


@pytest.mark.parametrize("words", [(4, 7), (7, 4)])
def test_the_first_of_two_equally_likely_homophones_wins_in_a_lattice(words):
    arcs = np.array([0, 0]), np.array([1, 1]), np.array([1, 1]), np.array(words), np.array([0.5, 0.5])
    lattice, scores = scored(Fst.of(0, np.array([np.inf, 0]), arcs), random_scores(0, frames=1))
    assert lattice.best_path(scores)[1].tolist() == [4]
