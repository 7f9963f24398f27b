"""The real wav2vec2, on a few telephone prompts."""

from pathlib import Path

import pytest
from networks import write_checkpoint
from samples import hypotheses, run, timed_words, write, write_sentences

pytestmark = pytest.mark.slow
ADAPT = ["adapt.iterations=2", "adapt.folds=2", "estimator.every=6", "estimator.lengths=[0.02]"]


@pytest.fixture(scope="module")
def few(speech, tmp_path_factory):
    header, *rows = speech.manifest.read_text().splitlines(keepends=True)
    manifest = write(tmp_path_factory.mktemp("few") / "manifest.tsv", "".join([header, *rows[:4]]))
    return [
        f"corpus.path={manifest}",
        f"text.general={speech.text}",
        f"workspace={speech.workspace}",
        "jobs=1",
        "lm.order=2",
    ]


@pytest.fixture(scope="module")
def adapted(few, tmp_path_factory):
    return run(tmp_path_factory.mktemp("adapted"), "recipe=speaker_adaptation", "model=ctc", *few, *ADAPT)


def test_wav2vec2_is_searched_timed_and_adapted_together_and_then_alone(adapted):
    assert list(hypotheses(adapted)) == [("greedy", 0), ("unadapted", 0), ("cv", 1), ("cv", 2)]
    assert adapted.system("cv")["wer"] <= adapted.system("unadapted")["wer"] <= adapted.system("greedy")["wer"] < 0.3
    assert len({timed_words(adapted, name) for name in ("unadapted", "cv.1", "cv.2")}) == 3
    assert [adapted.system(name).get("pooled") for name in ("cv.1", "cv.2")] == [True, None]
    assert len(adapted.data["model_revision"]) == 40 and not adapted.system("cv")["caveats"]
    rows = [line.split() for line in (adapted.folder / "cv.2/text.ctm").read_text().splitlines()]
    assert len({row[3] for row in rows}) > 4 and all(0 < float(row[5]) <= 1 and float(row[2]) < 3.5 for row in rows)


def test_scrambled_references_change_no_hypothesis_and_no_model(adapted, few):
    header, *rows = (line.split("\t") for line in Path(few[0].partition("=")[2]).read_text().splitlines())
    scrambled = [header, *([*row[:3], other[3]] for row, other in zip(rows, rows[::-1], strict=True))]
    write(Path("list.tsv"), "".join("\t".join(row) + "\n" for row in scrambled))
    own = run("out", "recipe=speaker_adaptation", "model=ctc", *few, *ADAPT, "corpus.path=list.tsv", "workspace=new")
    assert hypotheses(own) == hypotheses(adapted) and own.system("cv")["wer"] > 0.6
    assert Path("out/models/cv/a.npz").read_bytes() == (adapted.folder / "models/cv/a.npz").read_bytes()


def test_a_word_that_the_lm_lacks_is_spelt_out(adapted, few, speech):
    said = [word for words in adapted.transcripts("greedy.0/text").values() for word in words]
    word = max(set(said) & set(speech.text.read_text().split()), key=lambda own: (len(own), own))
    write(Path("text"), speech.text.read_text().replace(word, ""))
    own = run("out", "recipe=speaker_adaptation", "model=ctc", *few, "text.general=text", "adapt.iterations=0")
    assert word in Path("out/unadapted.0/text").read_text() and own.data["oov_rate"] > 0


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (
            "recipe=speaker_adaptation adapt.schemes=[batch,aggregated,cv_lm,oracle] adapt.iterations=3 adapt.folds=2",
            "unadapted batch aggregated cv_lm oracle",
        ),
        ("recipe=demo corpus=files text.adapt=phrases estimator=entropy estimator.steps=1", "base unadapted cv"),
        ("recipe=phrase_adaptation text.phrases=phrases method=[network]", "base network"),
        ("recipe=search_space search.orders=[2] search.phrases=9", "none n2 n2_generated"),
    ],
)
def test_every_recipe_and_scheme_takes_a_ctc_model(options, names, few, loaded, tmp_path):
    """The network is tiny and random, so only the shape of the result says anything."""
    write_sentences(Path("phrases"), [said[:3] for said in loaded.references])
    result = run("out", *options.split(), "model=ctc", f"model.path={write_checkpoint(tmp_path / 'tiny')}", *few)
    assert [system["name"] for system in result.final_systems()] == ["greedy", *names.split()]
    assert not any(system["failed"] for system in result.systems)
