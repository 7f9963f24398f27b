"""decoder=files: each toolkit's form, and what an LM makes of the lists."""

import json
import math
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from samples import ROOT, asrlab, computed, hypotheses, run, sentences, write, write_sentences

from asrlab.asr.lists.cache import BigramCache
from asrlab.asr.lists.model import CachedSentences, ListSource
from asrlab.asr.lists.sentences import Sentence, SentenceWord, as_hypothesis
from asrlab.core.errors import InputError
from asrlab.engines.outside.list_files import read_lists

RECIPE = ("recipe=speaker_adaptation", "decoder=files", "jobs=0")
TWO = [("a cat", -1.5), ("a cap", -2.5)]
ONE = [("a cat", None)]
TIMED = [{"word": "a", "start": 0.1, "end": 0.2}, {"word": "cat", "start": 0.2, "end": 0.6}]
FORMS = {
    "text": ({"h.txt": "u1 a cat\n"}, ONE),
    "trn": ({"h.trn": "a cat (u1)\n"}, ONE),
    "ranks": ({"h.tsv": "id\trank\tscore\ttext\nu1\t2\t-2.5\ta cap\nu1\t1\t-1.5\ta cat\n"}, TWO),
    "spreadsheet": ({"h.csv": "\ufeffHypothesis;Score;ID\r\na cap;-2,5;u1\r\na cat;-1,5;u1\r\n"}, TWO),
    "espnet": (
        {
            "h/text": "u1 a cat\n",
            "h/logdir/output.1/1best_recog/text": "u1 a cat\n",
            "h/logdir/output.1/1best_recog/score": "u1 tensor(-1.5000, device='cuda:0')\n",
            "h/logdir/output.1/10best_recog/text": "u1 a cap\n",
            "h/logdir/output.1/10best_recog/score": "u1 tensor(-2.5000)\n",
        },
        TWO,
    ),
    "kaldi": (
        {
            "h/words": "u1-2 1 3 \nu1-1 1 2 \n",
            "h/lm_cost": "u1-1 0.5\nu1-2 0.5\n",
            "h/ac_cost": "u1-1 10\nu1-2 20\n",
            "h/words.txt": "<eps> 0\na 1\ncat 2\ncap 3\n",
        },
        TWO,
    ),
    "nemo": (
        {"h.json": json.dumps({"audio_filepath": "u1.wav", "text": "x", "pred_text": "a cat", "beams": TWO})},
        TWO,
    ),
    "leaderboard": (
        {"h.jsonl": json.dumps({"audio_filepath": "u1", "time": 1, "text": "x", "pred_text": "a cat"})},
        ONE,
    ),
    "speechbrain": (
        {
            "h.txt": "%WER 33.33 [ 1 / 3, 0 ins, 1 del, 0 sub ]\n====\n<utterance-id>, WER DETAILS\n====\n"
            "u1, %WER 33.33 [ 1 / 3, 0 ins, 1 del, 0 sub ]\na ;  fat  ; cat\n= ;   D   ;  = \na ; <eps> ; cat\n"
        },
        ONE,
    ),
    "vosk": ({"h/u1.json": json.dumps({"alternatives": [{"text": t, "confidence": s} for t, s in TWO]})}, TWO),
    "vosk in chunks": ({"h/u1.json": '{"partial": "a"}\n{"text": "a"}\n{"text": ""}\n{\n"text": "cat"\n}\n'}, ONE),
    "whisper": ({"h/u1.json": json.dumps({"text": " a cat", "segments": [{"id": 0, "text": " a cat"}]})}, ONE),
    "whisper.cpp": ({"h/u1.wav.json": json.dumps({"transcription": [{"text": " a"}, {"text": " cat"}]})}, ONE),
    "a text for each": ({"h/u1.txt": "a\ncat\n"}, ONE),
}


