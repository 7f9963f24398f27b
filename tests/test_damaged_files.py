"""Each parser, given a damaged copy of a good file, gives a value or our own error, in little time and memory."""

import contextlib
import random
import re
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from samples import ROOT, text, write
from toy_models import HMMDEFS, write_kaldi_system, write_sphinx_model

from asrlab.core.errors import InputError
from asrlab.corpus.layouts.kaldi_archive import read_matrix, write_archive
from asrlab.engines.julius.program import wheel_file
from asrlab.lexicon.files import read_lexicon
from asrlab.lm.adapt.grammar import read_phrases
from asrlab.lm.estimate.training import read_model, train
from asrlab.lm.io.arpa import write_arpa
from asrlab.models.gmm.htk.files import read_htk
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.gmm.kaldi.stream import encode
from asrlab.models.gmm.sphinx.files import read_sphinx
from asrlab.understanding.pairs import read_pairs
from asrlab.wfst.fst import read_fst
from asrlab.wfst.word_graphs import lm_acceptor

TRIALS = 200
TOKENS = [b"-1", b"0", b"999999999", b"9" * 30, b"1e999", b"nan", b"", b"(", b"[", b"]", b"\xff", b"*", b'"']
NUMBERS = [struct.pack(order + "i", value) for order in "<>" for value in (-1, 0, 1, 70_000, 2**31 - 1, -(2**31))]


def damaged(data, dice):
    at, tokens = dice.randrange(len(data)), list(re.finditer(rb"\S+", data[:50_000]))
    at = dice.choice([at, at % 200])
    token, other = dice.choice(tokens), dice.choice(tokens)
    return dice.choice(
        [
            data[:at],
            data[:at] + data[at + dice.randrange(1, 30) :],
            data[:at] + dice.randbytes(1) + data[at + 1 :],
            data[:at] + dice.choice(NUMBERS) + data[at + 4 :],
            data[: token.start()] + dice.choice(TOKENS) + data[token.end() :],
            data[: token.start()] + other[0] + data[token.end() :],
        ]
    )


def single(content, reader):
    path = write(Path("file"), content)
    return [path], lambda: reader(path)


def arpa():
    write_arpa(train(text(4), 3), "lm.arpa")
    return [Path("lm.arpa")], lambda: read_model("lm.arpa")


def sphinx_lm():
    import pocketsphinx

    arpa()
    model = pocketsphinx.NGramModel(pocketsphinx.Config(), pocketsphinx.LogMath(), "lm.arpa")
    model.write("lm.bin", pocketsphinx.NGramModel.str_to_type("bin"))
    return [Path("lm.bin")], lambda: read_model("lm.bin")


def kaldi(binary):
    folder = write_kaldi_system(Path("system"), np.zeros((3, 2)), np.ones((3, 2)))
    if binary:

        def integers(*values):
            return encode(len(values), True) + np.array(values, "<i4").tobytes()

        half = b"\4" + struct.pack("<f", 0.5)
        model = ["<TransitionModel>", "<Topology>", integers(1, 2, 3), integers(-1, 0, 0, 0), 1, 2, 0, 2, 0, half, 1]
        model += [half, -1, 0, "</Topology>", "<Triples>", 3, 1, 0, 0, 2, 0, 1, 3, 0, 2, "</Triples>", "<LogProbs>"]
        model += [np.full(7, -0.7), "</LogProbs>", "</TransitionModel>", "<DIMENSION>", 2, "<NUMPDFS>", 3]
        gmm = ["<WEIGHTS>", np.ones(1), "<MEANS_INVVARS>", np.ones((1, 2)), "<INV_VARS>", np.ones((1, 2))]
        tree = ["ContextDependency", 1, 0, "ToPdf", "SE", 0, integers(1), "{", "CE", 0, "TE", 0, 4, "(", "NULL"]
        files = {
            "final.mdl": model + ["<DiagGMM>", *gmm, "</DiagGMM>"] * 3,
            "tree": [*tree, "NULL", "CE", 1, "CE", 2, ")", "}"],
            "final.mat": [np.ones((2, 3))],
        }
        for name, items in files.items():
            write(folder / name, b"\0B" + b"".join(i if isinstance(i, bytes) else encode(i, True) for i in items))
    every = sorted(path for path in Path("system").rglob("*") if path.is_file())
    return [*every, *[folder / "final.mdl", folder / "tree"] * 5], lambda: read_kaldi(folder)


def sphinx():
    folder = write_sphinx_model(Path("model"))
    return sorted(folder.iterdir()), lambda: read_sphinx(folder)


def archive():
    write_archive(Path("feats.ark"), [("a", np.ones((3, 2)))])
    return [Path("feats.ark")], lambda: read_matrix("feats.ark:2")


CASES = {
    "arpa": arpa,
    "sphinx lm": sphinx_lm,
    "hmmdefs": lambda: single(HMMDEFS, read_htk),
    "binhmm": lambda: single(wheel_file("models/hmmdefs_monof_mix16_gid.binhmm").read_bytes(), read_htk),
    "kaldi text": lambda: kaldi(False),
    "kaldi binary": lambda: kaldi(True),
    "kaldi archive": archive,
    "vector fst": lambda: single(lm_acceptor(train(text(3), 2)).to_bytes(True), read_fst),
    "const fst": lambda: single(lm_acceptor(train(text(3), 2)).to_bytes(False), read_fst),
    "sphinx": sphinx,
    "grammar": lambda: single("$a = x | y [ z ]\n$b = ( $a $a ) w # remark\nsay $b $b [ now ]\n", read_phrases),
    "lexicon": lambda: single("a A\na(2) [x] 0.5 A B\nb B1\n", lambda path: read_lexicon(path, "AB")),
    "pairs": lambda: single('sentence,meaning\n"a, b",( f x )\nc,y\n', read_pairs),
}


@pytest.mark.parametrize("case", CASES)
def test_a_damaged_file_gives_a_value_or_our_own_error(case):
    (files, read), dice, refused = CASES[case](), random.Random(case), 0
    read()
    tracemalloc.start()
    try:
        for _ in range(TRIALS // 8 if case == "binhmm" else TRIALS):
            path = dice.choice(files)
            good = path.read_bytes()
            path.write_bytes(damaged(good, dice))
            refused += 1
            with contextlib.suppress(InputError):
                read()
                refused -= 1
            path.write_bytes(good)
        assert tracemalloc.get_traced_memory()[1] < 200e6 and refused
    finally:
        tracemalloc.stop()


def test_pickle_serves_only_to_hand_a_runs_own_tasks_to_its_jobs():
    sources = {path.relative_to(ROOT).as_posix(): path.read_text() for path in (ROOT / "asrlab").rglob("*.py")}
    loads = re.findall(r"np\.load\(.*", "".join(sources.values()))
    assert loads and all("allow_pickle=False" in call for call in loads)
    users = {name for name, text in sources.items() if re.search(r"import pickle|from pickle", text)}
    assert users == {"asrlab/execution/dask_workers.py", "asrlab/workspace/remote.py"}
    assert not re.search(r"joblib\.load|yaml\.load\((?!text, _Loader)|torch\.load\(", "".join(sources.values()))
    assert "class _Loader(yaml.SafeLoader)" in sources["asrlab/config/files.py"]
