"""The stages that join a language model or a graph with the lexicon into a search space."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.asr.engine import LmUse
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser, Unpronounced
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
from asrlab.pipeline.lm.texts import load_lm
from asrlab.pipeline.options import LmOptions
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

_GRAPH_CHECK_SECONDS = 3600
_MOSTLY_KNOWN = 0.98  # of an LM's running text


@functools.lru_cache(maxsize=2)
def load_lexicon(stage: Stage) -> Lexicon:
    return SearchSpace.load(stage.path).lexicon


def lexicon_for(recogniser: Recogniser, words: Sequence[str]) -> Lexicon:
    """Return the recogniser's lexicon or, where its tokens spell the words, one of these words."""
    if recogniser.lexicon:
        return load_lexicon(recogniser.lexicon)
    assert recogniser.model.units is not None
    return recogniser.model.units.lexicon(words)


def prepare_lexicon(
    context: RunContext, path: Path, model: Model, encoding: str | None, keep_case: bool, skip_unknown: bool = False
) -> Stage:
    """Read it, and check it against the model."""
    phones = list(model.units.phones if model.units else ())

    def build(folder: Path) -> None:
        SearchSpace(read_lexicon(path, phones, encoding, keep_case, skip_unknown)).save(folder)

    key = [path.name == "align_lexicon.txt", phones, encoding, keep_case, skip_unknown]
    lexicon = context.reading("lexicon", path, key, build, version=4)

    def pronunciations() -> list[tuple[str, ...]]:
        return [entry.phones for entries in load_lexicon(lexicon).entries.values() for entry in entries]

    context.reading("lexicon_check", path, [lexicon, model.identity], lambda _: model.check_words(pronunciations))
    return lexicon


def with_probabilities(
    context: RunContext, lexicon: Stage, transducer: Path, source: ModelSource, model: Model
) -> Stage:
    """Return the lexicon with the pronunciation and pause probabilities of a Kaldi lang folder's L.fst."""

    def build(folder: Path) -> None:
        SearchSpace(source.weighted(load_lexicon(lexicon), transducer, model)).save(folder)

    return context.stage("lexicon_weights", [lexicon, transducer], build)


def empty_space(context: RunContext, terms: tuple[str, ...] = ()) -> Stage:
    """Return a search space with neither a lexicon nor an LM."""
    return context.stage("terms" if terms else "lexicon", terms or None, SearchSpace(Lexicon({}), terms=terms).save)


class Constraint(NamedTuple):
    """Allows only listed n-tuples of words."""

    key: object  # stands for the list, in a stage's key
    tuples: Callable[[NgramModel], Array]  # (count, n) in that model's word ids


def with_given_graph(
    context: RunContext, bare: Recogniser, folder: Path, source: ModelSource, options: LmOptions
) -> Recogniser:
    def check(_: Path) -> None:
        context.workers.call(source.check_graph, bare.model, folder, timeout=_GRAPH_CHECK_SECONDS)

    context.stage("graph_check", [digest(*bare.model.identity), source.graph_files(folder)], check)
    if "rescore/G.carpa" in bare.model.files and not bare.engine.rescores_given_graph:
        note(f"{bare.model.files['rescore/G.carpa']}: is not used, since only decoder=kaldi_bin rescores with it.")
    return replace(bare, given_graph=folder, may_rescore=options.rescore and bare.engine.lm_use.rescores)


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


def _with_space(
    context: RunContext,
    lm: StoredLm,
    bare: Recogniser,
    options: LmOptions,
    constraint: Constraint | None,
) -> Recogniser:
    """Cut the LM down to words with a pronunciation, and to the size that `lm.max_ngrams` allows."""

    def build(folder: Path) -> None:
        full = load_lm(lm.stage)
        entries = lexicon_for(bare, [original(word) for word in full.words])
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

    key = [
        lm.stage,
        bare.lexicon or [bare.model.files, "spelling", 2],
        lm.vocab_size,
        options.max_ngrams,
        constraint and constraint.key,
    ]
    stage = context.stage("space", key, build, version=2)
    summary = stage.json("summary.json")
    lacking = Unpronounced(summary["lacking"], summary["known"])
    _name_losses(context, lacking, summary["before"], summary["after"])
    return replace(bare, space=stage, unpronounced=lacking)


def with_lm(
    context: RunContext,
    lm: StoredLm,
    bare: Recogniser,
    options: LmOptions,
    constraint: Constraint | None = None,
) -> Recogniser:
    """Return the recogniser with the search space of an LM.

    An LM above `lm.max_ngrams` is pruned for the graph. Where the decoder allows, all of it then rescores.
    """
    unpruned, most, use = load_lm(lm.stage), options.max_ngrams, bare.engine.lm_use
    may_rescore = options.rescore and use.rescores and constraint is None
    if use is LmUse.DURING_SEARCH:
        recogniser = _with_space(context, lm, bare, replace(options, max_ngrams=None), constraint)
        return replace(recogniser, may_rescore=may_rescore)
    if options.rescore and use is LmUse.UNPRUNED:
        return _with_space(context, lm, bare, replace(options, max_ngrams=None), constraint)
    if most is None or sum(unpruned.sizes[1:]) <= most:
        return replace(_with_space(context, lm, bare, options, constraint), may_rescore=may_rescore)
    if not may_rescore:
        recogniser = _with_space(context, lm, bare, options, constraint)
        note(f"for the search, the LM is pruned to about {most:,} n-grams (lm.max_ngrams).", is_routine=True)
        return recogniser

    searched = lm
    if (
        options.share_graph
        and lm.shared
        and not has_copies(unpruned)
        and load_lm(lm.shared().stage).words == unpruned.words
    ):
        searched = lm.shared()
    recogniser = _with_space(context, searched, bare, options, None)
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
    return replace(recogniser, may_rescore=True, rescoring_lm=lm.stage)
