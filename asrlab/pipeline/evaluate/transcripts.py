"""A text, subtitles and a ctm file for each recording."""

from __future__ import annotations

from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.evaluate.word_times import TimedHypotheses
from asrlab.transcripts.captions import Line, ctm_line, srt
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

FOLDER = "transcripts"
SUFFIXES = (".txt", ".srt", ".ctm")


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


def write_recordings(context: RunContext, corpus: Corpus, timed: TimedHypotheses) -> None:
    """Where several channels of a recording speak, each line starts with its channel."""
    for name, segments in by_recording(corpus).items():
        spoken = [(segment.place.channel, timed[segment.id]) for segment in segments if timed[segment.id]]
        several = len({channel for channel, _ in spoken}) > 1
        lines = [Line(words, f"[{channel}] " if several else "") for channel, words in spoken]
        placed = sorted(((channel, word) for channel, words in spoken for word in words), key=lambda item: item[0])
        write_text(context.file(f"{FOLDER}/{name}.txt"), "".join(f"{line.text}\n" for line in lines))
        write_text(context.file(f"{FOLDER}/{name}.srt"), srt(lines))
        write_text(context.file(f"{FOLDER}/{name}.ctm"), "".join(ctm_line(name, *item) for item in placed))
