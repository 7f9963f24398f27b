"""The transcripts of each recording: text, subtitles, a ctm file and JSON."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.evaluate.word_times import TimedHypotheses
from asrlab.results.table_formats import Table
from asrlab.transcripts.captions import Line, ctm_line, joined, sentences, srt, vtt
from asrlab.transcripts.document import Segment, Transcript, TranscriptWord
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

FOLDER = "transcripts"
TIMED_SUFFIXES = (".srt", ".vtt", ".ctm", ".json")
SUFFIXES = (".txt", *TIMED_SUFFIXES)
MISMATCHES = ".mismatches.csv"


class SpokenLine(NamedTuple):
    segment: Utterance
    line: Line


class Mismatch(NamedTuple):
    """A stretch where a transcript and its speech differ. Either text may be empty."""

    utterance: Utterance  # as it was listed
    start: float  # in seconds from the start of the recording
    end: float
    transcript: str
    recognised: str


def mismatch_table(mismatches: Sequence[Mismatch]) -> str:
    """Return the mismatches as CSV."""
    rows = [
        [utterance.place.recording, f"{start:.2f}", f"{end:.2f}", transcript, recognised]
        for utterance, start, end, transcript, recognised in mismatches
    ]
    return Table(["recording", "start", "end", "transcript", "recognised"], rows).csv()


def file_stem(utterance: Utterance) -> str:
    """Return the name of the transcripts of an utterance's recording, short enough for any file system."""
    name = utterance.place.recording.replace("/", "-")
    return name if len(name.encode()) <= 240 else f"{name.encode()[:230].decode(errors='ignore')}-{digest(name)[:8]}"


def by_recording(corpus: Corpus) -> dict[str, list[Utterance]]:
    """Return each recording's decoded segments in the order of time, under a name that a file can have."""
    recordings: dict[str, list[Utterance]] = {}
    for listed in corpus.listed:
        recordings.setdefault(file_stem(listed), []).extend(corpus.segments[listed.id])
    return {name: sorted(segments, key=lambda segment: segment.start) for name, segments in recordings.items()}


def spoken_lines(segments: Sequence[Utterance], written: TimedHypotheses) -> list[SpokenLine]:
    """Return one recording's lines, in the order of time.

    A line is a sentence or, without punctuation, a segment. Where several channels speak, it starts with its channel.
    """
    spoken = [(segment, sentence) for segment in segments for sentence in sentences(written[segment.id])]
    spoken.sort(key=lambda item: item[1][0].start)
    several = len({segment.place.channel for segment, _ in spoken}) > 1
    return [
        SpokenLine(segment, Line(words, f"[{segment.place.channel}] " if several else "")) for segment, words in spoken
    ]


def transcript_of(name: str, lines: Sequence[SpokenLine], languages: Mapping[str, str]) -> Transcript:
    segments = []
    for segment, line in lines:
        words = [
            TranscriptWord(word.text, round(word.start, 2), round(word.end, 2), word.confidence) for word in line.words
        ]
        channel, language = segment.place.channel, languages.get(segment.id)
        segments.append(Segment(words[0].start, words[-1].end, channel, language, joined(line.words), words))
    return Transcript(name, " ".join(line.text for _, line in lines), segments)


def write_recordings(
    context: RunContext,
    corpus: Corpus,
    written: TimedHypotheses,
    scored: TimedHypotheses,
    languages: Mapping[str, str],
    suffixes: Sequence[str] = SUFFIXES,
    deliver: Callable[[Path, Sequence[str]], None] | None = None,
) -> None:
    """Write each recording's transcripts. The ctm file has the `scored` words, and the others the `written` ones."""
    for name, segments in by_recording(corpus).items():
        spoken = spoken_lines(segments, written)
        lines = [line for _, line in spoken]
        placed = [(segment.place.channel, word) for segment in segments for word in scored[segment.id]]
        contents = {
            ".txt": "".join(f"{line.text}\n" for line in lines),
            ".srt": srt(lines),
            ".vtt": vtt(lines),
            ".ctm": "".join(ctm_line(name, *item) for item in sorted(placed, key=lambda item: item[0])),
            ".json": json.dumps(transcript_of(name, spoken, languages).to_json(), ensure_ascii=False, indent=1) + "\n",
        }
        for suffix in suffixes:
            write_text(context.file(f"{FOLDER}/{name}{suffix}"), contents[suffix])
    if deliver:
        deliver(context.folder / FOLDER, list(by_recording(corpus)))
