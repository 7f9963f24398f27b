import itertools
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import history_sums, sentences, text, write

from asrlab.core.errors import InputError
from asrlab.lm.adapt.best import Best
from asrlab.lm.adapt.emphasis import Emphasis, emphasised
from asrlab.lm.adapt.generate import generate_phrases
from asrlab.lm.adapt.grammar import PhraseGrammar, read_phrases, stock_phrases
from asrlab.lm.adapt.merge import Merge
from asrlab.lm.adapt.method import General, Material
from asrlab.lm.adapt.network import Network
from asrlab.lm.adapt.occurrences import occurrences
from asrlab.lm.copies import copy_of, original
from asrlab.lm.estimate.counts import count_ngrams
from asrlab.lm.estimate.pruning import prune
from asrlab.lm.estimate.training import train
from asrlab.lm.io.arpa import read_arpa, write_arpa
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text

PHRASES = (("please", "enter", "your", "number"), ("please", "press", "one"), ("the", "unheard", "key"))


def test_grammar():
    path = write(Path("grammar"), "$key = pound | star  # keys\n[Please] press ($key key | one)\n")
    ends = ("pound key", "star key", "one")
    assert {" ".join(p) for p in read_phrases(path).phrases} == {f"{a}press {b}" for a in ("", "please ") for b in ends}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("(a | b", "missing"),
        ("a ]", "unexpected"),
        ("$x", "not defined"),
        ("(a|b) " * 40, "over 200,000"),
        ("(" * 99, "nested"),
    ],
)
def test_bad_grammars(line, message):
    with pytest.raises(InputError, match=f"grammar:2: .*{message}"):
        read_phrases(write(Path("grammar"), f"fine\n{line}\n"))


@given(st.lists(st.lists(st.sampled_from("abc"), min_size=1, max_size=4).map(tuple), min_size=1, max_size=8))
def test_the_network_accepts_just_its_phrases(phrases):
    network = PhraseGrammar(tuple(phrases)).network()

    def paths(node):
        rests = [rest for following in network.successors[node] for rest in paths(following)]
        return [(network.words[node], *rest) for rest in rests or [()]]

    assert sorted(path for node in network.begins for path in paths(node)) == sorted(set(phrases))


def test_stock_phrases_are_typical_of_the_domain_and_held_by_the_general_text():
    domain = Text.of([(*start.split(), word) for start in ("who built", "the gizmo", "in the") for word in "abc"])
    inside, opening = ("one", "man", "who", "built", "it"), ("who", "built", "it")
    filler = [("in", "the", "end")] * 99
    assert stock_phrases(domain, Text.of([inside] * 3 + filler), 10).phrases == (("who", "built"),)
    assert stock_phrases(domain, Text.of([opening] * 3 + filler), 10).phrases == (("<s>", "who", "built"),)


def test_occurrences_are_counted_as_by_hand():
    said, phrases = sentences(300), [("<s>", *own[:2]) for own in sentences(20, 1)] + sentences(20, 2) + [("zebra",)]
    padded = [("<s>", *own, "</s>") for own in said]
    wanted = [sum(own[i : i + len(p)] == p for own in padded for i in range(len(own))) for p in phrases]
    assert occurrences(phrases, Text.of(said)) == wanted and 0 in wanted and max(wanted) > 5


def adapted(method, phrases, dev):
    grammar, general = PhraseGrammar(phrases), Text.of([*sentences(400), ("you", "please", "press", "one", "to")])
    adapt = Text.of(grammar.sentences)
    material = Material.of(General.of_text(general, adapt, 3, "witten-bell", None), adapt, Text.of(dev), grammar)
    return material.general.model, material.run(method)


def test_a_phrase_tied_to_the_start_is_emphasised_only_there():
    dev = [("please", "press", "one")]
    base, tied = adapted(Emphasis(50, 50), (("<s>", "please", "press"),), dev)
    _, free = adapted(Emphasis(50, 50), (("please", "press"),), dev)
    assert tied.model.logprob("<s> please press") > base.logprob("<s> please press") + 0.1
    assert tied.model.logprob("you please") == pytest.approx(base.logprob("you please"), abs=0.02)
    assert free.model.logprob("you please") > base.logprob("you please") + 0.3


