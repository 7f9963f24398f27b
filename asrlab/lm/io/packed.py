"""A model's own tables as a file, which opens at once: it is mapped, and read only where it is used."""

from __future__ import annotations

import zipfile
from pathlib import Path

import numpy as np

from asrlab.core.arrays import map_arrays
from asrlab.core.errors import parsing
from asrlab.core.migrations import require_known_format
from asrlab.lm.model import NgramModel
from asrlab.lm.trie import FORMAT, MARK

SUFFIX = ".npz"


def is_packed(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(64)
    return start.startswith(b"PK") and MARK.encode() in start


def read_packed(path: Path, verify: bool = True) -> NgramModel:
    """Read a packed LM. `verify` reads the whole file once, to compare it with its checksums."""
    with parsing(path, "packed language model"):
        try:
            with zipfile.ZipFile(path) as archive:
                damaged = archive.testzip() if verify else None
        except (zipfile.BadZipFile, NotImplementedError, EOFError) as error:
            raise ValueError(str(error)) from None
        if damaged:
            raise ValueError(f"{damaged} is damaged")
        require_known_format(path, map_arrays(path)[MARK][0], FORMAT)
        model = NgramModel.load(path)
        sizes = [len(keys) for keys in model.trie.keys if keys.dtype == np.int64]
        if not (sizes == model.sizes and sizes[:-1] == list(map(len, model.backoffs)) and sizes[0] == len(model.words)):
            raise ValueError("its tables do not match")
    return model
