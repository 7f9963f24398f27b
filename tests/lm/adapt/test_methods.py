import functools
import subprocess
import sys
from pathlib import Path

import kenlm
import numpy as np
import pytest
from samples import WORDS, history_sums, sentences, text

from asrlab.asr.space import SearchSpace
from asrlab.core.errors import InputError
from asrlab.engines.julius.decoder import JuliusDecoder
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.pocketsphinx.decoder import PocketSphinxDecoder
from asrlab.lm.adapt.best import Best, rescaled
from asrlab.lm.adapt.cooccurrence import Cooccurrence
from asrlab.lm.adapt.emphasis import Emphasis
from asrlab.lm.adapt.grammar import PhraseGrammar
from asrlab.lm.adapt.interpolate import Interpolate, interpolate, learn_weights
from asrlab.lm.adapt.merge import Merge
from asrlab.lm.adapt.method import General, Material
from asrlab.lm.adapt.network import Network
from asrlab.lm.adapt.tuning import Weight, minimise
from asrlab.lm.copies import original
from asrlab.lm.estimate.smoothing import SMOOTHINGS
from asrlab.lm.estimate.training import train
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text

METHODS = {method.__name__: method for method in (Merge, Cooccurrence, Interpolate, Best, Emphasis, Network)}
ADAPT, DEV, TEST = (text(60, seed, language=1) for seed in (1, 2, 3))
PHRASES = PhraseGrammar(tuple(s[:3] for s in sentences(12, 4, language=1)))


@functools.cache
def material(smoothing="kneser-ney", order=3):
    return Material.of(General.of_text(text(600), ADAPT, order, smoothing, None), ADAPT, DEV, PHRASES)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("name", METHODS)
def test_every_method_sums_to_one_and_helps_on_new_text_of_the_domain(name, smoothing, order):
    own = material(smoothing, order)
    model = own.run(METHODS[name]()).model
    np.testing.assert_allclose(history_sums(model), 1, atol=3e-4)
    assert perplexity(model, TEST).perplexity < perplexity(own.general.model, TEST).perplexity


@pytest.mark.parametrize("method", [Merge, Cooccurrence, Emphasis, Network])
def test_tuning_on_an_excerpt_gives_the_whole_models_perplexity(method):
    adapted = material().run(method())
    name, points = next(iter(adapted.curves.items()))
    assert dict(points)[getattr(adapted.fixed, name)] == pytest.approx(perplexity(adapted.model, DEV).perplexity, 1e-4)


@pytest.mark.parametrize("best", [1.5, 300])
def test_the_search_finds_a_minimum_also_near_a_bound(best):
    found, _ = minimise(
        lambda w: np.log10(w["x"] / best) ** 2 + w["y"], {"x": Weight(None, 1, 10, 1e5), "y": Weight(2, 0, 0, 0)}
    )
    assert found == {"x": pytest.approx(best, rel=0.1), "y": 2}


def test_merging_with_a_whole_weight_is_repeating_the_text():
    merged = material("witten-bell").run(Merge(3)).model
    repeated = train(Text.of([*sentences(600), *list(ADAPT.sentences()) * 3]), 3, "witten-bell")
    assert perplexity(merged, TEST).perplexity == pytest.approx(perplexity(repeated, TEST).perplexity, 1e-5)


def test_interpolation_is_exact_for_listed_ngrams():
    models = material().general.model, material().adapt_model
    mixed = interpolate(models, [0.7, 0.3])
    grams = mixed.trie.grams(3)
    wanted = 0.7 * 10 ** models[0].score(grams) + 0.3 * 10 ** models[1].score(grams)
    np.testing.assert_allclose(10 ** mixed.score(grams), wanted, rtol=1e-4)


def test_learned_weights_match_a_grid_search():
    probabilities, grid = np.random.default_rng(0).random((2, 500)) ** [[1], [1.2]], np.linspace(0, 1, 501)
    best = max(grid, key=lambda weight: np.log([1 - weight, weight] @ probabilities).sum())
    assert learn_weights(probabilities)[1] == pytest.approx(best, abs=0.005)


def test_rescaling():
    model = material().general.model
    words, factors = np.arange(len(model.words)), np.linspace(0.2, 5, len(model.words))
    for history in ([3, 4], [1, 5], [9, 9]):
        grams = np.column_stack([np.tile(history, (len(words), 1)), words])
        wanted = 10 ** model.score(grams) * factors
        np.testing.assert_allclose(10 ** rescaled(model, factors).score(grams), wanted / wanted.sum(), 1e-4, 1e-12)


@pytest.mark.parametrize("method", [Interpolate, Best])
def test_a_finished_model_adapts_to_new_words_without_development_text(method):
    adapt = Text.of([(*sentence, "novel") for sentence in ADAPT.sentences()])
    own = Material.of(General.of_model(train(text(600)), adapt, "kneser-ney"), adapt, None)
    model = own.run(method()).model
    np.testing.assert_allclose(history_sums(model), 1, atol=3e-4)
    assert model.logprob("novel", "</s>") > -0.3
    with pytest.raises(InputError, match="needs the general text"):
        own.run(Merge())


KINDS = {
    **{name: lambda method=method: material().run(method()).model for name, method in METHODS.items()},
    **{smoothing: functools.partial(train, text(300), 3, smoothing) for smoothing in SMOOTHINGS},
    **{f"order {n}": functools.partial(train, text(300), n) for n in (1, 2, 5)},
    "pruned": functools.partial(train, text(300), 3, prune=1e-3, cutoffs=[2]),
}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "order 1"])  # KenLM takes no unigram model
def test_kenlm_gives_the_same_scores(kind):
    model = KINDS[kind]()
    write_arpa(model, "lm.arpa")
    peer = kenlm.Model("lm.arpa")
    for sentence in sentences(20, 5):
        ours = model.score_text(Text.of([sentence]).over(model.words).ids)[1:].sum()
        assert peer.score(" ".join(sentence)) == pytest.approx(ours, abs=1e-3)


def test_kaldilm_compiles_every_kind():
    for i, make in enumerate(KINDS.values()):
        write_arpa(make(), f"{i}.arpa")
    # In a process of its own, since it aborts on a file that it dislikes.
    program = "import sys, kaldilm; print(*(kaldilm.arpa2fst(f, max_order=-1).count(chr(10)) for f in sys.argv[1:]))"
    done = subprocess.run([sys.executable, "-c", program, *Path().glob("*.arpa")], capture_output=True, check=True)
    assert [int(arcs) > len(WORDS) for arcs in done.stdout.split()] == [True] * len(KINDS)
    assert b"skipped" not in done.stderr


@pytest.mark.parametrize(
    "decoder", [KaldiDecoder(), PocketSphinxDecoder(), JuliusDecoder(beam=300)], ids=lambda d: type(d).__name__
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_decoder_searches_every_kind(kind, decoder, english, cmudict, loaded, tmp_path):
    space = SearchSpace.of(KINDS[kind](), cmudict)
    decoder.prepare(english, space, tmp_path)
    ((found, _),) = decoder.load(english, space, tmp_path).decode(english, [loaded.features[0][:150]], False)
    assert found.words and set(map(original, found.words)) <= set(WORDS)
