"""The one way in which outside programs start: no shell, a time-out, a log, and death with the parent."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import getpass
import os
import resource
import shlex
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

from asrlab.core.credentials import masked
from asrlab.core.errors import RunError

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
# Linux sends the parent-death signal when the *thread* that forked ends, so one lasting thread forks every child.
_spawner = ThreadPoolExecutor(1, "spawner")


class ProgramError(RunError):
    """An outside program crashed, hung or gave an incomplete answer."""


def die_with(parent: int) -> None:
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def spawn(command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
    """Start a program in its own process group. On Linux it is killed when this process ends, however that happens."""
    follow = functools.partial(die_with, os.getpid())
    arguments = [str(part) for part in command]
    try:
        return _spawner.submit(
            lambda: subprocess.Popen(arguments, preexec_fn=follow, start_new_session=True, **options)
        ).result()
    except (FileNotFoundError, PermissionError) as error:
        raise ProgramError(f"cannot start {arguments[0]}: {error.strerror}. Check the path.") from error


def kill(process: subprocess.Popen[bytes]) -> None:
    """End a program and whatever it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def processor_seconds() -> float:
    """Return the processor time of this process, and of the programs that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def user_name() -> str:
    with contextlib.suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser()
    return str(os.getuid())


def now() -> str:
    return datetime.now().isoformat(timespec="seconds")


def log_name(kind: str) -> str:
    return f"{kind}-{now().replace(':', '')}-{uuid.uuid4().hex[:6]}.log"


def run(
    command: Sequence[str | Path], *, timeout: float, log: Path | None = None, stdin: bytes = b"", **options: Any
) -> bytes:
    """Run a program to its end and return its standard output. The command, times, stderr and exit code go to `log`."""
    header = f"# {shlex.join(map(str, command))}\n# started {now()}\n"
    began = time.monotonic()
    process = spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    try:
        output, errors = process.communicate(stdin, timeout)
        outcome = f"exit code {process.returncode}"
    except subprocess.TimeoutExpired as expired:
        output, errors = expired.stdout or b"", expired.stderr or b""
        outcome = f"no answer within {timeout:.0f} s"
    finally:
        kill(process)
    failed = outcome != "exit code 0"
    # Some programs report their errors on standard output.
    readable_output = output[-2000:] if failed and b"\0" not in output else b""
    message = b"\n".join([readable_output, errors]).decode(errors="replace").strip()
    if log is not None:
        with log.open("a", encoding="utf-8") as file:
            file.write(
                masked(f"{header}{message}\n# ended {now()} after {time.monotonic() - began:.1f} s: {outcome}\n")
            )
    if failed:
        lines = [line.strip(". ")[:300] for line in message.splitlines() if line.strip(". ")] or ["no message"]
        cause = next((line for line in lines if line.lower().startswith(("error", "assertion_failed"))), lines[-1])
        raise ProgramError(f"{Path(command[0]).name} failed ({outcome}): {cause}" + (f". See {log}" if log else ""))
    return output
