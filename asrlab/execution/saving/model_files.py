"""Copying a model's files into a saved recogniser."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asrlab.asr.model import Model
from asrlab.config.schema import Config
from asrlab.core.files import copy_file
from asrlab.pipeline.saved.folder import IN_FOLDER

_MODEL_FOLDER = "model"


class ModelFiles:
    """Copies the files of a model and its decoder, in the same places relative to each other."""

    def __init__(self, config: Config, model: Model, graph: list[Path], copies_hub_model: bool) -> None:
        self._options: dict[str, Any] = {"model": config.model, "decoder": config.decoder}
        self._values = {group: dict(config.resolved[group]) for group in self._options}
        self._values["model"]["extra_lexicon"] = None  # its entries are in the saved lexicon
        if not config.model_source.path and (default := config.model_source.default_path()):
            self._values["model"]["path"] = str(default)  # so that the copy serves, whatever is installed later
        self._model, self._is_on_hub = model, model.revision is not None and not copies_hub_model
        self._has_own_model = config.model_source is config.model
        self._files = [*([] if self._is_on_hub else model.files.values()), *model.option_files, *graph]
        self._files += config.decoder.files(model)
        named = [self._as_read(name) for group, key in self._paths() for name in _listed(self._values[group][key])]
        self._files += [path for path in named if path.is_file()]
        places = [*(path.parent for path in self._files), *(path for path in named if path.is_dir())]
        self._top = os.path.commonpath([os.path.abspath(place) for place in places]) if places else ""

    def _paths(self) -> Iterable[tuple[str, str]]:
        """Yield the group and the key of each option that names a file or a folder."""
        for group, options in self._options.items():
            for option in dataclasses.fields(options):
                if option.metadata.get("path") and self._values[group].get(option.name):
                    yield group, option.name

    def _as_read(self, name: str) -> Path:
        """Return a path as the model's reader took it, which may have followed a link."""
        typed = Path(os.path.abspath(name))
        is_followed = typed.is_dir() and not any(path.is_relative_to(typed) for path in self._files)
        return typed.resolve() if is_followed and any(p.is_relative_to(typed.resolve()) for p in self._files) else typed

    def name_of(self, path: Path | str) -> str:
        return os.path.normpath(os.path.join(_MODEL_FOLDER, os.path.relpath(os.path.abspath(path), self._top)))

    def copy(self, folder: Path) -> dict[str, Any]:
        """Copy the files, and return the options of the model and the decoder that name the copies."""
        for path in self._files:
            copy_file(path, folder / self.name_of(path))
        settings = {group: dict(values) for group, values in self._values.items()}
        for group, key in self._paths():
            value = self._values[group][key]
            copies = [{IN_FOLDER: self.name_of(self._as_read(name))} for name in _listed(value)]
            settings[group][key] = copies if isinstance(value, list) else copies[0]
        owner = "model" if self._has_own_model else "decoder"
        for option in dataclasses.fields(self._options[owner]):
            if option.metadata.get("name_or_folder"):
                settings[owner]["revision"] = self._model.revision if self._is_on_hub else None
                if not self._is_on_hub:
                    settings[owner][option.name] = {IN_FOLDER: self.name_of(self._model.files["config.json"].parent)}
        return settings


def _listed(value: str | list[str]) -> list[str]:
    return value if isinstance(value, list) else [value]
