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

from asrlab.core.errors import InputError, nearest, parsing, require
from asrlab.core.migrations import current_config, current_result, require_known_format
from asrlab.results.flat_json import from_json
from asrlab.results.records import Findings, Record, System
from asrlab.scoring.wer import Scoring
from asrlab.text.textfile import read_text
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import OwnedFolder, finish_replacing

FORMAT = 1
WITHOUT_EFFECT = ("name", "out", "jobs", "workspace", "executor", "tracking", "sweep")
RESULT_FILE, CONFIG_FILE = "result.json", "config.yaml"
VOCABULARY_FILE = "perplexity/vocabulary.txt"
UTTERANCES_FILE, WORDS_FILE = "utterances.csv", "words.csv"
SWEEP_FILE = "sweep.json"
DEV_FOLDER = "dev"
"""Where a result has its hypotheses of corpus.dev, and where a sweep has the points that ran on that alone."""


def file_name(name: str) -> str:
    """Return any name as one file name, different for different names."""
    safe = re.sub(r"[^\w=,+.-]|^\.", lambda match: urllib.parse.quote(match[0], safe="").replace(".", "%2E"), name)
    return safe if len(safe.encode()) <= 180 else f"{safe[:40]}-{digest(name)}"


def short_path(path: str) -> str:
    """Return a short name for a path. Folders such as `test` mean little without their parent's name."""
    return "/".join(Path(path).parts[-2:]) if not Path(path).suffix else Path(path).name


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
        finish_replacing(path.parent)
        is_sweep = not path.exists() and path.with_name(SWEEP_FILE).exists()
        require(not is_sweep, f"{folder}: is a sweep. Give the folder of one of its points, or use api.load_study.")
        with parsing(path, "result file"):
            data = json.loads(read_text(path))
            if not isinstance(data, dict) or not isinstance(data["systems"], list):
                raise ValueError("it lists no systems")
            require_known_format(path, data["format"], FORMAT)
        result = cls(path.parent, data)
        with parsing(path, "result file"):
            try:
                _ = result.record
            except (TypeError, AttributeError) as error:
                raise ValueError(error) from None
        return result

    @cached_property
    def record(self) -> Record:
        return from_json(Record, current_result(self.data))

    @property
    def findings(self) -> Findings:
        return self.record.findings

    @property
    def scoring(self) -> Scoring:
        """The rules by which its hypotheses were scored."""
        return self.findings.scoring

    def find(self, name: str) -> System:
        """Return a system by its label, or by its name for its last iteration."""
        systems = self.findings.systems
        known = {system.name: system for system in systems} | {system.label: system for system in systems}
        if name not in known:
            raise InputError(f'{self.folder}: has no system "{name}". {nearest(name, known)}')
        return known[name]

    @property
    def systems(self) -> list[dict[str, Any]]:
        """The systems as result.json has them."""
        return list(self.data["systems"])

    def final_systems(self) -> list[dict[str, Any]]:
        """Return the last iteration of each, as result.json has it."""
        return list({system["name"]: system for system in self.systems}.values())

    def system(self, name: str) -> dict[str, Any]:
        """Return what `find` does, as result.json has it."""
        return self.systems[self.findings.systems.index(self.find(name))]

    @cached_property
    def _hashes(self) -> Mapping[str, str]:
        """The hash of each file. Before release 0.4, only the folder's ledger had them."""
        return self.record.hashes or {
            name: values[-1] for name, values in OwnedFolder(self.folder, "result").listed().items()
        }

    def file(self, name: str) -> Path:
        """Return the path of one of the result's files, which must be as the run wrote it."""
        path = self.folder / name
        require(
            path.is_file() and self._hashes.get(name) in (None, file_hash(path)),
            f"{path}: is missing, damaged or edited. Restore it, or make it again: `asrlab reproduce --use-cache`.",
        )
        return path

    def read_file(self, name: str) -> str:
        return self.file(name).read_text(encoding="utf-8")

    def is_finished(self) -> bool:
        """Return whether no fault shaped it, and all that it measured or learnt is still there."""
        try:
            for name in self.record.files:
                if "/" in name or name == CONFIG_FILE:
                    self.file(name)
        except InputError:
            return False
        return not self.record.faults

    @cached_property
    def config(self) -> dict[str, Any]:
        """The config as it is stored."""
        try:
            return dict(yaml.safe_load(read_text(self.folder / CONFIG_FILE)))
        except (yaml.YAMLError, TypeError, ValueError, RecursionError):
            raise InputError(f"{self.folder / CONFIG_FILE}: is damaged. Restore it from the run's artifacts.") from None

    @cached_property
    def used_options(self) -> dict[str, Any]:
        """The config by key, without the keys that had no part in the run."""
        unused = tuple(f"{key}." for key in (*self.record.unused, *WITHOUT_EFFECT))
        return {key: value for key, value in flatten(self.config) if not f"{key}.".startswith(unused)}

    @property
    def test_set_name(self) -> str:
        """The corpus's name, or the test text's for a run without speech."""
        corpus, texts = self.config.get("corpus", {}), self.config.get("text", {})
        kind = str(corpus.get("_target_", "test")).rpartition(".")[2].lower()
        if kind == "synthesised":
            return f"synthesised {short_path(corpus['path'])}"
        if kind == "prompts" or (kind == "librispeech" and not corpus["path"]):
            return f"{kind}/{corpus['part']}"
        pairs = self.config.get("pairs", {})
        paths = corpus.get("path"), *corpus.get("files", ()), pairs.get("test"), texts.get("test"), texts.get("general")
        return next((short_path(path) for path in paths if path), kind)

    def current_config(self) -> dict[str, Any]:
        """Return a config that asks today's code for the same run."""
        return current_config(self.config, self.record.versions["asrlab"])

    def transcripts(self, name: str) -> dict[str, list[str]]:
        """Return one of the run's Kaldi `text` files."""
        rows = (line.split() for line in self.read_file(name).split("\n"))
        return {row[0]: row[1:] for row in rows if row}

    @cached_property
    def references(self) -> dict[str, list[str]]:
        return self.transcripts("reference/text")

    @cached_property
    def speakers(self) -> dict[str, str]:
        """Each utterance's speaker."""
        return {key: names[0] for key, names in self.transcripts("reference/utt2spk").items()}

    def listed_id(self, key: str) -> str:
        """Return the id of the utterance that a segment was cut from, or else the id itself."""
        segments = self.transcripts("reference/segments") if "reference/segments" in self.record.files else {}
        return segments[key][0] if key in segments else key

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        """The words that its LMs know, in lower case."""
        return frozenset(self.read_file(VOCABULARY_FILE).split() if VOCABULARY_FILE in self.record.files else ())

    @property
    def routine_notes(self) -> list[str]:
        """The notes that could not change the answer. Releases before 0.3 did not tell them apart."""
        return [message for message in self.record.notes if message not in self.record.warnings]
