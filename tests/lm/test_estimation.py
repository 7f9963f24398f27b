"""Counts and probabilities against slow, literal versions."""

import functools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import history_sums, sentences, text

from asrlab.core.errors import InputError
from asrlab.lm.estimate import counts as counting
from asrlab.lm.estimate.counts import Counts, count_ngrams
from asrlab.lm.estimate.pruning import commonest_words, entropy_costs, prune
from asrlab.lm.estimate.reversal import backward
from asrlab.lm.estimate.smoothing import SMOOTHINGS, estimate
from asrlab.lm.estimate.training import train
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import BOS, EOS, SPECIAL, Text

MANY_WORDS = tuple(f"w{i}" for i in range(150))
RICH = sentences(300, words=MANY_WORDS)
TEXTS = st.lists(st.lists(st.sampled_from("abcd"), min_size=1, max_size=6), min_size=1, max_size=12)


def literal_counts(given_sentences, order):
    padded = [("<s>", *sentence, "</s>") for sentence in given_sentences]
    grams = (s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1))
    return Counter(gram for gram in grams if gram != ("<s>",))


def as_dictionary(counts):
    return {
        tuple(counts.trie.words[i] for i in gram): value
        for n in counts.trie.orders
        for gram, value in zip(counts.trie.grams(n), counts.values[n - 1].tolist(), strict=True)
        if value
    }


def continuations(table):
    following = {}
    for gram, count in table.items():
        following.setdefault(gram[:-1], {})[gram[-1]] = count
    return following


def assert_matches(model, probability, table):
    unseen = [(*gram[:-1], word) for gram in list(table)[::25] for word in model.words[2:8]]
    for gram in [*list(table)[::7], *unseen]:
        assert 10 ** model.logprob(*gram) == pytest.approx(probability(gram), rel=1e-4), gram


@given(TEXTS, st.integers(1, 5))
def test_counts(given_sentences, order):
    assert as_dictionary(count_ngrams(Text.of(given_sentences), order)) == literal_counts(given_sentences, order)


def test_shards_change_no_count(monkeypatch):
    monkeypatch.setattr(counting, "_SHARD_TOKENS", 37)
    assert as_dictionary(count_ngrams(Text.of(RICH), 4)) == literal_counts(RICH, 4)


def test_an_impossible_memory_limit_is_refused():
    with pytest.raises(InputError, match="memory limit is 1 MB"):
        count_ngrams(text(10), 3, memory=1 << 20)


def test_the_memory_limit_counts_what_pruning_needs():
    given_text = Text.of(RICH)
    sizes = train(given_text).sizes
    memory = counting._FIXED_BYTES + 10 * len(given_text.ids) + 30 * sum(sizes)
    assert train(given_text, memory=memory).sizes == sizes
    with pytest.raises(InputError, match="memory limit"):
        train(given_text, prune=1e-6, memory=memory)


def weighted(counts, seed):
    random = np.random.default_rng(seed)
    return Counts(counts.trie, tuple(table * 10 ** random.uniform(-2, 3, len(table)) for table in counts.values))


def test_witten_bell_on_fractional_counts_that_disagree_between_orders():
    counts = weighted(count_ngrams(text(100), 3), 0)
    following = continuations(as_dictionary(counts))

    def probability(gram):
        if not gram:
            return 1 / (len(counts.trie.words) - 1)
        own, lower = following.get(gram[:-1], {}), probability(gram[1:])
        return (own.get(gram[-1], 0) + len(own) * lower) / (sum(own.values()) + len(own)) if own else lower

    assert_matches(estimate(counts, "witten-bell"), probability, as_dictionary(counts))


def test_modified_kneser_ney():
    raw, model = literal_counts(RICH, 3), train(Text.of(RICH), 3)
    neighbours = Counter(gram[1:] for gram in raw)
    table = {gram: count if len(gram) == 3 or gram[0] == "<s>" else neighbours[gram] for gram, count in raw.items()}
    following = continuations(table)

    @functools.cache
    def discount(order, count):
        n = Counter(value for gram, value in table.items() if len(gram) == order)
        taken = [r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r] if n[r] else 0 for r in (1, 2, 3)]
        return [0, *(taken if min(taken) > 0 else [0.5, 1, 1.5])][min(count, 3)]

    def probability(gram):
        if not gram:
            return 1 / (len(model.words) - 1)
        own, lower = following.get(gram[:-1], {}), probability(gram[1:])
        spare, count = sum(discount(len(gram), value) for value in own.values()), own.get(gram[-1], 0)
        return (count - discount(len(gram), count) + spare * lower) / sum(own.values()) if own else lower

    assert discount(2, 1) != 0.5
    assert_matches(model, probability, table)


