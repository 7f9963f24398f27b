"""Parquet files, whose rows may hold whole audio files."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrlab.core.errors import InputError


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            yield file
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: not a valid Parquet file ({error}). Check that the file is complete.") from None


def _audio_column(file: Any) -> str | None:
    """Return the name of the audio column. Hugging Face stores audio as a pair of `bytes` and `path`."""
    pairs = [column.name for column in file.schema_arrow if "bytes" in getattr(column.type, "names", ())]
    return "audio" if "audio" in pairs else next(iter(pairs), None)


def read_rows(path: Path) -> Iterator[tuple[dict[str, Any], bool]]:
    """Yield each row, with the audio's name under `audio`, and whether the row holds the audio itself."""
    with _open(path) as file:
        column = _audio_column(file)
        for batch in file.iter_batches(batch_size=64):
            for row in batch.to_pylist():
                audio = row.pop(column) or {} if column else {}
                if audio.get("path"):
                    row["audio"] = audio["path"]
                yield row, audio.get("bytes") is not None


@functools.lru_cache(maxsize=1)
def _group(path: Path, number: int, *_unchanged_while: int) -> Any:
    with _open(path) as file:
        return file.read_row_group(number, columns=[_audio_column(file)]).column(0)


def audio_bytes(path: Path, row: int) -> bytes:
    """Return the audio of a row. Rows count from 0."""
    with _open(path) as file:
        sizes = [file.metadata.row_group(number).num_rows for number in range(file.num_row_groups)]
    number = 0
    while row >= sizes[number]:
        row -= sizes[number]
        number += 1
    return bytes(_group(path, number, path.stat().st_mtime_ns)[row]["bytes"].as_py())
