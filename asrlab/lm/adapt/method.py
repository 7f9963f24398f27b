"""What an LM adaptation method is given and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.lm.adapt.grammar import PhraseGrammar
from asrlab.lm.estimate.counts import Counts, count_ngrams
from asrlab.lm.estimate.smoothing import Discount, discounted, effective_counts, estimate, fit_discounts, smooth
from asrlab.lm.model import IMPOSSIBLE, NgramModel, exp10, log10
from asrlab.lm.text import EOS, UNK, Text, choose_vocabulary
from asrlab.workspace.blame import require_finite

Curve = list[tuple[float, float]]
"""(value of a weight, development perplexity) with the other weights at their best."""

HELD_OUT_SHARE = 4


@dataclass(frozen=True, eq=False)
class General:
    """The general side over the shared vocabulary: a text with its counts, or only a finished model."""

    order: int
    smoothing: str
    text: Text | None = None
    counted: Counts | None = None
    given: NgramModel | None = None

    @classmethod
    def of_text(cls, text: Text, adapt: Text | None, order: int, smoothing: str, vocab_size: int | None) -> General:
        """Count a general text. The vocabulary is the commonest general words and all words of the adaptation text."""
        text = text.over(choose_vocabulary(text, vocab_size, adapt.commonest() if adapt else ()))
        return cls(order, smoothing, text, count_ngrams(text, order))

    @classmethod
    def of_model(cls, model: NgramModel, adapt: Text, smoothing: str) -> General:
        """Take a finished model as the general one. Each new word gets the probability of the model's rarest word."""
        vocabulary = tuple(dict.fromkeys([*model.words, *adapt.commonest()]))
        if len(vocabulary) > len(model.words):
            rarest = model.logprobs[0][model.logprobs[0] > IMPOSSIBLE].min()
            wider = model.over(vocabulary)
            unigrams = exp10(np.append(model.logprobs[0], np.full(len(vocabulary) - len(model.words), rarest)))
            unigrams[UNK] = max(unigrams[UNK] + 1 - unigrams.sum(), unigrams[UNK] / 2)
            model = NgramModel.normalised(wider.trie, [log10(unigrams), *wider.logprobs[1:]], former=wider.backoffs)
        return cls(model.order, smoothing, given=model)

    @property
    def counts(self) -> Counts:
        if self.counted is None:
            raise InputError("this method needs the general text, not an ARPA file. Give the text, or interpolate.")
        return self.counted

    @property
    def words(self) -> tuple[str, ...]:
        return self.counts.trie.words if self.given is None else self.given.words

    @cached_property
    def effective(self) -> Counts:
        return effective_counts(self.counts, self.smoothing)

    @cached_property
    def discounts(self) -> list[Discount]:
        return fit_discounts(self.effective, self.smoothing)

    @cached_property
    def discounted(self) -> Counts:
        return discounted(self.effective, self.discounts)

    @cached_property
    def model(self) -> NgramModel:
        return self.given or smooth(self.effective, self.discounts)


@dataclass(frozen=True, eq=False)
class Adapted:
    model: NgramModel
    fixed: Method  # the method with the weights that it used
    curves: dict[str, Curve] = field(default_factory=dict)


@dataclass(frozen=True)
class Method(ABC):
    """A way of adapting an LM. Its fields are its options, and a weight that is None is tuned."""

    needs_counts: ClassVar[bool] = True
    needs_phrases: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(not isinstance(value, int | float) or value >= 0, f"the option {name} must not be negative.")

    @property
    def is_fixed(self) -> bool:
        """Whether it is sure to need no development text."""
        return False

    def files(self) -> list[Path]:
        """Return files that its options name, whose contents the result depends on."""
        return []

    @abstractmethod
    def adapt(self, material: Material) -> Adapted: ...


@dataclass(frozen=True, eq=False)
class Material:
    """All texts are in the general side's vocabulary."""

    general: General
    adapt: Text
    dev: Text | None
    grammar: PhraseGrammar | None = None
    _results: dict[tuple[type, str], Adapted] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, general: General, adapt: Text, dev: Text | None, grammar: PhraseGrammar | None = None) -> Material:
        return cls(general, adapt.over(general.words), dev.over(general.words) if dev else None, grammar)

    @property
    def dev_ids(self) -> Array:
        assert self.dev is not None, "`run` holds out development text"
        require((self.dev.ids > EOS).any(), "the vocabulary has no word of the development text. Check the files.")
        return self.dev.ids

    @cached_property
    def phrases(self) -> PhraseGrammar:
        """The phrases to adapt to. Without a grammar, each adaptation sentence is a phrase."""
        return self.grammar or PhraseGrammar(tuple(self.adapt.sentences()))

    @cached_property
    def adapt_counts(self) -> Counts:
        return count_ngrams(self.adapt, self.general.order)

    @cached_property
    def adapt_discounted(self) -> Counts:
        effective = effective_counts(self.adapt_counts, self.general.smoothing)
        return discounted(effective, fit_discounts(effective, self.general.smoothing))

    @cached_property
    def adapt_model(self) -> NgramModel:
        return estimate(self.adapt_counts, self.general.smoothing)

    @cached_property
    def _split(self) -> Material:
        """The material with every fourth stretch of the adaptation text as development text."""
        require(len(self.adapt) >= HELD_OUT_SHARE, "there is too little adaptation text to tune on. Give a dev text.")
        stretch = max(1, len(self.adapt) // 20)
        held = np.arange(len(self.adapt)) // stretch % HELD_OUT_SHARE == HELD_OUT_SHARE - 1
        return replace(
            self, adapt=self.adapt.select(np.flatnonzero(~held)), dev=self.adapt.select(np.flatnonzero(held))
        )

    def run(self, method: Method) -> Adapted:
        """Apply a method, once. Without development text it is tuned on a held-out part, then applied to the whole."""
        key = type(method), repr(method)
        if key not in self._results:
            if self.dev is None and not method.is_fixed:
                trial = self._split.run(method)
                adapted = replace(trial.fixed.adapt(replace(self, dev=self._split.dev)), curves=trial.curves)
            else:
                adapted = method.adapt(self)
            require_finite("method", method, [logs.max(initial=0) for logs in adapted.model.logprobs])
            self._results[key] = adapted
        return self._results[key]


Objective = Callable[[dict[str, float]], float]
