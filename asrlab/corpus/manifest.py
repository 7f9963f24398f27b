"""Manifests: a CSV, TSV or JSON-lines table with an audio file and its text in each row."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from asrlab.corpus.model import Listing, Utterance
from asrlab.corpus.textfile import read_text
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
_COLUMNS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_LINES_ABOVE_HEADER = 20
Row = tuple[int, dict[str, str]]


def _column(heading: str) -> str:
    return _COLUMNS.get("_".join(unicodedata.normalize("NFKC", heading).lower().strip().strip('"').split()), "")


def _json_rows(path: Path, lines: list[str], problems: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                fields = json.loads(line).items()
                yield number, {_column(key): str(value).strip() for key, value in fields if value is not None}
        except (ValueError, AttributeError, RecursionError):
            problems.append(f"{path}:{number}: not a JSON object. Put one object on each line.")


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in "\t,;|":
            names = [_column(cell) for cell in line.split(delimiter)]
            if {"audio", "text"} <= set(names):
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f'{path}:{index + 1}: two columns both mean "{twice[0]}". Remove one.')
                return index, delimiter, names
    raise InputError(f"{path}:1: no header names the columns audio and text. Add one, such as: id,audio,speaker,text")


def _table_rows(path: Path, lines: list[str], problems: list[str]) -> Iterator[Row]:
    header, delimiter, names = _find_header(path, lines)
    headings = lines[header].split(delimiter)
    width = max(i for i, heading in enumerate(headings) if heading.strip(' "')) + 1
    needed = max(names.index("audio"), names.index("text")) + 1
    body = lines[header + 1 :]
    # Tab-separated files are often written with no quoting at all, so that a lone quote is just a character.
    cells = (cell for line in body for cell in line.split(delimiter))
    plain = delimiter == "\t" and not any(re.fullmatch(r'"(?:[^"]|"")*"', cell) for cell in cells)
    quoting: int = csv.QUOTE_NONE if plain else csv.QUOTE_MINIMAL
    reader = csv.reader(io.StringIO("\n".join(body)), delimiter=delimiter, quoting=quoting, skipinitialspace=True)  # type: ignore[arg-type]
    number = header + 2
    try:
        for row in reader:
            row = [cell.strip() for cell in row]
            if any(row[width:]) or (any(row) and len(row) < needed):
                problems.append(
                    f"{path}:{number}: has {len(row)} fields, but the header has {width}. "
                    f"Put quotes around a text that holds {delimiter!r}, or add the missing field."
                )
            elif any(cell.count("\n") and re.search(r"\n.*\.(wav|flac|sph|mp3)", cell) for cell in row):
                problems.append(f"{path}:{number}: a quote is never closed, and swallows the next rows. Close it.")
            elif any(row) and [_column(cell) for cell in row[:width]] != names[:width]:
                yield number, dict(zip(names, row, strict=False))
            number = header + 2 + reader.line_num
    except csv.Error as error:
        problems.append(f"{path}:{number}: {error}. Check the quotes in this row.")


def _seconds(row: dict[str, str], name: str) -> float | None:
    if not row.get(name):
        return None
    try:
        value = float(row[name].replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f'{name} is "{row[name]}". Give seconds, such as 12.5.')
    return value


def read_manifest(path: Path, listing: Listing) -> None:
    text = unicodedata.normalize("NFC", read_text(path, listing.options.encoding)).replace("\u200b", "")
    rows = _json_rows if text.lstrip().startswith("{") else _table_rows
    for number, row in rows(path, text.split("\n"), listing.problems):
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
