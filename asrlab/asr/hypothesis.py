"""The result of recognising one utterance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class Weights(NamedTuple):
    """How a search weighs the language model against the acoustic model."""

    lm_weight: float
    insertion_penalty: float


class SearchCost(NamedTuple):
    """The processor time of one utterance's search, in seconds."""

    seconds: float = 0.0
    scoring_seconds: float = 0.0  # the part of `seconds` that went on likelihoods
    retry_seconds: float = 0.0  # the part of `seconds` that came after a first search found no path
    effort: int | None = None  # how many state likelihoods the search looked up, if they were counted


class Alternatives(NamedTuple):
    """The other hypotheses that a search gave for the same utterance, where they were asked for."""

    without_lm: Hypothesis | None = None  # a neural model's best words with no language model
    nbest: tuple[tuple[Hypothesis, float], ...] = ()  # the best sentences, each with its posterior among them
    by_weights: tuple[tuple[Weights, Hypothesis], ...] = ()  # the best at each setting that tuning may choose
    uncombined: Hypothesis | None = None  # the recogniser's own best, where two recognisers were combined


@dataclass(frozen=True)
class Hypothesis:
    """The words of one utterance. Whatever else the decoder does not give stays empty."""

    words: tuple[str, ...] = ()
    states: tuple[int, ...] = ()  # each frame's HMM state or CTC token, -1 where it is not known; or Whisper's tokens
    spans: tuple[tuple[int, int], ...] = ()  # each word's first frame, and the frame after its last
    confidences: tuple[float, ...] = ()  # one for each word
    failure: str | None = None  # why there is no result
    caveats: tuple[str, ...] = ()  # warnings about this utterance; each continues "3 of 20 utterances"
    outputs: tuple[str, ...] = ()  # each word's output form, where that depends on its pronunciation
    # For each word, the frame after each of its letters, where a "word" is a clause in a script without spaces.
    letter_ends: tuple[tuple[int, ...], ...] = ()
    score: float | None = field(default=None, compare=False)  # the acoustic model's log-likelihood of its path
    alternatives: Alternatives = field(default_factory=Alternatives)
    cost: SearchCost = field(default_factory=SearchCost, compare=False)

    def with_caveat(self, caveat: str) -> Hypothesis:
        return replace(self, caveats=(*self.caveats, caveat))

    def with_alternatives(self, **alternatives: Any) -> Hypothesis:
        return replace(self, alternatives=self.alternatives._replace(**alternatives))

    def with_cost(self, **costs: Any) -> Hypothesis:
        return replace(self, cost=self.cost._replace(**costs))

    def shifted(self, frames: int) -> Hypothesis:
        """Return the hypothesis with its words so many frames later."""
        spans = tuple((start + frames, end + frames) for start, end in self.spans)
        return replace(
            self, spans=spans, letter_ends=tuple(tuple(end + frames for end in ends) for ends in self.letter_ends)
        )

    def at(self, weights: Weights) -> Hypothesis:
        """Return this hypothesis with the words that other weights gave."""
        other = dict(self.alternatives.by_weights).get(weights)
        if other is None:
            return self
        return replace(other, states=self.states, caveats=self.caveats, alternatives=self.alternatives, cost=self.cost)

    def followed_by(self, rescored: Hypothesis) -> Hypothesis:
        """Return the result of rescoring this search's lattice, with the warnings and the cost of both steps."""
        return replace(
            rescored.with_alternatives(without_lm=self.alternatives.without_lm or rescored.alternatives.without_lm),
            caveats=tuple(dict.fromkeys(self.caveats + rescored.caveats)),
            cost=self.cost._replace(seconds=self.cost.seconds + rescored.cost.seconds),
        )

    def to_json(self) -> dict[str, Any]:
        without_lm, nbest, by_weights, uncombined = self.alternatives
        settings: dict[int, tuple[list[tuple[int, float, float]], Hypothesis]] = {}  # most share a hypothesis
        for place, (weights, hypothesis) in enumerate(by_weights):
            settings.setdefault(id(hypothesis), ([], hypothesis))[0].append((place, *weights))
        alternatives = [
            without_lm and without_lm.to_json(),
            [(hypothesis.to_json(), posterior) for hypothesis, posterior in nbest],
            [(shared, hypothesis.to_json()) for shared, hypothesis in settings.values()],
            uncombined and uncombined.to_json(),
        ]
        return {**vars(self), "alternatives": alternatives}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], states: Any = None) -> Hypothesis:
        without_lm, nbest, by_weights, uncombined = stored["alternatives"]
        tried = [(settings, cls.from_json(hypothesis)) for settings, hypothesis in by_weights]
        placed = {place: (Weights(*weights), each) for settings, each in tried for place, *weights in settings}
        alternatives = Alternatives(
            cls.from_json(without_lm) if without_lm else None,
            tuple((cls.from_json(hypothesis), posterior) for hypothesis, posterior in nbest),
            tuple(placed[place] for place in range(len(placed))),
            cls.from_json(uncombined) if uncombined else None,
        )
        return cls(
            **{name: tuple(stored[name]) for name in ("words", "confidences", "caveats", "outputs")},
            states=tuple(stored["states"]) if states is None else states,
            spans=tuple(map(tuple, stored["spans"])),
            letter_ends=tuple(map(tuple, stored.get("letter_ends", ()))),
            failure=stored["failure"],
            score=stored.get("score"),
            alternatives=alternatives,
            cost=SearchCost(*stored["cost"]),
        )


Hypotheses = Mapping[str, Hypothesis]
"""Hypotheses by utterance id."""