def written(files):
    for name, content in files.items():
        write(Path(name), content)
    return Path(Path(next(iter(files))).parts[0])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_sentences_and_scores(form):
    files, wanted = FORMS[form]
    lists = read_lists(written(files), 0.1)
    assert {key: [(" ".join(s.text.split()), s.score) for s in own] for key, own in lists.items()} == {"u1": wanted}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"h.tsv": "id\trank\tscore\ttext\nu1\t1\t1\ta\nu1\t2\t2\tb\n"}, "negate them"),
        ({"h.tsv": "id\tscore\ttext\nu1\thigh\ta\n"}, 'h.tsv:2: "high" is not a number'),
        ({"h.tsv": "id\tscore\ttext\nu1\t1\ta\nu1\t\tb\n"}, 'h.tsv:3: "" is not a number'),
        ({"h.tsv": "id\tscore\ttext\nu1\tNaN\ta\n"}, "is not a number"),
        ({"h.tsv": "a cat\t-1.5\na cap\t-2.5\n"}, "which utterance"),
        ({"h.json": '{"audio_filepath": "u1.wav", "text": "a cat"}'}, 'no "pred_text"'),
        ({"h.json": '{"colour": "red"}'}, "not a valid JSON file of a recogniser"),
        ({"h/words": "u1-1 1\n", "h/lm_cost": "u1-1 1\n", "h/ac_cost": "u1-1 1\n"}, "lacks words.txt"),
        ({"h/u1.json": '{"text": "a"}', "h/u1.wav.json": '{"text": "b"}'}, "in another file too"),
        ({"h/notes.md": "a"}, "holds no hypotheses"),
    ],
)
def test_an_ambiguous_file_is_refused(files, message):
    with pytest.raises(InputError, match=message):
        read_lists(written(files), 0.1)


def test_timed_pieces_are_joined_into_the_words_of_the_text():
    pieces = [SentenceWord(" A", 0.1, 0.2, 0.9), SentenceWord(" c", 0.3, 0.4, 0.5), SentenceWord("at", 0.4, 0.6, 0.8)]
    hypothesis = as_hypothesis(Sentence("A cat.", words=[*pieces, SentenceWord(".", 0.6, 0.9, 0.1)]))
    assert (hypothesis.spans, hypothesis.confidences) == (((10, 20), (30, 60)), (0.9, 0.5))
    assert as_hypothesis(Sentence("A tomcat.", words=pieces)).spans == ()


def test_the_cache_equals_its_formula_and_survives_its_file():
    said = sentences(30)
    pairs = Counter(pair for words in said for pair in zip(["<s>", *words], [*words, "</s>"], strict=True))
    firsts, seconds = (Counter(pair[i] for pair in pairs.elements()) for i in (0, 1))
    for words in sentences(5, seed=1):
        general = np.linspace(-6, -1, len(words) + 1)
        wanted = sum(
            math.log(0.95 * math.exp(log) + 0.05 * (pairs[v, w] + 5 * seconds[w] / pairs.total()) / (firsts[v] + 5))
            for v, w, log in zip(["<s>", *words], [*words, "</s>"], general, strict=True)
        )
        assert BigramCache([(each, 1.0) for each in said], 0.05).mixed(words, general) == pytest.approx(wanted)
    model = ListSource().load().with_parameters(CachedSentences(0.1, (("a cat", 1.0), ("猫", 0.5))))
    model.save(Path("cache.npz"))
    assert ListSource().load().restored(Path("cache.npz")).parameters == model.parameters


def write_lists(name, seed, factor=1.0):
    """Write references, and lists in which a sentence with one wrong word often scores a little above the right one."""
    draw, said, rows = random.Random(seed), sentences(120, seed), ["id\tscore\ttext"]
    words = sorted({word for sentence in said for word in sentence})
    for number, sentence in enumerate(said):
        rows.append(f"{name}{number}\t{factor * draw.gauss(-5, 1)}\t{' '.join(sentence).upper()}")
        for _ in range(4):
            place = draw.randrange(len(sentence))
            wrong = [*sentence[:place], draw.choice(words), *sentence[place + 1 :]]
            rows.append(f"{name}{number}\t{factor * draw.gauss(-5.5, 1)}\t{' '.join(wrong).upper()}")
    lines = [f"{name}{number}\t{name}{number % 3}\t{' '.join(sentence)}" for number, sentence in enumerate(said)]
    write(Path(f"{name}.tsv"), "\n".join(["id\tspeaker\ttext", *lines]))
    write_sentences(Path("general.txt"), sentences(3000, seed=9))
    return write(Path(f"{name}-{factor:g}.tsv"), "\n".join(rows))


