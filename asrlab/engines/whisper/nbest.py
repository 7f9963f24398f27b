"""Whisper's N best sentences as a lattice."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import RescoringLm
from asrlab.core.arrays import Array


class Candidate(NamedTuple):
    hypothesis: Hypothesis
    logprob: float  # Whisper's, of all its tokens
    coverage: float = 1.0  # the share of the speech that it explains
    term_bonus: float = 0.0


@dataclass(frozen=True)
class NBestList:
    """Implements `Lattice`. A sentence scores (Whisper + terms + weight * LM - penalty * words) / coverage."""

    candidates: Sequence[Candidate]
    lm: RescoringLm | None = None
    bonus: Mapping[str, float] = field(default_factory=dict)

    def with_lm(self, lm: RescoringLm) -> NBestList:
        return replace(self, lm=lm)

    def with_bonus(self, bonus: Mapping[str, float]) -> NBestList:
        return replace(self, bonus=bonus)

    def narrowed(self, weights: Weights) -> NBestList:
        return self

    @cached_property
    def _lm_scores(self) -> Array:
        """Each candidate's LM score and its number of words, as (candidates, 2).

        A word as likely as the mean of Whisper's best sentence is free. Otherwise the LM would favour omissions.
        """
        scores = np.zeros((len(self.candidates), 2))
        for row, (hypothesis, *_) in zip(scores, self.candidates, strict=True):
            if self.lm:
                text = " ".join(hypothesis.words)
                words = self.lm.words(text)
                row[:] = self.lm.score(text) + sum(self.bonus.get(word, 0.0) for word in words), len(words)
        scores[:, 0] -= (scores[:, 1] + 1) * scores[0, 0] / (scores[0, 1] + 1)  # the sentence's end counts as a word
        return scores

    def _scores(self, weights: Weights) -> Array:
        logprobs = np.array([candidate.logprob + candidate.term_bonus for candidate in self.candidates])
        coverage = np.array([candidate.coverage for candidate in self.candidates])
        return np.asarray((logprobs + self._lm_scores @ (weights.lm_weight, -weights.insertion_penalty)) / coverage)

    def best(self, weights: Weights) -> Hypothesis:
        best = self.candidates[int(self._scores(weights).argmax())].hypothesis
        if self.lm is None:
            return best
        without_lm = self.candidates[int(self._scores(Weights(0, 0)).argmax())].hypothesis
        return best.with_alternatives(without_lm=replace(without_lm, states=()))

    def nbest(self, weights: Weights, count: int) -> list[tuple[Hypothesis, float]]:
        scores = self._scores(weights)
        order = np.argsort(-scores, kind="stable")[:count]
        likelihoods = np.exp(scores[order] - scores.max())
        posteriors = (likelihoods / likelihoods.sum()).tolist()
        return [(self.candidates[i].hypothesis, posterior) for i, posterior in zip(order, posteriors, strict=True)]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps([(hypothesis.to_json(), *scores) for hypothesis, *scores in self.candidates]))

    @classmethod
    def load(cls, path: Path) -> NBestList:
        return cls(
            [Candidate(Hypothesis.from_json(stored), *scores) for stored, *scores in json.loads(path.read_text())]
        )
