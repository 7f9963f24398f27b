"""Manifests: a CSV, TSV, JSON-lines table or spreadsheet with an audio file, and perhaps its text, in each row."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from asrlab.audio.source import Audio
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import some
from asrlab.corpus.model import Listing, Track, Utterance
from asrlab.text import spreadsheet
from asrlab.text.detect_format import SAMPLE_BYTES, Format, text_format
from asrlab.text.table import Columns, ParsedTable, Row, kept_name
from asrlab.text.textfile import read_composed
from asrlab.transcripts.cues import seconds_of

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
        "start_sample": "start_sample start_samples",
        "end_sample": "end_sample end_samples stop_sample",
        "parquet_row": "parquet_row",
        "duration": "dur duration_s duration_sec duration_seconds",
        "duration_ms": "duration_ms",
        "channel": "channel chan channel_id",
    },
)
_TIME_HEADING = re.compile(r"(?:^|[\W_]|^t)(start|begin|end|stop|offset|onset)(?:$|[\W_]|time|sec|ms|sample|frame)")
_DATA_ROOT = re.compile(r"^(\$\w+|\{\w+\})[/\\]")  # SpeechBrain's stand-in for the folder of the recordings
_CLIP_TOLERANCE_SECONDS = 0.05
_CHANNELS = {"a": 0, "b": 1, "l": 0, "r": 1, "left": 0, "right": 1}


def columns_for(listing: Listing, needed: tuple[str, ...] = COLUMNS.needed) -> Columns:
    needed = needed if listing.options.needs_audio else tuple({"audio": "id"}.get(name, name) for name in needed[-1:])
    return replace(COLUMNS, needed=needed, kept=listing.options.group_by)


def _seconds(row: Mapping[str, str], name: str) -> float | None:
    column, scale = (name, 1) if name in row else (f"{name}_ms", 1000)
    if not row.get(column):
        return None
    value = seconds_of(row[column])
    if value is None:
        raise InputError(f'{column} is "{row[column]}". Give a number such as 12.5, or a time such as 1:02:03.5.')
    return value / scale


def channel_number(name: str) -> int | None:
    """Return a channel's index, from a number that counts from 0, or A and B, or left and right."""
    return int(name) if name.isdecimal() else _CHANNELS.get(name.lower())


def row_id(row: Mapping[str, str]) -> str:
    """Return the row's own id, or one made from its file, start and channel."""
    if not row.get("id"):
        start = _seconds(row, "start")
        stem = re.sub(r"[/\\]", "-", re.sub(r"\.\w+$", "", row.get("audio", ""))).strip(".-")
        return "_".join((stem if start is None else f"{stem}-{start:.2f}").split())
    return "_".join(row["id"].split())


def _of_spreadsheet(path: Path, listing: Listing) -> ParsedTable | None:
    sheets = spreadsheet.read_sheets(path)
    for name, rows in sheets.items():
        table = columns_for(listing).of_cells(path, rows, listing.problems)
        if table := table or columns_for(listing, ("audio",)).of_cells(path, rows, listing.problems):
            if others := [other for other in sheets if other != name]:
                listing.warnings.append(f'{path}: the sheet "{name}" is read, and these are not: {some(others)}.')
            return table
    return None


def _of_text(path: Path, listing: Listing) -> ParsedTable | None:
    text = read_composed(path, listing.options.encoding)
    if text.lstrip().startswith("{") or path.suffix in (".json", ".jsonl"):
        return columns_for(listing).json_table(path, text.split("\n"), listing.problems)
    lines = text.split("\n")
    table = columns_for(listing).table(path, lines, listing.problems)
    table = table or columns_for(listing, ("audio",)).table(path, lines, listing.problems)
    kind = text_format(text[:SAMPLE_BYTES])
    if table is None and kind not in (None, Format.TABLE):
        raise InputError(f"{path}:1: this is {kind.value}. Give a table with a header, such as: id,audio,speaker,text")
    return table


def _counts_samples(table: ParsedTable) -> bool:
    """Return whether times are in samples, as SpeechBrain's `start` and `stop` are.

    No other file with its columns has whole numbers in the thousands there.
    """
    rows = [row for _, row in table.rows]
    if not {"ID", "wav", "start", "stop"} <= set(table.headings):
        return False
    are_integers = all(row.get("start", "").isdecimal() and row.get("end", "").isdecimal() for row in rows)
    return are_integers and any(int(row["end"]) - int(row["start"]) >= 1000 for row in rows)


def _name_unused(path: Path, table: ParsedTable, listing: Listing) -> None:
    unused = list(table.unused)
    if any(row.get("channel") and channel_number(row["channel"]) is None for _, row in table.rows):
        unused.append("channel")
        for _, row in table.rows:
            row.pop("channel", None)
    has_times = any(row.keys() & {"start", "start_ms", "start_sample"} for _, row in table.rows)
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