def test_an_lm_improves_lists_whatever_the_scale_of_their_scores():
    options = *RECIPE, "corpus.path=test.tsv", "text.general=general.txt"
    result, scaled = (run(f"out{f}", *options, f"decoder.path={write_lists('test', 1, f)}") for f in (1, 1000))
    wer = {system["name"]: system["wer"] for system in result.systems}
    assert list(wer) == ["no_lm", "unadapted", "batch", "cv", "aggregated", "list_oracle"]
    assert wer["list_oracle"] == 0 and wer["cv"] < 0.8 * wer["no_lm"] > wer["unadapted"]
    assert result.data["verdict"]["system"] != "list_oracle"
    assert [system["wer"] for system in scaled.systems] == pytest.approx(list(wer.values()), abs=0.003)

    alone = run("alone", *RECIPE, "corpus.path=test.tsv", "decoder.path=test-1.tsv")
    assert hypotheses(alone)["unadapted", 0] == hypotheses(result)["no_lm", 0] and "decode" not in computed(alone)
    assert "cannot be saved" in asrlab("save", "out1", "-o", "saved", code=2).err
    assert "no Gaussians" in asrlab("run", *options, "decoder.path=test-1.tsv", "estimator=mllr", code=2).err
    assert "differs" not in asrlab("reproduce", "out1", "out=again").out


def test_development_lists_tune_the_weight_of_each_lm_method():
    paths = f"decoder.path=[{write_lists('test', 1)},{write_lists('dev', 2)}]"
    write_sentences(Path("adapt.txt"), sentences(200, seed=8))
    texts = "text.general=general.txt", "text.adapt=adapt.txt", "method=[merge]"
    options = "recipe=lm_adaptation", *RECIPE[1:], paths, "corpus.path=test.tsv", *texts, "decoder.scale=0.02"
    fixed, tuned = run("fixed", *options), run("tuned", *options, "corpus.dev=dev.tsv")
    assert tuned.system("merge")["lm_weight"] > 4 and tuned.system("merge")["wer"] < fixed.system("merge")["wer"]
    assert "also has" in asrlab("run", *options, "corpus.dev=test.tsv", code=2).err


def test_cross_validation_learns_a_name_from_the_other_folds_alone():
    write(Path("data/text"), "u1 a zed\nu2 a zed\nu3 a zed\nu4 a yon\n")
    rows = ["u1\t0\ta zed", "u2\t0\ta zed", "u3\t0\ta said", "u3\t-1\ta zed", "u4\t0\ta yawn", "u4\t-1\ta yon"]
    write(Path("h.tsv"), "\n".join(["id\tscore\ttext", *rows]))
    write_sentences(Path("general.txt"), [["a", *words] for words in sentences(100)])
    options = "decoder.path=h.tsv", "corpus.path=data", "text.general=general.txt", "decoder.scale=1"
    found = hypotheses(run("out", *RECIPE, *options))
    assert found["unadapted", 0]["u3"] == ["a", "said"] and found["cv", 1]["u3"] == ["a", "zed"]
    assert found["cv", 1]["u4"] == ["a", "yawn"]

    write(Path("h.tsv"), "\n".join(["id\tscore\ttext", "u1\t0\ta zed", *rows[2:]]))
    found = hypotheses(run("once", *RECIPE, *options))
    assert found["batch", 1]["u3"] == ["a", "said"] and found["cv", 1]["u3"] == ["a", "zed"]


def test_recordings_are_matched_by_their_names_and_a_lacking_one_is_named():
    write(Path("m.csv"), "audio,text\ngone/u1.wav,a cat\ngone/u2.wav,a dog\n")
    write(Path("h/u1.json"), json.dumps({"text": "A cat.", "words": TIMED}))
    result = run("out", *RECIPE, "corpus.path=m.csv", "decoder.path=h")
    (system,) = result.systems
    assert system["deletions"] == 2 and list(system["failed"]) == ["gone-u2"]
    assert "gone-u1 1 0.20 0.40 cat" in Path("out/unadapted.0/text.ctm").read_text().replace("00 ", "0 ")
    write(Path("h/u2.json"), json.dumps({"text": "A dog."}))
    assert run("again", *RECIPE, "corpus.path=m.csv", "decoder.path=h").systems[0]["wer"] == 0


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / "../shared/data/librispeech-nbest").is_dir(), reason="needs ../shared")
def test_real_lists_have_their_known_first_best_and_oracle():
    data = (ROOT / "../shared/data/librispeech-nbest/eval").resolve()
    result = run("out", *RECIPE, f"corpus.path={data}", f"decoder.path={data}/nbest.tsv")
    assert [system["wer"] for system in result.systems] == pytest.approx([0.2031, 0.1638], abs=1e-4)
