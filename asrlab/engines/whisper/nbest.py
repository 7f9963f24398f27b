"""Whisper's N best sentences as a lattice."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import RescoringLm
from asrlab.core.arrays import Array


class Candidate(NamedTuple):
    hypothesis: Hypothesis
    logprob: float  # Whisper's, of all its tokens
    coverage: float = 1.0  # the share of the speech that it explains
    term_bonus: float = 0.0


def _in_turn(parts: Sequence[Candidate], starts: Sequence[int], most_tokens: int) -> Candidate:
    """Join the sentences of an utterance's parts. If Whisper cannot take all their tokens at once, it gets none."""
    hypotheses = [part.hypothesis.shifted(start) for part, start in zip(parts, starts, strict=True)]
    tokens = (*(token for hypothesis in hypotheses for token in hypothesis.states[:-1]), *hypotheses[-1].states[-1:])
    is_whole = len(tokens) <= most_tokens and all(hypothesis.states for hypothesis in hypotheses)
    by_word: dict[str, Any] = {
        name: tuple(item for hypothesis in hypotheses for item in getattr(hypothesis, name))
        for name in ("words", "spans", "confidences", "letter_ends")
    }
    caveats = tuple(dict.fromkeys(caveat for hypothesis in hypotheses for caveat in hypothesis.caveats))
    return Candidate(
        replace(Hypothesis(states=tokens if is_whole else (), caveats=caveats), **by_word),
        logprob=sum(part.logprob / part.coverage for part in parts),
        term_bonus=sum(part.term_bonus / part.coverage for part in parts),
    )


@dataclass(frozen=True)
class NBestList:
    """Implements `Lattice`. A sentence scores (Whisper + terms + weight * LM - penalty * words) / coverage."""

    candidates: Sequence[Candidate]
    language: str = "en"
    lm: RescoringLm | None = None
    bonus: Mapping[str, float] = field(default_factory=dict)

    @property
    def first(self) -> Hypothesis:
        return self.candidates[0].hypothesis

    @classmethod
    def joined(cls, parts: Sequence[NBestList], starts: Sequence[int], count: int, most_tokens: int) -> NBestList:
        """Return the best sentences that are made of one from each part. The parts begin at the frames `starts`."""
        choices = [[part.candidates[0] for part in parts]]
        for i, part in enumerate(parts):
            choices += [[*choices[0][:i], other, *choices[0][i + 1 :]] for other in part.candidates[1:]]
        candidates = [_in_turn(choice, starts, most_tokens) for choice in choices]
        return cls(sorted(candidates, key=lambda candidate: -candidate.logprob - candidate.term_bonus)[:count])

    def with_lm(self, lm: RescoringLm) -> NBestList:
        """Return the list with this LM's scores, unless the LM is for another language."""
        return replace(self, lm=lm) if lm.suits(self.language, " ".join(self.first.words)) else self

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
        candidate = self.candidates[int(self._scores(weights).argmax())]
        best = replace(candidate.hypothesis, score=candidate.logprob)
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
