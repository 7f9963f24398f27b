"""What a result keeps of where it came from, so that someone else can repeat it. None of it holds a credential."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

from asrlab.config.schema import Config
from asrlab.core import process
from asrlab.core.credentials import masked, masked_file, masked_option
from asrlab.core.files import copy_file, create, open_bytes
from asrlab.core.warnings import printable
from asrlab.execution.inputs import Inputs
from asrlab.results.records import Provenance
from asrlab.workspace.context import RunContext

PLUGINS_FOLDER = "provenance/plugins"
_DIFF_FILE = "provenance/changes.diff"
_LARGEST_DIFF, _LARGEST_COPY = 1 << 21, 1 << 26
_MOST_LISTS = 100  # more are transcripts that lie beside their recordings, and move with them
_OF_CREDENTIALS = (".env*", "*.env", ".netrc", "*.pem", "*.key", "id_*", "*secret*", "*credential*", "*password*")


def _git(*arguments: str) -> bytes:
    """Return git's output, which is empty without git or outside a repository."""
    try:
        return process.run(["git", "--no-optional-locks", "-c", "core.fsmonitor=false", *arguments], timeout=30)
    except process.ProgramError:
        return b""


def _write_masked(data: bytes, path: Path, is_code: bool = False) -> None:
    with create(path) as file:
        file.write(os.fsencode(masked_file(os.fsdecode(data), is_code)))


def _keep_diff(context: RunContext) -> str | None:
    excluded = [f":(top,exclude,glob,icase)**/{pattern}" for pattern in _OF_CREDENTIALS]
    command = ["diff", "--no-ext-diff", "--no-textconv", "--no-color", "HEAD"]
    diff = _git(*command, "--", ":/", *excluded)
    if len(diff) > _LARGEST_DIFF:
        diff = _git(*command, "--stat")
    if diff:
        _write_masked(diff, context.file(_DIFF_FILE))
    return _DIFF_FILE if diff else None


def _module_path(file: Path) -> Path:
    """Return where a module's file must lie under a folder of `sys.path`."""
    roots = sorted((Path(entry).resolve() for entry in sys.path), key=lambda root: -len(root.parts))
    paths = [file.relative_to(root) for root in roots if file.is_relative_to(root)] or [Path(file.name)]
    names = [".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in paths]
    return next((path for path, name in zip(paths, names, strict=True) if name in sys.modules), paths[0])


def _files_to_keep(config: Config, inputs: Inputs) -> Iterator[tuple[Path, str]]:
    """Yield the user's recipe and groups, plug-ins and corpus lists, each with its name in the result."""
    for role, files in inputs.files.items():
        modules = [Path(name) for name in files if role.endswith(".plugin") and name.endswith(".py")]
        yield from ((file, f"{PLUGINS_FOLDER}/{_module_path(file)}") for file in modules)
    lists = inputs.lists if len(inputs.lists) <= _MOST_LISTS else []
    for folder, paths in {"recipe": config.origin.files, "lists": lists}.items():
        paths = [Path(os.path.abspath(path)) for path in paths if path.suffix != ".parquet"]  # those hold the audio
        top = os.path.commonpath([path.parent for path in paths]) if paths else ""
        yield from ((path, printable(f"provenance/{folder}/{path.relative_to(top)}")) for path in paths)


def _keep(file: Path, copy: Path) -> None:
    with open_bytes(file) as opened:
        data = opened.read()
    if b"\0" in data or masked_file(os.fsdecode(data), file.suffix == ".py") == os.fsdecode(data):
        copy_file(file, copy)
    else:
        _write_masked(data, copy, file.suffix == ".py")


def record_provenance(config: Config, inputs: Inputs, context: RunContext) -> Provenance:
    """Copy into the result what only this user has, and return where the run came from."""
    copies = {}
    for file, name in _files_to_keep(config, inputs):
        if file.is_file() and file.stat().st_size <= _LARGEST_COPY:
            _keep(file, context.file(name))
            copies[str(file)] = name
    words = config.origin.command or (Path(sys.argv[0]).name, *sys.argv[1:])
    command = printable(masked(shlex.join(map(masked_option, words))))
    commit = _git("rev-parse", "--verify", "HEAD").decode().strip() or None
    return Provenance(
        command, process.user_name(), printable(os.getcwd()), commit, commit and _keep_diff(context), copies
    )
