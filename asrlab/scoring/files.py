"""Reference and hypothesis files of any toolkit, joined by utterance."""

from __future__ import annotations

import bisect
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import InputError, parsing, raise_all, require
from asrlab.core.warnings import note, printable, some
from asrlab.corpus.layouts import manifest
from asrlab.corpus.layouts.transcribed import TRANSCRIPTS
from asrlab.text.detect_format import SAMPLE_BYTES, Format, looks_like_id, require_format, text_format
from asrlab.text.table import Columns, ParsedTable, split_rows
from asrlab.text.textfile import read_composed, read_start
from asrlab.transcripts.ctm import read_ctm
from asrlab.transcripts.keyed import Entry, is_trn, parse_transcripts, trn_id, unique
from asrlab.transcripts.plain import read_plain
from asrlab.transcripts.stm import IGNORED, read_stm
from asrlab.transcripts.subtitles import read_subtitles
from asrlab.transcripts.textgrid import read_textgrid
from asrlab.workspace.ledger import OwnedFolder

LAYOUTS = ("kaldi", "lines", "trn", "table", "stm", "ctm")
_RECOGNISED = {Format.STM: "stm", Format.CTM: "ctm", Format.TABLE: "table", Format.JSON: "table", Format.TRN: "trn"}
_BY_SUFFIX = {".trn": "trn", ".stm": "stm", ".ctm": "ctm", ".csv": "table"}
_WORDS = "text transcript transcription sentence words wrd"
_HEADINGS = {
    "reference": f"reference ref target {_WORDS}",
    "hypothesis": f"hypothesis hyp prediction pred_text pred {_WORDS}",
}
_MANY_LINES = 10


@dataclass(frozen=True)
class _File:
    path: Path
    role: str
    lines: list[str]
    layout: str | None  # None while it may be "id words" or words alone

    @classmethod
    def read(cls, path: Path, role: str, encoding: str | None, layout: str | None) -> _File:
        text = read_composed(path, encoding)
        file = cls(path, role, [line.strip() for line in text.removesuffix("\n").split("\n")], layout)
        if layout is None:
            allowed = [*_RECOGNISED, Format.KEYED, Format.NUMBERED]
            kind = require_format(path, text[:SAMPLE_BYTES], allowed, "an id and its words on each line")
            layout = next((_BY_SUFFIX[suffix] for suffix in path.suffixes if suffix in _BY_SUFFIX), None)
            layout = layout or (_RECOGNISED.get(kind) if kind else None)
            layout = layout or ("trn" if is_trn([line for _, line in file.numbered]) else None)
        return cls(path, role, file.lines, layout)

    @property
    def numbered(self) -> list[tuple[int, str]]:
        return [(number, line) for number, line in enumerate(self.lines, 1) if line and not line.startswith(";;")]

    @property
    def first_words(self) -> list[str]:
        return [line.split()[0] for _, line in self.numbered]


class _Timed(NamedTuple):
    """A segment of an STM file, or a word of a CTM file."""

    recording: str
    channel: str
    start: float
    end: float
    text: str
    line: int

    @property
    def key(self) -> str:
        return f"{self.recording}-{self.channel}-{self.start:g}-{self.end:g}"


def _timed(file: _File) -> Iterator[_Timed]:
    cues = list((read_stm if file.layout == "stm" else read_ctm)(file.path, "\n".join(file.lines)))
    if file.layout == "ctm" and file.role == "hypothesis":
        if count := sum(cue.text.startswith("{ ") for cue in cues):
            note(
                f"{file.path}: {count} sets of alternatives (<ALT_BEGIN>) are scored by their first alternative alone."
            )
        cues = [cue._replace(text=re.sub(r"^\{ (.*?) ?(?:/ .*)?\}$", r"\1", cue.text).strip("@")) for cue in cues]
    for cue in cues:
        yield _Timed(cue.recording or "", cue.channel or "", cue.start, cue.end or 0.0, cue.text, cue.line)


def _several_channels(files: Sequence[_File]) -> set[str]:
    """Return the recordings for which a CTM file has words on more than one channel."""
    tracks = [{(word.recording, word.channel.lower()) for word in _timed(f)} for f in files if f.layout == "ctm"]
    counts = [Counter(recording for recording, _ in track) for track in tracks]
    return {recording for count in counts for recording in count if count[recording] > 1}


