"""Hugging Face datasets in Parquet files. An audio folder's metadata file is a manifest."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from asrlab.audio import parquet
from asrlab.core.errors import require
from asrlab.core.warnings import some
from asrlab.corpus.layouts.manifest import COLUMNS, add_table, columns_for
from asrlab.corpus.layouts.recordings import files_in
from asrlab.corpus.model import Listing


def shards(folder: Path) -> list[Path]:
    """Return the files of the one split that the folder holds."""
    parquet_files = [path for path in files_in(folder) if path.suffix == ".parquet"]
    splits = sorted(
        {re.sub(r"-?\d+(-of-\d+.*)?\.parquet$", "*", str(path.relative_to(folder))) for path in parquet_files}
    )
    require(len(splits) < 2, f"{folder}: holds several splits: {some(splits, 12)}. Give a file, or one split's folder.")
    return parquet_files


def _objects(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, (row, holds_audio) in enumerate(parquet.read_rows(path), 1):
        if holds_audio:
            others = {key: value for key, value in row.items() if COLUMNS.names([key]) != ["audio"]}
            row = {**others, "audio": row.get("audio") or f"{path.stem}-{number}.wav", "parquet_row": number - 1}
        elif "audio" in row:
            row = {key: value for key, value in row.items() if key == "audio" or COLUMNS.names([key]) != ["audio"]}
        yield number, row


def read_parquet(paths: Sequence[Path], listing: Listing) -> None:
    """List the utterances of Parquet files. Rows are counted in place of lines."""
    tables = {path: columns_for(listing).of_objects(path, _objects(path), listing.problems) for path in paths}
    rows = [row for table in tables.values() for _, row in table.rows if "id" in row]
    # In FLEURS, the id names the sentence, which several people read.
    if len({row["id"] for row in rows}) < len({row.get("audio") for row in rows}) == len(rows):
        for row in rows:
            row["id"] += f"-{Path(row.get('audio', '')).stem}"
    for path, table in tables.items():
        add_table(path, table, listing)
