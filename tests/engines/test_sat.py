"""Speaker-adaptively trained Kaldi models."""

import shutil
from dataclasses import replace
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
from chain_systems import kaldi, needs_kaldi
from samples import SHARED, asrlab, hypotheses, needs_shared, run
from toy_models import write_kaldi_system, write_toy

from asrlab.asr.learner import Aligned
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.reading import read_corpus
from asrlab.models.gmm.estimators.cmllr import ConstrainedMllr
from asrlab.models.gmm.estimators.map import Map
from asrlab.models.gmm.kaldi.files import read_kaldi

pytestmark = pytest.mark.slow
PUNJABI = SHARED / "systems/punjabi"


@pytest.fixture
def sat(tmp_path):
    """final.mdl has the features at twice their size, moved by 3, so it is useless without a transform."""
    toy = write_toy(tmp_path / "toy")
    means = read_kaldi(toy.system).gaussians[0].means
    (toy.system / "final.mdl").rename(toy.system / "final.alimdl")
    other = write_kaldi_system(tmp_path / "other", 2 * means + 3, np.full((3, 13), 4.0))
    shutil.copyfile(other / "final.mdl", toy.system / "final.mdl")
    return toy


def transforms(*paths):
    readers = (kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}") for path in paths)
    return {key: np.array(matrix) for reader in readers for key, matrix in reader}


def test_every_loop_estimates_a_transform_against_the_final_model_and_kaldi_can_take_it(sat, tmp_path):
    recipe = [*sat.recipe, "estimator.shape=diagonal"]
    result = run("out", *recipe)
    assert {(own["wer"], len(own.get("fallbacks", ()))) for own in result.systems} == {(0, 0)}
    assert "--transform-dir exp" in asrlab("export", "out", "-o", "exp", "--system", "batch").out
    found = transforms("exp/trans.1")
    assert list(found) == ["s0", "s1"] and Path("exp/num_jobs").read_text() == "1\n"
    assert (np.diagonal(found["s0"]).mean(), found["s0"][:, -1].mean()) == pytest.approx((2, 2), abs=0.2)
    assert all(Path("exp", n).read_bytes() == (sat.system / n).read_bytes() for n in ("final.mdl", "final.alimdl"))


@needs_kaldi
def test_kaldis_programs_decode_every_scheme_and_take_the_exported_transforms(sat):
    result = run("out", *sat.recipe, "estimator.shape=diagonal", "decoder=kaldi_bin")
    assert {(system["name"], system["wer"]) for system in result.systems} == {
        (name, 0) for name in ("unadapted", "batch", "cv", "aggregated")
    }
    asrlab("export", "out", "-o", "exp", "--system", "cv")
    exported = Path("exp").absolute()
    table = kaldi(
        sat.data,
        f"transform-feats --utt2spk=ark:utt2spk ark:{exported}/trans.1 scp:feats.scp ark:- | "
        f"gmm-decode-faster {exported}/final.mdl {sat.system}/graph/HCLG.fst ark:- ark,t:-",
    )
    assert [tuple("ab"[int(i) - 1] for i in line.split()[1:]) for line in table.splitlines()] == sat.references


def test_with_too_little_speech_the_first_pass_is_kept(sat):
    result = run("out", *sat.recipe, "estimator.min_occupancy=5000", "adapt.schemes=[cv]")
    assert hypotheses(result)["cv", 2] == hypotheses(result)["unadapted", 0]
    assert "the first pass was kept" in result.system("cv")["fallbacks"]["s0"][0]
    assert "identity: s0" in asrlab("export", "out", "-o", "exp", "--speaker", "s0").out


def test_silence_hardly_moves_the_transform_and_another_estimator_follows_it(sat):
    model, random = read_kaldi(sat.system), np.random.default_rng(0)
    states = random.integers(3, size=6000)
    features = random.normal(model.gaussians[0].means[states] + 3 * (states == 0)[:, None]).astype(np.float32)
    statistics = model.statistics([Aligned(features, states, np.ones(6000))], False)
    alone, followed = (options.solver(model)(statistics).model for options in (ConstrainedMllr(), Map(tau=1e-3)))
    np.testing.assert_array_equal(alone.gaussians[0].transform, followed.gaussians[0].transform)
    means = np.array([alone.transformed(features[states == state]).mean(axis=0) for state in range(3)])
    misses = np.abs(means - model.canonical.gaussians.means).mean(axis=1)
    assert misses[1:].max() < 0.1 < 1 < misses[0]
    np.testing.assert_allclose(followed.gaussians[0].means, means, atol=1e-3)


@needs_shared
def test_a_real_system_gives_kaldis_words_and_gain():
    speaker, data = "PN00M01", PUNJABI / "data/test"
    options = ["model=kaldi", f"model.path={PUNJABI}/exp/tri4", f"corpus.path={data}", f"corpus.speakers=[{speaker}]"]
    result = run("out", "recipe=speaker_adaptation", *options, "adapt.schemes=[batch]", "adapt.iterations=1")
    for ours, theirs in (("unadapted.0", "si"), ("batch.1", "fmllr")):
        assert (
            result.transcripts(f"{ours}/text").items()
            <= result.transcripts(PUNJABI / f"expected/tri4.{theirs}.txt").items()
        )

    model = read_kaldi(PUNJABI / "exp/tri4")
    cepstra = [read_matrix(own.features) for own in read_corpus(data).by_speaker()[speaker]]
    features, states = np.concatenate(model.front_end.features(cepstra)[:8]), np.flatnonzero(~model.silent)
    spoken = ~model.silent[model.scorer(np.arange(len(model.silent)))(features, 1.0).argmax(axis=1)]

    def likelihood(transform):
        moved = model.with_gaussians([replace(model.canonical.gaussians, transform=transform)])
        return moved.scorer(states)(features[spoken], 1.0).max(axis=1).mean() + np.linalg.slogdet(transform[:, :-1])[1]

    ours = model.restored(Path(f"out/models/batch/{speaker}.npz")).gaussians[0].transform
    none, kaldis = likelihood(np.eye(40, 41)), likelihood(transforms(*PUNJABI.glob("expected/trans.*"))[speaker])
    assert likelihood(ours) - none > 0.95 * (kaldis - none) > 0