def _words_by_segment(words: _File, segments: Sequence[_Timed], with_channel: Collection[str]) -> dict[str, Entry]:
    """Give timed words to segments. As in sclite, a word belongs to the first segment that ends after its middle.

    Without segments it belongs to its recording, or in the recordings `with_channel` to its channel.
    """
    by_channel: dict[tuple[str, str], list[_Timed]] = {}
    for segment in sorted(segments, key=lambda segment: segment.end):
        by_channel.setdefault((segment.recording.lower(), segment.channel.lower()), []).append(segment)
    gathered: dict[str, list[_Timed]] = {}
    for word in sorted(_timed(words), key=lambda segment: segment.start):
        key = f"{word.recording}-{word.channel}" if word.recording in with_channel else word.recording
        if channel_segments := by_channel.get((word.recording.lower(), word.channel.lower())):
            place = bisect.bisect_right(channel_segments, (word.start + word.end) / 2, key=lambda segment: segment.end)
            key = channel_segments[min(place, len(channel_segments) - 1)].key
        gathered.setdefault(key, []).append(word)
    return {
        key: Entry(" ".join(w.text for w in segment_words), f"{words.path}:{segment_words[0].line}")
        for key, segment_words in gathered.items()
    }


def _table_rows(file: _File, problems: list[str]) -> list[tuple[int, str, str]]:
    spellings = {name: spellings for name, spellings in manifest.COLUMNS.spellings.items() if name != "text"}
    columns = Columns(spellings, ("text",), {**manifest.COLUMNS.stand_ins, "text": _HEADINGS[file.role]})
    if file.numbered and file.numbered[0][1].startswith(("{", "[")):
        table = columns.json_table(file.path, file.lines, problems)
    elif header := _headed(columns, file, problems):
        table = header
    else:
        rows = list(split_rows(file.lines, "\t" if all("\t" in line for _, line in file.numbered) else ","))
        require(
            all(len(row) == 2 for _, row in rows),
            f"{file.path}:1: no header names the columns id and text. Add one, or give --format.",
        )
        return [(index + 1, key, words) for index, (key, words) in rows]
    problems += [f"{file.path}:{n}: the row lacks its text. Fill it in." for n, row in table.rows if "text" not in row]
    return [(n, manifest.row_id(row) or f"row-{i}", row.get("text", "")) for i, (n, row) in enumerate(table.rows, 1)]


def _headed(columns: Columns, file: _File, problems: list[str]) -> ParsedTable | None:
    for key in ("id", "audio"):
        needing = Columns(columns.spellings, (key, "text"), columns.stand_ins)
        if table := needing.table(file.path, file.lines, problems):
            return table
    return None


def _entries(
    file: _File, layout: str, segments: Sequence[_Timed], with_channel: Collection[str] = ()
) -> dict[str, Entry]:
    if layout in ("kaldi", "trn"):
        return parse_transcripts(file.path, file.numbered, layout == "trn")
    if layout == "ctm":
        return _words_by_segment(file, segments, with_channel)
    problems: list[str] = []
    if layout == "lines":
        rows = [(number, f"line-{number}", line) for number, line in enumerate(file.lines, 1)]
    elif layout == "stm":
        rows = [(segment.line, segment.key, segment.text) for segment in _timed(file)]
    else:
        rows = _table_rows(file, problems)
    entries = unique(file.path, rows, problems)
    raise_all(problems, 20)
    return entries


def _plain_layout(reference_file: _File, hypothesis_file: _File) -> str:
    """Return whether files of no other layout begin their lines with ids."""
    if (
        reference_file.layout
        or hypothesis_file.layout
        or (reference_file.path.absolute().parent.parent / "result.json").exists()
    ):
        return "kaldi"
    keys, others = reference_file.first_words, hypothesis_file.first_words
    if 2 * sum(map(looks_like_id, keys)) > len(keys) or not keys:
        return "kaldi"
    distinct = len(set(keys)) == len(keys)
    if distinct and set(others) <= set(keys):
        alike = all(len(key) == 1 for key in keys) or (len(keys) > 1 and len({key[:3] for key in keys}) == 1)
        if alike or len(keys) >= _MANY_LINES or keys[0].lower().startswith("utt"):
            note(
                f"{reference_file.path}: each line's first word is taken for its id. "
                "If it is a word, add --format lines."
            )
            return "kaldi"
    elif len(reference_file.lines) == len(hypothesis_file.lines) and not distinct:
        note(f"{reference_file.path}: has no ids, so the files are compared line by line.")
        return "lines"
    raise InputError(
        f'{reference_file.path}:{reference_file.numbered[0][0]}: "{keys[0]}" may be an id or a word. '
        "Add --format kaldi if each line starts with an id, or --format lines if none does."
    )


