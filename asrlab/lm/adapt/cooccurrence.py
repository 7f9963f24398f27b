"""Co-occurrence adaptation: n-grams that share a segment with the adaptation text's words gain counts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array, runs
from asrlab.core.errors import require, require_choice
from asrlab.lm.adapt.merge import omega_weight
from asrlab.lm.adapt.method import Adapted, Material, Method
from asrlab.lm.adapt.tuning import Weight, tune_counts
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.estimate.smoothing import discounted, fit_discounts
from asrlab.lm.text import BOS, EOS, Text
from asrlab.lm.trie import Trie, pack
from asrlab.text.normalise import fold
from asrlab.text.textfile import read_text
from asrlab.workspace.hashing import FILE

_SENTENCES_IN_A_TOPIC = 50
# By weighting. A word that is as common in both texts already weighs little as a ratio, so none need be left out.
_INDEPENDENT_WORDS = {"count": 300, "ratio": 0}
_SHARPNESS = 4.0


def segment_of_tokens(text: Text, unit: str) -> Array:
    """Return each token's segment.

    Paragraphs end at a blank line, and articles at two, or at one where the text never has two.
    """
    if unit in ("paragraph", "article"):
        places, blanks = runs(text.blank_lines[(text.blank_lines > 0) & (text.blank_lines < len(text))])
        if unit == "article" and (blanks > 1).any():
            places = places[blanks > 1]
        segments = np.searchsorted(places, np.arange(len(text)), side="right")
    else:
        segments = np.arange(len(text)) // (1 if unit == "sentence" else int(unit))
    return np.repeat(segments.astype(np.int32), np.diff(text.offsets))


def _distinct(segments: Array, items: Array) -> tuple[Array, Array, Array]:
    """Return the (segment, item) pairs that occur, and how often."""
    pairs, counts = runs(np.sort(pack(segments, items)))
    return pairs >> 32, pairs & 0xFFFFFFFF, counts


def topic_information(text: Text) -> Array:
    """Return, for each word, what it tells about the topic: sum over t of P(t | word) log(P(t | word) / P(t)).

    Topics are the text's articles, or stretches of it where it has no blank lines.
    """
    topics = segment_of_tokens(text, "article")
    if not topics[-1]:
        topics = segment_of_tokens(text, str(min(_SENTENCES_IN_A_TOPIC, len(text) // 20 + 1)))
    topic, word, count = _distinct(topics, text.ids)
    given_word, prior = count / text.frequencies[word], np.bincount(topics) / len(topics)
    information = np.bincount(word, given_word * np.log(given_word / prior[topic]), len(text.words))
    return np.where(text.frequencies > 0, information, np.inf)


def segment_weights(text: Text, segments: Array, triggers: Array, sharpness: float | None = None) -> Array:
    """Return each segment's weight.

    The paper's weight of each segment is the sum of `triggers` over its distinct words, scaled so that Q is a mean.

    With `sharpness`, it is that sum for each word of the segment, to that power: long segments then gain nothing by
    their length, and one that is full of the domain's words counts for much more than several with one each.
    """
    count, triggering = int(segments[-1]) + 1, triggers[text.ids] > 0
    segment, word, _ = _distinct(segments[triggering], text.ids[triggering])
    sums = np.bincount(segment, triggers[word], count)
    if sharpness is None:
        return np.asarray(sums / (count * max(triggers.sum(), 1)))
    return np.asarray((sums / np.bincount(segments[text.ids != BOS])) ** sharpness / count)


def cooccurrence_counts(text: Text, trie: Trie, segments: Array, weights: Array) -> Counts:
    """Return the counts Q.

    Each segment adds its weight once to each distinct n-gram in it, so no word-by-n-gram table is built.
    """
    ids, segments = text.ids[weights[segments] > 0], segments[weights[segments] > 0]
    values = []
    for n, rows in zip(trie.orders, trie.rows_along(ids), strict=True):
        counted = (rows >= 0) & (ids != BOS)
        segment, row, _ = _distinct(segments[counted], rows[counted])
        values.append(np.bincount(row, weights[segment], trie.size(n)).astype(np.float32))
    return Counts(trie, tuple(values))


@dataclass(frozen=True)
class Cooccurrence(Method):
    """N = N_general + omega N_adapt + alpha ((1 - lambda) Q_general + lambda Q_adapt)"""

    omega: float | None = None
    alpha: float | None = None
    lam: float | None = None
    segment: str = "sentence"  # or paragraph, article, or a number of sentences
    weighting: str = "ratio"  # or count, the paper's
    independent: int | None = None  # how many words count as independent of the domain
    independent_words: str | None = field(default=None, metadata=FILE)  # a file that lists them instead

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("weighting", self.weighting, _INDEPENDENT_WORDS)
        require(self.lam is None or self.lam <= 1, "lam must lie from 0 to 1.")
        require(
            self.segment in ("sentence", "paragraph", "article") or (self.segment.isdecimal() and int(self.segment)),
            f'segment: "{self.segment}" is not known. Use sentence, paragraph, article or a number of sentences.',
        )

    def files(self) -> list[Path]:
        return [Path(self.independent_words)] if self.independent_words else []

    def _triggers(self, general: Text, adapt: Text) -> Array:
        triggers = adapt.frequencies.astype(np.float64)
        if self.weighting == "ratio":
            triggers = np.log1p(triggers / len(adapt.ids) / ((general.frequencies + 1) / len(general.ids)))
        independent = self.independent
        if independent is None:
            independent = min(_INDEPENDENT_WORDS[self.weighting], len(general.words) // 20)
        if self.independent_words:
            listed = set(map(fold, read_text(Path(self.independent_words)).split()))
            triggers[[fold(word) in listed for word in adapt.words]] = 0
        elif independent:
            triggers[np.argsort(topic_information(general), kind="stable")[:independent]] = 0
        triggers[: EOS + 1] = 0
        return triggers

    def _q(self, text: Text, like: Counts, triggers: Array, smoothing: str) -> Counts:
        segments = segment_of_tokens(text, self.segment)
        weights = segment_weights(text, segments, triggers, _SHARPNESS if self.weighting == "ratio" else None)
        return discounted(cooccurrence_counts(text, like.trie, segments, weights), fit_discounts(like, smoothing), like)

    def adapt(self, material: Material) -> Adapted:
        sources, general = [material.general.discounted, material.adapt_discounted], material.general.text
        assert general is not None
        require(
            self.segment not in ("paragraph", "article") or len(general.blank_lines),
            f"segment={self.segment} needs blank lines in the general text. Add them, or give a number of sentences.",
        )
        triggers = self._triggers(general, material.adapt)
        q_general, q_adapt = (
            self._q(text, like, triggers, material.general.smoothing)
            for text, like in zip((general, material.adapt), sources, strict=True)
        )
        # The search starts where Q outweighs the counts a little, and a twentieth of it is the adaptation text's.
        masses = [max(float(q.values[0].sum()), 1e-30) for q in (q_general, q_adapt)]
        alpha, lam = len(general.ids) / masses[0], min(0.05 * masses[0] / masses[1], 0.1)
        weights = {
            "omega": omega_weight(self.omega)._replace(start=3000),
            "alpha": Weight(self.alpha, 1e-4 * alpha, 3 * alpha, 1e4 * alpha),
            "lam": Weight(self.lam, 1e-5 * lam, lam, 1.0),
        }
        model, best, curves = tune_counts(
            material,
            [*sources, q_general, q_adapt],
            weights,
            lambda w: (1, w["omega"], w["alpha"] * (1 - w["lam"]), w["alpha"] * w["lam"]),
        )
        return Adapted(model, replace(self, omega=best["omega"], alpha=best["alpha"], lam=best["lam"]), curves)
