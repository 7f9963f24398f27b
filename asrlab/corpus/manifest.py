"""Manifests: a CSV, TSV or JSON-lines table with an audio file and its text in each row."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from asrlab.corpus.model import Listing, Utterance
from asrlab.corpus.table import Columns, Row
from asrlab.corpus.textfile import read_composed
from asrlab.errors import InputError

_SPELLINGS = {
    "id": "id utt utt_id utterance utterance_id",
    "audio": "audio audio_filepath audio_path audio_file path file filename file_name wav",
    "text": "text transcript transcription sentence words",
    "speaker": "speaker spk speaker_id client_id",
    "start": "start offset",
    "end": "end",
    "duration": "duration",
}
_COLUMNS = Columns(_SPELLINGS, needed=("audio", "text"))


def _json_rows(path: Path, lines: list[str], problems: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                fields = json.loads(line).items()
                yield number, {_COLUMNS.name(key): str(value).strip() for key, value in fields if value is not None}
        except (ValueError, AttributeError, RecursionError):
            problems.append(f"{path}:{number}: not a JSON object. Put one object on each line.")


def _seconds(row: dict[str, str], name: str) -> float | None:
    if not row.get(name):
        return None
    try:
        value = float(unicodedata.normalize("NFKC", row[name]).replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f'{name} is "{row[name]}". Give seconds, such as 12.5.')
    return value


def read_manifest(path: Path, listing: Listing) -> None:
    text = read_composed(path, listing.options.encoding)
    is_json = text.lstrip().startswith("{") or path.suffix in (".json", ".jsonl")
    rows = (_json_rows if is_json else _COLUMNS.rows)(path, text.split("\n"), listing.problems)
    if rows is None:
        raise InputError(
            f"{path}:1: no header names the columns audio and text. Add one, such as: id,audio,speaker,text"
        )
    for number, row in rows:
        try:
            if not row.get("audio") or "text" not in row:
                raise InputError("the row lacks its audio or its text. Fill it in.")
            if row.get("speaker") == "":
                raise InputError("the speaker is empty. Fill it in.")
            start, end = _seconds(row, "start"), _seconds(row, "end")
            if start is not None and end is None and (duration := _seconds(row, "duration")):
                end = start + duration
            if end is not None and end <= (start or 0):
                raise InputError(f"the segment runs from {start} to {end}. It must end after it starts.")
            audio = listing.audio(row["audio"], path.parent, start or 0.0, end)
        except InputError as error:
            listing.unusable(f"{path}:{number}: {error}")
            continue
        stem = re.sub(r"[/\\]", "-", re.sub(r"\.\w+$", "", row["audio"])).strip(".-")
        key = "_".join((row.get("id") or (stem if start is None else f"{stem}-{start:.2f}")).split())
        speaker = "_".join(row.get("speaker", "speaker").split())
        listing.utterances.append(Utterance(key, speaker, audio, origin=f"{path}:{number}"))
        listing.references[key] = row["text"]
