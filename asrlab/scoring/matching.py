"""Finding where a transcript and a hypothesis tell of the same speech, when either may have whole sentences more."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Container, Sequence
from typing import NamedTuple

from rapidfuzz.distance import Indel, Levenshtein

from asrlab.text.scripts import has_unspaced

_ANCHOR_WORDS = 3  # so many words in a row seldom agree by chance
_SLIP_WORDS, _PHRASE_WORDS = 3, 8
_LEAST_SIMILARITY = 0.45  # one minus the letter error rate; unrelated sentences have about 0.25
_LONGEST_ASIDE_WORDS = 30
_PAUSE_SECONDS = 0.3
_LEAST_LONE_WORDS = 5  # of a stretch with a mismatch on either side


class Stretch(NamedTuple):
    """Some words of the transcript, and the words of the hypothesis that stand for the same speech."""

    transcript: range
    hypothesis: range


def _anchors(transcript: Sequence[str], hypothesis: Sequence[str]) -> list[Stretch]:
    """Return the runs of equal words, in order.

    The longest common subsequence may pair a run's outer words with like words in an extra sentence, so each run is
    then grown as far as its words agree.
    """
    blocks = Indel.opcodes(list(transcript), list(hypothesis)).as_matching_blocks()
    runs = [block for block in blocks if block.size >= _ANCHOR_WORDS]
    anchors, before = [], (0, 0)
    for run, following in itertools.pairwise([*runs, blocks[-1]]):  # the last block is empty, and marks the ends
        a, b, size = run.a, run.b, run.size
        while a > before[0] and b > before[1] and transcript[a - 1] == hypothesis[b - 1]:
            a, b, size = a - 1, b - 1, size + 1
        while a + size < following.a and b + size < following.b and transcript[a + size] == hypothesis[b + size]:
            size += 1
        anchors.append(Stretch(range(a, a + size), range(b, b + size)))
        before = a + size, b + size
    return anchors


def _slid(
    left: Stretch, right: Stretch, transcript: Sequence[str], hypothesis: Sequence[str], pauses: Sequence[float]
) -> tuple[Stretch, Stretch]:
    """Return two neighbouring anchors, with the words that both could claim divided at the longest pause.

    An extra sentence that begins or ends like its neighbour leaves it open which of the two was matched.
    """
    (a, b), (c, d) = (part.stop for part in left), (part.start for part in right)
    if a != c and b != d:
        return left, right
    forward = itertools.takewhile(
        lambda i: transcript[a + i - 1] == hypothesis[b + i - 1], range(1, len(right.transcript) + 1)
    )
    back = itertools.takewhile(
        lambda i: transcript[c + i] == hypothesis[d + i], range(-1, -len(left.transcript) - 1, -1)
    )
    shift = max([0, *forward, *back], key=lambda i: sum(pauses[word + i] for word in (b, d) if word + i < len(pauses)))
    return (
        Stretch(*(range(part.start, part.stop + shift) for part in left)),
        Stretch(*(range(part.start + shift, part.stop) for part in right)),
    )


def between(stretches: Sequence[Stretch], transcript_words: int, hypothesis_words: int) -> list[Stretch]:
    """Return what lies before each stretch, and then what lies after the last. Some of these may be empty."""
    ends = [(0, 0), *((stretch.transcript.stop, stretch.hypothesis.stop) for stretch in stretches)]
    starts = [(stretch.transcript.start, stretch.hypothesis.start) for stretch in stretches]
    starts.append((transcript_words, hypothesis_words))
    return [Stretch(range(a, c), range(b, d)) for (a, b), (c, d) in zip(ends, starts, strict=True)]


def _text(words: Sequence[str]) -> str:
    return "".join(word if has_unspaced(word) else f" {word}" for word in words).lstrip()


def _is_misrecognised(written: Sequence[str], recognised: Sequence[str], anchors: int) -> bool:
    """Return whether words differ as recognition errors do. `anchors` says on how many sides the words agree."""
    most_words = max(len(written), len(recognised))
    if anchors and most_words <= _SLIP_WORDS and abs(len(written) - len(recognised)) < _SLIP_WORDS:
        return True
    shorter, longer = sorted([_text(written), _text(recognised)], key=len)
    if anchors == 2 and most_words <= _PHRASE_WORDS and len(shorter) >= 0.6 * len(longer):
        return True
    return len(shorter) >= 0.5 * len(longer) and Levenshtein.normalized_similarity(shorter, longer) >= _LEAST_SIMILARITY


def _aside(
    gap: Stretch, transcript: Sequence[str], hypothesis: Sequence[str], pauses: Sequence[float], borders: Container[int]
) -> Stretch | None:
    """Return the part of a gap that is no recognition error: whole sentences, or words between two pauses."""
    (a, b), (c, d) = ((part.start, part.stop) for part in gap)
    sentences = [word for word in range(a, b + 1) if word in borders]
    if not sentences or max(b - a, d - c) > _LONGEST_ASIDE_WORDS:
        return None
    first, last = sentences[0], sentences[-1]
    cuts = [i for i in range(c, d + 1) if first < last or not 0 < i < len(pauses) or pauses[i] >= _PAUSE_SECONDS]

    def cost(cut: tuple[int, int]) -> tuple[int, int]:
        """Return the letter errors beside the aside, and then its length."""
        before = Levenshtein.distance(_text(transcript[a:first]), _text(hypothesis[c : cut[0]]))
        return before + Levenshtein.distance(_text(transcript[last:b]), _text(hypothesis[cut[1] : d])), cut[1] - cut[0]

    start, stop = min(itertools.combinations_with_replacement(cuts, 2), key=cost, default=(c, c))
    similarity = Levenshtein.normalized_similarity(_text(transcript[first:last]), _text(hypothesis[start:stop]))
    return Stretch(range(first, last), range(start, stop)) if similarity < _LEAST_SIMILARITY else None


def _divided(passage: Sequence[Stretch], aside_in: Callable[[Stretch], Stretch | None]) -> list[list[Stretch]]:
    """Divide a passage at its asides."""
    passages: list[list[Stretch]] = [[]]
    for stretch in passage:
        if aside := aside_in(stretch):
            passages[-1].append(Stretch(*(range(a.start, b.start) for a, b in zip(stretch, aside, strict=True))))
            passages.append([])
            stretch = Stretch(*(range(b.stop, a.stop) for a, b in zip(stretch, aside, strict=True)))
        passages[-1].append(stretch)
    return passages


def match_words(
    transcript: Sequence[str], hypothesis: Sequence[str], pauses: Sequence[float] = (), borders: Container[int] = ()
) -> list[list[Stretch]]:
    """Return the passages in which the two agree but for recognition errors.

    Each passage lists its anchors and the gaps between them, which follow each other without a break. `pauses` has the
    seconds of silence before each word of the hypothesis. `borders` has the transcript's words that begin a
    sentence or a line, and its end.
    """
    if not (transcript and hypothesis):
        return []
    anchors = _anchors(transcript, hypothesis)
    for i in range(1, len(anchors)):
        anchors[i - 1 : i + 1] = _slid(anchors[i - 1], anchors[i], transcript, hypothesis, pauses)
    anchors = [anchor for anchor in anchors if anchor.transcript]
    passages: list[list[Stretch]] = [[]]
    for i, gap in enumerate(between(anchors, len(transcript), len(hypothesis))):
        written = transcript[gap.transcript.start : gap.transcript.stop]
        recognised = hypothesis[gap.hypothesis.start : gap.hypothesis.stop]
        if _is_misrecognised(written, recognised, (i > 0) + (i < len(anchors))):
            passages[-1].append(gap)
        else:
            passages.append([])
        passages[-1] += anchors[i : i + 1]
    least = min(_LEAST_LONE_WORDS, (len(transcript) + 1) // 2)
    agreeing = set(anchors)

    def aside_in(stretch: Stretch) -> Stretch | None:
        return None if stretch in agreeing else _aside(stretch, transcript, hypothesis, pauses, borders)

    long_enough = (passage for passage in passages if sum(len(stretch.transcript) for stretch in passage) >= least)
    parts = (part for passage in long_enough for part in _divided(passage, aside_in))
    return [part for part in parts if any(s.transcript for s in part) and any(s.hypothesis for s in part)]


def extent(passage: Sequence[Stretch]) -> Stretch:
    first, last = passage[0], passage[-1]
    return Stretch(
        range(first.transcript.start, last.transcript.stop), range(first.hypothesis.start, last.hypothesis.stop)
    )


def places(passage: Sequence[Stretch]) -> dict[int, int]:
    """Return, for each of a passage's transcript words, the hypothesis word that was spoken at about the same time."""
    last = extent(passage).hypothesis[-1]
    return {
        word: min(recognised.start + int((i + 0.5) * len(recognised) / len(written)), last)
        for written, recognised in passage
        for i, word in enumerate(written)
    }


def spoken_for(transcript: Sequence[str], hypothesis: Sequence[str], unknown: Collection[int]) -> dict[int, range]:
    """Return the hypothesis words that lie between the neighbours of each of some `unknown` words of the transcript."""
    blocks = Levenshtein.opcodes(list(transcript), list(hypothesis)).as_matching_blocks()
    equal = [Stretch(range(a, a + size), range(b, b + size)) for a, b, size in blocks]
    spoken: dict[int, range] = {}
    for written, recognised in between(equal, len(transcript), len(hypothesis)):
        if words := [word for word in written if word in unknown]:
            start = recognised.start + words[0] - written.start
            count = recognised.stop - (written[-1] - words[-1]) - start
            if len(words) == words[-1] + 1 - words[0] and len(words) <= count <= _PHRASE_WORDS * len(words):
                cuts = [start + count * i // len(words) for i in range(len(words) + 1)]
                spoken |= dict(zip(words, itertools.starmap(range, itertools.pairwise(cuts)), strict=True))
    return spoken
