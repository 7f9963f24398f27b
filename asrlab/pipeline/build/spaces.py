"""The stages that join a language model or a graph with the lexicon into a search space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.asr.engine import LmUse
from asrlab.asr.model import Model, Units
from asrlab.asr.source import ModelSource
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.warnings import note, some
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.model import Lexicon
from asrlab.lm.copies import has_copies, original
from asrlab.lm.estimate.marginals import marginals
from asrlab.lm.estimate.pruning import commonest_words, prune
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS
from asrlab.pipeline.lm.models import StoredLm
from asrlab.pipeline.lm.texts import LM_FILE, load_lm
from asrlab.pipeline.options import LmOptions
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

_GRAPH_CHECK_SECONDS = 3600
_MOSTLY_KNOWN = 0.98  # of an LM's running text
_LARGE_LM = 400_000  # n-grams


@dataclass(frozen=True)
class StoredLexicon:
    stage: Stage

    @cached_property
    def entries(self) -> Lexicon:
        return SearchSpace.load(self.stage.path).lexicon

    @property
    def key(self) -> object:
        return self.stage

    @property
    def folder(self) -> Path:
        return self.stage.path

    def covering(self, words: Sequence[str]) -> Lexicon:
        return self.entries


@dataclass(frozen=True)
class SpeltLexicon:
    """Stands in for a lexicon file, where a model's tokens spell the words."""

    units: Units
    key: object
    folder = None

    @classmethod
    def of(cls, model: Model) -> SpeltLexicon:
        assert model.units is not None
        return cls(model.units, [model.files, "spelling", 2])

    def covering(self, words: Sequence[str]) -> Lexicon:
        return self.units.lexicon(words)


def prepare_lexicon(
    context: RunContext, path: Path, model: Model, encoding: str | None, keep_case: bool, skip_unknown: bool = False
) -> StoredLexicon:
    """Read it, and check it against the model."""
    phones = list(model.units.phones if model.units else ())

    def build(folder: Path) -> None:
        SearchSpace(read_lexicon(path, phones, encoding, keep_case, skip_unknown)).save(folder)

    key = [path.name == "align_lexicon.txt", phones, encoding, keep_case, skip_unknown]
    lexicon = StoredLexicon(context.reading("lexicon", path, key, build, version=3))

    def pronunciations() -> list[tuple[str, ...]]:
        return [
            pronunciation.phones
            for pronunciations in lexicon.entries.entries.values()
            for pronunciation in pronunciations
        ]

    context.reading("lexicon_check", path, [lexicon.stage, model.identity], lambda _: model.check_words(pronunciations))
    return lexicon


def no_lexicon(context: RunContext) -> StoredLexicon:
    return StoredLexicon(context.stage("lexicon", None, SearchSpace(Lexicon({})).save))


def space_of_terms(context: RunContext, terms: tuple[str, ...]) -> Stage:
    """Return the search space of an engine that needs neither a lexicon nor an LM."""
    if not terms:
        return no_lexicon(context).stage
    return context.stage("terms", terms, SearchSpace(Lexicon({}), terms=terms).save)


class Constraint(NamedTuple):
    """Allows only listed n-tuples of words."""

    key: object  # stands for the list, in a stage's key
    tuples: Callable[[NgramModel], Array]  # (count, n) in that model's word ids


class Unpronounced(NamedTuple):
    """The LM's words that the lexicon lacks."""

    words: Sequence[str]
    known_share: float  # of the LM's running text, that has a pronunciation


@dataclass(frozen=True)
class Space:
    """A stored `SearchSpace`."""

    stage: Stage
    graph: Path | None = None
    unpronounced: Unpronounced | None = None
    may_rescore: bool = False
    rescoring_lm: Stage | None = None
    prepared: Stage | None = None  # what the engine made of it, if a saved recogniser brings that along

    @property
    def key(self) -> object:
        graph = [self.graph / name for name in ("HCLG.fst", "words.txt")] if self.graph else None
        return self.stage, graph

    @property
    def is_large(self) -> bool:
        """Whether a search sees so little of the space that an adapted model finds words which its lattices lack."""
        lm_file = self.stage.path / LM_FILE
        has_large_lm = self.may_rescore and lm_file.exists() and sum(load_lm(self.stage).sizes[1:]) > _LARGE_LM
        return has_large_lm or self.rescoring_lm is not None

    @property
    def vocabulary_key(self) -> object:
        """What a graph depends on if it holds no LM."""
        if self.graph:
            return self.key
        return load_lm(self.stage).words, self.stage.path / "lexicon.json", (self.stage.path / "tuples.npy").exists()

    def load(self) -> SearchSpace:
        return SearchSpace.load(self.stage.path, self.graph)


