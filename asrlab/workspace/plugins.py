"""The source of classes and functions from outside asrlab, on which their results depend."""

from __future__ import annotations

import ast
import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import marshal
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from asrlab.core.errors import require

_LIBRARIES = tuple({Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")})


def _package(module: str) -> str:
    return module.partition(".")[0]


def is_plugin(owner: Any) -> bool:
    package = _package(owner.__module__)
    return package == "__main__" or (package != "asrlab" and package not in sys.stdlib_module_names)


def _file_of(module: str) -> Path | None:
    origin = getattr(sys.modules.get(module), "__file__", None)
    if origin is None and _package(module) not in sys.stdlib_module_names:
        # Looking inside a package would import it.
        with contextlib.suppress(ImportError, ValueError, AttributeError):
            if "." not in module or module.rpartition(".")[0] in sys.modules:
                origin = getattr(importlib.util.find_spec(module), "origin", None)
    return Path(origin).resolve() if origin and os.path.isfile(origin) else None


def _imports(module: str, file: Path) -> Iterator[str]:
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    with contextlib.suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (name, *(f"{name}.{alias.name}" for alias in node.names))


def source_files(owner: Any) -> list[Path]:
    """Return the modules that define it, and those that they import, as far as these are not installed libraries."""
    waiting = [ancestor.__module__ for ancestor in getattr(owner, "__mro__", [owner]) if is_plugin(ancestor)]
    packages, seen, files = set(map(_package, waiting)), set(waiting), []
    while waiting:
        module = waiting.pop(0)
        file = None if _package(module) == "asrlab" else _file_of(module)
        if file and (_package(module) in packages or not any(map(file.is_relative_to, _LIBRARIES))):
            files.append(file)
            new = [name for name in dict.fromkeys(_imports(module, file)) if name not in seen]
            seen.update(new)
            waiting += new
    return files


def named_files(options: Any) -> list[Path]:
    """Return the files that a plug-in's options name."""
    values = [getattr(options, field.name) for field in dataclasses.fields(options)]
    flat = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return [Path(value) for value in flat if isinstance(value, str) and os.path.isfile(value)]


def _source_hash(owner: Any) -> str:
    parts = [file.read_bytes() for file in source_files(owner)]
    if not parts:  # defined in a notebook
        members = vars(owner).values() if inspect.isclass(owner) else [owner]
        parts = [marshal.dumps(member.__code__, 2) for member in members if inspect.isfunction(member)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


_first_source_hash = functools.cache(_source_hash)


def identity(owner: Any) -> list[str]:
    """Return what stands for a plug-in's code in a stage's key.

    Code that was edited but not imported again is neither the old plug-in nor the new one.
    """
    return [owner.__module__, owner.__qualname__, _first_source_hash(owner), _source_hash(owner)]


def use_config_dirs(folders: Iterable[Path | str]) -> list[Path]:
    """Check the user's config folders, and let their plug-ins be imported, here and in any job."""
    paths = [Path(folder).absolute() for folder in folders]
    for path in paths:
        require(path.is_dir(), f"--config-dir: {path} is not a folder. Check the path.")
        if str(path) not in sys.path:
            sys.path.append(str(path))
    return paths
