"""Pronunciations for new words, by a joint-sequence model (Bisani and Ney, 2008) that is learnt from a lexicon.

Each letter of a lexicon's word is paired with the phones that it stands for, perhaps none. Such a pair is a graphone.
An n-gram model of graphones then scores every way to sound out a new word.
"""

from __future__ import annotations

import functools
import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrlab.core.arrays import Array, kernel, offsets_of, ranges, spans
from asrlab.lm.estimate.counts import count_ngrams
from asrlab.lm.estimate.smoothing import estimate
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, Text

Phones = tuple[str, ...]
Entry = tuple[str, Phones]
_ORDER, _ITERATIONS, _BEAM, _WORDS_AT_ONCE = 7, 6, 12, 500
_LONGEST_WORD, _MOST_PHONES, _SHARE_TO_FIT = 40, 6, 0.98
_LARGEST_TABLE = 1 << 24
_SECOND_WAY = 0.5  # a second pronunciation is kept if it is at least this share as likely as the first


@kernel
def _align(pairs: Array, letters: Array, phones: Array, chances: Array, counts: Array, taken: Array) -> None:
    """Add each graphone's expected count, and write how many phones each letter takes on its word's likeliest path.

    `pairs` is (cells, most + 1): for each word, letter i and place j in its phones, the graphone that takes k phones
    from j on, or -1.
    """
    cell = letter = 0
    for word in range(len(letters)):
        n, m = letters[word], phones[word] + 1
        forward, backward, best = np.zeros((n + 1, m)), np.zeros((n + 1, m)), np.zeros((n + 1, m))
        choice = np.zeros((n, m), np.int64)
        forward[0, 0] = backward[n, m - 1] = best[n, m - 1] = 1
        for i in range(n):
            for j in range(m):
                for k in range(min(pairs.shape[1], m - j)):
                    forward[i + 1, j + k] += forward[i, j] * chances[pairs[cell + i * m + j, k]]
        for i in range(n - 1, -1, -1):
            for j in range(m):
                for k in range(min(pairs.shape[1], m - j)):
                    pair = pairs[cell + i * m + j, k]
                    onward = chances[pair] * backward[i + 1, j + k]
                    backward[i, j] += onward
                    counts[pair] += forward[i, j] * onward / max(forward[n, m - 1], 1e-300)
                    # Of equal paths, as for a double letter, the one that sounds the earlier letter wins.
                    if chances[pair] * best[i + 1, j + k] > best[i, j] * (1 - 1e-9):
                        best[i, j], choice[i, j] = chances[pair] * best[i + 1, j + k], k
        j = 0
        for i in range(n):
            taken[letter + i] = choice[i, j]
            j += choice[i, j]
        cell, letter = cell + n * m, letter + n


def _ranks(keys: Array) -> tuple[Array, int]:
    """Number the distinct values of non-negative keys in order, and count them."""
    if keys.max() > _LARGEST_TABLE:
        distinct, ranks = np.unique(keys, return_inverse=True)
        return ranks.astype(np.int32), len(distinct)
    is_used = np.zeros(keys.max() + 1, bool)
    is_used[keys] = True
    numbers = np.cumsum(is_used, dtype=np.int32) - 1
    return numbers[keys], int(numbers[-1]) + 1


def _candidates(entries: Sequence[Entry], most: int) -> tuple[Array, int]:
    """Return the `pairs` of `_align`, and the number of different graphones."""
    letters, _ = _ranks(np.frombuffer("".join(word for word, _ in entries).encode("utf-32-le"), np.int32))
    numbers: dict[str, int] = {}
    # Each word's phones end in a 0, so that there is a place after the last.
    sounds = np.array(
        [n for _, phones in entries for n in (*(numbers.setdefault(p, len(numbers) + 1) for p in phones), 0)]
    )
    lengths, places = np.array([[len(word), len(phones) + 1] for word, phones in entries]).T
    first_places, widths = (np.repeat(column, lengths) for column in (offsets_of(places)[:-1], places))
    cell_letters, cell_places = np.repeat(letters.astype(np.int64), widths), ranges(first_places, widths)
    columns, runs, kinds, count = [], np.zeros(len(sounds), np.int32), 1, 0
    for k in range(most + 1):
        column, distinct = _ranks(cell_letters * kinds + runs[cell_places])
        columns.append(column + count)
        count += distinct
        runs, kinds = _ranks(runs.astype(np.int64) * (len(numbers) + 1) + np.roll(sounds, -k))
    return np.column_stack(columns), count


