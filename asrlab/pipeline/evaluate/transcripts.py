"""The transcripts of each recording: text, subtitles, a ctm file and JSON."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

from asrlab.core.files import write_text
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.evaluate.word_times import TimedHypotheses
from asrlab.transcripts.captions import Line, TimedWord, ctm_line, joined, sentences, srt, vtt
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

FOLDER = "transcripts"
SUFFIXES = (".txt", ".srt", ".vtt", ".ctm", ".json")
_JSON_FORMAT = 1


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


def _segment_json(segment: Utterance, words: Sequence[TimedWord], language: str | None) -> dict[str, object]:
    return {
        "start": round(words[0].start, 2),
        "end": round(words[-1].end, 2),
        "channel": segment.place.channel,
        "language": language,
        "text": joined(words),
        "words": [
            {"word": word.text, "start": round(word.start, 2), "end": round(word.end, 2), "confidence": word.confidence}
            for word in words
        ],
    }


def write_recordings(
    context: RunContext, corpus: Corpus, written: TimedHypotheses, scored: TimedHypotheses, languages: Mapping[str, str]
) -> None:
    """Write each recording's transcripts. The ctm file has the `scored` words, and the others the `written` ones.

    A line is a sentence or, without punctuation, a segment. Where several channels speak, it starts with its channel.
    """
    for name, segments in by_recording(corpus).items():
        spoken = [(segment, sentence) for segment in segments for sentence in sentences(written[segment.id])]
        spoken.sort(key=lambda item: item[1][0].start)
        several = len({segment.place.channel for segment, _ in spoken}) > 1
        lines = [Line(words, f"[{segment.place.channel}] " if several else "") for segment, words in spoken]
        placed = [(segment.place.channel, word) for segment in segments for word in scored[segment.id]]
        document = {
            "format": _JSON_FORMAT,
            "recording": name,
            "text": " ".join(line.text for line in lines),
            "segments": [_segment_json(segment, words, languages.get(segment.id)) for segment, words in spoken],
        }
        contents = {
            ".txt": "".join(f"{line.text}\n" for line in lines),
            ".srt": srt(lines),
            ".vtt": vtt(lines),
            ".ctm": "".join(ctm_line(name, *item) for item in sorted(placed, key=lambda item: item[0])),
            ".json": json.dumps(document, ensure_ascii=False, indent=1) + "\n",
        }
        for suffix in SUFFIXES:
            write_text(context.file(f"{FOLDER}/{name}{suffix}"), contents[suffix])
