from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, run, sentences, text, write, write_sentences

from asrlab.arrays import map_arrays, save_arrays
from asrlab.errors import InputError
from asrlab.lm import spilling, trie
from asrlab.lm.smoothing import SMOOTHINGS
from asrlab.lm.training import read_model, train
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
    assert {path.name for path in Path().iterdir()} == {"text", "words", "memory", "disk"}


def test_sort_keys_keep_the_order_where_the_words_do_not_fit_one_number():
    grams = np.random.default_rng(0).choice([0, 5, 2**30 - 1], (500, 5)).astype(np.int32)
    assert grams[np.argsort(spilling._sort_keys(grams, 2**30))].tolist() == sorted(grams.tolist())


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