def align_letters(entries: Sequence[Entry]) -> list[list[str]]:
    """Align each entry as graphones (letter-phone pairs such as `x K S`) by EM.

    Those with too many phones are dropped.
    """
    entries = [(word, phones) for word, phones in entries if 0 < len(word) <= _LONGEST_WORD and phones]
    needed = [math.ceil(len(phones) / len(word)) for word, phones in entries]
    most = int(np.clip(np.quantile(needed, _SHARE_TO_FIT), 2, _MOST_PHONES))
    entries = [entry for entry, count in zip(entries, needed, strict=True) if count <= most]
    pairs, count = _candidates(entries, most)
    letters, phones = np.array([[len(word), len(phones)] for word, phones in entries]).T.copy()
    chances, taken = np.full(count, 0.1), np.zeros(letters.sum(), np.int64)
    chances[pairs[:, 1]] = 1  # at first, a letter is likeliest to be one phone
    for _ in range(_ITERATIONS):
        counts = np.zeros(count)
        _align(pairs, letters, phones, chances, counts, taken)
        chances = np.maximum(counts / counts.max(), 1e-7)
    aligned, sizes, name = [], iter(taken.tolist()), functools.cache(lambda letter, part: " ".join((letter, *part)))
    for word, spoken in entries:
        graphones, at = [], 0
        for letter, size in zip(word, sizes, strict=False):
            graphones.append(name(letter, spoken[at : at + size]))
            at += size
        aligned.append(graphones)
    return aligned


@dataclass(frozen=True)
class G2pModel:
    model: NgramModel

    @classmethod
    def train(cls, entries: Iterable[Entry]) -> G2pModel:
        return cls(estimate(count_ngrams(Text.of(align_letters(list(entries))), _ORDER), "kneser-ney"))

    @cached_property
    def _by_letter(self) -> dict[str, list[int]]:
        by_letter: dict[str, list[int]] = {}
        for number, graphone in enumerate(self.model.words[EOS + 1 :], EOS + 1):
            by_letter.setdefault(graphone[0], []).append(number)
        return by_letter

    def _spelling(self, word: str) -> str | None:
        """Return the word in letters that the lexicon has; others lose their accents.

        Digits and foreign letters give None.
        """
        plain = "".join(
            letter if letter in self._by_letter else unicodedata.normalize("NFD", letter)[0] for letter in word
        )
        known = all(letter in self._by_letter and not letter.isdigit() for letter in plain)
        return plain if known and any(map(str.isalpha, plain)) and len(plain) <= _LONGEST_WORD else None

    def _search(self, words: Sequence[str]) -> tuple[Array, Array, Array]:
        """Return the best paths for words of one length: each one's word, its graphones and its log10 probability."""
        owners, scores = np.arange(len(words)), np.zeros(len(words))
        paths = np.full((len(words), 1), BOS, np.int32)
        for place in range(len(words[0]) + 1):
            options = [self._by_letter[word[place]] if place < len(word) else [EOS] for word in words]
            sizes = np.array([len(option) for option in options])
            following = np.concatenate(options)[ranges(offsets_of(sizes)[owners], sizes[owners])]
            parents = np.repeat(np.arange(len(owners)), sizes[owners])
            paths, owners = np.column_stack([paths[parents], following.astype(np.int32)]), owners[parents]
            scores = scores[parents] + self.model.score(paths[:, -self.model.order :])
            order = np.lexsort((-scores, owners))
            ranks = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
            kept = order[ranks < _BEAM]
            owners, paths, scores = owners[kept], paths[kept], scores[kept]
        return owners, paths[:, 1:-1], scores

    def pronounce(self, words: Iterable[str]) -> dict[str, list[Phones]]:
        """Return one or two pronunciations, the likelier first, for each word that can be sounded out."""
        spellings = {word: plain for word in words if (plain := self._spelling(word))}
        sounds = [tuple(graphone[2:].split()) for graphone in self.model.words]
        chances: dict[str, dict[Phones, float]] = {}
        for length in sorted(set(map(len, spellings.values()))):
            alike = sorted({plain for plain in spellings.values() if len(plain) == length})
            for batch in (alike[part] for part in spans(len(alike), _WORDS_AT_ONCE)):
                for owner, path, score in zip(*(array.tolist() for array in self._search(batch)), strict=True):
                    if phones := tuple(phone for number in path for phone in sounds[number]):
                        word_chances = chances.setdefault(batch[owner], {})
                        word_chances[phones] = word_chances.get(phones, 0) + 10**score
        return {word: _likeliest(chances[plain]) for word, plain in spellings.items() if plain in chances}


def _likeliest(chances: dict[Phones, float]) -> list[Phones]:
    likeliest = sorted(chances, key=lambda phones: -chances[phones])[:2]
    return [phones for phones in likeliest if chances[phones] >= _SECOND_WAY * chances[likeliest[0]]]