def space_of_graph(
    context: RunContext, folder: Path, lexicon: StoredLexicon, source: ModelSource, model: Model
) -> Space:
    def check(_: Path) -> None:
        context.workers.call(source.check_graph, model, folder, timeout=_GRAPH_CHECK_SECONDS)

    context.stage("graph_check", [digest(*model.identity), source.graph_files(folder)], check)
    return Space(lexicon.stage, folder)


def _name_losses(context: RunContext, lacking: Unpronounced, before: list[int], after: list[int]) -> None:
    """Warn of the words that the search lacks. `before` and `after` are the LM's sizes by order."""
    if lacking.words:
        context.file("words_without_pronunciation.txt").write_text("\n".join(lacking.words) + "\n", encoding="utf-8")
        note(
            f"{len(lacking.words):,} of the LM's words, {1 - lacking.known_share:.1%} of its running text, cannot be "
            f"recognised, as they have no pronunciation: {some(lacking.words)}",
            is_routine=lacking.known_share > _MOSTLY_KNOWN,
        )
    if after[0] < before[0] - len(lacking.words):
        note(f"the search uses the LM's {after[0] - EOS - 1:,} commonest words (lm.vocab_size).", is_routine=True)


def _space_of(
    context: RunContext,
    lm: StoredLm,
    lexicon: StoredLexicon | SpeltLexicon,
    options: LmOptions,
    constraint: Constraint | None,
) -> Space:
    """Cut the LM down to words with a pronunciation, and to the size that `lm.max_ngrams` allows."""

    def build(folder: Path) -> None:
        full = load_lm(lm.stage)
        entries = lexicon.covering([original(word) for word in full.words])
        spoken = np.array([original(word) in entries for word in full.words])
        require(spoken.any(), "the lexicon has no word of the language model. Check model.lexicon.")
        usable = commonest_words(full, None if has_copies(full) else lm.vocab_size, spoken)
        model = prune(usable, max_ngrams=options.max_ngrams)
        SearchSpace(entries, model, tuples=constraint.tuples(model) if constraint else None).save(folder)

        words, known = full.words[EOS + 1 :], spoken[EOS + 1 :]
        shares = marginals(full, iterations=1)[0][EOS + 1 :]
        summary = {
            "lacking": [word for word, is_known in zip(words, known, strict=True) if not is_known],
            "known": float(shares[known].sum() / shares.sum()),
            "before": full.sizes,
            "after": model.sizes,
        }
        write_json(folder / "summary.json", summary)

    key = [lm.stage, lexicon.key, lm.vocab_size, options.max_ngrams, constraint and constraint.key]
    stage = context.stage("space", key, build, version=2)
    summary = stage.json("summary.json")
    lacking = Unpronounced(summary["lacking"], summary["known"])
    _name_losses(context, lacking, summary["before"], summary["after"])
    return Space(stage, unpronounced=lacking)


def space_of_lm(
    context: RunContext,
    lm: StoredLm,
    lexicon: StoredLexicon | SpeltLexicon,
    options: LmOptions,
    use: LmUse,
    constraint: Constraint | None = None,
) -> Space:
    """Return the search space of an LM.

    An LM above `lm.max_ngrams` is pruned for the graph. Where the decoder allows, all of it then rescores.
    """
    unpruned, most = load_lm(lm.stage), options.max_ngrams
    may_rescore = options.rescore and use.rescores and constraint is None
    if use is LmUse.DURING_SEARCH:
        space = _space_of(context, lm, lexicon, replace(options, max_ngrams=None), constraint)
        return replace(space, may_rescore=may_rescore)
    if options.rescore and use is LmUse.UNPRUNED:
        return _space_of(context, lm, lexicon, replace(options, max_ngrams=None), constraint)
    if most is None or sum(unpruned.sizes[1:]) <= most:
        return replace(_space_of(context, lm, lexicon, options, constraint), may_rescore=may_rescore)
    if not may_rescore:
        space = _space_of(context, lm, lexicon, options, constraint)
        note(f"for the search, the LM is pruned to about {most:,} n-grams (lm.max_ngrams).", is_routine=True)
        return space

    searched = lm
    if (
        options.share_graph
        and lm.shared
        and not has_copies(unpruned)
        and load_lm(lm.shared().stage).words == unpruned.words
    ):
        searched = lm.shared()
    space = _space_of(context, searched, lexicon, options, None)
    note(
        f"the graph holds about {most:,} n-grams (lm.max_ngrams), and the unpruned LM rescores its lattices.",
        is_routine=True,
    )
    if searched.stage.path != lm.stage.path:
        note(
            "one graph serves every adapted LM of these texts, and another the general ones. "
            "lm.share_graph=false gives each its own, and takes longer.",
            is_routine=True,
        )
    return replace(space, may_rescore=True, rescoring_lm=lm.stage)
