"""Small inputs, and ways to run the command line, that many tests share."""

import contextlib
import io
import itertools
import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import soundfile

from asrlab.cli.main import run_command
from asrlab.core import process
from asrlab.lm.model import exp10
from asrlab.lm.text import BOS, EOS, Text
from asrlab.results.stored import Result
from asrlab.tracking.mlflow import ENVIRONMENT

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared" / "data"
AN4 = SHARED / "kaldi-an4"
needs_shared = pytest.mark.skipif(not AN4.exists(), reason="the reference data in ../shared/data is absent")
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


STARTED = []


class Outcome(NamedTuple):
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def asrlab(*arguments, code=0):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        found = run_command([str(argument) for argument in arguments])
    assert code in (found, None), err.getvalue()
    return Outcome(out.getvalue(), err.getvalue())


def run(out, *overrides):
    """A recipe, logged only if the overrides say so."""
    asrlab("run", "tracking.enabled=false", *overrides, f"out={out}")
    return Result.read(out)


def start(*arguments, **options):
    """The command in a process of its own."""
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
        "ASRLAB_TEST": str(Path.cwd()),
    }
    command = [sys.executable, "-m", "asrlab", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A script's background job inherits SIGINT as ignored, and would pass that on. A handler is not passed on.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        STARTED.append(subprocess.Popen(command, env=environment, text=True, **pipes, **options))
        return STARTED[-1]
    finally:
        signal.signal(signal.SIGINT, inherited)


def finish(command, code=0):
    outcome = Outcome(*command.communicate(timeout=300))
    assert command.returncode == code and "Traceback" not in outcome.err, outcome.err
    return outcome


def living_processes():
    """Those that `start` began in this test's folder, and all their descendants."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            found += [path.parent.name] * (f"ASRLAB_TEST={Path.cwd()}\0".encode() in path.read_bytes())
    return found


def logged_runs(workspace="workspace"):
    """(name, status) of the runs in a workspace's MLflow store."""
    if not Path(workspace, "mlflow.db").exists():
        return []
    with contextlib.closing(sqlite3.connect(Path(workspace, "mlflow.db"), timeout=60)) as database:
        return sorted(database.execute("SELECT name, status FROM runs WHERE lifecycle_stage = 'active'"))


def hypotheses(result):
    return {(s["name"], s["iteration"]): result.transcripts(s["hypotheses"]) for s in result.systems}


def computed(result):
    return {stage["name"] for stage in result.data["stages"] if not stage["cached"]}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_sentences(path, sentences):
    return write(path, "".join(" ".join(sentence) + "\n" for sentence in sentences))


def tone(path, seconds=0.5, rate=16000, channels=1, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    wave = 0.25 * np.sin(2 * np.pi * 440 * np.arange(round(seconds * rate)) / rate)
    soundfile.write(path, np.tile(wave[:, None], channels), rate, **options)
    return path


WORDS = (
    *("the", "to", "you", "and", "your", "call", "key", "is"),
    *("press", "please", "number", "enter", "pound", "not", "for", "one"),
)


def sentences(count, seed=0, language=0, words=WORDS):
    """From a Markov chain. Texts of one `language` share it."""
    chain = np.random.default_rng(language).dirichlet(np.full(len(words), 0.25), len(words)).cumsum(axis=1)
    random, made = np.random.default_rng(seed), []
    for _ in range(count):
        state, sentence = language, []
        for draw in random.random(random.integers(1, 9)):
            state = min(int(np.searchsorted(chain[state], draw)), len(words) - 1)
            sentence.append(words[state])
        made.append(tuple(sentence))
    return made


def text(count, seed=0, language=0):
    return Text.of(sentences(count, seed, language))


def history_sums(model):
    """Over every word, for each listed history and for some that are not listed."""
    words = np.delete(np.arange(len(model.words)), BOS)
    histories = [np.zeros((1, 0), int), *(model.trie.grams(n) for n in model.trie.orders[:-1])]
    histories.append(np.array(list(itertools.islice(itertools.product(words[2:8], repeat=model.order - 1), 40)), int))
    sums = []
    for table in histories:
        table = table[(table != EOS).all(axis=1)]
        grams = np.column_stack([np.repeat(table, len(words), axis=0), np.tile(words, len(table))])
        sums.append(exp10(model.score(grams)).reshape(len(table), len(words)).sum(axis=1))
    return np.concatenate(sums)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def timed_words(result, name):
    """A system's CTM. Its times and confidences move with the scores, even where the words stay."""
    return (result.folder / result.system(name)["hypotheses"]).with_suffix(".ctm").read_text()


def errors(result, name):
    return round(result.system(name)["wer"] * result.system(name)["words"])


@contextlib.contextmanager
def mlflow_server(port):
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", "sqlite:///server/mlflow.db", "--artifacts-destination", "server/artifacts"]
    environment = {**os.environ, **ENVIRONMENT, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    Path("server").mkdir(exist_ok=True)
    server = process.spawn(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_listening(port))
        yield server
    finally:
        process.kill(server)
