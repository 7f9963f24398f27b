"""Forced alignment with Kaldi's decoder."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.engines.kaldi.graph_search import SearchSettings
from asrlab.lexicon.model import Lexicon, Pronunciation, is_word
from asrlab.lm.copies import original
from asrlab.lm.text import EOS
from asrlab.wfst.frame_model import FrameModel, GraphOptions, aligned_hypothesis
from asrlab.wfst.search import best_path
from asrlab.wfst.word_graphs import sentence_acceptor

_BEAMS = (15.0, 100.0, math.inf)
_OUTPUT_GUESSED = "could not be aligned, so a word with several outputs prints its first"


def force_align(
    model: FrameModel,
    features: Array,
    words: Sequence[str],
    output_forms: Sequence[Mapping[str, Sequence[Pronunciation]]],
    settings: SearchSettings,
) -> Hypothesis:
    """Align the words, with optional pauses, and tell which of each word's output forms was spoken."""
    choices = [
        (position, output, pronunciations)
        for position, forms in enumerate(output_forms)
        for output, pronunciations in forms.items()
    ]
    labelled = dict(enumerate(choices, EOS + 1))
    sentence = sentence_acceptor([(position, label) for label, (position, _, _) in labelled.items()])
    lexicon = {label: pronunciations for label, (_, _, pronunciations) in labelled.items()}
    graph = model.units.compile(sentence, lexicon, GraphOptions(settings.pause_probability))
    scores = model.scorer(graph.states)(features, 1 / settings.lm_weight)
    for beam in _BEAMS:
        if path := best_path(graph.fst.to_native(mutable=False), scores, beam, settings.max_active, partial=False):
            aligned = aligned_hypothesis(model, words, graph.states[path.columns], graph.starts_word[path.columns])
            return replace(aligned, outputs=tuple(labelled[label][1] for label in path.words))
    return Hypothesis(tuple(words))


def with_times_and_outputs(
    hypothesis: Hypothesis, model: FrameModel, features: Array, lexicon: Lexicon, settings: SearchSettings
) -> Hypothesis:
    """Add the word times and output forms that the search did not give, from a forced alignment."""
    if not model.units.phones or (hypothesis.outputs and hypothesis.spans):
        return hypothesis
    words = [original(word) for word in hypothesis.words]
    if lexicon.readings:
        hypothesis = replace(hypothesis, outputs=tuple(map(lexicon.output, words)))
    is_undecided = any(word in lexicon and len(lexicon.output_forms(word)) > 1 for word in words)
    if not words or (hypothesis.spans and not is_undecided):
        return hypothesis
    aligned = Hypothesis()
    if all(word in lexicon or not is_word(word) for word in words):
        pause = (Pronunciation(model.units.pause),)
        forms = [lexicon.output_forms(word) if word in lexicon else {word: pause} for word in words]
        aligned = force_align(model, features, words, forms, settings)
    if is_undecided and aligned.outputs:
        hypothesis = replace(hypothesis, outputs=aligned.outputs)
    elif is_undecided:
        hypothesis = hypothesis.with_caveat(_OUTPUT_GUESSED)
    return replace(hypothesis, spans=hypothesis.spans or aligned.spans)
