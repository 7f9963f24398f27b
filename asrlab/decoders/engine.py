"""What a worker keeps loaded for one decoder, model and search space, and the tasks that it runs on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.acoustic.protocol import AcousticModel, Aligned, NetworkModel
from asrlab.acoustic.tokens import Tokens
from asrlab.arrays import Array
from asrlab.decoders.graphs.lattice import Lattice
from asrlab.decoders.kaldi import GraphSearch, KaldiDecoder
from asrlab.decoders.protocol import Decoder, Hypothesis, Search
from asrlab.decoders.space import SearchSpace
from asrlab.decoders.token_paths import with_spelt_words
from asrlab.lm.copies import original
from asrlab.lm.text import BOS, EOS
from asrlab.process import ProgramError
from asrlab.text.lexicon import Pronunciation, is_word

_NO_LATTICE = "got no lattice, so later passes search the whole space for them"
_OUTPUT_GUESSED = "could not be aligned, so a word with several outputs prints its first"


def prepare(decoder: Decoder[Any], model: AcousticModel, space: Path, graph: Path | None, folder: Path) -> None:
    decoder.prepare(model, SearchSpace.load(space, graph), folder)


class Engine:
    """Whatever the decoder, Kaldi's does the forced alignment and the searches within lattices."""

    def __init__(
        self, decoder: Decoder[Any], model: AcousticModel, space: Path, graph: Path | None, prepared: Path
    ) -> None:
        self.decoder, self.model, self.prepared = decoder, model, prepared
        self.space = SearchSpace.load(space, graph)
        self.kaldi = decoder if isinstance(decoder, KaldiDecoder) else KaldiDecoder()

    @cached_property
    def _search(self) -> Search[Any]:
        return self.decoder.open(self.model, self.space, self.prepared)

    def search(self, parameters: Any, features: Sequence[Array], lattices: Sequence[Path] | None) -> list[Hypothesis]:
        """Search the whole space, and write the lattices if their files are named."""
        model = self.model.with_parameters(parameters)
        hypotheses = self._search(model, features, lattices is not None)
        if len(hypotheses) != len(features):
            raise ProgramError(f"the decoder answered for {len(hypotheses)} of {len(features)} utterances.")
        completed = []
        for i, (hypothesis, utterance) in enumerate(zip(hypotheses, features, strict=True)):
            if lattices is not None and hypothesis.failure is None:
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
            return with_spelt_words(replace(found, support=None), units) if found.states else found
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

    def search_lattices(
        self, parameters: Any, features: Sequence[Array], files: Sequence[Path], bonus: Mapping[str, float]
    ) -> list[Hypothesis]:
        """`bonus` is added to the LM's log probability of each word that it lists."""
        model = self.model.with_parameters(parameters)
        scorer, hypotheses = model.cell_scorer(), []
        gains = np.array([bonus.get(word, 0.0) for word in self.space.words], np.float32) if bonus else None
        for utterance, file in zip(features, files, strict=True):
            lattice = Lattice.load(file)
            if gains is not None:
                lattice = replace(lattice, fst=replace(lattice.fst, cost=lattice.fst.cost - gains[lattice.fst.olabel]))
            found = self.kaldi.search_lattice(model, scorer, utterance, lattice, self.space.words)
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
