"""No credential is kept or shown, private speech stays private, and a stored file starts no program."""

import json
import os
import re
import shutil
import signal
import stat
import urllib.error
import urllib.request
from pathlib import Path

import pytest
import slurm
import yaml
from samples import asrlab, finish, free_port, is_listening, run, start, write

from asrlab.core.credentials import masked, masked_uri
from asrlab.results.stored import Result
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import file_hash

pytestmark = pytest.mark.slow
SECRET = "Zq7made4up"


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("postgresql://ann@127.0.0.1/runs?password=hunter2", "postgresql://ann@127.0.0.1/runs?password=***"),
        ("postgresql://ann:hun@ter2@127.0.0.1/runs", "postgresql://ann:***@127.0.0.1/runs"),
        ("postgresql://me:Ab3/x9Q@127.0.0.1/runs", "postgresql://me:***@127.0.0.1/runs"),
        ("mysql://me:a#b?c@127.0.0.1/runs", "mysql://me:***@127.0.0.1/runs"),
        ("mysql://me:a?b=c@127.0.0.1/runs", "mysql://***"),
        ("mssql:///?odbc_connect=UID%3Dme%3BPWD%3Dabcd", "mssql:///?odbc_connect=***"),
        ("http://abcdef@127.0.0.1:5000", "http://***@127.0.0.1:5000"),
        ("http://127.0.0.1:5000/mlflow", "http://127.0.0.1:5000/mlflow"),
        ("sqlite:////data/a@b/mlflow.db", "sqlite:////data/a@b/mlflow.db"),
    ],
)
def test_a_uri_loses_its_credentials_wherever_they_stand(uri, shown):
    assert masked_uri(uri) == shown


def test_a_part_of_a_password_is_masked_where_a_library_quotes_it_alone():
    masked_uri("postgresql://ann:first8@second9@127.0.0.1/runs")
    assert masked('no such host "second9@127.0.0.1"') == 'no such host "***@127.0.0.1"'


def with_key():
    write(Path("mine/estimator/keyed.yaml"), "_target_: plugins.WithKey")
    return ["--config-dir", "mine", "estimator=keyed"]


def test_a_secret_in_every_place_that_could_hold_one_reaches_no_file_log_or_output(toy, monkeypatch):
    home = slurm.install(monkeypatch)
    monkeypatch.setenv("PYTHONPATH", str(Path(slurm.__file__).parent))
    closed = f"127.0.0.1:{free_port()}"
    for name in ("HF_TOKEN", "MLFLOW_TRACKING_PASSWORD", "OF_MINE"):
        monkeypatch.setenv(name, SECRET)
    plug_in = [*toy.recipe, *with_key(), "adapt.schemes=[batch]"]
    plug_in.remove("estimator.min_occupancy=100")
    setup = f'+executor.setup=["export HF_TOKEN=${{oc.env:HF_TOKEN}}", "export MY_API_KEY={SECRET}"]'
    commands = [
        [
            *plug_in,
            f"+estimator.api_key={SECRET}",
            f"+estimator.address='http://ann:{SECRET}@{closed}/?token={SECRET}'",
        ],
        ["-m", *plug_in, "+estimator.address=${oc.env:OF_MINE}", "seed=0,1", "executor=slurm", setup],
    ]
    said = [asrlab("run", *command, *flags) for command in commands for flags in ([], ["--cfg"])]
    for uri in (f"http://ann:{SECRET}@{closed}", f"postgresql://ann:a/{SECRET}@{closed}/runs?password={SECRET}"):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        quick = ["run", *toy.recipe, "adapt.iterations=0"]
        said += [asrlab(*quick, code=1), asrlab(*quick, "--cfg"), asrlab("report", "some-run", code=1)]
    said.append(asrlab(*quick, "-m", "seed=0,1", "tracking.enabled=false", "executor=slurm"))
    assert not [outcome for outcome in said if SECRET in outcome.out + outcome.err]
    files = [path for path in Path().rglob("*") if path.is_file() and path.suffix != ".environment"]
    assert len(files) > 200
    assert not [path for path in files if SECRET.encode() in path.read_bytes() or SECRET in str(path)]
    assert "MLFLOW_TRACKING" not in (home / "2.environment").read_text()
    assert f"'MY_API_KEY': '{SECRET}'" in (home / "1.environment").read_text()


