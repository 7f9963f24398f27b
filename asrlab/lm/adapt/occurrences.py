"""How often a text holds given word sequences, and which sequences are typical of a domain."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from asrlab.lm.text import UNK, Text, ids_in
from asrlab.lm.trie import Trie
from asrlab.text.normalise import END, START

_LONGEST_SOUGHT = 8
# A stock phrase has at most this many words, occurs this often, and is this many times commoner than elsewhere.
_LONGEST, _LEAST_COUNT, _LEAST_RATIO = 5, 3, 3
Phrase = tuple[str, ...]


def occurrences(phrases: Sequence[Phrase], text: Text) -> list[int]:
    """Count each phrase in the text. Of a long phrase, only the first eight words are sought."""
    heads = [phrase[:_LONGEST_SOUGHT] for phrase in phrases]
    flat = iter(ids_in(text.words, (word for head in heads for word in head)).tolist())
    ids = [[next(flat) for _ in head] for head in heads]
    lengths = range(1, max(map(len, ids), default=1) + 1)
    grams = [
        np.array([phrase_ids for phrase_ids in ids if len(phrase_ids) == n], np.int32).reshape(-1, n) for n in lengths
    ]
    trie, counts = Trie.containing(text.words, grams), []
    for n, rows in enumerate(trie.rows_along(text.ids), 1):
        counts.append(iter(np.bincount(rows[rows >= 0], minlength=trie.size(n))[trie.rows(grams[n - 1])].tolist()))
    totals = [next(counts[len(phrase_ids) - 1]) for phrase_ids in ids]
    return [0 if UNK in phrase_ids else count for phrase_ids, count in zip(ids, totals, strict=True)]


def typical_phrases(domain: Text, general: Text) -> list[Phrase]:
    """Return the domain's typical phrases, the most telling first. They may be tied to a sentence's start or end."""
    seen = Counter(
        sentence[i : i + n]
        for sentence in ((START, *words, END) for words in domain.sentences())
        for n in range(2, _LONGEST + 1)
        for i in range(len(sentence) - n + 1)
    )
    recurring = [phrase for phrase, count in seen.items() if count >= _LEAST_COUNT]
    scale = len(domain.ids) / len(general.ids)
    ratios = {p: seen[p] / (scale * n) for p, n in zip(recurring, occurrences(recurring, general), strict=True) if n}
    typical = {phrase: ratio for phrase, ratio in ratios.items() if ratio >= _LEAST_RATIO}
    covered = {part for phrase in typical for part in (phrase[1:], phrase[:-1]) if seen[part] == seen[phrase]}
    return sorted(typical.keys() - covered, key=lambda phrase: (-seen[phrase] * math.log(typical[phrase]), phrase))
