"""The recipes that adapt a language model or constrain a search."""

from pathlib import Path

import pytest
from samples import asrlab, computed, hypotheses, run, sentences, write, write_sentences

from asrlab.stages.constraints import coverage, tuples_of


@pytest.fixture
def texts(tmp_path):
    write_sentences(tmp_path / "general", sentences(1500) + sentences(100, 1, language=1))
    for seed, role in enumerate(("adapt", "dev", "test"), 2):
        write_sentences(tmp_path / role, sentences(80, seed, language=1))
    return [f"text.{role}={role}" for role in ("general", "adapt", "dev", "test")]


def test_lm_adaptation_gives_perplexities_weights_curves_and_an_arpa_file(texts):
    result = run("out", "recipe=lm_adaptation", *texts, "lm.order=2")
    found = {system["name"]: system["perplexity"] for system in result.systems}
    assert list(found) == ["base", "merge", "cooccurrence", "interpolate", "best"]
    assert max(found, key=found.get) == "base" and Path("out/tuning_merge_omega.svg").exists()
    scores = asrlab("lm", "ppl", "out/models/best.arpa", "test", "--json").json()
    assert scores["perplexity"] == pytest.approx(found["best"], rel=1e-4)
    fixed = run("out", "recipe=lm_adaptation", *texts, "lm.order=2", "method.merge.omega=2")
    assert computed(fixed) == {"lm_adapt", "perplexity"} and fixed.system("merge")["weights"] == {"omega": 2}


def test_the_test_text_reaches_no_model(texts):
    run("first", "recipe=lm_adaptation", *texts, "method=best")
    write(Path("test"), "wholly other words and the key\n")
    assert computed(run("second", "recipe=lm_adaptation", *texts, "method=best")) == {"text", "perplexity"}


def test_the_commands_train_and_adapt_and_a_finished_model_serves_a_recipe(texts):
    asrlab("lm", "train", "general", "-o", "general.arpa.gz", "--order", "2", "--vocab-size", "12")
    said = asrlab("lm", "adapt", "general.arpa.gz", "adapt", "--dev", "dev", "-o", "out.arpa", "--json").json()
    after = asrlab("lm", "ppl", "out.arpa", "dev", "--json").json()
    assert after["perplexity"] == pytest.approx(said["dev_perplexity"], rel=1e-4) and after["oov"] == 0
    assert said["dev_perplexity"] < said["dev_perplexity_before"]
    result = run("out", "recipe=lm_adaptation", *texts, "text.general=general.arpa.gz", "text.generate=50")
    assert [system["name"] for system in result.systems] == ["base", "interpolate", "best"]
    assert "generate" in computed(result) and "merge is left out" in " ".join(result.data["notes"])
    assert "also an input" in asrlab("lm", "train", "general", "-o", "general", code=2).err


def test_phrase_adaptation_decodes_and_maps_the_copies_back(speech, loaded):
    write(Path("phrases"), "".join(" ".join(said[:3]) + "\n" for said in loaded.references))
    options = ["text.phrases=phrases", "corpus.speakers=[a]", "method.network.gamma=30", "lm.order=2"]
    result = run("out", "recipe=phrase_adaptation", *speech.inputs, *options, f"workspace={speech.workspace}")
    assert [system["name"] for system in result.systems] == ["base", "merge", "emphasis", "network"]
    assert all(system["wer"] < 0.4 and system["perplexity"] > 1 for system in result.systems)
    assert "@" not in Path("out/network.0/text").read_text()


def test_no_hypothesis_holds_a_forbidden_tuple(speech, loaded):
    """The text lacks half of what is said, so the free search does use tuples that the constraint forbids."""
    known = [line.split() for line in speech.text.read_text().splitlines()]
    known = [sentence for sentence in known if tuple(sentence) not in loaded.references[:6:2]]
    options = [f"text.general={write_sentences(Path('text'), known)}", "search.orders=[2,4]", "search.phrases=100"]
    options += ["corpus.speakers=[a]", "decoder.count_effort=true", f"workspace={speech.workspace}"]
    result = run("out", "recipe=search_space", *speech.inputs, *options)
    found, generated = hypotheses(result), [line.split() for line in Path("out/generated.txt").read_text().splitlines()]
    for n in (2, 4):
        for suffix, phrases in (("", known), ("_generated", known + generated)):
            allowed = set().union(*(tuples_of(phrase, n) for phrase in phrases))
            decoded = [words for words in found[f"n{n}{suffix}", 0].values() if words]
            assert decoded and all(tuples_of(words, n) <= allowed for words in decoded)
            assert not all(tuples_of(words, n) <= allowed for words in found["none", 0].values())
    assert result.system("n4")["effort_per_frame"] < result.system("none")["effort_per_frame"]


def test_an_utterance_outside_the_space_fails_or_gets_the_free_result(toy):
    options = ["recipe=search_space", *toy.inputs, "text.general=text", "search.orders=[5]", "search.phrases=0"]
    write(Path("text"), ("a b " * 90 + "\n") * 6)
    write(Path("lexicon"), "a " + "A " * 60 + "\nb " + "B " * 60 + "\n")
    strict = run("strict", *options, "model.lexicon=lexicon").system("n5")
    assert strict["outside"] == list(strict["failed"]) and len(strict["outside"]) == 8 and strict["wer"] == 1
    lenient = run("lenient", *options, "model.lexicon=lexicon", "search.outside=unconstrained")
    assert hypotheses(lenient)["n5", 0] == hypotheses(lenient)["none", 0] and lenient.system("n5")["outside"]


def test_another_decoder_refuses_the_constraint(speech):
    assert "n-tuple" in asrlab("run", "recipe=search_space", *speech.inputs, "decoder=julius", code=2).err


def test_coverage_counts_distinct_test_tuples():
    assert coverage([("a", "b")], [("a", "c")], [("a", "c"), ("a", "c")], 2) == [(0, pytest.approx(100 / 3)), (1, 100)]


def test_phrases_are_generated_over_characters(texts):
    result = run("out", "recipe=search_space", "text.general=adapt", "search.unit=character", "search.phrases=200")
    assert result.system("text+generated")["coverage"] >= result.system("text")["coverage"]
    assert len(set(Path("out/generated.txt").read_text().split())) == 200 and Path("out/coverage.svg").exists()
