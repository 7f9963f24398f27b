"""The folder of a saved recogniser. docs/formats.md describes it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from asrlab.asr.engine import Engine
from asrlab.asr.front_end import SupportsVtln
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import InputError, require
from asrlab.core.migrations import require_known_format
from asrlab.pipeline.lm.texts import LM_FILE
from asrlab.pipeline.options import LmOptions
from asrlab.text.normalise import Normaliser
from asrlab.text.textfile import LARGEST_LIST, read_text
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.hashing import digest, file_hash
from asrlab.workspace.ledger import files_under, finish_replacing

FORMAT = 1
DESCRIPTION_FILE, PARAMETERS_FILE, CARD_FILE = "recogniser.json", "parameters.npz", "README.md"
IN_FOLDER = "in_folder"
"""In the description, {"in_folder": NAME} stands for a path within the folder."""
_REMEDY = "Copy the whole folder again, or save the recogniser anew."


@dataclass(frozen=True)
class Description:
    """All of recogniser.json but its format and its checksum."""

    settings: Mapping[str, Any]  # the options of model, decoder, lm and normalise
    model_hash: str  # of the acoustic model's files
    graph_options: str  # a hash of the decoder's options that shaped the graph
    may_rescore: bool
    kaldi_graph: str | None  # the graph folder of a Kaldi system, if that is what is searched
    terms: list[str]
    warp: float  # the VTLN factor of the speaker whose parameters it has
    cut: str  # as corpus.cut and corpus.max_seconds were in its run
    max_seconds: float
    origin: Mapping[str, Any]  # the run, the system and the speaker that it comes from
    files: Mapping[str, str]  # the hash of each other file, except the card

    def write(self, folder: Path) -> None:
        """Write the description, with the hashes of all files that the folder has by now."""
        files = {name: file_hash(folder / name) for name in files_under(folder)}
        stored = asdict(replace(self, files=files))
        write_json(folder / DESCRIPTION_FILE, {"format": FORMAT, "checksum": digest(stored), **stored}, indent=1)


def _read_description(path: Path) -> Description:
    try:
        stored = json.loads(read_text(path, most=LARGEST_LIST))
        require_known_format(path, int(stored["format"]), FORMAT)
        if stored.pop("format") and stored.pop("checksum") != digest(stored):
            raise ValueError
        for group in ("model", "decoder"):
            str(stored["settings"][group]["_target_"])
        LmOptions(**stored["settings"]["lm"])
        dict(stored["settings"]["normalise"])
        return Description(**stored)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is damaged, or was edited. {_REMEDY}") from None


@dataclass(frozen=True)
class SavedRecogniser:
    folder: Path
    description: Description

    @classmethod
    def read(cls, folder: Path | str) -> SavedRecogniser:
        """Open a folder, and check each of its files against its hash."""
        folder = Path(folder).expanduser().absolute()
        finish_replacing(folder)
        require(
            (folder / DESCRIPTION_FILE).is_file(),
            f"{folder}: has no {DESCRIPTION_FILE}, so it is no recogniser. Make one with: asrlab save RUN -o DIR",
        )
        saved = cls(folder, _read_description(folder / DESCRIPTION_FILE))
        for name, value in saved.description.files.items():
            path = saved._inside(name)
            require(path.is_file(), f"{path}: is missing from the recogniser. {_REMEDY}")
            require(file_hash(path) == value, f"{path}: is damaged, or was edited. {_REMEDY}")
        return saved

    def _inside(self, name: str) -> Path:
        is_inside = not Path(name).is_absolute() and ".." not in Path(name).parts
        require(is_inside, f"{self.folder / DESCRIPTION_FILE}: names {name}, which lies outside the folder. {_REMEDY}")
        return self.folder / name

    def _with_paths(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self._with_paths, value))
        if not isinstance(value, Mapping):
            return value
        if IN_FOLDER in value:
            return str(self._inside(value[IN_FOLDER]))
        return {key: self._with_paths(item) for key, item in value.items()}

    @property
    def settings(self) -> dict[str, Any]:
        """The options of model, decoder, lm and normalise, with the paths that the files have now."""
        return dict(self._with_paths(self.description.settings))

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.description.terms)

    @property
    def is_adapted(self) -> bool:
        return PARAMETERS_FILE in self.description.files

    def _has(self, part: str) -> bool:
        return any(name.startswith(f"{part}/") for name in self.description.files)

    def part(self, part: str) -> Stage:
        """Return a subfolder, with the same hash as the cached stage that it was copied from."""
        files = self.description.files
        hashes = {name.removeprefix(f"{part}/"): files[name] for name in files if name.startswith(f"{part}/")}
        return Stage(self.folder / part, digest(hashes))

    def restored(self, model: Model) -> Model:
        """Return the model that the settings name, with the saved parameters."""
        require(
            digest(model.files) == self.description.model_hash,
            f"{self.folder}: was saved with other files of its acoustic model than are here now. "
            "Leave the model's keys as they were saved, and remove any damaged copy from Hugging Face's cache.",
        )
        return with_warp(
            model.restored(self.folder / PARAMETERS_FILE) if self.is_adapted else model, self.description.warp
        )

    def has_lm_options(self, options: LmOptions) -> bool:
        """Return whether these options ask for the saved LM, searched as it was saved."""
        return replace(options, export=[]) == LmOptions(**self.settings["lm"])

    def recogniser(self, model: Model, engine: Engine, normaliser: Normaliser) -> Recogniser:
        """Return the recogniser. It has its graph, unless the engine's options ask for another."""
        description = self.description
        engine.check(model, graph=description.kaldi_graph is not None)
        return Recogniser(
            model,
            engine,
            engine.version(),
            normaliser,
            lexicon=None if model.units and not self._has("lexicon") else self.part("lexicon"),
            space=self.part("space"),
            given_graph=self._inside(description.kaldi_graph) if description.kaldi_graph else None,
            graph=self.part("graph") if digest(engine.graph_options()) == description.graph_options else None,
            rescoring_lm=self.part("lm") if f"lm/{LM_FILE}" in description.files else None,
            may_rescore=description.may_rescore,
            terms=self.terms,
            is_adapted=self.is_adapted,
        )


def with_warp(model: Model, factor: float) -> Model:
    """Return the model with a front end that applies this VTLN factor."""
    if factor == 1:
        return model
    assert isinstance(model.front_end, SupportsVtln)
    return replace(model, front_end=model.front_end.warped(factor))  # type: ignore[type-var]
