"""A word has one spelling in an ARPA file, the texts, the commands, the API and the recipes."""

from pathlib import Path

import pytest
from samples import asrlab, hypotheses, run, sentences, write, write_sentences

from asrlab import api
from asrlab.lm.text import SPECIAL, Text


def copies(text):
    model = api.train(text, 2)
    api.write_arpa(model, "lower.arpa")
    api.write_arpa(model, "upper.arpa", [*SPECIAL, *(word.upper() for word in model.words[3:])])


def test_lower_and_upper_case_copies_give_the_same_perplexity_and_wer(speech):
    lines = [line.split() for line in speech.text.read_text().splitlines()]
    copies(Text.of(lines[::2]))
    write_sentences(Path("adapt"), lines[1::2])
    options = ["recipe=lm_adaptation", f"corpus.path={speech.manifest}", f"model.lexicon={speech.lexicon}"]
    options += ["text.adapt=adapt", "method=interpolate", "corpus.speakers=[a]", f"workspace={speech.workspace}"]
    lower, upper = (run(case, *options, f"lm.path={case}.arpa") for case in ("lower", "upper"))
    assert hypotheses(lower) == hypotheses(upper)
    for a, b in zip(lower.systems, upper.systems, strict=True):
        assert (a["perplexity"], a["wer"], a["oov"]) == (pytest.approx(b["perplexity"]), b["wer"], b["oov"])


def test_an_adapted_model_keeps_the_case_of_the_general_one():
    copies(Text.of(sentences(99)))
    write(Path("adapt"), "Press the zebra key.\n" * 4)
    found = []
    for case in ("lower", "upper"):
        asrlab("lm", "adapt", f"{case}.arpa", "adapt", "--method", "interpolate", "--set", "weight=0.5", "-o", "o.arpa")
        found.append(asrlab("lm", "ppl", "o.arpa", "adapt", "--json").json())
    model = api.read_arpa("o.arpa")
    assert found[0] == pytest.approx(found[1]) and all(map(str.isupper, model.words[3:]))
    assert model.logprob("the zebra") == model.logprob("THE", "ZEBRA") > -1


def test_the_command_the_api_and_the_recipe_keep_a_models_own_words_whole():
    api.write_arpa(api.train(Text.of([["an", "e-mail", "at", "9", "a.m."]]), 3), "lm.arpa")
    write(Path("test"), '"An E-mail, at 9 a.m."\n')
    write(Path("adapt"), "an e-mail\n" * 4)
    command = asrlab("lm", "ppl", "lm.arpa", "test", "--json").json()
    recipe = run("out", "recipe=lm_adaptation", "lm.path=lm.arpa", "text.adapt=adapt", "text.test=test", "method=[]")
    assert (command["words"], command["oov"]) == (5, 0)
    assert api.perplexity(api.read_arpa("lm.arpa"), api.read_sentences("test")).perplexity == command["perplexity"]
    assert recipe.system("base")["perplexity"] == pytest.approx(command["perplexity"])


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("\\data\\\nngram 1=1\n", "ARPA"),
        ('{"text": "we go"}\n', "JSON"),
        ("id,text\n1,we go\n", "table"),
        ("u1 we go\nu2 we stay\n", "cut -d"),
        ("we go (s_1)\nwe stay (s_2)\n", "trn"),
        ("r A ann 0.0 1.5 we go\n", "STM"),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\nwe go\n", "subtitles"),
        (b"julius_bingram_v5\n\0\0", "Julius binary"),
    ],
)
def test_another_format_is_not_read_as_prose(content, what):
    assert what in asrlab("lm", "train", write(Path("text"), content), "-o", "lm.arpa", code=2).err


@pytest.mark.parametrize("content", ["1 2 3 4 5\n6 7 8 9 0\n", "1984 was cold\n2001 was not\n", "so, text, id est\n"])
def test_prose_with_numbers_and_commas_is_prose(content):
    assert len(api.read_sentences(write(Path("text"), content))) == content.count("\n")


def test_a_tag_with_spaces_a_symbol_table_and_a_utf16_model():
    write(Path("text"), "we [door slams] go\n" * 4)
    assert set(api.read_sentences("text").sentences()) == {("we", "go")}
    asrlab("lm", "train", "text", "--vocab", write(Path("words"), "<eps> 0\nwe 1\nso 2\n#0 3\n"), "-o", "lm.arpa")
    write(Path("wide.arpa"), Path("lm.arpa").read_text().encode("utf-16"))
    asrlab("lm", "adapt", "wide.arpa", "text", "--method", "interpolate", "-o", "out.arpa")
    assert api.read_arpa("out.arpa").words[3:] == ("we", "so", "go")


def test_a_backward_model_is_turned_round_or_refused():
    forward, test = sentences(3000), write_sentences(Path("test"), sentences(200, 1))
    model = api.train(Text.of([own[::-1] for own in forward]), 2, "witten-bell")
    api.write_arpa(model, "unmarked.arpa")
    api.write_arpa(model, "marked.arpa", ["<unk>", "</s>", "<s>", *model.words[3:]])
    recipe = ["recipe=lm_adaptation", "text.adapt=test", "text.test=test", "method=[]"]
    assert "lm.direction=backward" in asrlab("run", *recipe, "lm.path=unmarked.arpa", code=2).err
    wanted = api.perplexity(api.train(Text.of(forward), 2, "witten-bell"), api.read_sentences(test)).perplexity
    for options in (["lm.path=marked.arpa"], ["lm.path=unmarked.arpa", "lm.direction=backward"]):
        result = run("out", *recipe, *options)
        assert result.system("base")["perplexity"] == pytest.approx(wanted, rel=0.02)
        assert "backward model" in result.data["notes"][0]
