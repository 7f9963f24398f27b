"""Telling a loop from real repetition: in a loop, the tokens come again and the speech does not advance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from statistics import median

_LONGEST_PHRASE = 40  # tokens
_LEAST_TOKENS = 12  # that a phrase and its repeats must fill
_PHRASE_TOKENS, _WINDOW_TOKENS, _LEAST_NEW_SHARE = 4, 48, 0.55  # of a loop whose rounds differ a little
_LEAST_TOKEN_FRAMES = 2.0  # nobody speaks a token in less than 40 ms


def ngrams(tokens: Sequence[int], n: int) -> list[tuple[int, ...]]:
    return [tuple(tokens[i : i + n]) for i in range(len(tokens) - n + 1)]


def _repetitions(tokens: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Yield where a repetition at the end of the tokens begins, and where its second round does."""
    for size in range(1, min(_LONGEST_PHRASE, len(tokens) // 2) + 1):
        span = max(2 * size, _LEAST_TOKENS)
        if span <= len(tokens) and tokens[-1] == tokens[-1 - size] and tokens[-span + size :] == tokens[-span:-size]:
            yield len(tokens) - span, len(tokens) - span + size
            break
    first, recent = len(tokens) - _WINDOW_TOKENS, ngrams(tokens[-_WINDOW_TOKENS:], _PHRASE_TOKENS)
    if first >= 0 and len(set(recent)) < _LEAST_NEW_SHARE * len(recent):
        yield first, first + next(i for i, ngram in enumerate(recent) if ngram in recent[:i])


def loop_start(tokens: Sequence[int], peaks: Sequence[int]) -> int:
    """Return how many tokens come before a loop's second round, or 0 if the tokens do not end in a loop.

    `peaks` has the frame that each token attends to.
    """
    if (repetition := min(_repetitions(tokens), key=lambda places: places[1], default=None)) is None:
        return 0
    first, second = repetition
    half = (len(tokens) - first) // 2
    advance = median(peaks[-half:]) - median(peaks[-2 * half : -half])
    return second if advance < _LEAST_TOKEN_FRAMES * half else 0
