"""What a worker keeps loaded for one decoder, model and search space, and the tasks that it runs on them."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.asr.engine import Decoder, Hypothesis, Search
from asrlab.asr.model import AcousticModel, Aligned, CellScorer, NetworkModel
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.process import ProgramError
from asrlab.engines.kaldi.decoder import GraphSearch, KaldiDecoder
from asrlab.lexicon.model import Pronunciation, is_word
from asrlab.lm.copies import original
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS
from asrlab.models.ctc.tokens import Tokens
from asrlab.wfst.lattice import Lattice
from asrlab.wfst.rescoring import Rescorer

_NO_LATTICE = "got no lattice, so they are not rescored, and later passes search the whole space for them"
_TUNING_BEAM = 9.0
_OUTPUT_GUESSED = "could not be aligned, so a word with several outputs prints its first"


def prepare(decoder: Decoder[Any], model: AcousticModel, space: Path, graph: Path | None, folder: Path) -> None:
    decoder.prepare(model, SearchSpace.load(space, graph), folder)


@dataclass(frozen=True)
class Rescoring:
    """Every full search makes lattices, and the words are found in those."""

    searcher: KaldiDecoder  # makes the lattices
    lm: Path | None  # stands in for the graph's
    candidates: tuple[tuple[float, float], ...] = ()  # LM weights and penalties, each of which gives a variant


def after_rescoring(first: Hypothesis, second: Hypothesis) -> Hypothesis:
    """The words of the second step, with what only the first can tell."""
    caveats, seconds = tuple(dict.fromkeys(first.caveats + second.caveats)), first.seconds + second.seconds
    return replace(second, caveats=caveats, seconds=seconds, effort=first.effort, without_lm=first.without_lm)


class Engine:
    """Whatever the decoder, Kaldi's does the forced alignment and the searches within lattices."""

    def __init__(
        self,
        decoder: Decoder[Any],
        model: AcousticModel,
        space: Path,
        graph: Path | None,
        prepared: Path,
        rescoring: Rescoring | None = None,
    ) -> None:
        self.decoder, self.model, self.prepared, self._rescoring = decoder, model, prepared, rescoring
        self.space = SearchSpace.load(space, graph)
        self.kaldi = decoder if isinstance(decoder, KaldiDecoder) else KaldiDecoder()

    @cached_property
    def _search(self) -> Search[Any]:
        searcher = self._rescoring.searcher if self._rescoring else self.decoder
        return searcher.open(self.model, self.space, self.prepared)

    @cached_property
    def _rescorer(self) -> Rescorer | None:
        whole = self._rescoring and self._rescoring.lm
        return Rescorer(self.space.model, NgramModel.load(whole)) if whole else None

    def search(self, parameters: Any, features: Sequence[Array], lattices: Sequence[Path] | None) -> list[Hypothesis]:
        """Search the whole space. If files are named, the lattices are written, and rescoring them is a later task."""
        model, rescores = self.model.with_parameters(parameters), self._rescoring is not None and lattices is None
        hypotheses = self._search(model, features, rescores or lattices is not None)
        if len(hypotheses) != len(features):
            raise ProgramError(f"the decoder answered for {len(hypotheses)} of {len(features)} utterances.")
        completed, scorer = [], model.cell_scorer() if rescores else None
        for i, (hypothesis, utterance) in enumerate(zip(hypotheses, features, strict=True)):
            if scorer and hypothesis.lattice:
                again = self._within(model, scorer, utterance, hypothesis.lattice)
                hypothesis = after_rescoring(hypothesis, again)
            elif scorer and hypothesis.failure is None:
                hypothesis = hypothesis.with_caveat(_NO_LATTICE)
            elif lattices is not None and hypothesis.failure is None:
                lattice = hypothesis.lattice
                if hypothesis.word_pairs is not None:
                    lattice = self._expand(model, utterance, hypothesis.word_pairs).lattice
                if lattice is None:
                    hypothesis = hypothesis.with_caveat(_NO_LATTICE)
                else:
                    lattice.save(lattices[i])
            completed.append(self._completed(model, utterance, replace(hypothesis, lattice=None, word_pairs=None)))
        return completed

    def _completed(self, model: AcousticModel, features: Array, found: Hypothesis) -> Hypothesis:
        """With the word times and outputs that the search did not tell, from a forced alignment."""
        units = model.phonetics
        if isinstance(units, Tokens):
            return replace(found, support=None)
        lexicon, words = self.space.lexicon, [original(word) for word in found.words]
        if found.outputs and found.spans:
            return found
        if lexicon.readings:
            found = replace(found, outputs=tuple(map(lexicon.output, words)))
        undecided = any(word in lexicon and len(lexicon.readings_of(word)) > 1 for word in words)
        if not words or (found.spans and not undecided):
            return found
        aligned = Hypothesis()
        if all(word in lexicon or not is_word(word) for word in words):
            pause = (Pronunciation((units.silences[1],)),)
            readings = [lexicon.readings_of(word) if word in lexicon else {word: pause} for word in words]
            aligned = self.kaldi.choose(model, features, words, readings)
        if undecided:
            found = replace(found, outputs=aligned.outputs) if aligned.outputs else found.with_caveat(_OUTPUT_GUESSED)
        found = replace(found, spans=found.spans or aligned.spans)
        return found if found.support is None else replace(found.with_support(found.support), support=None)

    def _expand(self, model: AcousticModel, features: Array, pairs: Array) -> Hypothesis:
        """A state lattice from another decoder's word lattice, through a small graph of its word pairs."""
        used = np.union1d(pairs, np.arange(EOS + 1))
        lm = self.space.model.restricted(np.isin(np.arange(len(self.space.words)), used))
        # The empty sentence keeps the graph from being empty.
        tuples = np.unique(np.searchsorted(used, np.vstack([pairs, [BOS, EOS]])), axis=0)
        graph = self.kaldi.compile(model, SearchSpace(self.space.lexicon, lm, tuples=tuples))
        graph = replace(graph, fst=replace(graph.fst, olabel=used[graph.fst.olabel].astype(np.int32)))
        wide = replace(self.kaldi, beam=self.kaldi.setting("beam", model) + 4)
        return GraphSearch(wide, model, graph, self.space.words)(model, [features], True)[0]

    def _weighted(
        self, model: AcousticModel, lattice: Lattice, logs: Array, weights: KaldiDecoder, rescore: Rescorer | None
    ) -> Hypothesis:
        searcher = self._rescoring.searcher if self._rescoring else self.kaldi
        if more := weights.setting("insertion_penalty", model) - searcher.setting("insertion_penalty", model):
            lattice = lattice.with_word_costs(more * (np.arange(len(self.space.words)) > 0))
        return weights.search_lattice(model, lattice, logs, self.space.words, rescore)

    def _within(self, model: AcousticModel, scorer: CellScorer, features: Array, lattice: Lattice) -> Hypothesis:
        began, logs, variants = time.process_time(), lattice.scores, list[Hypothesis]()
        if logs is None:
            logs = scorer(features, lattice.cell_frames, lattice.states)
        found = self._weighted(model, lattice, logs, self.kaldi, self._rescorer)
        if self._rescoring and self._rescoring.candidates:
            scores = logs / np.float32(self.kaldi.setting("lm_weight", model))
            rescored = self._rescorer(lattice, scores, _TUNING_BEAM) if self._rescorer else lattice
            rescored = replace(rescored.pruned(scores, _TUNING_BEAM), separators=lattice.separators)
            for weight, penalty in self._rescoring.candidates:
                weights = replace(self.kaldi, lm_weight=weight, insertion_penalty=penalty, nbest=1)
                own = self._weighted(model, rescored, logs, weights, None) if variants else replace(found, rivals=())
                variants.append(replace(self._completed(model, features, own), states=(), weights=(weight, penalty)))
        return replace(found, variants=tuple(variants), seconds=time.process_time() - began)

    def search_lattices(
        self,
        parameters: Any,
        features: Sequence[Array],
        files: Sequence[Path],
        bonus: Mapping[str, float],
        made_them: bool = False,
    ) -> list[Hypothesis]:
        """`bonus` is added to the LM's log probability of each word that it lists.

        `made_them` says that the lattices are this very model's, so that any scores in them serve.
        """
        model = self.model.with_parameters(parameters)
        scorer, hypotheses = model.cell_scorer(), []
        gains = np.array([bonus.get(word, 0.0) for word in self.space.words], np.float32) if bonus else None
        for utterance, file in zip(features, files, strict=True):
            lattice = Lattice.load(file) if made_them else replace(Lattice.load(file), scores=None)
            if gains is not None:
                lattice = lattice.with_word_costs(-gains)
            found = self._within(model, scorer, utterance, lattice)
            hypotheses.append(self._completed(model, utterance, found))
        return hypotheses

    def traces(self, parameters: Any, aligned: Sequence[Aligned], wanted: Any) -> list[dict[str, Array]]:
        model = self.model.with_parameters(parameters)
        assert isinstance(model, NetworkModel)
        return [model.trace(own, wanted) for own in aligned]

    def losses(self, parameters: Any, aligned: Sequence[Aligned], wanted: Any) -> list[float]:
        model = self.model.with_parameters(parameters)
        assert isinstance(model, NetworkModel)
        return [model.loss(own, wanted) for own in aligned]

    def align(
        self,
        parameters: Any,
        features: Sequence[Array],
        sentences: Sequence[tuple[Sequence[str], Sequence[Sequence[Pronunciation]]]],
    ) -> list[Hypothesis]:
        model = self.model.with_parameters(parameters)
        return [
            self.kaldi.align(model, utterance, *words) for utterance, words in zip(features, sentences, strict=True)
        ]
