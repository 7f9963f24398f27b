"""Learning from all speakers, and from another system."""

from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, finish, hypotheses, run, start, write
from toy_models import write_toy

from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.models.gmm.gaussians import load_gaussians
from asrlab.results.stored import Result

POOLED = ["adapt.pool=true", "adapt.schemes=[batch,cv,aggregated]", "estimator=mllr"]


def means(folder, speaker="s0", system="batch"):
    return load_gaussians(Path(folder, "models", system, f"{speaker}.npz"))[0].means


def test_a_speaker_with_too_little_speech_gains_from_the_others(tmp_path):
    own = write_toy(tmp_path / "toy")
    base = means(run("base", *own.recipe, *POOLED, "estimator.min_occupancy=1e9").folder)
    write_archive(own.data / "s0-0.ark", [("s0-0", own.features[0][:3])])
    write(own.data / "utt2spk", (own.data / "utt2spk").read_text().replace("s0-0 s0", "s0-0 lone"))
    for pool, shift in (("false", 0), ("true", 0.5)):
        run("out", *own.recipe, *POOLED, f"adapt.pool={pool}", "estimator.prior=0")
        for system in ("batch", "cv", "aggregated"):
            assert (means("out", "lone", system) - base).mean() == pytest.approx(shift, abs=0.1)


def test_jobs_of_an_executor_give_the_same_models(toy):
    options = [*toy.recipe, *POOLED, "adapt.schemes=[cv]"]
    finish(start("run", *options, "executor=dask", "jobs=2", "tracking.enabled=false", "out=spread"))
    assert hypotheses(Result.read("spread")) == hypotheses(run("local", *options, "workspace=other"))
    assert np.array_equal(means("spread", system="cv"), means("local", system="cv"))


def test_a_teacher_supervises_the_first_iteration_and_is_labelled(toy):
    options = [*toy.recipe, "adapt.schemes=[batch,oracle]", "adapt.iterations=1", "adapt.teacher=teacher"]
    options.append("estimator=mllr_map")  # the same for both schemes
    truth = (toy.data / "text").read_text()
    write(Path("teacher"), truth.translate(str.maketrans("ab", "ba")).partition("\n")[2])
    misled = run("misled", *options)
    assert misled.system("batch")["cross_system"] and "cross_system" not in misled.system("oracle")
    assert np.abs(means("misled") - means("misled", system="oracle")).max() > 0.5
    assert "adapt.teacher lacks 1 utterance" in " ".join(misled.data["notes"])
    assert not misled.system("batch").get("oracle")
    write(Path("teacher"), truth)
    assert run("told", *options).system("batch")["oracle"] and "cross_system" in Path("told/results.csv").read_text()
    assert np.array_equal(means("told"), means("told", system="oracle"))
    write(Path("teacher"), "x1 a\n")
    assert "has none of" in asrlab("run", *options, code=2).err
