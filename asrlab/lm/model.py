"""The back-off n-gram model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.lm.text import BOS, EOS, SPECIAL, UNK, ids_in, pack_words, unpack_words
from asrlab.lm.trie import Trie, union
from asrlab.text.normalise import Normaliser
from asrlab.text.vocabulary_match import Speller

IMPOSSIBLE = -99.0
"""The log10 of zero, as ARPA files write it."""


def log10(values: Array, out: Array | None = None) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.log10(values, out=out)
    return np.asarray(np.maximum(logs, IMPOSSIBLE, out=logs), np.float32)


def exp10(logs: Array) -> Array:
    values = np.asarray(logs * np.float64(np.log(10)))
    np.exp(values, out=values)
    values[~(logs > IMPOSSIBLE)] = 0
    return values


@dataclass(frozen=True, eq=False)
class NgramModel:
    trie: Trie
    logprobs: tuple[Array, ...]  # float32 log10, one array for each order
    backoffs: tuple[Array, ...]  # likewise, for each order but the highest
    # How its ARPA file spells the unknown word and the two ends of a sentence. An empty unknown word is left out.
    markers: tuple[str, ...] = SPECIAL

    @classmethod
    def from_grams(
        cls, words: Sequence[str], grams: Sequence[Array], logprobs: Sequence[Array], backoffs: Sequence[Array]
    ) -> NgramModel:
        """Build a model from unsorted tables. Missing histories and suffixes get what backing off gives them."""
        trie = Trie.containing(words, grams)
        probabilities: list[Array] = []
        weights: list[Array] = []
        for n in trie.orders:
            if n == 1:
                table = np.full(len(words), IMPOSSIBLE, np.float32)
            else:
                table = weights[-1][trie.history(n)] + probabilities[-1][trie.suffix(n)]
            rows = trie.rows(grams[n - 1])
            table[rows] = logprobs[n - 1]
            probabilities.append(np.maximum(table, IMPOSSIBLE))
            if n < trie.order:
                weights.append(np.zeros(trie.size(n), np.float32))
                weights[-1][rows] = np.maximum(backoffs[n - 1], IMPOSSIBLE)
        probabilities[0][BOS] = IMPOSSIBLE
        return cls(trie, tuple(probabilities), tuple(weights))

    @classmethod
    def normalised(
        cls, trie: Trie, logprobs: Sequence[Array], closed: Array | None = None, former: Sequence[Array] = ()
    ) -> NgramModel:
        """Give each history the back-off weight that makes it sum to 1. Words marked `closed` get weight 0.

        A history whose listed words take all the mass keeps its `former` weight: some tools write such models.
        """
        tables = [exp10(table) for table in logprobs]
        tables[0] /= tables[0].sum()
        backoffs = []
        for n in trie.orders[1:]:
            history, size, table = trie.history(n), trie.size(n - 1), tables[n - 1]
            seen = np.bincount(history, table, size)
            below = np.bincount(history, tables[n - 2][trie.suffix(n)], size)
            # With nothing left on either side, the listed words share all the mass.
            full = (seen > 0) & ((seen > 1 - 1e-7) | (below > 1 - 1e-6))
            weight = np.where(below > 1 - 1e-6, 1.0, np.maximum(exp10(former[n - 2]), 1e-7) if former else 1e-7) * full
            np.divide(1 - seen, 1 - below, out=weight, where=~full & (below < 1))
            if n == 2 and closed is not None:
                full |= closed & (seen > 0)
                weight[closed] = 0
            table /= np.where(full, seen, 1)[history]
            backoffs.append(log10(weight))
        return cls(trie, tuple(map(log10, tables)), tuple(backoffs))

    @property
    def words(self) -> tuple[str, ...]:
        return self.trie.words

    @cached_property
    def likeliest_first(self) -> list[str]:
        """The vocabulary in the order that a `Speller` wants."""
        return [self.words[i] for i in np.argsort(-self.logprobs[0], kind="stable").tolist()]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return dict(zip(self.words, range(len(self.words)), strict=True))

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.likeliest_first, Normaliser())

    def ids_of(self, words: Sequence[str]) -> Array:
        """Return the words' ids. A word that is not there as spelt may be there in another letter case."""
        spelt = (word if word in self._numbers else self._speller.find(word) or word for word in words)
        return np.array([self._numbers.get(word, UNK) for word in spelt], np.int32)

    @property
    def order(self) -> int:
        return self.trie.order

    @property
    def sizes(self) -> list[int]:
        return [len(table) for table in self.logprobs]

    @property
    def ends_sentences(self) -> bool:
        return bool(self.logprobs[0][EOS] > IMPOSSIBLE)

    @property
    def closed(self) -> Array:
        """The words after which only listed words may follow."""
        closed: Array = self.backoffs[0] <= IMPOSSIBLE if self.backoffs else np.zeros(len(self.words), bool)
        return np.asarray(closed & (np.arange(len(closed)) != EOS))

    def _back_off(self, rows: Sequence[Array], histories: Sequence[Array]) -> Array:
        scores = self.logprobs[0][rows[0]].astype(np.float64)
        for n, (row, history) in enumerate(zip(rows[1:], histories, strict=False), 2):
            scores[history >= 0] += self.backoffs[n - 2][history[history >= 0]]
            scores[row >= 0] = self.logprobs[n - 1][row[row >= 0]]
        return scores

    def score_text(self, ids: Array) -> Array:
        """Return the log10 probability of each token of a text in this vocabulary. The values at `<s>` mean nothing."""
        rows = self.trie.rows_along(ids)
        return self._back_off(rows, [np.roll(row, 1) for row in rows])

    def score(self, grams: Array) -> Array:
        """Return the log10 probability of the last word of each (count, n) n-gram, listed or not."""
        histories = [self.trie.rows(grams[:, -n:-1]) for n in range(2, min(self.order, grams.shape[1]) + 1)]
        rows = [self.trie.find(n, history, grams[:, -1]) for n, history in enumerate(histories, 2)]
        return self._back_off([grams[:, -1], *rows], histories)

    def logprob(self, *words: str) -> float:
        """Return log10 P(last word | the words before it)."""
        return float(self.score(self.ids_of(" ".join(words).split())[None])[0])

    def renormalised(self) -> NgramModel:
        return NgramModel.normalised(self.trie, self.logprobs, self.closed, self.backoffs)

    def restricted(self, keep: Array) -> NgramModel:
        """Keep only the marked words and the special ones. Scores stay as they are, so histories sum to less than 1."""
        masks = [keep | (np.arange(len(keep)) <= EOS)]
        for n in self.trie.orders[1:]:
            masks.append(masks[-1][self.trie.history(n)] & masks[0][self.trie.word(n)])
        return self.subset(masks)

    def subset(self, masks: Sequence[Array]) -> NgramModel:
        """Return the n-grams under closed masks, with their scores unchanged."""
        logprobs, backoffs = (tuple(map(np.extract, masks, tables)) for tables in (self.logprobs, self.backoffs))
        return NgramModel(self.trie.subset(masks), logprobs, backoffs)

    def over(self, vocabulary: Sequence[str]) -> NgramModel:
        """Return the same model on a vocabulary that holds all its words; new words get probability 0."""
        ids = ids_in(vocabulary, self.words)
        grams = [ids[self.trie.grams(n)] for n in self.trie.orders]
        return NgramModel.from_grams(vocabulary, grams, self.logprobs, self.backoffs)

    def widened(self, grams: Array) -> tuple[NgramModel, Array]:
        """Add these n-grams of the top order, at what backing off gives them. Also return the old ones' new rows."""
        empty = [np.zeros((0, n), np.int32) for n in range(1, self.order)]
        trie, (places, _) = union([self.trie, Trie.containing(self.words, [*empty, grams])])
        logprobs, backoffs = (
            [self.logprobs[0]],
            [np.zeros(trie.size(n + 1), np.float32) for n in range(len(self.backoffs))],
        )
        for table, old_backoffs, place in zip(backoffs, self.backoffs, places, strict=False):
            table[place] = old_backoffs
        for n in trie.orders[1:]:
            logprobs.append(np.maximum(backoffs[n - 2][trie.history(n)] + logprobs[-1][trie.suffix(n)], IMPOSSIBLE))
            logprobs[-1][places[n - 1]] = self.logprobs[n - 1]
        return NgramModel(trie, tuple(logprobs), tuple(backoffs)), places[-1]

    def with_sentence_ends(self) -> NgramModel:
        """Return a model that can end a sentence.

        A model that was trained without sentence markers gets an end after one word in twenty.
        """
        if self.ends_sentences:
            return self
        unigrams = self.logprobs[0].copy()
        unigrams[EOS] = np.log10(1 / 19)
        return NgramModel.normalised(self.trie, [unigrams, *self.logprobs[1:]], self.closed, self.backoffs)

    def truncated(self, order: int) -> NgramModel:
        return NgramModel(self.trie.truncated(order), self.logprobs[:order], self.backoffs[: order - 1])

    def save(self, path: Path, with_suffixes: bool = False) -> None:
        markers = [] if self.markers == SPECIAL else [pack_words(self.markers)]
        self.trie.save(path, with_suffixes, logprobs=self.logprobs, backoffs=self.backoffs, markers=markers)

    @classmethod
    def load(cls, path: Path) -> NgramModel:
        trie, (logprobs, backoffs, markers) = Trie.load(path, "logprobs", "backoffs", "markers")
        return cls(trie, logprobs, backoffs, unpack_words(markers[0]) if markers else SPECIAL)
