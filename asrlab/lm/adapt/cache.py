"""A unigram cache: words that a speaker has used become likelier."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from asrlab.lm.estimate.marginals import marginals
from asrlab.lm.model import NgramModel


class UnigramCache:
    """Mixes the sentences' own word frequencies into the model's, with the share `weight`."""

    def __init__(self, model: NgramModel, weight: float) -> None:
        self._odds = weight / (1 - weight)
        self._prior = dict(zip(model.words, marginals(model, iterations=3)[0].tolist(), strict=True))

    def __call__(self, sentences: Iterable[Sequence[str]]) -> dict[str, float]:
        """Return the gain in log probability of each word used, over the words not used."""
        counts = Counter(word for sentence in sentences for word in sentence if word in self._prior)
        share = self._odds / max(counts.total(), 1)
        return {word: math.log1p(share * count / max(self._prior[word], 1e-9)) for word, count in counts.items()}
