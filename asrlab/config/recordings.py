"""The config of a command that takes recordings by name, as `transcribe` and `align` do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.config.recipes import compose_recipe, expand
from asrlab.config.schema import Config, check_config
from asrlab.core.errors import require
from asrlab.core.warnings import printable, some


def recordings_config(
    recipe: str, overrides: Sequence[str], files: Sequence[Path | str], paths: Mapping[str, Path], out: Path
) -> Config:
    """Return the checked config. `paths` has the values of further keys, and `out` counts unless that key is set."""
    recogniser = [f"recogniser={paths['recogniser']}"] if "recogniser" in paths else []  # it shapes the composition
    ((_, chosen),) = expand([f"recipe={recipe}", *recogniser, *overrides], sweeping=False)
    values = compose_recipe(chosen)
    require(files or values["corpus"]["path"], "which recordings? Name some audio files or folders.")
    values["corpus"]["files"] = [str(Path(file).absolute()) for file in files]
    values["out"] = values["out"] or str(out)
    for key, path in paths.items():
        group, _, name = key.partition(".")
        if name:
            values[group][name] = str(path)
    names = [Path(file).absolute().name for file in files]
    return replace(
        check_config(values), title=None if values["name"] else printable(f"{some(names, 3)} {recipe}".strip())
    )
