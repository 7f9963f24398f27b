"""Manifests: a CSV, TSV or JSON-lines table with an audio file and its text in each row."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path

from asrlab.corpus.model import Listing, Utterance
from asrlab.errors import InputError
from asrlab.notes import some
from asrlab.text.recognise import SAMPLE_BYTES, Format, text_format
from asrlab.text.table import Columns, Table
from asrlab.text.textfile import read_composed

COLUMNS = Columns(
    {
        "id": "id utt utt_id utterance utterance_id",
        "audio": "audio audio_filepath audio_path audio_file path file filename file_name wav",
        "text": "text transcript transcription sentence",
        "speaker": "speaker spk speaker_id client_id",
        "start": "start offset",
        "end": "end",
        "duration": "duration",
    },
    needed=("audio", "text"),
    stand_ins={
        "id": "uttid segment_id key",
        "audio": "wav_filename wav_path wav_file filepath file_path",
        "text": "words wrd normalized_text txt",
        "speaker": "spk_id spkid spkr speakerid speaker_name speaker_label talker reader",
        "start": "start_time starttime begin begin_time onset start_s start_sec start_seconds",
        "end": "end_time endtime stop stop_time end_s end_sec end_seconds",
        "start_ms": "start_ms begin_ms offset_ms start_time_ms",
        "end_ms": "end_ms stop_ms end_time_ms",
        "duration": "dur duration_s duration_sec duration_seconds",
        "duration_ms": "duration_ms",
        "channel": "channel chan channel_id",
    },
)
_TIME_HEADING = re.compile(r"(?:^|[\W_]|^t)(start|begin|end|stop|offset|onset)(?:$|[\W_]|time|sec|ms|sample|frame)")
_CHANNELS = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}


def _seconds(row: Mapping[str, str], name: str) -> float | None:
    column, scale = (name, 1) if name in row else (f"{name}_ms", 1000)
    if not row.get(column):
        return None
    try:
        value = float(unicodedata.normalize("NFKC", row[column]).replace(",", "."))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f'{column} is "{row[column]}". Give a number, such as 12.5.')
    return value / scale


def channel_number(name: str) -> int | None:
    """From 0, or A and B, or left and right."""
    return int(name) if name.isdecimal() else _CHANNELS.get(name.lower())


def row_id(row: Mapping[str, str]) -> str:
    """The row's own id, or one made from its file, start and channel."""
    if not row.get("id"):
        start = _seconds(row, "start")
        stem = re.sub(r"[/\\]", "-", re.sub(r"\.\w+$", "", row.get("audio", ""))).strip(".-")
        return "_".join((stem if start is None else f"{stem}-{start:.2f}").split())
    return "_".join(row["id"].split())


def read_rows(path: Path, columns: Columns, encoding: str | None, problems: list[str]) -> Table | None:
    text = read_composed(path, encoding)
    if text.lstrip().startswith("{") or path.suffix in (".json", ".jsonl"):
        return columns.json_table(path, text.split("\n"), problems)
    table = columns.table(path, text.split("\n"), problems)
    kind = text_format(text[:SAMPLE_BYTES])
    if table is None and kind not in (None, Format.TABLE):
        raise InputError(f"{path}:1: this is {kind.value}. Give a table with a header, such as: id,audio,speaker,text")
    return table


def _name_unused(path: Path, table: Table, listing: Listing) -> None:
    unused = list(table.unused)
    if any(row.get("channel") and channel_number(row["channel"]) is None for _, row in table.rows):
        unused.append("channel")
        for _, row in table.rows:
            row.pop("channel", None)
    has_times = any("start" in row or "start_ms" in row for _, row in table.rows)
    for heading in unused:
        if _TIME_HEADING.search(heading.lower()) and not has_times:
            raise InputError(
                f'{path}:1: the column "{heading}" seems to hold times, in an unknown unit. '
                "Name such columns start and end, in seconds, or remove it."
            )
    if unused:
        listing.warnings.append(
            f"{path}: these columns are not used: {some(unused, 20)}. "
            "Those that are: id, audio, text, speaker, start, end, duration, channel."
        )


def _utterance(row: Mapping[str, str], path: Path, origin: str, cut: Collection[str], listing: Listing) -> Utterance:
    if not row.get("audio") or "text" not in row:
        raise InputError("the row lacks its audio or its text. Fill it in.")
    if row.get("speaker") == "":
        raise InputError("the speaker is empty. Fill it in.")
    start, end, duration = (_seconds(row, name) for name in ("start", "end", "duration"))
    # Without a start, a duration describes the whole file, unless other rows cut that file into parts.
    if end is None and duration and (start is not None or row["audio"] in cut):
        end = (start or 0.0) + duration
    if end is not None and end <= (start or 0):
        raise InputError(f"the segment runs from {start} to {end}. It must end after it starts.")
    audio = listing.audio(row["audio"], path.parent, start or 0.0, end, channel_number(row.get("channel", "")))
    speaker = "_".join(row.get("speaker", "speaker").split())
    return Utterance(row_id(row), speaker, audio, seconds=duration or 0.0, origin=origin)


def read_manifest(path: Path, listing: Listing) -> None:
    table = read_rows(path, COLUMNS, listing.options.encoding, listing.problems)
    if table is None:
        raise InputError(
            f"{path}:1: no header names the columns audio and text. Add one, such as: id,audio,speaker,text"
        )
    _name_unused(path, table, listing)
    cut = {row.get("audio", "") for _, row in table.rows if row.get("start") or row.get("start_ms")}
    several_channels = len({row.get("channel") for _, row in table.rows}) > 1
    some_speakers = any("speaker" in row for _, row in table.rows)
    for number, row in table.rows:
        origin = f"{path}:{number}"
        try:
            if several_channels and not row.get("id"):
                row["id"] = f"{row_id(row)}-{row.get('channel', '')}"
            utterance = _utterance(row, path, origin, cut, listing)
        except InputError as error:
            listing.unusable(f"{origin}: {error}")
            continue
        if some_speakers and "speaker" not in row:
            listing.count('name no speaker, and count as one called "speaker"', utterance.id)
        listing.utterances.append(utterance)
        listing.references[utterance.id] = row["text"]
