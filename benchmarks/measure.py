"""Running a command and noting what it cost."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.api import Result

ASRLAB = (sys.executable, "-m", "asrlab")


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    total_megabytes: float  # the peak of all its processes together, with shared pages counted once
    output: str


def _shared_size(pid: int) -> float:
    """Return the proportional set size of a process and its descendants, in megabytes."""
    try:
        rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
        children = [
            int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()
        ]
    except OSError:  # it has ended
        return 0.0
    kilobytes = sum(int(line.split()[1]) for line in rollup.splitlines() if line.startswith("Pss:"))
    return kilobytes / 1024 + sum(map(_shared_size, children))


def measure(command: Sequence[str | Path], folder: Path | None = None, given: Path | None = None) -> Cost:
    """It runs in `folder`, and reads the file `given`."""
    with tempfile.TemporaryFile() as log, open(given or os.devnull) as stdin:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdin=stdin, stdout=log, stderr=log, cwd=folder)
        sizes, ended = [0.0], threading.Event()

        def watch() -> None:
            while not ended.wait(1):
                sizes.append(_shared_size(process.pid))

        threading.Thread(target=watch).start()
        _, status, usage = os.wait4(process.pid, 0)
        ended.set()
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode:
        sys.exit(f"{command[0]} failed:\n{output[-2000:]}")
    return Cost(seconds, usage.ru_maxrss / 1024, max(sizes), output)


def run_peer(name: str, *arguments: str | Path) -> tuple[Any, Cost]:
    """Run one of peer_programs.py, and return what it found."""
    cost = measure([sys.executable, Path(__file__).with_name("peer_programs.py"), name, *arguments])
    return json.loads(cost.output.splitlines()[-1]), cost


def converted_whisper(name: str, folder: Path) -> str:
    """Return the folder of a checkpoint as faster-whisper takes it. Another process converts it, to stay small here."""
    converter = sys.executable, "-m", "ctranslate2.converters.transformers", "--copy_files", "tokenizer.json"
    measure([*converter, "--model", name, "--output_dir", folder / "converted"])
    return str(folder / "converted")


def run_recipe(workspace: Path, *overrides: str, code: Path | None = None) -> tuple[Result, Cost]:
    """recipe=speaker_adaptation, without MLflow. With the `code` of another checkout, paths must be absolute."""
    out = tempfile.mkdtemp(dir=workspace.parent)
    settings = ("recipe=speaker_adaptation", "tracking.enabled=false", f"workspace={workspace}", f"out={out}")
    cost = measure([*ASRLAB, "run", *settings, *overrides], code)
    return Result.read(out), cost


def model_name(result: Result) -> str:
    """Return what a table calls a result's acoustic model."""
    name = result.config["decoder"].get("name") or result.config["model"].get("path")
    precision = f", `{result.data['precision']}`" if "precision" in result.data else ""
    return Path(name).name + precision if name else "The default GMM"


def stage(result: Result, name: str) -> dict[str, Any]:
    return dict(next(entry for entry in result.data["stages"] if entry["name"] == name))


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---" * len(titles) + "|")
