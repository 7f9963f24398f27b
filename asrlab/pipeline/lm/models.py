"""The stages from texts to language models."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.files import write_text
from asrlab.core.warnings import note, some
from asrlab.lm.adapt.generate import generate_phrases
from asrlab.lm.adapt.grammar import PhraseGrammar, stock_phrases
from asrlab.lm.adapt.interpolate import Interpolate, interpolate
from asrlab.lm.adapt.method import HELD_OUT_SHARE, General, Material, Method
from asrlab.lm.adapt.occurrences import occurrences
from asrlab.lm.adapt.terms import favour_terms
from asrlab.lm.estimate.counts import Counts
from asrlab.lm.estimate.pruning import commonest_words, prune
from asrlab.lm.estimate.training import train
from asrlab.lm.text import Text
from asrlab.pipeline.lm.texts import LM_FILE, TEXT_FILE, load_lm, load_text, stored_text
from asrlab.pipeline.options import LmOptions
from asrlab.results.records import Curve
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext

_STOCK_PHRASES = 200
_UNTUNED_WEIGHT = 0.05
_FILLER_WORDS, _FILLER_WEIGHT = 2000, 0.3
_SHARED_ORDER, _SHARED_SMOOTHING, _SHARED_WEIGHT = 3, "kneser-ney", 0.3


@dataclass(frozen=True)
class StoredLm:
    name: str
    stage: Stage
    vocab_size: int | None = None  # to cut it to for a search, where its vocabulary was not chosen here
    weights: Mapping[str, Any] | None = None
    curves: Sequence[Curve] = field(default_factory=list)  # of the tuning
    shared: Callable[[], StoredLm] | None = None  # gives the LM whose graph can serve this one and its like


@dataclass(frozen=True)
class Domain:
    """What a language model is adapted to."""

    text: Stage
    dev: Stage | None = None
    grammar: PhraseGrammar | None = None

    @classmethod
    def of_phrases(cls, context: RunContext, grammar: PhraseGrammar, dev: Stage | None) -> Domain:
        return cls(stored_text(context, "text", grammar, lambda: Text.of(grammar.sentences)), dev, grammar)

    def joined(self, context: RunContext, text: Stage) -> Domain:
        """Return the domain with more sentences."""

        def make() -> Text:
            return Text.of([*load_text(self.text).sentences(), *load_text(text).sentences()])

        return dataclasses.replace(self, text=stored_text(context, "text", [self.text, text], make))

    def with_generated(self, context: RunContext, count: int) -> Domain:
        def make() -> Text:
            real = list(load_text(self.text).sentences())
            return Text.of([*real, *generate_phrases(real, count)])

        if not count:
            return self
        return dataclasses.replace(self, text=stored_text(context, "generate", [self.text, count], make))


def halves(context: RunContext, text: Stage) -> tuple[Stage, Stage]:
    """Return the even sentences and the odd ones."""

    def half(name: str, first: int) -> Stage:
        def make() -> Text:
            full_text = load_text(text)
            return full_text.select(np.arange(first, len(full_text), 2))

        return stored_text(context, "text", [text, name], make)

    return half("even sentences", 0), half("odd sentences", 1)


def draw_phrases(context: RunContext, text: Stage, general: Stage) -> PhraseGrammar:
    grammar = stock_phrases(load_text(text), load_text(general), _STOCK_PHRASES)
    write_text(context.file("phrases.txt"), "".join(" ".join(phrase) + "\n" for phrase in grammar.phrases))
    return grammar


def name_missing_phrases(context: RunContext, grammar: PhraseGrammar, general: Stage) -> None:
    distinct = list(dict.fromkeys(grammar.sentences))

    def build(folder: Path) -> None:
        write_json(folder / "counts.json", occurrences(distinct, load_text(general)))

    counts = context.stage("phrase_counts", [grammar, general], build).json("counts.json")
    if missing := [" ".join(phrase) for phrase, count in zip(distinct, counts, strict=True) if not count]:
        note(
            f"{len(missing):,} of {len(distinct):,} phrases did not occur in text.general, "
            f"so emphasis and network have only "
            f"their floor to go by: {some(missing)}.",
            missing,
        )


def lm_of_sentences(context: RunContext, sentences: Sequence[Sequence[str]], options: LmOptions) -> StoredLm:
    def build(folder: Path) -> None:
        train(Text.of(sentences), options.order, options.smoothing, prune=options.prune).save(folder / LM_FILE)

    return StoredLm("base", context.stage("lm", [sentences, options.order, options.smoothing, options.prune], build))


def biased_lm(context: RunContext, text: Stage, general: Stage | None) -> StoredLm:
    """Return an LM that expects the sentences of `text`.

    The general LM's commonest words let a search tell other speech from those sentences.
    """

    def build(folder: Path) -> None:
        model = train(load_text(text), 3, "witten-bell")
        if general:
            fillers = commonest_words(load_lm(general).truncated(1), _FILLER_WORDS)
            vocabulary = tuple(dict.fromkeys([*model.words, *fillers.words]))
            model = interpolate(
                [model.over(vocabulary), fillers.over(vocabulary)], [1 - _FILLER_WEIGHT, _FILLER_WEIGHT]
            )
        model.save(folder / LM_FILE)

    return StoredLm("biased", context.stage("lm_biased", [text, general], build))


def with_terms(context: RunContext, lm: StoredLm, terms: Stage) -> StoredLm:
    """Return the LM with its terms favoured. `terms` is a text with one in each sentence."""

    def build(folder: Path) -> None:
        favour_terms(load_lm(lm.stage), list(load_text(terms).sentences())).save(folder / LM_FILE)

    return dataclasses.replace(lm, stage=context.stage("lm_terms", [lm.stage, terms], build), shared=None)


class LanguageModels:
    """A general text or a finished model, perhaps with a domain, and the cached LMs that are made from them."""

    def __init__(
        self, context: RunContext, options: LmOptions, general: Stage, is_text: bool, domain: Domain | None
    ) -> None:
        self._context, self._options, self._domain, self._is_text = context, options, domain, is_text
        self._adapt = domain.text if domain else None
        self._vocab_size = None if is_text else options.vocab_size
        self._source = self._given = general
        if is_text:
            key = [general, self._adapt, options.order, options.vocab_size]
            self._source = context.stage("counts", key, lambda to: self._count(general, to), "Counting n-grams")

    def _count(self, text: Stage, folder: Path) -> None:
        options = self._options
        adapt = load_text(self._adapt) if self._adapt else None
        general = General.of_text(load_text(text), adapt, options.order, options.smoothing, options.vocab_size)
        assert general.text is not None
        general.text.save(folder / TEXT_FILE)
        general.counts.save(folder / "counts.npz")

    @cached_property
    def _general(self) -> General:
        options = self._options
        if self._is_text:
            counts = Counts.load(self._source.path / "counts.npz")
            return General(options.order, options.smoothing, load_text(self._source), counts)
        adapt = load_text(self._adapt) if self._adapt else Text.of([])
        return General.of_model(load_lm(self._source), adapt, options.smoothing)

    @cached_property
    def _material(self) -> Material:
        assert self._domain is not None
        dev = load_text(self._domain.dev) if self._domain.dev else None
        return Material.of(self._general, load_text(self._domain.text), dev, self._domain.grammar)

    @cached_property
    def _for_graphs(self) -> LanguageModels:
        """The models that shared graphs hold. They depend on the texts and the vocabulary, and on no other option."""
        options = dataclasses.replace(self._options, order=_SHARED_ORDER, smoothing=_SHARED_SMOOTHING, prune=0.0)
        if options == self._options:
            return self
        return LanguageModels(self._context, options, self._given, self._is_text, self._domain)

    def _pruned(self, stage: Stage) -> Stage:
        def build(folder: Path) -> None:
            prune(load_lm(stage), self._options.prune).save(folder / LM_FILE, with_suffixes=True)

        return (
            self._context.stage("lm", [stage, self._options.prune], build, version=2) if self._options.prune else stage
        )

    def base(self) -> StoredLm:
        """Return the unadapted LM, over the same vocabulary as the adapted ones."""

        def build(folder: Path) -> None:
            self._general.model.save(folder / LM_FILE, with_suffixes=True)

        stage = self._source
        if self._is_text or self._adapt:
            key = [self._source, self._options.smoothing, self._adapt]
            stage = self._context.stage("lm", key, build, "Estimating the general LM")
        return StoredLm("base", self._pruned(stage), self._vocab_size, shared=lambda: self._for_graphs.base())

    def adapted(self, name: str, method: Method) -> StoredLm:
        def build(folder: Path) -> None:
            adapted = self._material.run(method)
            adapted.model.save(folder / LM_FILE, with_suffixes=True)
            write_json(folder / "tuning.json", {"weights": dataclasses.asdict(adapted.fixed), "curves": adapted.curves})

        domain = self._domain
        assert domain is not None
        key = [self._source, self._options.smoothing, domain.text, domain.dev, domain.grammar, method, method.files()]
        stage = self._context.stage("lm_adapt", key, build, f"Adapting the LM: {name}", 2 if domain.grammar else 1)
        tuning = stage.json("tuning.json")
        curves = [
            Curve(f"tuning_{name}_{weight}", weight, "Development perplexity", {name: points}, log_x=True)
            for weight, points in tuning["curves"].items()
        ]

        def shared() -> StoredLm:
            return self._for_graphs.adapted("for the graph", Interpolate(_SHARED_WEIGHT))

        return StoredLm(name, self._pruned(stage), self._vocab_size, tuning["weights"], curves, shared)

    def adapted_anyhow(self, name: str, method: Method) -> StoredLm:
        """Return one adapted LM, however little text there is."""
        domain = self._domain
        assert domain is not None
        if not (domain.dev or method.is_fixed) and len(load_text(domain.text)) < HELD_OUT_SHARE:
            note(f"text.adapt is too short to tune {name} on, so it is interpolated with weight {_UNTUNED_WEIGHT}.")
            return self.adapted("interpolate", Interpolate(_UNTUNED_WEIGHT))
        return self.adapted(name, method)

    def all(self, methods: Mapping[str, Method]) -> list[StoredLm]:
        """Return the base model, and one for each method that can work with what was given."""
        models = [self.base()]
        for name, method in methods.items():
            if self._is_text or not method.needs_counts:
                models.append(self.adapted(name, method))
            else:
                note(f"{name} is left out: it needs the general text, and only a finished model was given.")
        return models
