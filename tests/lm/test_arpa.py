import re
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest
from samples import text, write

from asrlab.core.errors import InputError
from asrlab.lm.estimate.training import read_model, train
from asrlab.lm.io.arpa import read_arpa, write_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text
from asrlab.models.gmm.sphinx.files import bundled
from asrlab.text import textfile

ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-1.0\t<unk>
-99\t<s>\t-0.25
-0.5\t</s>
-0.6\ta\t-0.125
-0.7\tb

\\2-grams:
-0.1\t<s> a
-0.2\ta b
-0.3\tb </s>

\\end\\
"""
DIALECTS = {
    "clean": ARPA,
    "preamble": "Made by a toolkit.\nThe data follows \\data\\ below:\n\n" + ARPA,
    "irstlm": ARPA.replace("ngram 1=", "ngram  1=    ").replace("-99\t", "-99.99\t"),
    "kenlm": ARPA.replace("-99\t", "0\t").replace("\tb\n", "\tb\t0\n"),
    "minus infinity": ARPA.replace("-99\t", "-inf\t"),
    "empty order": ARPA.replace("2=3\n", "2=3\nngram 3=0\n").replace("\\end", "\\3-grams:\n\n\\end"),
    "unsorted": ARPA.replace("-0.1\t<s> a\n", "").replace("b </s>\n", "b </s>\n-0.1\t<s> a\n"),
    "no unk": ARPA.replace("-1.0\t<unk>\n", "").replace("1=5", "1=4"),
    "capitals": re.sub(r"\b[ab]\b|unk", lambda match: match[0].upper(), ARPA),
    "two ends": ARPA.replace("-0.5\t</s>", "0\t</s>\t-0.25\n-0.5\t</s>").replace("1=5", "1=6"),
    "vertical tab": ARPA.replace("-0.7\tb", "-3\t\v\t-1\n-0.7\tb").replace("1=5", "1=6"),
    "exponents": ARPA.replace("-0.125", "-1.25e-1").replace("-0.2\t", "\n\n−2E-01\t"),
    "spaces, crlf, bom": "\ufeff" + ARPA.replace("\t", "  ").replace("\n", " \r\n").rstrip(),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(dialect):
    scores = perplexity(read_arpa(write(Path("lm"), DIALECTS[dialect])), Text.of([("a", "b"), ("b", "a")]))
    assert scores.perplexity == pytest.approx(10 ** ((0.1 + 0.2 + 0.3 + 0.95 + 0.6 + 0.625) / 6))


@pytest.mark.parametrize("seed", range(6))
def test_shuffled_lines_with_gaps_give_the_tables_of_the_plain_method(seed, monkeypatch):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 300)
    model, random = train(text(60, seed), 4), np.random.default_rng(seed)
    rows = [random.permutation(size)[: size if n == 1 else 3 * size // 4] for n, size in enumerate(model.sizes, 1)]
    grams = [model.trie.grams(n)[own] for n, own in enumerate(rows, 1)]
    numbers = [-random.random((2, len(own))).round(4).astype(np.float32) for own in rows]
    lines = ["\\data\\", *(f"ngram {n}={len(own)}" for n, own in enumerate(rows, 1))]
    for n, (table, (logprobs, backoffs)) in enumerate(zip(grams, numbers, strict=True), 1):
        spelt = (" ".join(model.words[i] for i in gram) for gram in table)
        lines += [f"\\{n}-grams:", *map("{:.4f} {} {:.4f}".format, logprobs, spelt, backoffs)]
    path = write(Path("lm"), "\n".join([*lines, "\\end\\"]))
    read = read_arpa(path)
    plain = NgramModel.from_grams(model.words, grams, *zip(*numbers, strict=True)).over(read.words)
    assert all(map(np.array_equal, read.trie.keys, plain.trie.keys)) and sum(read.sizes) > sum(map(len, rows))
    np.testing.assert_allclose(
        np.hstack(read.logprobs + read.backoffs), np.hstack(plain.logprobs + plain.backoffs), atol=1e-6
    )
    with pytest.raises(InputError, match=f"lm:{len(lines)}: .* twice"):
        read_arpa(write(path, "\n".join([*lines[:-1], lines[-40], "\\end\\"])))


def test_a_model_without_sentence_markers():
    model = read_arpa(write(Path("lm"), "\\data\\\nngram 1=2\n\\1-grams:\n-0.30103 a\n-0.30103 b\n\\end\\\n"))
    assert perplexity(model, Text.of([("a", "b")])).perplexity == pytest.approx(2)
    assert 10 ** model.with_sentence_ends().logprob("</s>") == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\\n", "", "ends without"),
        ("2=3", "2=999999999999", "promises 999999999999 2-grams"),
        ("-0.2\ta b", "-0.2\ta c", "lm:14: a word is not among the 1-grams"),
        ("-0.2\ta b", "-0,2\ta b", "lm:14: .* not a number"),
        ("-0.2\ta b", "0.5\ta b", "lm:14: .* above 0"),
        ("-0.2\ta b", "-0.2\ta", "lm:14: expected"),
        ("-0.2\ta b", "-0.2\t<s> a", "lm:14: .* twice"),
        ("\\data\\", "", "not an ARPA file"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        read_arpa(write(Path("lm"), ARPA.replace(old, new)))


@pytest.mark.parametrize(("order", "name"), [(1, "lm"), (2, "lm.gz"), (3, "lm.bz2"), (4, "lm.xz"), (5, "lm")])
def test_a_written_model_reads_back(order, name):
    model = train(text(80), order)
    write_arpa(model, name)
    again = read_arpa(name)
    assert (again.words, again.sizes) == (model.words, model.sizes)
    np.testing.assert_allclose(
        np.hstack(again.logprobs + again.backoffs), np.hstack(model.logprobs + model.backoffs), atol=1e-6
    )


def test_a_pocketsphinx_binary_model_scores_as_in_its_own_library():
    path, logarithms = bundled("en-us-phone.lm.bin"), pocketsphinx.LogMath()
    model, peer = read_model(path), pocketsphinx.NGramModel(pocketsphinx.Config(), logarithms, str(path))
    for gram in np.random.default_rng(0).choice(model.words[3:], (100, 3)).tolist():
        assert model.logprob(*gram) == pytest.approx(logarithms.log_to_log10(peer.prob(gram[::-1])), abs=1e-3)
