"""The baseline: copy the meaning of the most similar training sentence."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from asrlab.understanding.pairs import Pair, Tokens
from asrlab.understanding.terms import numbered


def _terms(sentence: Tokens) -> Counter[tuple[str, ...]]:
    return Counter([*zip(sentence), *itertools.pairwise(sentence)])


class NearestNeighbour:
    """Cosine similarity of tf-idf vectors over words and word pairs."""

    def __init__(self, pairs: Sequence[Pair], restrict: bool = False) -> None:
        """Index the training pairs. `restrict` passes over meanings with a class member that the sentence lacks."""
        self._members = [numbered(pair.meaning) for pair in pairs] if restrict else []
        self._meanings, documents = [pair.meaning for pair in pairs], [_terms(pair.sentence) for pair in pairs]
        frequencies = Counter(term for document in documents for term in document)
        self._columns = {term: i for i, term in enumerate(frequencies)}
        self._idf = np.array([1 + math.log((1 + len(pairs)) / (1 + count)) for count in frequencies.values()])
        cells = [(i, self._columns[term], n) for i, document in enumerate(documents) for term, n in document.items()]
        rows, columns, counts = map(np.array, zip(*cells, strict=True))
        weights = counts * self._idf[columns]
        self._vectors = sparse.csc_array((weights / np.sqrt(np.bincount(rows, weights**2))[rows], (rows, columns)))

    def understand(self, sentence: Sequence[str]) -> Tokens:
        known = {self._columns[term]: n for term, n in _terms(tuple(sentence)).items() if term in self._columns}
        similarity = self._vectors[:, list(known)] @ (self._idf[list(known)] * list(known.values()))
        if self._members:
            present = numbered(sentence)
            similarity = np.where([member <= present for member in self._members], similarity, -1)
        return self._meanings[int(similarity.argmax())]
