"""Combining each pass with a second recogniser: both models and the LM score the union of their N-best lists.

The second recogniser is never adapted. So a combined hypothesis owes nothing to any model but the one that decoded it,
and in cross-validation it can supervise the other folds as that model's own hypothesis would.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from asrlab.adaptation.combination.union import written_like
from asrlab.adaptation.protocol import Request
from asrlab.asr.hypothesis import Alternatives, Hypotheses, Hypothesis
from asrlab.asr.lattice import RescoringLm
from asrlab.asr.model import Model, ScoresSentences
from asrlab.core.arrays import Array
from asrlab.pipeline.decode.cached import align
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import Speaker
from asrlab.pipeline.options import CombineOptions
from asrlab.workspace.arrays import StoredArray
from asrlab.workspace.cache import write_json
from asrlab.workspace.hashing import digest

SECOND_SYSTEM, COMBINED = "ctc", "combined"
Sentence = tuple[str, ...]


def uncombined(hypotheses: Hypotheses) -> Hypotheses:
    """Return the first recogniser's own hypotheses."""
    return {key: hypothesis.alternatives.uncombined or hypothesis for key, hypothesis in hypotheses.items()}


def _listed(best: Hypothesis) -> list[Hypothesis]:
    return [] if best.failure else [best, *(hypothesis for hypothesis, _ in best.alternatives.nbest)]


def _score(model: ScoresSentences, features: Array | StoredArray, sentences: Sequence[Sentence]) -> list[float]:
    return model.sentence_logprobs(np.asarray(features), sentences)


def _logprobs(
    decoder: RunningDecoder, model: Model, features: Array | StoredArray, sentences: Sequence[Sentence]
) -> Array:
    """Return each sentence's log probability under a model, from a cached stage."""

    def build(folder: Path) -> None:
        timeout = decoder.recogniser.engine.timeout_for(len(features) * model.front_end.frame_seconds)
        write_json(
            folder / "scores.json", decoder.context.workers.call(_score, model, features, sentences, timeout=timeout)
        )

    key = [decoder.recogniser.model_hash, model.parameters, features, sentences]
    return np.array(decoder.context.stage("sentence_scores", key, build).json("scores.json"))


class Combiner:
    """Holds the second recogniser's first pass. Calling it combines the hypotheses of one request."""

    def __init__(
        self, options: CombineOptions, second: RunningDecoder, hypotheses: Hypotheses, speakers: Sequence[Speaker]
    ) -> None:
        self._options, self._second, self._hypotheses = options, second, hypotheses
        self._speech = {key: frames for speaker in speakers for key, frames in speaker.speech.items()}
        # Digits have no CTC tokens, so sentences are compared, and given to that model, as they are spoken.
        self._spoken = replace(second.recogniser.normaliser, numbers="spoken", keep_case=False, keep_punctuation=False)

    @property
    def content_hash(self) -> str:
        return digest(self._second.recogniser, self._options.weight, self._options.lm_weight)

    @cached_property
    def _lm(self) -> RescoringLm:
        recogniser = self._second.recogniser
        return RescoringLm(recogniser.load_rescoring_lm() or self._second.words.language_model, recogniser.normaliser)

    def _union(self, key: str, best: Hypothesis, writes_text: bool) -> dict[Sentence, Hypothesis]:
        """Return the sentences of both lists by their spoken words. Those of the second have no times or states."""
        union: dict[Sentence, Hypothesis] = {}
        for hypothesis in _listed(best):
            union.setdefault(
                tuple(word for parts in self._spoken.by_word(hypothesis.words) for word in parts), hypothesis
            )
        for hypothesis in _listed(self._hypotheses[key]):
            words = tuple(word for parts in self._second.words.scored(hypothesis) for word in parts)
            if words and words not in union:
                style = best.words, self._spoken.by_word(best.words)
                union[words] = Hypothesis(written_like(words, *style) if writes_text else words)
        return union

    def __call__(self, decoder: RunningDecoder, request: Request, hypotheses: Hypotheses) -> Hypotheses:
        model, speech, _ = request

        def choose(key: str) -> Hypothesis:
            if hypotheses[key].failure:
                return hypotheses[key]
            union = self._union(key, hypotheses[key], writes_text=model.units is None)
            candidates, second_features = list(union.values()), self._speech[key]
            scores = _logprobs(decoder, model, speech[key], [candidate.words for candidate in candidates])
            scores += self._options.weight * _logprobs(self._second, self._second.model, second_features, list(union))
            scores += self._options.lm_weight * np.array([self._lm.score(" ".join(words)) for words in union])
            return candidates[int(scores.argmax())]

        chosen = dict(zip(speech, decoder.context.workers.map(choose, list(speech)), strict=True))
        untimed = {key: speech[key] for key, hypothesis in chosen.items() if hypothesis.words and not hypothesis.states}
        chosen |= {key: aligned for key, aligned in align(decoder, model, untimed, chosen).items() if aligned.words}
        return {
            key: replace(
                hypothesis,
                caveats=hypotheses[key].caveats,
                alternatives=Alternatives(uncombined=replace(hypotheses[key], states=()).with_alternatives(nbest=())),
            )
            for key, hypothesis in chosen.items()
        }
