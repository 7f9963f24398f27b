"""A trained understanding system: its normaliser, classes and translator, and the file that stores them."""

from __future__ import annotations

import dataclasses
import itertools
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from asrlab.core.arrays import load_arrays, save_arrays
from asrlab.core.errors import parsing, require
from asrlab.core.migrations import require_known_format
from asrlab.text.normalise import Normaliser
from asrlab.understanding.classes import Classes, build_classes
from asrlab.understanding.merged import MergedTranslator
from asrlab.understanding.nearest import NearestNeighbour
from asrlab.understanding.options import UnderstandingOptions
from asrlab.understanding.pairs import LONGEST, Pair, Tokens
from asrlab.understanding.terms import placeholder_classes
from asrlab.understanding.translation import ALPHAS, KAPPAS, ArcTranslator

FORMAT = 2
_HELD_OUT_SHARE, _MOST_HELD_OUT = 10, 300


@dataclass(frozen=True, eq=False)
class Understander:
    normalise: Normaliser
    classes: Classes
    translator: ArcTranslator | MergedTranslator
    tuning: list[tuple[float, float, float]] = field(default_factory=list)  # alpha, kappa, held-out accuracy

    def understand(self, sentence: str | Sequence[str]) -> Tokens:
        """Return the meaning, from text, or from words that are already normalised."""
        words = self.normalise(sentence) if isinstance(sentence, str) else sentence
        require(len(words) <= LONGEST, f"the sentence has over {LONGEST:,} words. Give one sentence at a time.")
        abstract, bindings = self.classes.abstract(words)
        return self.classes.restore(self.translator.translate(abstract), bindings)

    def covers(self, sentence: Sequence[str]) -> bool:
        return self.translator.covers(self.classes.abstract(sentence)[0])

    def save(self, path: Path) -> None:
        settings, arrays = self.translator.to_parts()
        meta = {
            "format": FORMAT,
            "kind": type(self.translator).__name__,
            "translator": settings,
            "tuning": self.tuning,
        }
        meta |= {"normalise": dataclasses.asdict(self.normalise), "classes": dataclasses.asdict(self.classes)}
        save_arrays(path, {"meta": np.frombuffer(json.dumps(meta).encode(), np.uint8), **arrays})


def load_system(path: Path | str) -> Understander:
    require(Path(path).is_file(), f"{path}: no such model. Give the result folder of recipe=understanding.")
    with parsing(Path(path), "understanding model"):
        try:
            arrays = load_arrays(Path(path))
            meta = json.loads(arrays["meta"].tobytes())
            require_known_format(path, meta["format"], FORMAT)
            kind = ArcTranslator if meta["kind"] == "ArcTranslator" else MergedTranslator
            translator = kind.from_parts(meta["translator"], arrays)
            return Understander(Normaliser(**meta["normalise"]), Classes(**meta["classes"]), translator, meta["tuning"])
        except (zipfile.BadZipFile, EOFError, TypeError) as error:
            raise ValueError(error) from error


def _members(pairs: Sequence[Pair], options: UnderstandingOptions, listed: dict[str, str] | None) -> dict[str, str]:
    return (placeholder_classes(pairs) if options.renumber else {}) | (listed or {})


def baseline(
    pairs: Sequence[Pair], options: UnderstandingOptions, listed: dict[str, str] | None = None
) -> Callable[[Sequence[str]], Tokens]:
    """Return the nearest training sentence's meaning, with the same help as `ecgi` gets, and any listed classes."""
    classes = build_classes(pairs, _members(pairs, options, listed))
    nearest = NearestNeighbour([classes.abstract_pair(pair) for pair in pairs], options.restrict)

    def understand(words: Sequence[str]) -> Tokens:
        abstract, bindings = classes.abstract(words)
        return classes.restore(nearest.understand(abstract), bindings)

    return understand


def train_system(
    name: str,
    pairs: Sequence[Pair],
    options: UnderstandingOptions | None = None,
    listed: dict[str, str] | None = None,
    normalise: Normaliser | None = None,
    seed: int = 0,
) -> Understander:
    """Train a system.

    `ecgi` uses no classes, `ecgi_classes` the listed and the inferred ones, and `best` the listed ones.
    """
    options, normalise = options or UnderstandingOptions(), normalise or Normaliser()
    inferred = (options.merges, options.phrases) if name == "ecgi_classes" else (0, 0)
    classes = build_classes(pairs, _members(pairs, options, None if name == "ecgi" else listed), *inferred)
    abstract = [classes.abstract_pair(pair) for pair in pairs]
    if name == "best":
        return Understander(normalise, classes, MergedTranslator.train(abstract, seed))

    def trained(chosen: Sequence[Pair]) -> ArcTranslator:
        translator = ArcTranslator.train(chosen, options.order, options.deletion, options.flatten, options.word_votes)
        return replace(translator, restrict=options.restrict)

    alphas = ALPHAS if options.alpha is None else [options.alpha]
    settings = list(itertools.product(alphas, KAPPAS if options.kappa is None else [options.kappa]))
    alpha, kappa, tuning = options.alpha or 0.0, options.kappa or 0.0, []
    if len(settings) > 1 and len(pairs) >= _HELD_OUT_SHARE:
        order = np.random.default_rng(seed).permutation(len(pairs))
        held, rest = np.split(order, [min(len(pairs) // _HELD_OUT_SHARE, _MOST_HELD_OUT)])
        trial = trained([abstract[i] for i in sorted(rest)])
        tuning = trial.accuracies([abstract[i] for i in held], settings)
        alpha, kappa, _ = max(tuning, key=lambda row: (row[2], -abs(row[0]), -row[1]))
    translator = replace(trained(abstract), alpha=alpha, kappa=kappa)
    return Understander(normalise, classes, translator, tuning)
