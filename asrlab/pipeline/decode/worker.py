"""A recogniser as a worker keeps it loaded, and the tasks that run on it."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from asrlab.asr.hypothesis import Alternatives, Hypothesis
from asrlab.asr.lattice import Lattice, RescoringLm
from asrlab.asr.learner import Aligned, Summary
from asrlab.asr.recogniser import Recogniser
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.lexicon.model import Pronunciations
from asrlab.lm.model import NgramModel

_NO_LATTICE = "got no lattice, so they are not rescored, and later passes decode them in full"


class LoadedRecogniser:
    """Each task takes the model's `parameters`, which adaptation changes."""

    def __init__(self, recogniser: Recogniser, space: SearchSpace | None = None) -> None:
        """`space` is the recogniser's own, if the caller has loaded it already."""
        self.recogniser, self._model = recogniser, recogniser.model
        engine, files = recogniser.lattice_engine or recogniser.engine, recogniser.space
        self._search = engine.load(recogniser.model, space or files.load(), files.prepared)

    @cached_property
    def _lm(self) -> RescoringLm | None:
        path = self.recogniser.space.rescoring_lm
        return RescoringLm(NgramModel.load(path), self.recogniser.normaliser) if path else None

    def _rescored(self, lattice: Lattice, began: float) -> Hypothesis:
        """Return the lattice's best words under the rescoring LM, with the alternatives that were asked for."""
        engine, tuning_weights = self.recogniser.engine, self.recogniser.tuning_weights
        weights = engine.lattice_weights(self._model)
        lattice = lattice.with_lm(self._lm) if self._lm else lattice
        best = lattice.best(weights)
        if tuning_weights:
            narrowed = lattice.narrowed(weights)
            tried = [best, *map(narrowed.best, tuning_weights[1:])]
            light = [replace(hypothesis, states=(), alternatives=Alternatives()) for hypothesis in tried]
            best = best.with_alternatives(by_weights=tuple(zip(tuning_weights, light, strict=True)))
        if engine.nbest_size > 1:
            best = best.with_alternatives(nbest=tuple(lattice.nbest(weights, engine.nbest_size)))
        return best.with_cost(seconds=time.process_time() - began)

    def decode(
        self, parameters: Any, features: Sequence[Array], lattice_files: Sequence[Path] | None = None
    ) -> list[Hypothesis]:
        """Decode in full. With `lattice_files`, the lattices are written there, and `rescore` is a later task."""
        wants_lattices = lattice_files is not None or self.recogniser.lattice_engine is not None
        results = self._search.decode(self._model.with_parameters(parameters), features, wants_lattices)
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
            lattice = self._search.read_lattice(file, model, utterance, is_same_model)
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
        return [self._search.align(model, utterance, *sentence) for utterance, sentence in pairs]

    def statistics(self, parameters: Any, utterances: Sequence[Aligned], options: Any) -> tuple[Summary, list[float]]:
        """Return a network's statistics, and each utterance's loss."""
        network: Any = self._model.with_parameters(parameters)
        summary, losses = network.statistics_and_losses(utterances, options)
        return summary, losses

    def losses(self, parameters: Any, utterances: Sequence[Aligned], options: Any) -> list[float]:
        network: Any = self._model.with_parameters(parameters)
        return [network.loss(utterance, options) for utterance in utterances]
