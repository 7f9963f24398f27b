"""One hypothesis from several, by ROVER."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from asrlab.adaptation.combination.rover import rover_choices
from asrlab.asr.hypothesis import Hypothesis


def _in_order(spans: Sequence[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Return the spans without the overlaps that come from mixing hypotheses."""
    starts = list(itertools.accumulate((start for start, _ in spans), max))
    ends = [end for _, end in spans]
    ends[:-1] = map(min, ends, starts[1:])
    return tuple((start, max(start, end)) for start, end in zip(starts, ends, strict=True))


def vote(hypotheses: Sequence[Hypothesis]) -> Hypothesis:
    """Return the result of ROVER voting.

    Each chosen word keeps the times and the output that it has in the first hypothesis to hold it there.
    """
    chosen = [
        (hypotheses[system], place) for system, place in rover_choices([hypothesis.words for hypothesis in hypotheses])
    ]
    spans = [voter.spans[place] for voter, place in chosen if voter.spans]
    return Hypothesis(
        tuple(voter.words[place] for voter, place in chosen),
        spans=_in_order(spans) if len(spans) == len(chosen) else (),
        outputs=tuple(voter.outputs[place] for voter, place in chosen if voter.outputs),
    )
