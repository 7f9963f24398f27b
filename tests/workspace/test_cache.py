import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from samples import write

from asrlab.core.errors import InputError
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.workspace import cleanup as care
from asrlab.workspace.cache import Workspace
from asrlab.workspace.hashing import digest
from asrlab.workspace.meter import charge


class Build:
    calls = 0

    def __call__(self, folder):
        self.calls += 1
        write(folder / "value", "42")
        time.sleep(0.02)


def test_a_key_holds_contents_and_options_but_no_paths_or_time_outs():
    a, b, c = write(Path("a"), "same"), write(Path("b"), "same"), write(Path("c"), "else")
    assert digest(a) == digest(b) != digest(c)
    assert digest(KaldiDecoder(timeout=5)) == digest(KaldiDecoder()) != digest(KaldiDecoder(beam=5))
    assert digest({"a": 1, "b": 2.0}) == digest({"b": 2, "a": 1})
    distinct = [["ab"], ["a", "b"], [["a"], "b"], [1], ["1"], [None], np.zeros(2), np.zeros((1, 2)), np.zeros(2, "i8")]
    assert len(set(map(digest, distinct))) == len(distinct)


def test_parallel_runs_build_a_stage_once():
    build = Build()
    with ThreadPoolExecutor(4) as threads:
        stages = list(threads.map(lambda _: Workspace("w").stage("s", 1, build), range(4)))
    assert build.calls == 1 and len(set(stages)) == 1
    Workspace("w").stage("s", 1, build, version=2)
    assert build.calls == 2


@pytest.mark.parametrize(("name", "content"), [("value", "43"), ("value", None), ("stage.json", "{")])
def test_a_damaged_stage_is_built_again(name, content):
    build = Build()
    path = Workspace("w").stage("s", 1, build).path / name
    path.unlink() if content is None else write(path, content)
    assert Workspace("w").stage("s", 1, build).json("value") == 42 and build.calls == 2


def test_neither_a_failed_stage_nor_one_shaped_by_a_fault_is_stored():
    workspace = Workspace("w")
    with pytest.raises(ZeroDivisionError):
        workspace.stage("s", 1, lambda to: [write(to / "half", ""), 1 / 0])
    assert workspace.stage("s", 1, lambda to: [write(to / "value", "0"), charge(0, has_fault=True)]).json("value") == 0
    assert not list(Path("w/cache").glob("*/*"))


def test_cleaning_keeps_what_a_kept_run_needs_and_waits_for_running_ones():
    for name, inputs in (("kept", [1, 2]), ("gone", [2, 3])):
        workspace = Workspace("w")
        paths = [workspace.stage("s", i, Build()).path for i in inputs]
        care.record_run(workspace, name, Path(name))
    with workspace.in_use(), pytest.raises(InputError, match="a run is using"):
        care.clean(Workspace("w"), lambda record: ())
    assert care.clean(workspace, lambda record: record.stages if record.id == "kept" else ()) > 0
    assert [path.exists() for path in paths] == [True, False] and len(list(Path("w/cache/s").iterdir())) == 2


def test_a_workspace_of_a_later_format_is_refused():
    write(Path("w/workspace.json"), '{"format": 2}')
    with pytest.raises(InputError, match="later asrlab"):
        Workspace("w")
