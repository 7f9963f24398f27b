import re
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest
from samples import text, write

from asrlab.acoustic.gmm.sphinx.files import bundled
from asrlab.errors import InputError
from asrlab.lm.arpa import read_arpa, write_arpa
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text
from asrlab.lm.training import read_model, train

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
    "spaces, crlf, bom": "\ufeff" + ARPA.replace("\t", "  ").replace("\n", " \r\n").rstrip(),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(dialect):
    scores = perplexity(read_arpa(write(Path("lm"), DIALECTS[dialect])), Text.of([("a", "b"), ("b", "a")]))
    assert scores.perplexity == pytest.approx(10 ** ((0.1 + 0.2 + 0.3 + 0.95 + 0.6 + 0.625) / 6))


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
