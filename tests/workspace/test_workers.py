import os
import sys
import time

import pytest

from asrlab.core import process
from asrlab.core.errors import RunError
from asrlab.core.process import ProgramError
from asrlab.workspace import workers as workers_module
from asrlab.workspace.workers import LocalWorkers, Resident


def test_a_worker_lasts_and_is_replaced_after_a_crash_or_a_hang(tmp_path):
    with LocalWorkers(1, tmp_path, tmp_path) as workers:
        first = workers.call(os.getpid, timeout=60)
        assert first == workers.call(os.getpid, timeout=60) != os.getpid()
        with pytest.raises(ProgramError, match=r"died \(exit code -6\)"):
            workers.call(os.abort, timeout=60)
        with pytest.raises(ProgramError, match="no answer"):
            workers.call(time.sleep, 60, timeout=0.5)
        last = workers.call(os.getpid, timeout=60)
    assert last != first
    with pytest.raises(ProcessLookupError):
        os.kill(last, 0)


def test_a_resident_is_built_once(tmp_path):
    resident = Resident("a list", list, ([1],))
    with LocalWorkers(1, tmp_path, tmp_path) as workers:
        workers.call(list.append, resident, 2, timeout=60)
        assert workers.call(list, resident, timeout=60) == [1, 2]


def test_a_program_gets_its_arguments_as_text_and_leaves_a_log(tmp_path):
    assert process.run(["echo", "$HOME; *"], timeout=30, log=tmp_path / "log") == b"$HOME; *\n"
    with pytest.raises(ProgramError, match=r"exit code 1\): ERROR: no model"):
        process.run([sys.executable, "-c", "raise SystemExit('ERROR: no model')"], timeout=30, log=tmp_path / "log")
    with pytest.raises(ProgramError, match="no answer"):
        process.run(["sleep", "60"], timeout=0.2)
    log = (tmp_path / "log").read_text()
    assert "# echo '$HOME; *'\n# started 20" in log and "exit code 0" in log and "exit code 1" in log


def test_a_worker_that_starts_while_the_run_is_stopped_gets_no_task(tmp_path, monkeypatch):
    pool, started, start = LocalWorkers(1, tmp_path, tmp_path), [], workers_module._Worker

    def start_and_close(*folders):
        started.append(start(*folders))
        pool.close()
        return started[0]

    monkeypatch.setattr(workers_module, "_Worker", start_and_close)
    with pytest.raises(RunError, match="was stopped"):
        pool.call(abs, -1, timeout=60)
    assert started[0].process.returncode is not None


@pytest.mark.parametrize(("limit", "is_kept"), [(1 << 40, True), (1, False)])
def test_only_a_worker_that_has_grown_is_retired(limit, is_kept, monkeypatch, tmp_path):
    monkeypatch.setattr("asrlab.workspace.workers._SMALL_BYTES", limit)
    with LocalWorkers(1, tmp_path, tmp_path) as own:
        first = own.call(os.getpid, timeout=60, retire=True)
        assert (own.call(os.getpid, timeout=60) == first) == is_kept


def test_an_interruption_while_items_are_handed_out_stops_the_running_ones(tmp_path):
    def items():
        yield 600
        raise KeyboardInterrupt

    with LocalWorkers(1, tmp_path, tmp_path) as workers, pytest.raises(KeyboardInterrupt):
        outcomes = []

        def sleep(seconds):
            try:
                workers.call(time.sleep, seconds, timeout=20)
            except RunError as error:
                outcomes.append(str(error))

        workers.map(sleep, items())
    assert not any("no answer" in outcome for outcome in outcomes)
