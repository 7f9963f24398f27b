from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, run, sentences, text, write, write_sentences

from asrlab.cli import lm
from asrlab.core.arrays import map_arrays, save_arrays
from asrlab.core.errors import InputError
from asrlab.lm import trie
from asrlab.lm.disk import interpolate as on_disk
from asrlab.lm.disk import shards as dealing
from asrlab.lm.disk import train as spilling
from asrlab.lm.estimate.smoothing import SMOOTHINGS
from asrlab.lm.estimate.training import read_model, train
from asrlab.lm.io.excerpt import read_excerpt
from asrlab.lm.text import read_sentences
from asrlab.text import textfile

WORDS = tuple(f"w{i}" for i in range(60))


def test_a_word_with_more_tokens_than_fit_is_counted_in_parts(monkeypatch):
    write_sentences(Path("text"), sentences(3000, words=WORDS[:3]))
    asrlab("lm", "train", "text", "-o", "memory")
    monkeypatch.setattr(spilling, "_TOKEN_BYTES", 3 << 20)  # room for about 250
    asrlab("lm", "train", "text", "-o", "disk", "--memory", "1G")
    assert Path("disk").read_bytes() == Path("memory").read_bytes()
    monkeypatch.setattr(spilling, "_TOKEN_BYTES", 100 << 20)
    assert "commonest word" in asrlab("lm", "train", "text", "-o", "disk", "--memory", "1G", code=2).err


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize(("order", "more"), [(1, ""), (2, "--vocab-size=20"), (3, "--vocab=words"), (4, ""), (5, "")])
def test_training_on_disk_writes_the_very_file_of_training_in_memory(order, more, smoothing, monkeypatch):
    monkeypatch.setattr(spilling, "_MOST_TOKENS", 300)
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 3000)
    write_sentences(Path("text"), [*sentences(500, words=WORDS), ("<unk>", "W1,")])
    write(Path("words"), "\n".join([*WORDS[10:40], "unseen"]))
    command = ["lm", "train", "text", "--order", order, "--smoothing", smoothing, *more.split()]
    asrlab(*command, "-o", "memory")
    asrlab(*command, "-o", "disk", "--memory", "1G")
    assert Path("disk").read_text() == Path("memory").read_text()
    assert {path.name for path in Path().iterdir()} == {"text", "words", "memory", "disk", ".asrlab-files"}


def test_sort_keys_keep_the_order_where_the_words_do_not_fit_one_number():
    grams = np.random.default_rng(0).choice([0, 5, 2**30 - 1], (500, 5)).astype(np.int32)
    assert grams[np.argsort(dealing.sort_keys(grams, 2**30))].tolist() == sorted(grams.tolist())


def test_a_packed_model_is_mapped_scores_the_same_and_serves_recipes():
    for name, seed in (("text", 0), ("test", 1)):
        write_sentences(Path(name), sentences(100, seed))
    asrlab("lm", "train", "text", "-o", "lm.arpa")
    asrlab("lm", "pack", "lm.arpa", "-o", "lm.npz")
    scores = [asrlab("lm", "ppl", name, "test", "--json").json() for name in ("lm.arpa", "lm.npz")]
    assert scores[0] == scores[1] and not any(array.flags.owndata for array in map_arrays(Path("lm.npz")).values())
    result = run("out", "recipe=lm_adaptation", "text.general=lm.npz", "text.adapt=text", "text.test=test")
    assert result.system("base")["perplexity"] == pytest.approx(scores[0]["perplexity"])
    asrlab("lm", "train", "test", "-o", "lm.npz")
    save_arrays(Path("mine.npz"), {"a": np.ones(3)})
    assert "not a model that asrlab wrote" in asrlab("lm", "pack", "lm.arpa", "-o", "mine.npz", code=2).err


def test_a_packed_model_that_is_damaged_or_later_is_refused(monkeypatch):
    model = train(text(50))
    model.save(Path("lm.npz"))
    data = Path("lm.npz").read_bytes()
    for damaged in (data[:-300], data[:1500] + b"oops" + data[1504:]):
        with pytest.raises(InputError, match="not a valid packed"):
            read_model(write(Path("bad.npz"), damaged))
    monkeypatch.setattr(trie, "FORMAT", 2)
    model.save(Path("lm.npz"))
    with pytest.raises(InputError, match="later asrlab"):
        read_model("lm.npz")


def test_few_lookups_and_many_find_the_same_rows():
    own = train(text(200), 3).trie
    grams = np.random.default_rng(0).integers(len(own.words), size=(3000, 3))
    few = trie.Trie(own.words, own.keys).rows(grams)
    assert ("children", 3) in own._derived and np.array_equal(few, own.rows(grams)) and -1 == few.min() < few.max()


def entries(path):
    model = read_model(path)
    found = {}
    for n in model.trie.orders:
        backoffs = model.backoffs[n - 1] if n < model.order else np.zeros(model.sizes[-1])
        for gram, logprob, backoff in zip(model.trie.grams(n), model.logprobs[n - 1], backoffs, strict=True):
            words = tuple(model.words[i] for i in gram)
            found[words, "logprob"], found[words, "backoff"] = logprob, backoff
    return found


