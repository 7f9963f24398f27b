"""A run's result folder. It is the complete record: reports and MLflow are both made from it."""

from __future__ import annotations

import json
import re
import urllib.parse
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from asrlab.core.errors import InputError, nearest, parsing
from asrlab.scoring.wer import Scoring
from asrlab.text.textfile import read_text
from asrlab.workspace.hashing import digest

FORMAT = 1
RESULT_FILE, CONFIG_FILE = "result.json", "config.yaml"
StoredSystem = Mapping[str, Any]
"""A system as result.json has it."""


def label(system: StoredSystem) -> str:
    """Return a system's name within its run: `unadapted`, or `cv.2` for the second iteration."""
    return f"{system['name']}.{system['iteration']}" if system.get("iteration") else str(system["name"])


def file_name(name: str) -> str:
    """Return any name as one file name, different for different names."""
    safe = re.sub(r"[^\w=,+.-]|^\.", lambda match: urllib.parse.quote(match[0], safe="").replace(".", "%2E"), name)
    return safe if len(safe.encode()) <= 180 else f"{safe[:40]}-{digest(name)}"


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@dataclass(frozen=True)
class Result:
    folder: Path
    data: dict[str, Any]

    @classmethod
    def read(cls, folder: Path | str) -> Result:
        path = Path(folder) if Path(folder).name == RESULT_FILE else Path(folder) / RESULT_FILE
        with parsing(path, "result file"):
            data = json.loads(read_text(path))
            if not isinstance(data, dict) or not isinstance(data["systems"], list):
                raise ValueError("it lists no systems")
            if data["format"] != FORMAT:
                raise InputError(f"{path}: format {data['format']} comes from a later asrlab. Upgrade.")
        return cls(path.parent, data)

    @property
    def systems(self) -> list[StoredSystem]:
        return list(self.data["systems"])

    @cached_property
    def config(self) -> dict[str, Any]:
        try:
            return dict(yaml.safe_load(read_text(self.folder / CONFIG_FILE)))
        except (yaml.YAMLError, TypeError, ValueError):
            raise InputError(f"{self.folder / CONFIG_FILE}: is damaged. Restore it from the run's artifacts.") from None

    @property
    def scoring(self) -> Scoring:
        """The rules by which its hypotheses were scored."""
        meanings = any("token_error_rate" in system for system in self.systems)
        return Scoring(self.data.get("optional_words", False), literal=meanings or "optional_words" not in self.data)

    def final_systems(self) -> list[StoredSystem]:
        """Return the last iteration of each."""
        return list({system["name"]: system for system in self.systems}.values())

    def system(self, name: str) -> StoredSystem:
        """Return a system by its label, or by its name for its last iteration."""
        known = {**{s["name"]: s for s in self.systems}, **{label(s): s for s in self.systems}}
        if name not in known:
            raise InputError(f'{self.folder}: has no system "{name}". {nearest(name, known)}')
        return known[name]

    def transcripts(self, name: str) -> dict[str, list[str]]:
        """Return one of the run's Kaldi `text` files."""
        rows = (line.split() for line in read_text(self.folder / name).split("\n"))
        return {row[0]: row[1:] for row in rows if row}
