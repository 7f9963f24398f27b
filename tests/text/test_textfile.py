import bz2
import gzip
import lzma
import unicodedata
from pathlib import Path

import pytest
from samples import write

from asrlab.core.errors import InputError
from asrlab.core.files import create
from asrlab.lexicon.files import read_lexicon
from asrlab.lm.adapt.grammar import read_phrases
from asrlab.lm.text import read_sentences
from asrlab.text import textfile
from asrlab.text.normalise import Normaliser
from asrlab.transcripts.keyed import read_transcripts
from asrlab.understanding.pairs import read_pairs

FORMS = {
    "plain": str.encode,
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 without a mark": lambda s: s.encode("utf-16-be"),
    "windows-1252": lambda s: s.encode("cp1252"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "no final newline": lambda s: s.rstrip().encode(),
    "blank lines": lambda s: s.replace("\n", "\n \n\n").encode(),
    "no-break space": lambda s: s.replace(" ", "\xa0").encode(),
    "full-width space": lambda s: s.replace(" ", "\u3000").encode(),
    "vertical tab": lambda s: s.replace(" ", "\v").encode(),
    "decomposed": lambda s: unicodedata.normalize("NFD", s).encode(),
    "gzip": lambda s: gzip.compress(s.encode()),
    "bzip2": lambda s: bz2.compress(s.encode()),
    "xz": lambda s: lzma.compress(s.encode()),
}
SENTENCES = [("un", "café"), ("deux", "thés")]
READERS = {
    "text": ("un café\ndeux thés\n", lambda path: list(read_sentences(path).sentences())),
    "phrases": ("un café\ndeux thés\n", lambda path: list(read_phrases(path).phrases)),
    "transcripts": (
        "a un café\nb deux thés\n",
        lambda path: [tuple(Normaliser()(entry.value)) for entry in read_transcripts(path).values()],
    ),
    "pairs": ("x y\tun café\nz\tdeux thés\n", lambda path: [pair.meaning for pair in read_pairs(path)]),
    "lexicon": (
        "café un\nthés deux\n",
        lambda path: [(*ways[0].phones, word) for word, ways in read_lexicon(path, ["un", "deux"]).entries.items()],
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("reader", READERS)
def test_an_ordinary_file_reads_as_a_clean_one(reader, form):
    content, read = READERS[reader]
    assert read(write(Path("file"), FORMS[form](content))) == SENTENCES


@pytest.mark.parametrize(
    "content", ["Un\tCAFÉ\ndeux  thés", "<s> un café </s>\n<S>deux thés</S>\n", "Un, café.\ndeux [noise] thés!"]
)
def test_case_tabs_markers_and_punctuation_change_no_word(content):
    assert list(read_sentences(write(Path("file"), content)).sentences()) == SENTENCES


@pytest.mark.parametrize("encoding", ["shift_jis", "euc_jp"])
def test_japanese_encodings_are_read_when_certain(encoding):
    assert (
        textfile.read_text(write(Path("file"), "今日 は いい 天気 だ\n".encode(encoding))) == "今日 は いい 天気 だ\n"
    )


def test_a_guessed_encoding_is_named_with_the_option():
    path = write(Path("file"), "first\nпривет мир\n".encode("cp1251"))
    with pytest.warns(UserWarning, match=r"guessed to be cp1251.*encoding=NAME"):
        assert textfile.read_text(path) == "first\nпривет мир\n"
    assert textfile.read_text(path, "cp1251") == "first\nпривет мир\n"


@pytest.mark.filterwarnings("ignore:.*guessed")
@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        ("naïve", "cp1252"),
        ("crème brûlée", "cp1252"),
        ("idő fű", "cp1250"),
        ("člověk", "cp1250"),
        ("kapıyı açın", "cp1254"),
    ],
)
def test_a_few_words_in_a_code_page_are_read(line, encoding):
    assert textfile.read_text(write(Path("file"), f"{line}\n".encode(encoding))) == f"{line}\n"


def test_damaged_utf8_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"file:2: not valid utf-8"):
        textfile.read_text(write(Path("file"), "één café, één thé\n".encode() + b"\xe9\n"))


@pytest.mark.parametrize("size", [5, 7, 64])
def test_block_borders_split_no_character_and_no_line_end(size, monkeypatch):
    monkeypatch.setattr(textfile, "BLOCK_BYTES", size)
    assert textfile.read_text(write(Path("file"), "aé 天気\r\n" * 20)) == "aé 天気\n" * 20


def test_a_cut_archive_and_an_endless_line_are_refused(monkeypatch):
    with pytest.raises(InputError, match="complete file"):
        textfile.read_text(write(Path("cut.gz"), gzip.compress(b"a b c\n" * 100)[:-9]))
    monkeypatch.setattr(textfile, "LONGEST_LINE", 100)
    with pytest.raises(InputError, match="one sentence on each line"):
        textfile.read_text(write(Path("long"), "a " * 100))


def test_a_failed_write_leaves_the_older_file(tmp_path):
    path = write(tmp_path / "file", "old")
    with pytest.raises(OSError, match="full"), create(path) as file:
        file.write(b"half")
        raise OSError("full")
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("options", "given", "words"),
    [
        ({}, "It’s 3.5 o'clock, twenty-one <UNK> ＡＢ", ["it's", "3.5", "o'clock", "twenty", "one", "<unk>", "ab"]),
        ({"keep_case": True, "keep_punctuation": True}, "Hi, [noise]", ["Hi,", "[noise]"]),
        ({"segment": "japanese"}, "今日はいい天気だ。", ["今日", "は", "いい", "天気", "だ"]),
    ],
)
def test_normaliser(options, given, words):
    assert Normaliser(**options)(given) == words


@pytest.mark.parametrize(
    "content",
    [
        'text\tintent\ngo\t"x" = y\nstay\t"z"\n',
        'Utterance\tSlots\ngo\t"x" = y\nstay\t"z"\n',
        'go\t"""x"" = y"\nstay\t"""z"""\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*header")
def test_pairs_lose_their_header_and_keep_their_quotes(content):
    assert [pair.meaning for pair in read_pairs(write(Path("file"), content))] == [('"x"', "=", "y"), ('"z"',)]
