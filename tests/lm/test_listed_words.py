"""Words keep the spelling of the user's lexicon, vocabulary or LM."""

import shutil
import subprocess
from pathlib import Path

import pytest
from samples import asrlab, hypotheses, run, write

from asrlab import api
from asrlab.core.errors import InputError
from asrlab.lexicon.files import read_lexicon
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.text.normalise import Normaliser
from asrlab.text.terms import read_terms

LISTED = ["X-RAY", "THE", "A.", "'EM", "SCAN"]


def unigrams(path):
    lines = Path(path).read_text().split("\\1-grams:\n")[1].split("\n\n")[0].splitlines()
    return {line.split("\t")[1] for line in lines}


def train_on_symbols(markers, memory=()):
    symbols = ["<eps>", *LISTED, "#0", *markers]
    write(Path("words.txt"), "".join(f"{word} {i}\n" for i, word in enumerate(symbols)))
    write(Path("text"), "The x-ray, a. scan\nscan 'em now\nthe scan\n")
    asrlab("lm", "train", "text", "--vocab", "words.txt", "-o", "lm.arpa", *memory)


@pytest.mark.parametrize("memory", [[], ["--memory", "1G"]])
@pytest.mark.parametrize("markers", [["<UNK>", "<s>", "</s>"], ["<s>", "</s>"]])
def test_an_lm_has_just_the_words_of_its_symbol_table(markers, memory):
    train_on_symbols(markers, memory)
    assert unigrams("lm.arpa") == {*LISTED, *markers}
    assert "<s> THE X-RAY" in Path("lm.arpa").read_text()
    assert api.read_arpa("lm.arpa").order == 3


@pytest.mark.parametrize("markers", [["<UNK>", "<s>", "</s>"], ["<s>", "</s>"]])
def test_kaldi_takes_every_ngram(markers):
    try:
        program = KaldiPrograms().find("arpa2fst")
    except InputError:
        pytest.skip("Kaldi is not installed")
    train_on_symbols(markers)
    command = [program, "--disambig-symbol=#0", "--read-symbol-table=words.txt", "lm.arpa", "G.fst"]
    assert "skipped" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_the_unknown_word_keeps_its_spelling_by_every_route():
    train_on_symbols(["<UNK>", "<s>", "</s>"])
    write(Path("new"), "the scan is here\n" * 8)
    asrlab("lm", "pack", "lm.arpa", "-o", "lm.npz")
    for name, options in {"a": ["lm.arpa"], "b": ["lm.npz"], "c": ["--memory", "1G", "lm.arpa"]}.items():
        asrlab("lm", "adapt", *options, "new", "--method", "interpolate", "-o", name)
    api.write_arpa(api.read_arpa("lm.arpa"), "d")
    run("out", "recipe=lm_adaptation", "text.general=lm.arpa", "text.adapt=new", "text.test=text", "method=[best]")
    for name in ("a", "b", "c", "d", "out/models/best.arpa"):
        assert "<UNK>" in unigrams(name)


@pytest.mark.parametrize(
    ("entry", "in_text", "in_reference"),
    [
        ("A. A", "A.", "A."),
        ("RUB-OUT A", "rub-out", "rub out"),
        ("<letter> @0.0 A [a] A", "<letter>", "a"),
        (r"\303\211 A", "É", "é"),
        (r"\'EM A", "'EM", "'em"),
    ],
)
def test_a_word_of_the_lexicon_stays_as_it_is_in_the_text(entry, in_text, in_reference, toy):
    data = shutil.copytree(toy.data, "data")
    write(Path(data, "text"), Path(data, "text").read_text().replace(" a", f" {in_reference}"))
    write(Path("lexicon"), f"{entry}\nB B\n")
    write(Path("text"), toy.text.read_text().replace("a", in_text))
    result = run(
        "out", *toy.recipe, "corpus.path=data", "model.lexicon=lexicon", "text.general=text", "adapt.iterations=0"
    )
    plain = run("plain", *toy.recipe, f"text.general={toy.text}", "adapt.iterations=0")
    words = [word for sentence in hypotheses(plain)["unadapted", 0].values() for word in sentence]
    expected = " ".join(in_reference if word == "a" else word for word in words).lower().replace(".", "")
    assert " ".join(
        " ".join(sentence) for sentence in hypotheses(result)["unadapted", 0].values()
    ).strip() == expected.replace("'em", Normaliser()("'em")[0])


def test_an_exported_lm_is_spelt_as_the_lexicon():
    write(Path("lexicon"), "".join(f"{word} A\n" for word in LISTED))
    write(Path("text"), "The x-ray, a. scan\nscan 'em\n" * 4)
    texts = [f"text.{role}=text" for role in ("general", "adapt", "test")]
    result = run("out", "recipe=lm_adaptation", *texts, "model.lexicon=lexicon", "method=[merge]", "lm.export=[merge]")
    assert unigrams("out/models/merge.arpa") == {*LISTED, "<unk>", "<s>", "</s>"}
    assert not any("does not use" in note for note in result.data["notes"])


@pytest.mark.parametrize(
    "table", ["ab,A B\nba,B A\n", 'word;pronunciation\r\n"ab";"A B"\r\nba;B A\r\n', "word\tphones\nab\tA B\nba\tB A\n"]
)
def test_a_lexicon_may_be_a_table(table):
    lexicon = read_lexicon(write(Path("words.csv"), table), ["A", "B"])
    assert {word: lexicon[word][0].phones for word in lexicon.entries} == {"ab": ("A", "B"), "ba": ("B", "A")}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("terms.csv", 'kind,Term\nname,"Lee, Ann"\nplace,Oslo\n'),
        ("terms.csv", '"Lee, Ann"\nOslo\n'),
        ("terms.txt", "term;kind\nLee, Ann;name\nOslo;place\n"),
        ("terms.txt", "Lee, Ann\nOslo\n"),
    ],
)
def test_terms_may_be_a_column_of_a_table(name, content):
    assert read_terms(write(Path(name), content), Normaliser()) == ("Lee, Ann", "Oslo")


def test_a_table_of_terms_without_a_header_is_refused():
    with pytest.raises(InputError, match=r"terms.csv:1: has several columns"):
        read_terms(write(Path("terms.csv"), "Oslo,place\n"), Normaliser())


def test_endings_that_stand_apart_are_joined_in_an_lms_text():
    assert list(api.read_sentences(write(Path("text"), "it 's late\n")).sentences()) == [("it's", "late")]
