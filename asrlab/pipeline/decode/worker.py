"""A recogniser as a worker keeps it loaded, and the tasks that run on it."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.asr.engine import Search
from asrlab.asr.hypothesis import Alternatives, Hypothesis
from asrlab.asr.lattice import Lattice, RescoringLm
from asrlab.asr.learner import Aligned, AlignedSpeech, Summary
from asrlab.asr.lists.model import Clip
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.core.arrays import Array
from asrlab.lexicon.model import Pronunciations

_NO_LATTICE = "got no lattice, and so no rescoring; later passes make a full decode instead"


def _read(features: Any) -> Any:
    return features if isinstance(features, Clip) else np.asarray(features)


def with_model(utterances: Sequence[Aligned], model: Model) -> Sequence[Aligned]:
    return utterances.of(model) if isinstance(utterances, AlignedSpeech) else utterances


class LoadedRecogniser:
    """Each task takes the model's `parameters`, which adaptation changes."""

    def __init__(self, recogniser: Recogniser) -> None:
        self.recogniser = recogniser
        self._model = recogniser.model

    @cached_property
    def _search(self) -> Search:
        recogniser = self.recogniser
        assert recogniser.graph is not None
        engine = recogniser.lattice_engine or recogniser.engine
        return engine.load(recogniser.model, recogniser.load_space(), recogniser.graph.path)

    @cached_property
    def lm(self) -> RescoringLm | None:
        lm = self.recogniser.load_rescoring_lm()
        return RescoringLm(lm, self.recogniser.normaliser, self.recogniser.lm_scale or 1.0) if lm else None

    def _rescored(self, lattice: Lattice, began: float) -> Hypothesis:
        """Return the lattice's best words under the rescoring LM, with the alternatives that were asked for."""
        engine, tuning_weights = self.recogniser.engine, self.recogniser.tuning_weights
        weights = engine.lattice_weights(self._model)
        lattice = lattice.with_lm(self.lm) if self.lm else lattice
        best = lattice.best(weights)
        if tuning_weights:
            tried = [best, *map(lattice.narrowed(weights).best, tuning_weights[1:])]
            first = {hypothesis.words: hypothesis for hypothesis in reversed(tried)}
            light = {words: replace(each, states=(), alternatives=Alternatives()) for words, each in first.items()}
            by_weights = zip(tuning_weights, (light[hypothesis.words] for hypothesis in tried), strict=True)
            best = best.with_alternatives(by_weights=tuple(by_weights))
        if (count := max(engine.nbest_size, self.recogniser.list_size)) > 1:
            best = best.with_alternatives(nbest=tuple(lattice.nbest(weights, count)))
        return best.with_cost(seconds=time.process_time() - began)

    def load(self, parameters: Any) -> None:
        """Load the search now, where the first utterance would otherwise wait for it."""
        _ = self._search, self.lm

    def decode(
        self, parameters: Any, features: Sequence[Array], lattice_files: Sequence[Path] | None = None
    ) -> list[Hypothesis]:
        """Decode in full. With `lattice_files`, the lattices are written there, and `rescore` is a later task."""
        wants_lattices = lattice_files is not None or self.recogniser.lattice_engine is not None
        results = self._search.decode(
            self._model.with_parameters(parameters), list(map(_read, features)), wants_lattices
        )
        hypotheses = []
        for i, (hypothesis, lattice) in enumerate(results):
            if wants_lattices and hypothesis.failure is None:
                if lattice is None:
                    hypothesis = hypothesis.with_caveat(_NO_LATTICE)
                elif lattice_files is None:
                    hypothesis = hypothesis.followed_by(self._rescored(lattice, time.process_time()))
                else:
                    lattice.save(lattice_files[i])
            hypotheses.append(hypothesis)
        return hypotheses

    def rescore(
        self,
        parameters: Any,
        features: Sequence[Array],
        lattice_files: Sequence[Path],
        bonus: Mapping[str, float],
        is_same_model: bool = False,
    ) -> list[Hypothesis]:
        """Search saved lattices. `bonus` is added to the LM's log probability of each word that it lists."""
        model, hypotheses = self._model.with_parameters(parameters), []
        for utterance, file in zip(features, lattice_files, strict=True):
            began = time.process_time()
            lattice = self._search.read_lattice(file, model, _read(utterance), is_same_model)
            hypotheses.append(self._rescored(lattice.with_bonus(bonus) if bonus else lattice, began))
        return hypotheses

    def align(
        self,
        parameters: Any,
        features: Sequence[Array],
        sentences: Sequence[tuple[Sequence[str], Sequence[Pronunciations]]],
    ) -> list[Hypothesis]:
        """Align each utterance with its sentence, which is given as its words and their pronunciations."""
        model, pairs = self._model.with_parameters(parameters), zip(features, sentences, strict=True)
        return [self._search.align(model, _read(utterance), *sentence) for utterance, sentence in pairs]

    def statistics(self, parameters: Any, utterances: Sequence[Aligned], options: Any) -> tuple[Summary, list[float]]:
        """Return a network's statistics, and each utterance's loss."""
        network: Any = self._model.with_parameters(parameters)
        summary, losses = network.statistics_and_losses(with_model(utterances, network), options)
        return summary, losses

    def losses(self, parameters: Any, utterances: Sequence[Aligned], options: Any) -> list[float]:
        network: Any = self._model.with_parameters(parameters)
        return [network.loss(utterance, options) for utterance in with_model(utterances, network)]

    def compute(self, parameters: Any, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        return function(self._model.with_parameters(parameters), *arguments)
