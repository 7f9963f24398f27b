"""Words, times and confidences from a CTC model's path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.models.ctc.tokens import Tokens
from asrlab.text.normalise import END, UNKNOWN
from asrlab.wfst.frame_model import word_spans


def with_posteriors(hypothesis: Hypothesis, tokens: Tokens, logs: Array) -> Hypothesis:
    """Add confidences. A word's confidence is the mean posterior of its tokens. `logs` is (frames,), along its path."""
    posteriors, spoken = np.exp(logs), tokens.spoken[list(hypothesis.states)]
    means = (posteriors[start:end][spoken[start:end]].mean() for start, end in hypothesis.spans)
    return replace(hypothesis, confidences=tuple(round(float(mean), 4) for mean in means))


def with_spelt_words(path: Hypothesis, tokens: Tokens, separators: Array | None) -> Hypothesis:
    """Replace the one label that the graph gives to any spelt-out word by the letters along the path.

    Two unknown words cost more than one, so the search may drop the separator between them. They are parted again at
    the `separators`, the frames where the network itself gives one.
    """
    if END not in path.words:
        return path
    if not path.spans:
        return replace(path, words=tuple(UNKNOWN if word == END else word for word in path.words))
    states = np.array(path.states)
    words, spans, sources = list[str](), list[tuple[int, int]](), list[int]()
    for index, (word, (start, end)) in enumerate(zip(path.words, path.spans, strict=True)):
        parts: Sequence[tuple[int, int]] = [(start, end)]
        if word == END and separators is not None:
            inside = separators[(start < separators) & (separators < end)]
            states[inside[states[inside] == tokens.blank]] = tokens.separator or 0
            starts = np.array(list(tokens.word_starts(states[start:end])), int)
            parts = [(start + a, start + b) for a, b in word_spans(starts, ~tokens.spoken[states[start:end]])] or parts
        words += [tokens.text(states[a:b]).lower() if word == END else word for a, b in parts]
        spans += parts
        sources += [index] * len(parts)
    confidences = tuple(path.confidences[index] for index in sources if path.confidences)
    return replace(path, words=tuple(words), spans=tuple(spans), confidences=confidences, states=tuple(states.tolist()))


def greedy(tokens: Tokens, logs: Array) -> Hypothesis:
    """Return the likeliest output at each frame."""
    states = logs.argmax(axis=1)
    spans = word_spans(np.array(list(tokens.word_starts(states)), int), ~tokens.spoken[states])
    hypothesis = Hypothesis(
        tuple(tokens.text(states[start:end]) for start, end in spans), tuple(states.tolist()), spans
    )
    return replace(with_posteriors(hypothesis, tokens, logs.max(axis=1)), states=())
