"""Nested subsets of speech, for curves of the error rate against the amount that was learnt from."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from asrlab.corpus.model import Corpus, Utterance
from asrlab.workspace.hashing import digest


def ids_within(utterances: Sequence[Utterance], minutes: float, seed: int) -> set[str]:
    """Draw utterances until the next would pass `minutes`. With one seed, more minutes hold the draw of fewer."""
    drawn = sorted(utterances, key=lambda utterance: digest(seed, utterance.id))
    totals = itertools.accumulate(utterance.seconds for utterance in drawn)
    return {utterance.id for utterance, seconds in zip(drawn, totals, strict=True) if seconds <= 60 * minutes}


def with_adaptation_minutes(corpus: Corpus, minutes: float, seed: int) -> Corpus:
    """Return the corpus with all but so many minutes of each speaker marked as only to be decoded."""
    learnt_from, partly = set[str](), set[str]()
    for speaker, utterances in corpus.by_speaker().items():
        learnt_from |= (drawn := ids_within(utterances, minutes, seed))
        if len(drawn) < len(utterances):
            partly.add(speaker)
    # The statistics of cmvn.scp are those of all of a speaker's speech.
    marked = [
        replace(utterance, is_learnt_from=utterance.id in learnt_from, cmvn=None)
        if utterance.speaker in partly
        else utterance
        for utterance in corpus.utterances
    ]
    return replace(corpus, utterances=tuple(marked))