def test_a_tied_network_is_entered_and_left_only_at_the_ends_of_a_sentence():
    phrases = ("<s>", "please", "press"), ("unheard", "key", "</s>")
    model = adapted(Network(20), phrases, [("please", "press", "unheard", "key")])[1].model
    copy = {original(word): word for word in model.words if word != original(word)}
    assert model.logprob("<s>", copy["please"]) > -2 > -50 > model.logprob("you", copy["please"])
    assert model.logprob("you", copy["unheard"]) > -50 and model.logprob(copy["press"], "one") > -50
    assert model.logprob(copy["key"], "</s>") == pytest.approx(0, abs=1e-5)
    assert history_sums(model) == pytest.approx(1, abs=1e-4)
    with pytest.raises(InputError, match="grammar:1: <s> may only begin"):
        read_phrases(write(Path("grammar"), "a <s> b\n"))


def test_the_floor_lifts_a_phrase_that_the_general_text_lacks_and_best_beats_its_parts():
    phrases = (("<s>", "the", "unheard", "key"),)
    dev = [(*(("the", "unheard", "key") if i % 2 else ()), *own) for i, own in enumerate(sentences(60, 3))]
    methods = Emphasis(floor=0), Emphasis(), Merge(), Best()
    without, tuned, merged, best = (perplexity(adapted(m, phrases, dev)[1].model, Text.of(dev)) for m in methods)
    assert tuned.perplexity < 0.7 * without.perplexity
    assert best.perplexity <= 1.01 * min(tuned.perplexity, merged.perplexity)


def test_emphasis_marks_what_the_paper_lists():
    trie, phrases = count_ngrams(text(400), 3).trie, [s for s in sentences(9, 1) if len(s) > 3]
    for n, mask in zip(trie.orders, emphasised(trie, phrases * 2), strict=True):
        grams = [tuple(trie.words[i] for i in gram) for gram in trie.grams(n)]
        inside = {p[i : i + 3] for p in phrases for i in range(len(p))} if n == 3 else set()
        wanted = [g in inside or any(g[-k:] == p[:k] for p in phrases for k in range(1, n + 1)) for g in grams]
        assert mask.tolist() == wanted and 0 < sum(wanted) < len(wanted)


def network_model(smoothing):
    adapt = Text.of(PHRASES)
    general = General.of_text(text(400), adapt, 3, smoothing, None)
    return Material.of(general, adapt, adapt, PhraseGrammar(PHRASES)).run(Network(20)).model


@pytest.mark.parametrize("threshold", [0, 1e-3])
@pytest.mark.parametrize("smoothing", ["witten-bell", "kneser-ney", "good-turing"])
def test_in_the_arpa_file_no_path_enters_or_leaves_the_network_midway(smoothing, threshold):
    write_arpa(prune(network_model(smoothing), threshold), "lm.arpa")
    model, network = read_arpa("lm.arpa"), PhraseGrammar(PHRASES).network()
    copies = [copy_of(word, node) for node, word in enumerate(network.words)]
    bound = {
        copies[node]: {copies[n] for n in following} for node, following in enumerate(network.successors) if following
    }
    free = set(model.words) - {"<s>"} - set().union(*bound.values())
    for first in set(model.words) - {"</s>"}:
        for second in bound.get(first, free) - {"</s>"}:
            possible = {word for word in model.words if model.logprob(first, second, word) > -50}
            assert possible == bound.get(second, free), (first, second)


def test_perplexity_sums_the_paths_through_words_and_their_copies():
    model, sentence = network_model("witten-bell"), ("please", "press", "one", "key")
    spellings = [[word for word in model.words if original(word) == spoken] for spoken in sentence]
    paths = [Text.of([path]).over(model.words).ids for path in itertools.product(*spellings)]
    total = sum(10 ** model.score_text(ids)[1:].sum() for ids in paths)
    assert perplexity(model, Text.of([sentence])).perplexity == pytest.approx(total ** (-1 / 5))


def test_generation_gives_every_rejoined_phrase_in_order_of_likelihood():
    real = sentences(60)
    cuts = {(phrase[:i], phrase[i:]) for phrase in real for i in range(1, len(phrase))}
    wanted = {head + tail for a, b in cuts for head, own in cuts if own == b for other, tail in cuts if other == a}
    made, model = generate_phrases(real, 10_000), train(Text.of(real), 3, "witten-bell")
    assert set(made) == wanted - set(real) and len(made) == len(set(made)) > 20
    scores = [model.score_text(Text.of([phrase]).over(model.words).ids)[1:].sum() for phrase in made]
    assert scores == pytest.approx(sorted(scores, reverse=True))
    assert generate_phrases(real, 10_000, threshold=(scores[9] + scores[10]) / 2) == made[:10]