def _recording(row: Mapping[str, str], path: Path, listing: Listing) -> Audio:
    channel = channel_number(row.get("channel", ""))
    if "parquet_row" in row and path.suffix == ".parquet":
        chosen_channel = listing.options.channel if channel is None else channel
        return Audio(str(path.resolve()), channel=chosen_channel, row=int(row["parquet_row"]))
    name = _DATA_ROOT.sub("", row["audio"])
    # Common Voice leaves the folder out.
    in_clips = not (path.parent / name).exists() and (path.parent / "clips" / name).exists()
    return listing.audio(f"clips/{name}" if in_clips else name, path.parent, channel=channel)


def _is_cut_already(audio: Audio, start: float, end: float, listing: Listing) -> bool:
    """Return whether a file is just this segment, whose times then say where it lay in a longer recording."""
    seconds = listing.recording(audio).seconds
    return end > seconds and abs(end - start - seconds) < min(_CLIP_TOLERANCE_SECONDS, start / 2)


def _without_audio(row: Mapping[str, str], origin: str) -> Utterance:
    require(row_id(row), "the row has neither an id nor an audio file. Add the column id.")
    start, end, duration = (_seconds(row, name) for name in ("start", "end", "duration"))
    track = Track(PurePosixPath(row["audio"]).stem) if row.get("audio") and not (start or end) else None
    speaker, seconds = "_".join((row.get("speaker") or "speaker").split()), duration or (end or 0) - (start or 0)
    return Utterance(row_id(row), speaker, None, max(seconds, 0.0), origin=origin, track=track)


def _utterance(row: Mapping[str, str], path: Path, origin: str, cut: Collection[str], listing: Listing) -> Utterance:
    if not listing.options.needs_audio:
        return _without_audio(row, origin)
    require(row.get("audio"), "the row lacks its audio. Fill it in.")
    require(row.get("speaker") != "", "the speaker is empty. Fill it in.")
    start, end, duration = (_seconds(row, name) for name in ("start", "end", "duration"))
    audio = _recording(row, path, listing)
    if row.get("start_sample") or row.get("end_sample"):
        first, last = (_seconds(row, name) for name in ("start_sample", "end_sample"))
        rate = listing.recording(audio).rate
        # SpeechBrain reads to the end where the two are equal, and its duration may be the whole file's.
        start, end, duration = (first or 0) / rate, last / rate if last and last != first else None, None
    # Without a start, a duration describes the whole file, unless other rows cut that file into parts.
    if end is None and duration and (start is not None or row["audio"] in cut):
        end = (start or 0.0) + duration
    if end is not None and end <= (start or 0):
        raise InputError(f"the segment runs from {start} to {end}. It must end after it starts.")
    if start and end and _is_cut_already(audio, start, end, listing):
        start = end = None
    speaker = "_".join(row.get("speaker", "speaker").split())
    audio = replace(audio, start=start or 0.0, end=end)
    return Utterance(row_id(row), speaker, audio, seconds=duration or 0.0, origin=origin)


def add_rows(path: Path, rows: Sequence[Row], listing: Listing) -> None:
    """List a manifest's utterances. An empty cell is no transcript."""
    cut = {row.get("audio", "") for _, row in rows if row.get("start") or row.get("start_ms")}
    several_channels = len({row.get("channel") for _, row in rows}) > 1
    some_speakers = any("speaker" in row for _, row in rows)
    for number, row in rows:
        origin = f"{path}:{number}"
        try:
            if several_channels and not row.get("id"):
                row["id"] = f"{row_id(row)}-{row.get('channel', '')}"
            utterance = _utterance(row, path, origin, cut, listing)
        except InputError as error:
            listing.unusable(f"{origin}: {error}")
            continue
        if some_speakers and "speaker" not in row:
            listing.count('named no speaker, and will count as one called "speaker"', utterance.id)
        listing.add(utterance, row.get("text") or None)
        for column in listing.options.group_by:
            if kept_name(column) in row:
                listing.groups.setdefault(column, {})[utterance.id] = row[kept_name(column)]


def add_table(path: Path, table: ParsedTable, listing: Listing) -> None:
    if _counts_samples(table):
        listing.warnings.append(f"{path}: start and stop are taken to count samples, as in SpeechBrain.")
        for _, row in table.rows:
            row["start_sample"], row["end_sample"] = row.pop("start"), row.pop("end")
    _name_unused(path, table, listing)
    add_rows(path, table.rows, listing)


def read_manifest(path: Path, listing: Listing) -> None:
    table = _of_spreadsheet(path, listing) if path.suffix.lower() in spreadsheet.SUFFIXES else _of_text(path, listing)
    if table is None:
        raise InputError(f"{path}:1: no header names the column audio. Add one, such as: id,audio,speaker,text")
    add_table(path, table, listing)
