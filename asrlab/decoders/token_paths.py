"""Words, times and confidences from a CTC model's path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from asrlab.acoustic.tokens import Tokens
from asrlab.arrays import Array
from asrlab.decoders.protocol import Hypothesis, word_spans
from asrlab.text.normalise import END, UNKNOWN


def with_posteriors(found: Hypothesis, tokens: Tokens, logs: Array) -> Hypothesis:
    """A word's confidence is the mean posterior of its tokens. `logs` is (frames,), along its path."""
    posteriors, spoken = np.exp(logs), tokens.spoken[list(found.states)]
    means = (posteriors[start:end][spoken[start:end]].mean() for start, end in found.spans)
    return replace(found, confidences=tuple(round(float(mean), 4) for mean in means))


def with_spelt_words(found: Hypothesis, tokens: Tokens) -> Hypothesis:
    """The graph gives one label for any word that is spelt out."""
    if END not in found.words:
        return found
    states = np.array(found.states)
    spelt = [tokens.text(states[start:end]).lower() for start, end in found.spans] or [UNKNOWN] * len(found.words)
    return replace(
        found, words=tuple(own if word == END else word for word, own in zip(found.words, spelt, strict=True))
    )


def greedy(tokens: Tokens, logs: Array) -> Hypothesis:
    """The likeliest output at each frame."""
    states = logs.argmax(axis=1)
    spans = word_spans(np.array(list(tokens.word_starts(states)), int), ~tokens.spoken[states])
    found = Hypothesis(tuple(tokens.text(states[start:end]) for start, end in spans), tuple(states.tolist()), spans)
    return replace(with_posteriors(found, tokens, logs.max(axis=1)), states=())
