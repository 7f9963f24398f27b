"""The recipes that adapt a language model or constrain a search."""

from pathlib import Path

import pytest
from samples import asrlab, computed, hypotheses, run, sentences, write, write_sentences

from asrlab.experiments.search_space.constraints import coverage, real_worth, tuples_of

pytestmark = pytest.mark.slow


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
    assert computed(run("second", "recipe=lm_adaptation", *texts, "method=best")) == {"text", "repeats", "perplexity"}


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
    assert [system["name"] for system in result.systems] == ["base", "merge", "emphasis", "network", "best"]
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


def test_generated_bunsetsu_cover_the_combinations_that_the_text_lacks():
    """Each noun is tested with one particle, and known with the others. Only rejoining halves can cover that."""
    nouns, particles = ["東京", "大阪", "京都", "学校", "会社", "病院"], ["に", "で", "から", "まで"]
    pairs = [(i % 4 == j, f"{noun} {end} 行く") for i, noun in enumerate(nouns) for j, end in enumerate(particles)]
    for name, wanted in (("general", False), ("test", True)):
        write(Path(name), "".join(f"{line}\n" for tested, line in pairs if tested == wanted))
    options = ["search.unit=character", "search.phrase=bunsetsu", "search.held_back=0", "search.phrases=40"]
    result = run("out", "recipe=search_space", "text.general=general", "text.test=test", *options)
    made = set(Path("out/generated.txt").read_text().split())
    assert made >= {"東京に", "大阪で", "京都から"} and not any("行く" in phrase for phrase in made)
    assert result.system("text")["coverage"] < 0.8 and result.system("text+generated")["coverage"] == 1


def test_generated_phrases_are_worth_the_real_ones_that_cover_as_much():
    real = [(0, 40.0), (100, 50.0), (300, 60.0)]
    assert [real_worth(real, share) for share in (40, 45, 57.5, 61)] == [0, 50, 250, None]


def test_phones_as_units_are_decoded_constrained_and_scored(speech, loaded, cmudict):
    options = ["search.unit=phone", "search.orders=[4]", "search.phrases=0", "corpus.speakers=[a]", "lm.order=2"]
    result = run("out", "recipe=search_space", *speech.inputs, *options, f"workspace={speech.workspace}")
    spelt = {tuple(phone for word in said for phone in cmudict[word][0].phones) for said in loaded.references}
    assert set(map(tuple, result.transcripts("reference/text").values())) <= spelt
    free, bound = result.system("none"), result.system("n4")
    assert bound["coverage"] == 1 and bound["wer"] < free["wer"] < 0.8
    assert 0 < bound["scoring_seconds"] < bound["search_seconds"] and bound["wer_repeats"]["exact"] == 5


def test_repeats_are_counted_and_left_out(texts):
    write(Path("adapt"), "please press the pound key\nenter your number and press one\n" * 4)
    new = "zero call is not for you to enter the number key one and one\n"
    write(Path("test"), f"please press the pound key\nenter the number and press one key\n{new}")
    options = ["recipe=lm_adaptation", *texts, "method=[merge]", "method.merge.omega=9"]
    result = run("out", *options)
    write(Path("test"), new)
    repeats = result.system("merge")["perplexity_repeats"]
    assert (repeats["sentences"], repeats["exact"], repeats["near"]) == (3, 1, 2)
    assert repeats["without_near"] == pytest.approx(run("new", *options).system("merge")["perplexity"], rel=1e-6)
    assert (
        "2 of 3 test sentences" in result.data["notes"][0] and "new_perplexity" in Path("out/results.csv").read_text()
    )


def test_given_phrases_that_the_general_text_lacks_are_named(texts):
    write(Path("phrases"), "<s> the\nzebra crossing\n")
    options = [own for own in texts if "adapt" not in own] + ["text.phrases=phrases", "method=[emphasis]"]
    (missing,) = [
        own
        for own in run("out", "recipe=phrase_adaptation", *options).data["counted"]
        if "phrases did not occur" in own["note"]
    ]
    assert missing["items"] == ["zebra crossing"]
