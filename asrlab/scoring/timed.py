"""Giving the words of a CTM or STM hypothesis to the segments of an STM reference."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from asrlab.transcripts.cues import Cue
from asrlab.transcripts.stm import IGNORED


class ScoredSegment(NamedTuple):
    """Segments of the reference, and the parts of the hypothesis that are compared with them."""

    key: str
    reference: Sequence[Cue]
    hypothesis: Sequence[Cue]


def is_ignored(segment: Cue) -> bool:
    return segment.text.upper() == IGNORED


def _end(cue: Cue) -> float:
    return cue.start if cue.end is None else cue.end


def middle(cue: Cue) -> float:
    return (cue.start + _end(cue)) / 2


def outside(cues: Iterable[Cue], stretches: Sequence[Cue]) -> list[Cue]:
    """Return the cues whose middle lies in none of the stretches."""
    return [cue for cue in cues if not any(other.start <= middle(cue) < _end(other) for other in stretches)]


def by_channel(cues: Iterable[Cue]) -> dict[tuple[str, str], list[Cue]]:
    """Return the cues of each recording's channel, in the order of their starts."""
    channels: dict[tuple[str, str], list[Cue]] = {}
    for cue in sorted(cues, key=lambda cue: cue.start):
        channels.setdefault(((cue.recording or "").lower(), (cue.channel or "").lower()), []).append(cue)
    return channels


def segment_keys(segments: Sequence[Cue]) -> list[str]:
    """Return an id for each segment. Two speakers may have the same times."""
    uses: Counter[str] = Counter()
    keys = []
    for segment in segments:
        key = f"{segment.recording}-{segment.channel}-{segment.start:.10g}-{_end(segment):.10g}"
        uses[key] += 1
        keys.append(key if uses[key] == 1 else f"{key}-{uses[key]}")
    return keys


def with_words(segments: Sequence[Cue], words: Sequence[Cue]) -> Iterator[ScoredSegment]:
    """Divide one channel's words as sclite does: each goes to the first segment that ends after its middle.

    No word goes to an earlier segment than the word before it.
    """
    latest_ends = list(itertools.accumulate(map(_end, segments), max))
    parts: list[list[Cue]] = [[] for _ in segments]
    place = 0
    for word in words:
        place = min(bisect.bisect_right(latest_ends, middle(word), lo=place), len(segments) - 1)
        parts[place].append(word)
    return map(ScoredSegment, segment_keys(segments), ([segment] for segment in segments), parts)


def _likeness(segment: Cue, other: Cue) -> float:
    """Return the share of their joint time in which both lie."""
    shared = min(_end(segment), _end(other)) - max(segment.start, other.start)
    return shared / max(max(_end(segment), _end(other)) - min(segment.start, other.start), 1e-9)


def _partners(segments: Sequence[Cue], others: Sequence[Cue]) -> list[Cue] | None:
    """Return for each segment the one of `others` at about the same time, or None unless all have exactly one."""
    left, partners = list(others), []
    for segment in segments if len(segments) == len(others) else ():
        partner = max(left, key=lambda other: (_likeness(segment, other), other.speaker == segment.speaker))
        if _likeness(segment, partner) <= 0.5:
            return None
        left.remove(partner)
        partners.append(partner)
    return partners or None


def _overlapping(segments: Sequence[Cue], others: Sequence[Cue]) -> Iterator[tuple[list[Cue], list[Cue]]]:
    """Yield both sides' segments for each stretch of time in which one of them is always going on."""
    timeline = sorted([(cue, 0) for cue in segments] + [(cue, 1) for cue in others], key=lambda item: item[0].start)
    sides: tuple[list[Cue], list[Cue]] = ([], [])
    end = 0.0
    for cue, side in timeline:
        if cue.start >= end and sides[0]:
            yield sides
            sides = ([], [])
        sides[side].append(cue)
        end = max(end, _end(cue))
    if any(sides):
        yield sides


def with_segments(segments: Sequence[Cue], others: Sequence[Cue]) -> Iterator[ScoredSegment]:
    """Match one channel's hypothesis segments by time. Where the two sides are cut differently, both are joined."""
    others = outside((cue for cue in others if not is_ignored(cue)), list(filter(is_ignored, segments)))
    keys = dict(zip(segments, segment_keys(segments), strict=True))
    yield from (ScoredSegment(keys[segment], [segment], []) for segment in segments if is_ignored(segment))
    for reference, hypothesis in _overlapping([segment for segment in segments if not is_ignored(segment)], others):
        if partners := _partners(reference, hypothesis):
            for segment, partner in zip(reference, partners, strict=True):
                yield ScoredSegment(keys[segment], [segment], [partner])
        else:
            yield ScoredSegment(keys[reference[0]] if reference else segment_keys(hypothesis)[0], reference, hypothesis)