def _matched(references: dict[str, Entry], hypotheses: dict[str, Entry], reference: Path) -> dict[str, Entry]:
    """Return the hypotheses under their references' ids. As in sclite, the case of an id does not matter."""
    spellings = Counter(trn_id(key).lower() for key in references)
    folded = {
        trn_id(key).lower(): key for key in references if spellings[trn_id(key).lower()] == 1 and key not in hypotheses
    }
    matched = {
        key if key in references else folded.pop(trn_id(key).lower(), key): entry for key, entry in hypotheses.items()
    }
    strangers = [(key, entry) for key, entry in matched.items() if key not in references]
    raise_all([f'{e.origin}: "{key}" is not in {reference}. Check that the files match.' for key, e in strangers], 5)
    return matched


def read_hypotheses(path: Path, encoding: str | None = None) -> dict[str, str]:
    """Read one file of hypotheses with ids."""
    file = _File.read(path, "hypothesis", encoding, None)
    return {key: entry.value for key, entry in _entries(file, file.layout or "kaldi", []).items()}


def _is_transcript(path: Path) -> bool:
    """Return whether a file is the transcript of one recording: subtitles, or what `transcribe` wrote."""
    is_ours = path.suffix in (".txt", ".json") and path.name in OwnedFolder(path.parent, TRANSCRIPTS).listed()
    return is_ours or text_format(read_start(path)) is Format.SUBTITLES


def _whole_text(path: Path, encoding: str | None) -> str:
    text = read_composed(path, encoding)
    if path.suffix == ".json" and _is_transcript(path):
        with parsing(path, "transcript"):
            return " ".join(segment["text"] for segment in json.loads(text)["segments"])
    readers = {
        Format.SUBTITLES: read_subtitles,
        Format.CTM: read_ctm,
        Format.STM: read_stm,
        Format.TEXTGRID: read_textgrid,
    }
    kind = text_format(text[:SAMPLE_BYTES])
    cues = readers[kind](path, text) if kind in readers else read_plain(path, text)
    return " ".join(cue.text for cue in sorted(cues, key=lambda cue: cue.start) if cue.text.upper() != IGNORED)


def read_scored(
    reference: Path, hypothesis: Path, encoding: str | None = None, layout: str | None = None
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the references and the hypotheses as written, by id. `layout` is one of `LAYOUTS`, or is recognised."""
    if layout is None and (_is_transcript(reference) or _is_transcript(hypothesis)):
        name = printable(reference.stem)
        return {name: _whole_text(reference, encoding)}, {name: _whole_text(hypothesis, encoding)}
    files = _File.read(reference, "reference", encoding, layout), _File.read(hypothesis, "hypothesis", encoding, layout)
    layouts = [file.layout or "" for file in files]
    if not all(layouts):
        plain = _plain_layout(*files)
        layouts = [layout or plain for layout in layouts]
    if layouts[0] == "lines":
        lengths = [len(file.lines) for file in files]
        require(
            lengths[0] == lengths[1],
            f"{reference} has {lengths[0]} lines and {hypothesis} has {lengths[1]}. Without ids they must be equal.",
        )
    segments = list(_timed(files[0])) if layouts[0] == "stm" else []
    references, hypotheses = (
        _entries(file, file_layout, segments, _several_channels(files))
        for file, file_layout in zip(files, layouts, strict=True)
    )
    hypotheses = _matched(references, hypotheses, reference)
    if ignored := [key for key, entry in references.items() if entry.value.upper() == IGNORED]:
        note(f"{len(ignored)} segments are marked to be ignored, and are not scored.", ignored)
        references = {key: entry for key, entry in references.items() if key not in ignored}
    if missing := sorted(references.keys() - hypotheses.keys()):
        note(f"{len(missing)} utterances have no hypothesis and count as deletions: {some(missing)}.", missing)
    return {key: entry.value for key, entry in references.items()}, {
        key: hypotheses[key].value for key in references if key in hypotheses
    }
