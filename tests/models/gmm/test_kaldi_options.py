"""What a Kaldi recipe's other files say about its features and its pronunciations."""

import math
from pathlib import Path

import pytest
from samples import asrlab, run, write
from toy_models import write_toy

from asrlab.core.errors import InputError
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.model import Lexicon, Pauses, Pronunciation
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.gmm.kaldi.lexicon_weights import weighted_lexicon
from asrlab.wfst.fst import Fst
from asrlab.wfst.hclg import _lexicon_transducer

SILENCE, A, B = 1, 2, 3
PLAIN = Lexicon({"a": (Pronunciation(("A",)),), "b": (Pronunciation(("B",)), Pronunciation(("A", "B")))})


@pytest.fixture
def own_toy(tmp_path):
    return write_toy(tmp_path / "toy")


def test_a_config_file_in_cmvn_opts_is_read_and_its_flags_come_second(own_toy):
    write(own_toy.system / "cmvn_opts", "--norm-means=true --config=conf/cmvn.conf\n")
    with pytest.raises(InputError, match=r"conf/cmvn\.conf is missing"):
        read_kaldi(own_toy.system)
    write(own_toy.system.parents[1] / "conf/cmvn.conf", "--norm-vars=true\n--norm-means=false\n")
    assert read_kaldi(own_toy.system).front_end.cmvn == {"norm-means": True, "norm-vars": True}


def test_a_model_that_was_trained_on_plp_gets_no_mfccs(own_toy):
    root = own_toy.system.parents[1]
    write(root / "conf/mfcc.conf", "--use-energy=false\n")
    assert read_kaldi(own_toy.system).front_end.has_mfcc
    write(root / "data/train/feats.scp", "u1 /scratch/plp/raw_plp_train.1.ark:3\n")
    assert not read_kaldi(own_toy.system).front_end.has_mfcc


def lang(arcs, final, folder=Path("lang")):
    """Write an L.fst from arcs with probabilities."""
    write(folder / "words.txt", "<eps> 0\na 1\nb 2\n")
    write(folder / "phones.txt", "<eps> 0\nSIL 1\nA 2\nB 3\n")
    fst = Fst.of_arcs(dict.fromkeys(final, 0.0), [(*arc, -math.log(probability)) for *arc, probability in arcs])
    return write(folder / "L.fst", fst.to_bytes(mutable=True, is_sorted=False))


def weighted_arcs(of_a=1.0):
    """Return the arcs that make_lexicon_fst.py writes. Words start in state 1, and a pause in state 2."""
    arcs = [(0, 1, 0, 0, 0.5), (0, 2, 0, 0, 0.5), (2, 1, SILENCE, 0, 1), (1, 3, A, 2, 0.25)]
    ends = [(1, A, 1, of_a), (1, B, 2, 1), (3, B, 0, 1)]
    return arcs + [(state, end, phone, word, p / 2) for state, phone, word, p in ends for end in (1, 2)]


def test_pronunciation_probabilities_come_from_the_lang_folder():
    lexicon = weighted_lexicon(PLAIN, lang(weighted_arcs(), [1]), "SIL")
    assert lexicon.entries == {"a": PLAIN["a"], "b": (Pronunciation(("B",)), Pronunciation(("A", "B"), 0.25))}


def test_pause_probabilities_come_from_the_lang_folder_or_a_lexicon_and_reach_the_graph(own_toy):
    # As make_lexicon_fst_silprob.py writes it: state 1 follows a word, and state 2 a pause.
    arcs = [(0, 2, SILENCE, 0, 0.8), (0, 1, 0, 0, 0.2), (1, 3, A, 1, 0.9), (2, 3, A, 1, 1.2)]
    arcs += [(3, 1, 0, 0, 0.82), (3, 2, SILENCE, 0, 0.18)]
    (found,) = weighted_lexicon(PLAIN, lang(arcs, [1, 2]), "SIL")["a"]
    path = write(Path("lexiconp_silprob.txt"), "a 1 0.18 1.2 0.9 A\nb 1 0.5 1.0 1.0 B\n")
    (listed,) = Lexicon.from_json(read_lexicon(path, ["A", "B"]).to_json())["a"]
    assert found.pauses == pytest.approx(listed.pauses) and listed.pauses == Pauses(0.18, 1.2, 0.9)
    fst = _lexicon_transducer(read_kaldi(own_toy.system).phonetics, {5: [listed]}, 0.5).fst
    chances = sorted(math.exp(-cost) for cost in fst.cost[fst.olabel == 5])
    assert chances == pytest.approx(sorted(before * after for before in (1.2, 0.9) for after in (0.18, 0.82)))
    recipe = [*own_toy.recipe, f"model.lexicon={path}", f"text.general={own_toy.text}", "adapt.iterations=0"]
    clean = run("clean", *recipe[:-3], *recipe[-2:])
    assert run("out", *recipe).systems[0]["wer"] <= clean.systems[0]["wer"] + 0.05
    write(path, "a 1 1.18 1.2 0.9 A\n")
    assert "between 0 and 1" in asrlab("run", *recipe, code=2).err


@pytest.mark.parametrize("decoder", ["kaldi", "native"])
def test_a_users_lm_is_searched_with_those_probabilities(own_toy, decoder):
    recipe = [*own_toy.recipe, f"decoder={decoder}", f"text.general={own_toy.text}", "adapt.iterations=0"]
    folder = own_toy.data.parent / "lang"
    lang(weighted_arcs(), [1], folder)
    plain = run("plain", *recipe)
    lang(weighted_arcs(of_a=1e-4), [1], folder)
    assert {"lexicon_weights", "graph"} <= {s["name"] for s in run("rare", *recipe).data["stages"] if not s["cached"]}
    assert plain.systems[0]["wer"] < 0.5
