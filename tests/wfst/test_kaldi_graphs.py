"""Graphs that we compile, and those that Kaldi did."""

import math

import numpy as np
import pytest
from samples import AN4, needs_shared, run, sentences, text

from asrlab.asr.space import SearchSpace
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.native.decoder import NativeDecoder
from asrlab.lm.adapt.grammar import PhraseGrammar
from asrlab.lm.adapt.method import General, Material
from asrlab.lm.adapt.network import Network
from asrlab.lm.copies import original
from asrlab.lm.estimate.training import train
from asrlab.lm.text import Text
from asrlab.transcripts.keyed import read_transcripts
from asrlab.wfst.fst import Fst
from asrlab.wfst.word_graphs import BACKOFF, lm_acceptor


def path_cost(fst, ids):
    """Backing off only where there is no arc for the word."""
    arcs = {(s, i): (t, c) for s, i, t, c in zip(fst.source, fst.ilabel, fst.target, fst.cost, strict=True)}
    state, total = fst.start, 0.0
    for word in [*ids, None]:
        while (state, word) not in arcs and (word is not None or math.isinf(fst.final[state])):
            state, cost = arcs[state, BACKOFF]
            total += cost
        state, cost = arcs.get((state, word), (None, fst.final[state]))
        total += cost
    return total


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_grammar_gives_each_sentence_its_probability(order):
    lm = train(text(200), order, prune=1e-3)
    for sentence in sentences(20, seed=9):
        ids = Text.of([sentence]).over(lm.words).ids
        wanted = -math.log(10) * lm.score_text(ids)[1:].sum()
        assert path_cost(lm_acceptor(lm), ids[1:-1]) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("mutable", [True, False])
def test_a_transducer_passes_through_openfst_unchanged(mutable):
    fst = lm_acceptor(train(text(50), 3))
    back = Fst.from_native(fst.to_native(mutable))
    for name, array in fst.to_arrays().items():
        np.testing.assert_array_equal(back.to_arrays()[name], array)


@pytest.mark.parametrize("decoder", [KaldiDecoder(), NativeDecoder()], ids=["kaldi", "native"])
def test_in_a_real_decode_no_path_enters_or_leaves_the_network_midway(decoder, english, cmudict, loaded, tmp_path):
    """Each phrase begins or ends as an utterance does and then departs from it, which tempts the search."""
    said, general = loaded.references, Text.of(loaded.references * 2)
    phrases = {
        *(s[:3] for s in said[:5]),
        *((*s[:2], said[0][-1]) for s in said[5:]),
        *((said[0][0], *s[-2:]) for s in said),
    }
    grammar, adapt = PhraseGrammar(tuple(sorted(phrases))), Text.of(sorted(phrases))
    material = Material.of(General.of_text(general, adapt, 3, "witten-bell", None), adapt, general, grammar)
    space = SearchSpace.of(material.run(Network(gamma=1000)).model, cmudict)
    decoder.prepare(english, space, tmp_path)
    network, passages = grammar.network(), 0
    for found, _ in decoder.load(english, space, tmp_path).decode(english, loaded.features, False):
        inside = ()
        for word in found.words:
            assert not inside or original(word) != word
            if original(word) != word:
                inside += (original(word),)
                if not network.successors[int(word.rpartition("@")[2])]:
                    assert inside in phrases
                    inside, passages = (), passages + 1
        assert not inside
    assert passages >= 3


@needs_shared
@pytest.mark.parametrize(("name", "decoder"), [("tri1", "kaldi"), ("tri2", "kaldi"), ("tri2", "native")])
@pytest.mark.parametrize("graph", ["given", "ours"])
def test_hypotheses_equal_those_of_kaldi(name, decoder, graph, common):
    inputs = ["model=kaldi", f"model.path={AN4}/exp/{name}", f"corpus.path={AN4}/data/test", "adapt.iterations=0"]
    inputs += [f"decoder={decoder}", *[f"lm.path={AN4}/lm.arpa"] * (graph == "ours")]
    ours = run("out", "recipe=speaker_adaptation", *inputs, f"workspace={common}/an4").transcripts("unadapted.0/text")
    theirs = read_transcripts(AN4 / "expected" / name / "hyp.txt")

    def spelt(words):
        return ["o" if word == "oh" else word for word in words]

    same = [spelt(ours[key]) == spelt(entry.value.lower().split()) for key, entry in theirs.items()]
    print(f"{name}, {graph} graph: {sum(same)} of {len(same)}")
    assert np.mean(same) >= 0.97
