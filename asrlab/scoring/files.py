"""Reference and hypothesis files of any toolkit, joined by utterance."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import InputError, parsing, raise_all, require
from asrlab.core.warnings import counted, note, printable, some
from asrlab.corpus.layouts import manifest
from asrlab.corpus.layouts.transcribed import TRANSCRIPTS
from asrlab.scoring import alternatives
from asrlab.scoring.timed import by_channel, is_ignored, outside, segment_keys, with_segments, with_words
from asrlab.text.detect_format import SAMPLE_BYTES, Format, looks_like_id, require_format, text_format
from asrlab.text.table import Columns, ParsedTable, kept_name, split_rows
from asrlab.text.textfile import read_composed, read_start
from asrlab.transcripts.ctm import read_ctm
from asrlab.transcripts.cues import Cue, seconds_of
from asrlab.transcripts.keyed import Entry, is_trn, parse_transcripts, trn_id, unique
from asrlab.transcripts.plain import read_plain
from asrlab.transcripts.stm import IGNORED, read_stm
from asrlab.transcripts.subtitles import read_subtitles
from asrlab.transcripts.textgrid import read_textgrid
from asrlab.workspace.ledger import OwnedFolder

_RECOGNISED = {Format.STM: "stm", Format.CTM: "ctm", Format.TABLE: "table", Format.JSON: "table", Format.TRN: "trn"}
_BY_SUFFIX = {".trn": "trn", ".stm": "stm", ".ctm": "ctm", ".csv": "table"}
_WORDS = "text transcript transcription sentence words wrd"
HYPOTHESIS_HEADINGS = f"hypothesis hyp prediction predicted pred_text predicted_text pred asr_text asr {_WORDS}"
_HEADINGS = {
    "reference": f"reference ref target ground_truth {_WORDS}",
    "hypothesis": HYPOTHESIS_HEADINGS,
}


class ScoredFiles(NamedTuple):
    """The references and the hypotheses as they are written, by id."""

    references: dict[str, str]
    hypotheses: dict[str, str]
    is_stm: bool = False


@dataclass(frozen=True)
class SegmentFacts:
    """What a reference file tells of an utterance besides its words."""

    speaker: str | None = None
    seconds: float = 0.0
    columns: Mapping[str, str] = field(default_factory=dict)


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
        return replace(file, layout=layout) if layout else file

    @cached_property
    def numbered(self) -> list[tuple[int, str]]:
        return [(number, line) for number, line in enumerate(self.lines, 1) if line and not line.startswith(";;")]

    @property
    def first_words(self) -> list[str]:
        return [line.split(maxsplit=1)[0] for _, line in self.numbered]


def _cues(file: _File) -> list[Cue]:
    return list((read_stm if file.layout == "stm" else read_ctm)(file.path, "\n".join(file.lines)))


def _entry(file: _File, cues: Sequence[Cue]) -> Entry:
    text = " ".join(cue.text for cue in cues if cue.text != alternatives.NOTHING)
    return Entry(text, f"{file.path}:{cues[0].line if cues else 1}")


def _several_channels(files: Sequence[_File]) -> set[str]:
    """Return the recordings for which a CTM file has words on more than one channel."""
    counts = [Counter(recording for recording, _ in by_channel(_cues(file))) for file in files if file.layout == "ctm"]
    return {recording for count in counts for recording in count if count[recording] > 1}


def _by_recording(file: _File, with_channel: Collection[str]) -> dict[str, Entry]:
    """Return the words of each recording of a CTM file, or in the recordings `with_channel` of each channel."""
    words: dict[str, list[Cue]] = {}
    for word in sorted(_cues(file), key=lambda word: word.start):
        recording = word.recording or ""
        words.setdefault(f"{recording}-{word.channel}" if recording.lower() in with_channel else recording, []).append(
            word
        )
    return {key: _entry(file, cues) for key, cues in words.items()}


def _by_segment(reference: _File, hypothesis: _File) -> tuple[dict[str, Entry], dict[str, Entry]]:
    """Return both sides of each segment of an STM reference, joined by their times."""
    segments, others = by_channel(_cues(reference)), by_channel(_cues(hypothesis))
    for cues in (others[channel] for channel in others if channel not in segments):
        raise InputError(
            f"{hypothesis.path}:{cues[0].line}: {reference.path} has no channel {cues[0].channel} of "
            f'"{cues[0].recording}". Check that the files match.'
        )
    join = with_words if hypothesis.layout == "ctm" else with_segments
    joined = [segment for channel in segments for segment in join(segments[channel], others.get(channel, []))]
    references = {segment.key: _entry(reference, segment.reference) for segment in joined}
    return references, {segment.key: _entry(hypothesis, segment.hypothesis) for segment in joined if segment.hypothesis}


def _table(file: _File, problems: list[str], kept: Sequence[str] = ()) -> ParsedTable | None:
    spellings = {name: spellings for name, spellings in manifest.COLUMNS.spellings.items() if name != "text"}
    columns = Columns(spellings, ("text",), {**manifest.COLUMNS.stand_ins, "text": _HEADINGS[file.role]}, kept)
    if file.numbered and file.numbered[0][1].startswith(("{", "[")):
        return columns.json_table(file.path, file.lines, problems)
    with_keys = (replace(columns, needed=(key, "text")) for key in ("id", "audio"))
    tables = (each.table(file.path, file.lines, problems) for each in (*with_keys, columns))
    return next(filter(None, tables), None)


def _row_id(row: Mapping[str, str], place: int) -> str:
    return manifest.row_id(row) or f"row-{place}"


def _table_rows(file: _File, problems: list[str]) -> list[tuple[int, str, str]]:
    table = _table(file, problems)
    if table is None:
        rows = list(split_rows(file.lines, "\t" if all("\t" in line for _, line in file.numbered) else ","))
        require(
            all(len(row) == 2 for _, row in rows),
            f"{file.path}:1: no header names the columns id and text. Add one, or give --format.",
        )
        return [(number, key, words) for number, (key, words) in rows]
    problems += [f"{file.path}:{n}: the row lacks its text. Fill it in." for n, row in table.rows if "text" not in row]
    return [(n, _row_id(row, i), row.get("text", "")) for i, (n, row) in enumerate(table.rows, 1)]


def _require_two_columns(reference: _File, hypothesis: _File) -> None:
    """Refuse a table of hypotheses whose words would be taken from its column of references."""
    table = _table(hypothesis, [])
    as_reference = _table(replace(hypothesis, role="reference"), [])
    if table is None or table != as_reference:
        return
    is_copy = table.unused and _table_rows(reference, []) == _table_rows(hypothesis, [])
    require(
        not (is_copy or reference.path.samefile(hypothesis.path)),
        f"{hypothesis.path}:1: one column would serve as both sides, and these are not used: "
        f'{some(table.unused) or "none"}. Name the two columns "reference" and "hypothesis".',
    )


def _entries(file: _File, layout: str, with_channel: Collection[str] = ()) -> dict[str, Entry]:
    if layout in ("kaldi", "trn"):
        return parse_transcripts(file.path, file.numbered, layout == "trn")
    if layout == "ctm":
        return _by_recording(file, with_channel)
    problems: list[str] = []
    if layout == "lines":
        rows = [(number, f"line-{number}", line) for number, line in enumerate(file.lines, 1)]
    elif layout == "stm":
        segments = _cues(file)
        rows = [(cue.line, key, cue.text) for key, cue in zip(segment_keys(segments), segments, strict=True)]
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
        # Sentences are compared in their order, so lines that stand in another must have ids.
        is_reordered = len(keys) > 2 and others != list(filter(set(others).__contains__, keys))
        if is_reordered or all(key.lower().startswith("utt") for key in keys):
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
    if hypotheses.keys() <= references.keys():
        return hypotheses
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
    return {key: entry.value for key, entry in _entries(file, file.layout or "kaldi").items()}


def _is_transcript(path: Path) -> bool:
    """Return whether a file is the transcript of one recording: subtitles, or what `transcribe` wrote."""
    is_ours = path.suffix in (".txt", ".json") and path.name in OwnedFolder(path.parent, TRANSCRIPTS).listed()
    return is_ours or text_format(read_start(path)) is Format.SUBTITLES


def _whole_cues(path: Path, encoding: str | None) -> list[Cue]:
    text = read_composed(path, encoding)
    if path.suffix == ".json" and _is_transcript(path):
        with parsing(path, "transcript"):
            return [
                Cue(1, segment["text"], segment["start"], segment["end"]) for segment in json.loads(text)["segments"]
            ]
    readers = {
        Format.SUBTITLES: read_subtitles,
        Format.CTM: read_ctm,
        Format.STM: read_stm,
        Format.TEXTGRID: read_textgrid,
    }
    kind = text_format(text[:SAMPLE_BYTES])
    return sorted(readers[kind](path, text) if kind in readers else read_plain(path, text), key=lambda cue: cue.start)


def _whole_texts(reference: Path, hypothesis: Path, encoding: str | None) -> ScoredFiles:
    reference_cues, hypothesis_cues = _whole_cues(reference, encoding), _whole_cues(hypothesis, encoding)
    ignored = list(filter(is_ignored, reference_cues))
    name = printable(reference.stem)
    return ScoredFiles(
        {name: " ".join(cue.text for cue in reference_cues if not is_ignored(cue))},
        {name: " ".join(cue.text for cue in hypothesis_cues if cue.end is None or outside([cue], ignored))},
    )


def _joined(reference: _File, hypothesis: _File) -> tuple[dict[str, Entry], dict[str, Entry]]:
    if reference.layout == "stm" and hypothesis.layout in ("ctm", "stm"):
        return _by_segment(reference, hypothesis)
    if reference.layout == hypothesis.layout == "table":
        _require_two_columns(reference, hypothesis)
    plain = "" if reference.layout and hypothesis.layout else _plain_layout(reference, hypothesis)
    if (reference.layout or plain) == "lines":
        require(
            len(reference.lines) == len(hypothesis.lines),
            f"{reference.path} has {len(reference.lines)} lines and {hypothesis.path} has {len(hypothesis.lines)}. "
            "Without ids they must be equal.",
        )
    with_channel = _several_channels([reference, hypothesis])
    references, hypotheses = (_entries(file, file.layout or plain, with_channel) for file in (reference, hypothesis))
    return references, _matched(references, hypotheses, reference.path)


def read_scored(
    reference: Path, hypothesis: Path, encoding: str | None = None, layout: str | None = None
) -> ScoredFiles:
    """Read both files. Their `layout` is recognised if it is not given."""
    if layout is None and (_is_transcript(reference) or _is_transcript(hypothesis)):
        return _whole_texts(reference, hypothesis, encoding)
    reference_file = _File.read(reference, "reference", encoding, layout)
    references, hypotheses = _joined(reference_file, _File.read(hypothesis, "hypothesis", encoding, layout))
    if ignored := {key for key, entry in references.items() if entry.value.upper() == IGNORED}:
        note(f"left out {counted(ignored, 'segment')} marked to be ignored.", sorted(ignored))
        references = {key: entry for key, entry in references.items() if key not in ignored}
    if missing := sorted(references.keys() - hypotheses.keys()):
        note(
            f"{counted(missing, 'utterance')} had no hypothesis, and will count as deletions: {some(missing)}.", missing
        )
    return ScoredFiles(
        {key: entry.value for key, entry in references.items()},
        {key: hypotheses[key].value for key in references if key in hypotheses},
        is_stm=reference_file.layout == "stm",
    )


def read_segment_facts(
    reference: Path, encoding: str | None, layout: str | None, columns: Sequence[str]
) -> dict[str, SegmentFacts]:
    """Return the speakers, the durations and these `columns` by id, as far as a reference file has them."""
    try:
        file = _File.read(reference, "reference", encoding, layout)
    except InputError:  # it is one recording's transcript
        return {}
    if file.layout == "stm":
        cues = [cue for channel in by_channel(_cues(file)).values() for cue in channel]
        facts = (SegmentFacts(cue.speaker, (cue.end or cue.start) - cue.start) for cue in cues)
        return dict(zip(segment_keys(cues), facts, strict=True))
    table = _table(file, [], columns) if file.layout == "table" else None
    return {
        _row_id(row, place): SegmentFacts(
            row.get("speaker"),
            seconds_of(row.get("duration", "")) or 0.0,
            {name: row[kept_name(name)] for name in columns if kept_name(name) in row},
        )
        for place, (_, row) in enumerate(table.rows if table else (), 1)
    }
