import contextlib
import functools
import gc
import json
import os
import shutil
import signal
from pathlib import Path
from typing import NamedTuple

import hypothesis
import pytest
from filelock import FileLock
from samples import STARTED, living_processes, write
from toy_models import write_toy

from asrlab.asr.space import SearchSpace
from asrlab.audio.read import read_audio
from asrlab.corpus.reading import read_corpus
from asrlab.corpus.sources import prompts
from asrlab.engines.julius.program import wheel_file
from asrlab.lexicon.files import read_lexicon
from asrlab.lm.estimate.training import train
from asrlab.lm.text import read_sentences
from asrlab.models.gmm.htk.files import read_htk
from asrlab.models.gmm.sphinx.files import bundled, read_sphinx
from asrlab.results import plots
from asrlab.tracking import database
from asrlab.tracking.database import DATABASE_FILE

gc.set_threshold(100_000)  # as the command does
hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "COLUMNS"):
    os.environ.pop(name, None)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if STARTED:  # a test that failed may have left its command running
        os.chdir(tmp_path)
        for pid in living_processes():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        STARTED.clear()


@pytest.fixture(autouse=True, scope="session")
def _what_never_changes_is_made_once(tmp_path_factory):
    """The plot of a given curve, and MLflow's empty database. Commands in other processes make their own."""
    render, create_database, empty = (
        plots.render,
        database.create_database,
        tmp_path_factory.mktemp("mlflow") / "empty.db",
    )
    rendered = functools.cache(lambda curve: render(json.loads(curve)))

    def with_fixed_times(curve):
        is_timed = curve["name"].startswith("wer_by_cost")
        return {**curve, "lines": {"cv": [(1, 1)]}, "intervals": {}, "title": ""} if is_timed else curve

    def copy_database(workspace):
        if empty.exists():
            shutil.copyfile(empty, workspace.root / DATABASE_FILE)
        else:
            create_database(workspace)
            shutil.copyfile(workspace.root / DATABASE_FILE, empty)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plots, "render", lambda curve: rendered(json.dumps(with_fixed_times(curve))))
        patch.setattr(database, "create_database", copy_database)
        yield


@pytest.fixture(scope="session")
def common(tmp_path_factory):
    """A folder that parallel test processes share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def demo_data(common):
    with FileLock(common / "prompts.lock"):
        if not (common / "prompts" / "test.txt").exists():
            (common / "prompts").mkdir(exist_ok=True)
            prompts.prepare(None, "tune", common / "prompts")
    return common / "prompts"


@pytest.fixture(scope="session")
def english():
    return read_sphinx()


@pytest.fixture(scope="session")
def cmudict(english):
    return read_lexicon(bundled("cmudict-en-us.dict"), english.phonetics.phones)


class Speech(NamedTuple):
    """Ten real telephone prompts, listed as two speakers. The LM is closed-vocabulary: its text holds them."""

    manifest: Path
    text: Path
    lexicon: Path
    workspace: Path

    @property
    def inputs(self):
        return [f"corpus.path={self.manifest}", f"text.general={self.text}", f"model.lexicon={self.lexicon}"]

    @property
    def recipe(self):
        options = ["adapt.iterations=2", "adapt.folds=3", "adapt.models=2", "estimator=mllr", "lm.order=2"]
        return ["recipe=speaker_adaptation", *self.inputs, *options, f"workspace={self.workspace}", "jobs=0"]


@pytest.fixture(scope="session")
def speech(demo_data, cmudict, common, tmp_path_factory):
    folder, corpus = tmp_path_factory.mktemp("speech"), read_corpus(demo_data / "manifest.tsv")
    said = {u: corpus.references[u.id] for u in corpus.utterances}
    chosen = [u for u in said if 2 < u.seconds < 3.5 and all(word in cmudict for word in said[u].split())][:10]
    rows = [f"{u.id}\t{u.audio.source}\t{'ab'[i % 2]}\t{said[u]}\n" for i, u in enumerate(chosen)]
    words = sorted({word for sentence in said.values() for word in sentence.split() if word in cmudict})
    return Speech(
        write(folder / "manifest.tsv", "id\taudio\tspeaker\ttext\n" + "".join(rows)),
        write(folder / "text.txt", "\n".join(said.values())),
        write(folder / "lexicon.txt", "".join(f"{w} {' '.join(way.phones)}\n" for w in words for way in cmudict[w])),
        common / "workspace",
    )


class Loaded(NamedTuple):
    samples: list
    features: list
    references: list
    space: SearchSpace


@pytest.fixture(scope="session")
def loaded(speech, english, cmudict):
    corpus = read_corpus(speech.manifest)
    samples = [read_audio(utterance.audio, 16000) for utterance in corpus.utterances]
    return Loaded(
        samples,
        english.front_end.features([english.front_end.cepstra(own) for own in samples]),
        [tuple(corpus.references[utterance.id].split()) for utterance in corpus.utterances],
        SearchSpace.of(train(read_sentences(speech.text), 3), cmudict),
    )


@pytest.fixture(scope="session", params=["hmmdefs_monof_mix16_gid.binhmm", "hmmdefs_ptm_gid.binhmm"])
def japanese(request):
    """The two models in the Julius wheel: monophones, and tied-mixture triphones."""
    hmm_list = wheel_file("models/logicalTri") if "ptm" in request.param else None
    return read_htk(wheel_file(f"models/{request.param}"), hmm_list)


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    return write_toy(tmp_path_factory.mktemp("toy"))