def test_good_turing_discounts_as_katz_does():
    many = sentences(1500, words=MANY_WORDS)
    table, model = (
        {g: c for g, c in literal_counts(many, 2).items() if len(g) == 2},
        train(Text.of(many), 2, "good-turing"),
    )
    n, following = Counter(table.values()), continuations(table)
    common = 6 * n[6] / n[1]
    for gram, count in list(table.items())[::20]:
        ratio = ((count + 1) * n[count + 1] / (count * n[count]) - common) / (1 - common) if count <= 5 else 1
        assert 10 ** model.logprob(*gram) == pytest.approx(ratio * count / sum(following[gram[:1]].values()), rel=1e-4)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@settings(max_examples=60)
@given(TEXTS, st.integers(1, 5), st.none() | st.integers(0, 99))
def test_every_history_sums_to_one(smoothing, given_sentences, order, seed):
    counts = count_ngrams(Text.of(given_sentences), order)
    model = estimate(counts if seed is None else weighted(counts, seed), smoothing)
    np.testing.assert_allclose(history_sums(model), 1, atol=2e-4)
    assert np.delete(model.logprobs[0], BOS).min() > -30


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("options", [{"cutoffs": [2, 3]}, {"prune": 1e-3}, {"vocab_size": 5}], ids=str)
def test_smaller_models_sum_to_one(smoothing, options):
    model = train(text(300), 3, smoothing, **options)
    assert sum(model.sizes) < 0.8 * sum(train(text(300), 3, smoothing).sizes)
    np.testing.assert_allclose(history_sums(model), 1, atol=2e-4)


def test_the_pruning_cost_is_the_relative_entropy_of_removing_one_ngram():
    model = train(text(200), 2, "witten-bell")
    words, costs = np.arange(len(model.words)), entropy_costs(model)[1]
    rows = np.flatnonzero(model.trie.history(2) == model.words.index("call"))
    divergences = []
    for row in rows:
        without = model.subset([words >= 0, np.arange(model.sizes[1]) != row])
        grams = np.column_stack([words * 0 + model.words.index("call"), words])
        before, after = model.score(grams), NgramModel.normalised(without.trie, without.logprobs).score(grams)
        divergences.append((10**before * (before - after)).sum() * np.log(10))
    share = text(200).frequencies[model.words.index("call")] / (len(text(200).ids) - 200)
    np.testing.assert_allclose(np.log1p(costs[rows]), share * np.array(divergences), rtol=0.25, atol=1e-6)
    assert sum(prune(model, max_ngrams=20).sizes[1:]) == 20


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("smoothing", SMOOTHINGS)
def test_the_backward_model_has_the_same_entries_and_gives_each_sentence_the_same_score(order, smoothing):
    model = train(text(300), order, smoothing, prune=1e-4)
    turned = backward(model)
    assert turned.sizes == model.sizes
    np.testing.assert_allclose(history_sums(turned), 1, atol=0.02)
    for sentence in [*sentences(30, seed=1), *sentences(30, language=1), ("the",)]:
        there, back = (np.r_[BOS, model.ids_of(words), EOS] for words in (sentence, sentence[::-1]))
        assert turned.score_text(back)[1:].sum() == pytest.approx(model.score_text(there)[1:].sum(), abs=1e-3)


def test_perplexity_counts_the_end_and_leaves_unknown_words_out():
    model = train(text(50), 2)
    known = model.logprob("<s>", "the") + model.logprob("<unk>", "key") + model.logprob("<unk>", "</s>")
    unknown = model.logprob("the", "<unk>") + model.logprob("key", "<unk>") - 2 * np.log10(2)
    scores = perplexity(model, Text.of([("the", "x", "key", "y")]))
    assert (scores.words, scores.oov) == (4, 2)
    assert scores.perplexity == pytest.approx(10 ** (-known / 3))
    assert scores.adjusted_perplexity == pytest.approx(10 ** (-(known + unknown) / 5))


def test_dropping_a_word_keeps_the_backoff_of_a_history_that_sums_to_more_than_one():
    words, unigrams = (*SPECIAL, "a", "b", "c"), np.log10([1e-99, 1e-99, 0.25, 0.25, 0.25, 0.25])
    grams = [np.arange(6)[:, None], np.array([[BOS, EOS]])]
    model = NgramModel.from_grams(words, grams, [unigrams, np.zeros(1)], [np.zeros(6)])
    assert 10 ** commonest_words(model, None, np.arange(6) != 5).logprob("<s>", "a") == pytest.approx(1 / 3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(TEXTS, TEXTS)
def test_suffixes_that_are_stored_or_carried_over_are_those_that_a_search_finds(tmp_path_factory, first, second):
    path = tmp_path_factory.mktemp("counts") / "counts.npz"
    parts = [count_ngrams(Text.of(part).over((*SPECIAL, *"abcd")), 4) for part in (first, second)]
    parts[1].save(path)
    parts[1] = Counts.load(path)
    parts[0].trie.suffix(4)
    merged = counting.aligned(parts)[0].trie
    smaller = merged.subset(merged.closure([merged.word(n) % 2 == 0 for n in merged.orders]))
    for trie in (parts[1].trie, merged, smaller):
        for n in (3, 4):
            assert trie.suffix(n).tolist() == trie.rows(trie.grams(n)[:, 1:]).tolist()
