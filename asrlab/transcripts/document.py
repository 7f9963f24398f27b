"""A recording's transcript as a value. NAME.json has the same fields."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

_FORMAT = 1


@dataclass(frozen=True)
class TranscriptWord:
    word: str
    start: float  # in seconds from the start of the recording
    end: float
    confidence: float | None  # from 0 to 1, where the decoder gives one


@dataclass(frozen=True)
class Segment:
    """A sentence or, where there is no punctuation, the speech between two pauses."""

    start: float
    end: float
    channel: str  # counts from 1
    language: str | None  # where the model tells it
    text: str
    words: list[TranscriptWord]


@dataclass(frozen=True)
class Transcript:
    recording: str
    text: str
    segments: list[Segment]

    def to_json(self) -> dict[str, Any]:
        return {"format": _FORMAT, **asdict(self)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Transcript:
        segments = [
            Segment(**{**segment, "words": [TranscriptWord(**word) for word in segment["words"]]})
            for segment in stored["segments"]
        ]
        return cls(stored["recording"], stored["text"], segments)
