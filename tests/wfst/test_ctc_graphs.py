"""Kaldi's decoder and the native one on made-up posteriors, against a literal search."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from networks import SUBWORDS, write_checkpoint

from asrlab.asr.space import SearchSpace
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.native.decoder import NativeDecoder
from asrlab.lm.estimate.training import train
from asrlab.lm.text import Text
from asrlab.models.ctc import paths as token_paths
from asrlab.models.ctc.paths import with_spelt_words
from asrlab.models.ctc.source import CtcSource
from asrlab.models.ctc.tokens import Tokens


@pytest.fixture(scope="module")
def subwords(tmp_path_factory):
    return CtcSource(path=str(write_checkpoint(tmp_path_factory.mktemp("subwords"), subwords=True))).load()


@pytest.fixture(params=[KaldiDecoder, NativeDecoder])
def searcher(request, tmp_path):
    return functools.partial(open_search, request.param, tmp_path)


def open_search(engine, folder, model, sentences, order=2, **options):
    lm = train(Text.of([own.split() for own in sentences]), order, "witten-bell")
    space, decoder = SearchSpace.of(lm, model.units.lexicon(lm.words)), engine(**options)
    decoder.prepare(model, space, folder)
    search = decoder.open(model, space, folder)
    return space, lambda logs: with_spelt_words(search.search(model, search.columns(logs, 1)), model.tokens, None)


def peaks(model, states):
    logs = np.full((len(states), len(model.tokens.pieces)), -25, np.float32)
    logs[np.arange(len(states)), states] = 0
    return logs


def test_the_best_path_equals_that_of_trying_every_one(subwords, searcher):
    tokens = Tokens(("", "", "a", "b"), blank=0, separator=1)
    model = replace(subwords, tokens=tokens, state_phones=np.array([-1, -1, 2, 3]))
    space, search = searcher(model, ["a ab", "aa b a", "abb"], order=1, spell_out=False, beam=99)
    paths, sentences = [], []
    for path in map(np.array, itertools.product(range(4), repeat=7)):
        spelt = "".join(" |ab"[state] for state in path[tokens.emitted(path)])
        words = spelt.replace("|", " ").split()
        if set(words) <= set(space.words) and (not spelt or spelt.endswith("|")):
            paths.append(path)
            sentences.append(tuple(words))
    priors = np.log(10) * np.array([sum(map(space.lm.logprob, (*words, "</s>"))) for words in sentences])
    for seed in range(30):
        logs = np.random.default_rng(seed).normal(0, 4, (7, 4)).astype(np.float32)
        assert search(logs).words == sentences[(logs[np.arange(7), paths].sum(axis=1) + priors).argmax()]


def test_subwords_spell_words_and_one_outside_the_lm_is_spelt_out(subwords, searcher):
    tokens, number = subwords.tokens, SUBWORDS.index
    assert (tokens.blank, tokens.separator, tokens.pieces[number(",")]) == (len(SUBWORDS) - 1, None, "")
    assert tokens.spellings("Cats") == [(number("▁c"), number("at"), number("s"))] and not tokens.spellings("dog")
    path = "▁the <pad> ▁c ▁c at <pad> ▁s o o <pad> o t ▁a <pad> ▁a <pad>"
    logs = peaks(subwords, list(map(number, path.split())))
    found = searcher(subwords, ["the cat sat", "a a cat"])[1](logs)
    assert found.words == token_paths.greedy(tokens, logs).words == ("the", "cat", "soot", "a", "a")
    assert found.spans == ((0, 1), (2, 5), (6, 12), (12, 13), (14, 15))
    assert "soot" not in searcher(subwords, ["the cat sat", "a a cat"], spell_out=False)[1](logs).words


@pytest.mark.parametrize(
    ("pieces", "separator", "word", "spelling"),
    [
        (("", "", "A", "B"), 1, "a-b", (2, 1, 3)),
        (("", "ca", "##t", "##ts", "t"), None, "cats", (1, 3)),
        (("", "天", "気"), None, "天気", (1, 2)),
    ],
)
def test_other_kinds_of_token(pieces, separator, word, spelling):
    assert Tokens(pieces, 0, separator).spellings(word) == [spelling]