@pytest.fixture
def domain(monkeypatch):
    monkeypatch.setattr(on_disk, "_MOST_ROWS", 300)
    monkeypatch.setattr(textfile, "BLOCK_BYTES", 3000)
    write_sentences(Path("text"), sentences(300, words=WORDS[:50]))
    write_sentences(Path("adapt"), sentences(40, 1, words=WORDS[35:]))
    write_sentences(Path("dev"), sentences(40, 2, words=WORDS[30:]))
    return ["adapt", "--method", "interpolate", "--json"]


@pytest.mark.parametrize(
    ("general", "order", "more"),
    [("lm.arpa", 1, ""), ("lm.arpa", 3, "--dev=dev"), ("lm.npz", 4, "--dev=dev"), ("text", 3, "--vocab-size=40")],
)
def test_interpolating_on_disk_gives_the_model_of_memory(domain, general, order, more):
    if general != "text":
        asrlab("lm", "train", "text", "--order", order, "-o", general)
    command = ["lm", "adapt", general, *domain, *more.split()]
    memory, disk = asrlab(*command, "-o", "memory").json(), asrlab(*command, "-o", "disk", "--memory", "1G").json()
    assert disk.pop("method") == memory.pop("method") and disk == pytest.approx(memory, rel=0.02)
    asrlab(*command, "-o", "memory", "--set", f"weight={disk['weight']}")
    assert entries("disk") == pytest.approx(entries("memory"), abs=1e-3)
    assert not list(Path().glob(".asrlab-*/"))


def test_interpolating_on_disk_fills_in_suffixes_and_says_what_it_cannot_do(domain, monkeypatch):
    unigrams = "".join(f"-1 {word} -0.1\n" for word in ("<s>", "</s>", "w35", "w36", "w37"))

    def adapt(bigrams, *options, code=0):
        sizes = f"ngram 1=5\nngram 2={len(bigrams)}\nngram 3=1\n"
        lines = "".join(f"-0.5 {gram} -0.2\n" for gram in bigrams)
        body = f"\\1-grams:\n{unigrams}\\2-grams:\n{lines}\\3-grams:\n-0.3 w35 w36 w37\n"
        write(Path("lm.arpa"), f"\\data\\\n{sizes}{body}\\end\\\n")
        return asrlab("lm", "adapt", "lm.arpa", *domain, "--set=weight=0.5", *options, code=code).err

    limited = "-o", "disk", "--memory", "1G"
    assert "lacks the histories" in adapt(["w36 w37"], *limited, code=2)
    assert "twice" in adapt(["w35 w36", "w35 w36"], *limited, code=2)
    assert "backward" in adapt(["w35 w36", "</s> w35"], *limited, code=2)
    assert "--method interpolate" in asrlab("lm", "adapt", "text", "adapt", *limited, code=2).err
    assert not Path("disk").exists()
    adapt(["w35 w36"], *limited)
    adapt(["w35 w36"], "-o", "memory")
    assert entries("disk").keys() == entries("memory").keys()
    monkeypatch.setattr(on_disk, "_ROW_BYTES", 700 << 20)
    assert "commonest word" in adapt(["w35 w36"], *limited, code=2)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_an_excerpt_gives_the_perplexity_of_the_whole_file(order, monkeypatch):
    write_sentences(Path("test"), [*sentences(20, 1, words=WORDS[5:]), ("W7", "unseen", "w8")])
    write_sentences(Path("text"), sentences(400, words=WORDS))
    asrlab("lm", "train", "text", "--order", order, "--vocab-size", 50, "-o", "lm.arpa")
    whole, test = read_model("lm.arpa"), read_sentences("test")
    part = read_excerpt(Path("lm.arpa"), None, lambda _: test)
    assert order == 1 or sum(part.sizes) < sum(whole.sizes) / 2
    expected = asrlab("lm", "ppl", "lm.arpa", "test", "--json").json()
    monkeypatch.setattr(lm, "_LARGE_BYTES", 0)
    assert asrlab("lm", "ppl", "lm.arpa", "test", "--json").json() == expected


def test_a_file_that_no_excerpt_serves_is_read_whole(monkeypatch):
    def ppl(*bigrams, code=0):
        unigrams, lines = "-1 <s> -0.1\n-1 </s> -0.1\n-0.5 a -0.1\n", "".join(f"-0.2 {gram}\n" for gram in bigrams)
        head = f"\\data\\\nngram 1=3\nngram 2={len(bigrams)}\n"
        write(Path("lm.arpa"), f"{head}\\1-grams:\n{unigrams}\\2-grams:\n{lines}\\end\\\n")
        return asrlab("lm", "ppl", "lm.arpa", write(Path("test"), "a a\n"), code=code)

    backward = ppl("</s> a", "a <s>").out
    monkeypatch.setattr(lm, "_LARGE_BYTES", 0)
    assert ppl("</s> a", "a <s>").out == backward
    assert "lm.arpa:10: this n-gram is listed twice" in ppl("a a", "a a", code=2).err
