"""Co-occurrence adaptation: n-grams that share a segment with the adaptation text's words gain counts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asrlab.arrays import Array, runs
from asrlab.corpus.normalise import fold
from asrlab.corpus.textfile import read_text
from asrlab.errors import require
from asrlab.lm.adapt.merge import omega_weight
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.counts import Counts
from asrlab.lm.text import BOS, EOS, Text
from asrlab.lm.trie import Trie, pack

_SENTENCES_IN_A_TOPIC = 50


def segment_of_tokens(text: Text, unit: str) -> Array:
    """Paragraphs end at a blank line, and articles at two, or at one where the text never has two."""
    if unit in ("paragraph", "article"):
        places, blanks = runs(text.blank_lines[(text.blank_lines > 0) & (text.blank_lines < len(text))])
        if unit == "article" and (blanks > 1).any():
            places = places[blanks > 1]
        segments = np.searchsorted(places, np.arange(len(text)), side="right")
    else:
        segments = np.arange(len(text)) // (1 if unit == "sentence" else int(unit))
    return np.repeat(segments.astype(np.int32), np.diff(text.offsets))


def _distinct(segments: Array, items: Array) -> tuple[Array, Array, Array]:
    """The (segment, item) pairs that occur, and how often."""
    pairs, counts = runs(np.sort(pack(segments, items)))
    return pairs >> 32, pairs & 0xFFFFFFFF, counts


def topic_information(text: Text) -> Array:
    """For each word, what it tells about the topic: sum over t of P(t | word) log(P(t | word) / P(t)).

    Topics are the text's articles, or stretches of it where it has no blank lines.
    """
    topics = segment_of_tokens(text, "article")
    if not topics[-1]:
        topics = segment_of_tokens(text, str(min(_SENTENCES_IN_A_TOPIC, len(text) // 20 + 1)))
    topic, word, count = _distinct(topics, text.ids)
    given_word, prior = count / text.frequencies[word], np.bincount(topics) / len(topics)
    information = np.bincount(word, given_word * np.log(given_word / prior[topic]), len(text.words))
    return np.where(text.frequencies > 0, information, np.inf)


def cooccurrence_counts(text: Text, trie: Trie, triggers: Array, unit: str) -> Counts:
    """Q[hw], the mean over trigger tokens v of the share of segments that hold both v and hw.

    `triggers` counts each word's tokens. A segment weighs the sum over its distinct words, and adds that weight once to
    each distinct n-gram in it, so the v-by-hw table is never built.
    """
    segments = segment_of_tokens(text, unit)
    count, triggering = int(segments[-1]) + 1, triggers[text.ids] > 0
    segment, word, _ = _distinct(segments[triggering], text.ids[triggering])
    weights = np.bincount(segment, triggers[word], count) / (count * max(triggers.sum(), 1))
    ids, segments = text.ids[weights[segments] > 0], segments[weights[segments] > 0]
    values = []
    for n, rows in zip(trie.orders, trie.rows_along(ids), strict=True):
        counted = (rows >= 0) & (ids != BOS)
        segment, row, _ = _distinct(segments[counted], rows[counted])
        values.append(np.bincount(row, weights[segment], trie.size(n)).astype(np.float64))
    return Counts(trie, tuple(values))


@dataclass(frozen=True)
class Cooccurrence(Method):
    """N = N_general + omega N_adapt + alpha ((1 - lambda) Q_general + lambda Q_adapt)"""

    omega: float | None = None
    alpha: float | None = None
    lam: float | None = None
    segment: str = "sentence"  # or paragraph, article, or a number of sentences
    independent: int = 1000  # how many words count as independent of the domain
    independent_words: str | None = None  # a file that lists them instead

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.lam is None or self.lam <= 1, "lam must lie from 0 to 1.")
        require(
            self.segment in ("sentence", "paragraph", "article") or (self.segment.isdecimal() and int(self.segment)),
            f'segment: "{self.segment}" is not known. Use sentence, paragraph, article or a number of sentences.',
        )

    def files(self) -> list[Path]:
        return [Path(self.independent_words)] if self.independent_words else []

    def _triggers(self, general: Text, adapt: Text) -> Array:
        triggers = adapt.frequencies.astype(np.float64)
        if self.independent_words:
            listed = set(map(fold, read_text(Path(self.independent_words)).split()))
            triggers[[fold(word) in listed for word in adapt.words]] = 0
        else:
            most = min(self.independent, len(general.words) // 4)
            triggers[np.argsort(topic_information(general), kind="stable")[:most]] = 0
        triggers[: EOS + 1] = 0
        return triggers

    def adapt(self, material: Material) -> Adapted:
        general, trie = material.general.text, material.general.counts.trie
        assert general is not None
        require(
            self.segment not in ("paragraph", "article") or len(general.blank_lines),
            f"segment={self.segment} needs blank lines in the general text. Add them, or give a number of sentences.",
        )
        triggers = self._triggers(general, material.adapt)
        q_general = cooccurrence_counts(general, trie, triggers, self.segment)
        q_adapt = cooccurrence_counts(material.adapt, material.adapt_counts.trie, triggers, self.segment)
        # The search starts where Q weighs as much as the counts, and the adaptation text's Q a twentieth of the rest.
        masses = [max(float(q.values[0].sum()), 1e-30) for q in (q_general, q_adapt)]
        alpha, lam = len(general.ids) / masses[0], min(0.05 * masses[0] / masses[1], 0.1)
        weights = {
            "omega": omega_weight(self.omega),
            "alpha": Weight(self.alpha, 1e-4 * alpha, alpha, 1e4 * alpha),
            "lam": Weight(self.lam, 1e-5 * lam, lam, 1.0),
        }
        model, best, curves = tune_counts(
            material,
            [material.general.effective, material.adapt_effective, q_general, q_adapt],
            weights,
            lambda w: (1, w["omega"], w["alpha"] * (1 - w["lam"]), w["alpha"] * w["lam"]),
        )
        return Adapted(model, replace(self, omega=best["omega"], alpha=best["alpha"], lam=best["lam"]), curves)