def test_reproduce_asks_for_a_credential_that_was_not_stored(toy):
    plug_in = [*with_key(), f"+estimator.api_key={SECRET}"]
    run("out", "recipe=speaker_adaptation", *toy.inputs, *plug_in, "adapt.iterations=0")
    assert "estimator.api_key" in asrlab("reproduce", "out", code=2).err
    asrlab("reproduce", "out", "estimator.api_key=an0ther", "--use-cache")


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize(("parent", "rights"), [(0o755, 0o700), (0o1777, 0o700), (0o2775, 0o770)])
def test_a_new_workspace_is_its_owners_unless_its_parent_is_a_groups(parent, rights):
    Path("parent").mkdir()
    Path("parent").chmod(parent)
    before = os.umask(0o002)
    try:
        Workspace("parent/workspace")
    finally:
        os.umask(before)
    assert mode("parent/workspace") & 0o777 == mode("parent/workspace/cache") & 0o777 == rights


def test_transcripts_are_no_more_readable_than_their_recording_and_keep_their_mode(speech):
    recording = Path(speech.manifest.read_text().splitlines()[1].split("\t")[1])
    shutil.copyfile(recording, "call.wav")
    command = ["transcribe", "call.wav", "-o", "out", "model=sphinx", *speech.inputs[1:], "adapt.iterations=0"]
    Path("call.wav").chmod(0o644)
    asrlab(*command)
    Path("out/call.txt").chmod(0o600)
    asrlab(*command)
    assert (mode("out/call.txt"), mode("out/call.srt")) == (0o600, 0o644)
    Path("call.wav").chmod(0o640)
    asrlab(*command)
    assert mode("out/call.srt") == mode("out/result/report.html") == mode("out/result/unadapted.0/text") == 0o640


def test_the_dashboard_needs_its_token_opens_the_used_experiment_and_ends_with_its_terminal(toy):
    result = run("out", *toy.recipe, "adapt.iterations=0", "tracking.enabled=true", "tracking.experiment=thesis")
    port = free_port()
    server = start("ui", "--port", port)
    token, experiment = re.search(r"token=(\S+)#/experiments/(\d+)", server.stdout.readline()).groups()

    def get(path, **headers):
        return urllib.request.urlopen(urllib.request.Request(f"http://127.0.0.1:{port}/{path}", headers=headers))

    references = f"get-artifact?path=reference/text&run_uuid={result.record.mlflow_run_id}"
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        with pytest.raises(urllib.error.HTTPError, match="401"):
            get(references, **headers)
    login = {"Authorization": f"Bearer {token}"}
    assert get(references, **login).read() == Path("out/reference/text").read_bytes()
    opened = json.load(get(f"api/2.0/mlflow/experiments/get?experiment_id={experiment}", **login))
    assert opened["experiment"]["name"] == "thesis"
    server.send_signal(signal.SIGHUP)
    finish(server)
    assert not is_listening(port)


def test_a_colleagues_commands_run_only_with_consent_from_this_command_line(speech):
    key, audio, _, words = speech.manifest.read_text().splitlines()[1].split("\t")
    script = write(Path("read.sh").absolute(), f"#!/bin/sh\ntouch {Path('ran').absolute()}\ncat {audio}\n")
    script.chmod(0o755)
    write(Path("piped/wav.scp"), f"{key} {script} |\n")
    write(Path("piped/text"), f"{key} {words}\n")
    run("theirs", *speech.recipe, "corpus.path=piped", "corpus.allow_commands=true", "adapt.iterations=0")
    Path("ran").unlink()
    assert "--allow-commands" in asrlab("report", "theirs", "--audio", code=2).err
    assert "corpus.allow_commands=true" in asrlab("reproduce", "theirs", code=2).err
    assert not Path("ran").exists()
    asrlab("report", "theirs", "--audio", "--allow-commands")
    assert Path("ran").exists()


def with_stored(folder, change):
    """Change a result's config as its author could, with the hash to match."""
    config, data = Result.read(folder).config, Result.read(folder).data
    change(config)
    write(Path(folder, "config.yaml"), yaml.safe_dump(config))
    data["hashes"]["config.yaml"] = file_hash(Path(folder, "config.yaml"))
    write(Path(folder, "result.json"), json.dumps(data))


def test_a_stored_program_is_not_run(speech):
    run("theirs", *speech.recipe, "decoder=julius", "adapt.iterations=0", "corpus.speakers=[a]")
    script = write(Path("julius").absolute(), f"#!/bin/sh\ntouch {Path('ran').absolute()}\n")
    script.chmod(0o755)
    with_stored("theirs", lambda config: config["decoder"].update(program=str(script)))
    assert "decoder.program" in asrlab("reproduce", "theirs", "--use-cache", "--workspace", speech.workspace).err
    assert not Path("ran").exists()
    with_stored("theirs", lambda config: config.update(experiment="os.system"))
    assert "no plug-in" in asrlab("reproduce", "theirs", code=2).err


def test_the_hubs_telemetry_is_off():
    from huggingface_hub import constants

    assert constants.HF_HUB_DISABLE_TELEMETRY
