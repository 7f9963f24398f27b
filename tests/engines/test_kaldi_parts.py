"""The parts of a Kaldi system are checked against each other, and each file that matters is used or named."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from chain_systems import PROGRAMS, needs_kaldi
from samples import AN4, SHARED, asrlab, needs_shared, run, tone, write
from toy_models import write_toy

from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.models.gmm.kaldi.files import read_kaldi

PLAIN = ["recipe=speaker_adaptation", "adapt.iterations=0"]


@pytest.fixture
def own(tmp_path):
    return write_toy(tmp_path / "toy")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("graph/num_pdfs", "57\n", "is 57, and the model has 3"),
        ("graph/phones.txt", "<eps> 0\nSIL 1\nB 2\nA 3\n", "first at phone 2"),
        ("graph/words.txt", "<eps> 0\na 1\n#0 2\n", "does not belong to this words.txt"),
        ("phones.txt", "<eps> 0\nSIL 1\nB 2\nA 3\n", "Set model.lang"),
        ("../../data/lang/phones.txt", "<eps> 0\nSIL 1\nA 2\nB 3\nC 4\n", "lists 4 phones"),
        ("tree", "ContextDependency 1 0 ToPdf TE 0 4 ( NULL CE 0 CE 1 CE 7 ) EndContextDependency", "8 pdfs"),
        ("final.fmpe", "", "fMPE"),
        ("raw_trans.1", "", "fMLLR before the LDA"),
        ("meta.json", "{}", "Montreal Forced Aligner"),
        ("final.alimdl", "", "final.alimdl: not a valid Kaldi model"),
    ],
)
def test_parts_that_do_not_fit_are_refused(name, content, message, own):
    write(own.system / name, content)
    assert message in asrlab("run", *PLAIN, *own.inputs, code=2).err


def test_the_user_can_say_whether_a_model_is_speaker_adapted(own):
    assert "has no final.alimdl" in run("out", *PLAIN, *own.inputs, "model.sat=true").data["notes"][0]
    folder = shutil.copytree(own.system, own.system.with_name("tri3b_mmi"))
    assert "model.sat" in asrlab("run", *PLAIN, *own.inputs, f"model.path={folder}", "adapt.iterations=1", code=2).err
    write(folder / "trans.1", "")
    assert "has no final.alimdl" in run("out", *PLAIN, *own.inputs, f"model.path={folder}").data["notes"][0]
    assert not run("out", *PLAIN, *own.inputs, f"model.path={folder}", "model.sat=false").data["notes"]


@needs_shared
@pytest.mark.parametrize("decoder", ["kaldi", pytest.param("kaldi_bin", marks=needs_kaldi)])
def test_the_graph_of_another_tree_with_as_many_pdfs_is_refused(decoder, tmp_path):
    options = ["model=kaldi", f"model.path={AN4}/exp/tri1", f"model.graph={AN4}/exp/tri2/graph", f"decoder={decoder}"]
    assert "does not belong" in asrlab("run", *PLAIN, *options, f"corpus.path={AN4}/data/test", code=2).err


def test_a_lexicon_that_the_search_cannot_use_is_refused_or_named(own, tmp_path):
    options = [*PLAIN, *own.inputs, f"model.lexicon={write(Path('swapped'), 'a B' + chr(10) + 'b A')}"]
    assert "only to align" in run("out", *options).data["notes"][0]
    options.append(f"text.general={own.text}")
    assert run("out", *options).system("unadapted")["wer"] > 0.5
    if PROGRAMS:
        assert "prepare_lang" in asrlab("run", *options, "decoder=kaldi_bin", code=2).err


def test_cmvn_statistics_are_applied(own):
    write(own.system / "cmvn_opts", "--norm-means=true\n")
    for i, features in enumerate(own.features):
        write_archive(own.data / f"s{i // 4}-{i}.ark", [(f"s{i // 4}-{i}", features + 7)])
    rates = []
    for mean in (7, -7):
        write(own.data / "stats", f"[\n{f'{2 * mean} ' * 13}2\n{'1 ' * 13}0 ]\n")
        write(own.data / "cmvn.scp", "s0 stats\ns1 stats\n")
        rates.append(run("out", *PLAIN, *own.inputs).system("unadapted")["wer"])
    assert rates[0] == 0 and rates[1] > 0.5


def test_words_that_differ_in_case_keep_their_own_pronunciations(own):
    write(own.data / "text", (own.data / "text").read_text().replace(" a", " Ta").replace(" b", " ta <UNK>"))
    write(Path("lexicon"), "Ta A\nta B\n")
    options = [*PLAIN, *own.inputs, "model.lexicon=lexicon", f"text.general={write(Path('text'), 'Ta ta ta ta')}"]
    system = run("out", *options, "normalise.keep_case=true").system("unadapted")
    assert (system["wer"], system["words"]) == (0, sum(map(len, own.references)))
    assert "keep_case=true" in run("out", *options).data["notes"][0]


def test_a_graph_without_word_positions_gets_true_times_and_confidences(toy):
    result = run("out", *toy.recipe, "adapt.schemes=[batch]", "estimator.confidence=8", "corpus.speakers=[s0]")
    rows = [line.split() for line in Path("out/batch.1/text.ctm").read_text().splitlines() if line.startswith("s0-0")]
    np.testing.assert_allclose(np.array([row[2:4] for row in rows], float), [[0.2, 0.2], [0.6, 0.2], [1, 0.2]])
    assert all(0.5 < float(row[5]) <= 1 for row in rows) and not result.system("batch")["caveats"]
    assert "unknowns" in " ".join(result.system("batch")["fallbacks"]["s0"])


def test_times_that_cannot_be_found_and_words_that_cannot_be_aligned_are_counted(own):
    write(own.data.parent / "lang/phones/align_lexicon.txt", "a a A\n")
    result = run("out", *own.recipe, "adapt.schemes=[oracle]", "adapt.iterations=1")
    with_b = [f"s{i // 4}-{i}" for i, words in enumerate(own.references) if "b" in words]
    assert list(result.system("oracle")["caveats"].values()) == [with_b] * 2
    assert "could not be learnt from" in Path("out/report.html").read_text()


def test_references_that_the_system_cannot_spell_are_pointed_out(own):
    write(own.data / "text", (own.data / "text").read_text().replace(" a", " { x / a }").replace(" b", " (y)"))
    result = run("out", *PLAIN, *own.inputs, "corpus.optional_words=true")
    assert result.data["notes"][0].startswith("100% of the references' words")
    assert result.system("unadapted")["deletions"] == 0 < result.system("unadapted")["wer"] < 1


@needs_shared
@pytest.mark.parametrize(
    ("system", "data"), [("yesno/exp/mono", "yesno/data/test"), ("punjabi/exp/tri1", "punjabi/data/two")]
)
def test_public_systems_pass_the_checks_and_get_true_times(system, data):
    result = run(
        "out", *PLAIN, "model=kaldi", f"model.path={SHARED}/systems/{system}", f"corpus.path={SHARED}/systems/{data}"
    )
    assert result.system("unadapted")["wer"] == 0 and not result.system("unadapted")["caveats"]


def test_a_given_graph_needs_no_lexicon_and_given_features_no_mfcc_conf(own):
    root = own.system.parent.parent
    for name in ("data/lang/phones/align_lexicon.txt", "conf/mfcc.conf"):
        (root / name).unlink()
    assert {system["wer"] for system in run("out", *own.recipe, "adapt.schemes=[cv]").systems} == {0}
    audio = write(Path("list.csv"), f"audio\n{tone(Path('a.wav'))}\n")
    assert "model.mfcc_config" in asrlab("run", *PLAIN, *own.inputs, f"corpus.path={audio}", code=2).err


def test_kaldis_spellings_of_options_and_skipped_dimensions(own):
    write(own.system / "cmvn_opts", "--norm-means=t --norm-vars=1 --skip-dims=0:2\n")
    (features,) = read_kaldi(own.system).front_end.features(own.features[:1])
    np.testing.assert_array_equal(features[:, [0, 2]], own.features[0][:, [0, 2]])
    np.testing.assert_allclose([features[:, 1].mean(), features[:, 1].std()], [0, 1], atol=1e-5)
    write(own.system / "cmvn_opts", "--norm-means=f --norm-vars=0\n")
    np.testing.assert_array_equal(read_kaldi(own.system).front_end.features(own.features[:1])[0], own.features[0])


def test_a_command_runs_once_for_each_recording(own):
    tone(Path("a.wav"), 1)
    write(Path("d/wav.scp"), "r cat a.wav 2>/dev/null | tee -a runs |\n")
    write(Path("d/segments"), "".join(f"u{i} r {i / 5} {(i + 1) / 5}\n" for i in range(5)))
    run("out", *PLAIN, *own.inputs, "corpus.path=d", "corpus.allow_commands=true")
    assert Path("runs").read_bytes() == Path("a.wav").read_bytes()
