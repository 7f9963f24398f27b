"""Decoding batches of utterances with Whisper, and trying again where it looped or skipped speech."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.asr.engine import Decoded
from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.core.arrays import Array
from asrlab.engines.whisper.beam import TERM_BEAMS, BeamSearch, Prefix
from asrlab.engines.whisper.coverage import Stretch, quietest, unexplained
from asrlab.engines.whisper.nbest import Candidate, NBestList
from asrlab.engines.whisper.noise import is_invented, mean_confidence
from asrlab.engines.whisper.terms import TermTrie
from asrlab.engines.whisper.timing import timed_hypothesis
from asrlab.lexicon.model import Pronunciations
from asrlab.models.whisper.features import Encoded
from asrlab.models.whisper.model import WhisperModel
from asrlab.models.whisper.records import Extension
from asrlab.models.whisper.steps import DecoderSteps

_BATCH_BYTES = 600e6  # of the cross-attention's keys and values
_LEAST_CONFIDENCE = 0.3
_LONG_FRAMES = 125
_SHORTEST_PART_FRAMES = 10
_DIGIT_FRAMES = 25
_SURE_GAIN_LETTERS = 8
_MOST_DIVISIONS = 4  # so many times over may an utterance be divided
_LOOPED = "made Whisper repeat itself, and were decoded again with repetitions banned"
_AT_LIMIT = "reached Whisper's limit on tokens, so the end is missing"


def _batches(model: WhisperModel, utterances: Sequence[Encoded]) -> Iterator[list[int]]:
    batch, size = list[int](), 0.0
    for i, utterance in enumerate(utterances):
        needed = 2 * model.network.depth * utterance.vectors.size * 4
        if batch and size + needed > _BATCH_BYTES:
            yield batch
            batch, size = [], 0.0
        batch.append(i)
        size += needed
    if batch:
        yield batch


def _run(model: WhisperModel, utterances: Sequence[Encoded], searches: Sequence[BeamSearch], width: int) -> None:
    """Advance each utterance's search to its end."""
    network = model.network
    for batch in _batches(model, utterances):
        steps = DecoderSteps(network, [model.memory(utterances[i]) for i in batch], width)
        prompts = [network.tokens.prompt(utterances[i].language_token) for i in batch]
        for position, tokens in enumerate(zip(*prompts, strict=True), 1):
            extensions = {place: Extension([0], [token]) for place, token in enumerate(tokens)}
            predictions = steps.step(extensions, predict=position == len(prompts[0]))
        while predictions:
            for place, prediction in predictions.items():
                searches[batch[place]].advance(prediction)
            extensions = {place: searches[i].extension() for place, i in enumerate(batch) if searches[i].live}
            predictions = steps.step(extensions) if extensions else {}


class _Found(NamedTuple):
    """What one search found."""

    utterance: Encoded
    sentences: NBestList
    peaks: Sequence[int] = ()  # the frames that the best sentence's tokens stand for
    is_cut_off: bool = False  # by the limit on tokens

    @property
    def has_words(self) -> bool:
        """Whether a stretch of an utterance has words of its own. Whisper writes something for any part of a word."""
        is_long = self.utterance.speech_frames >= _LONG_FRAMES
        return mean_confidence(self.sentences.first) > (0 if is_long else _LEAST_CONFIDENCE)


def _peaks(model: WhisperModel, sentence: Prefix) -> list[int]:
    """Return the frames that a sentence's tokens stand for. A number takes far longer to say than other tokens."""
    peaks = []
    for token, peak in zip(sentence.tokens[:-1], sentence.peaks, strict=False):
        digits = sum(chr(byte).isdigit() for byte in model.network.tokens.bytes_of(token) if byte < 128)
        peaks += [peak + _DIGIT_FRAMES * i for i in range(-1 if digits else 0, digits + 1)]
    return peaks


def _listed(model: WhisperModel, utterance: Encoded, search: BeamSearch, caveats: tuple[str, ...]) -> NBestList:
    candidates = []
    for sentence in search.results:
        evidence = np.array(sentence.logprobs), np.stack(sentence.attention, axis=1), utterance.is_loud
        hypothesis = replace(timed_hypothesis(model.network.tokens, sentence.tokens, *evidence), caveats=caveats)
        bonus = sentence.terms.earned
        candidates.append(Candidate(hypothesis, sentence.score - bonus, sentence.coverage, bonus))
    return NBestList(candidates)


def _letters(hypothesis: Hypothesis) -> int:
    return sum(map(str.isalnum, "".join(hypothesis.words)))


class WhisperSearch:
    """Implements `Search`. `width` is the number of beams, and of sentences in a list."""

    def __init__(self, width: int, terms: TermTrie | None = None) -> None:
        self._width, self._terms = width, terms
        self._beams = width + TERM_BEAMS if terms else width

    def _searched(self, model: WhisperModel, utterances: Sequence[Encoded], bans_repeats: bool) -> list[BeamSearch]:
        searches = [
            BeamSearch(
                model.network.tokens, utterance.is_loud, self._width, model.most_tokens, bans_repeats, self._terms
            )
            for utterance in utterances
        ]
        _run(model, utterances, searches, self._beams)
        return searches

    def _found(self, model: WhisperModel, utterances: Sequence[Encoded]) -> list[_Found]:
        """Search each utterance as a whole, and again where Whisper looped. Words for mere noise are dropped."""
        searches = self._searched(model, utterances, bans_repeats=False)
        looped = [i for i, search in enumerate(searches) if search.looped]
        retries = dict(zip(looped, self._searched(model, [utterances[i] for i in looped], True), strict=True))
        found = []
        for i, utterance in enumerate(utterances):
            search = retries.get(i, searches[i])
            caveats = (_AT_LIMIT,) if search.hit_limit else (_LOOPED,) if i in retries else ()
            sentences = _listed(model, utterance, search, caveats)
            if is_invented(model, utterance, sentences.first):
                silence = Candidate(Hypothesis(states=(model.network.tokens.end,)), 0.0)
                found.append(_Found(utterance, NBestList([silence])))
            else:
                found.append(_Found(utterance, sentences, _peaks(model, search.results[0]), search.hit_limit))
        return found

    def _skipped(self, model: WhisperModel, found: _Found) -> dict[Stretch, _Found]:
        """Return the stretches that a sentence leaves out, and that have words when they are decoded by themselves."""
        stretches = unexplained(found.peaks, found.utterance)
        alone = self._found(model, [model.part(found.utterance, *stretch) for stretch in stretches])
        pairs = zip(stretches, alone, strict=True)
        return {stretch: each for stretch, each in pairs if each.has_words}

    def _completed(self, model: WhisperModel, found: _Found, divisions: int) -> NBestList:
        """Return sentences that explain all of an utterance. Where the search fell short, it is decoded in parts."""
        utterance, frames = found.utterance, found.utterance.speech_frames
        if not (divisions and found.peaks):
            return found.sentences
        if found.is_cut_off:
            skipped, cuts = {}, [quietest(utterance.levels(), frames // 3, 2 * frames // 3)]
        elif skipped := self._skipped(model, found):
            cuts = [cut for stretch in skipped for cut in stretch]
        else:
            return found.sentences
        stretches = [(a, b) for a, b in itertools.pairwise([0, *cuts, frames]) if b - a >= _SHORTEST_PART_FRAMES]
        rest = [stretch for stretch in stretches if stretch not in skipped]
        parts = dict(zip(rest, self._found(model, [model.part(utterance, *part) for part in rest]), strict=True))
        lists = [self._completed(model, (parts | skipped)[stretch], divisions - 1) for stretch in stretches]
        joined = NBestList.joined(lists, [start for start, _ in stretches], self._width, model.most_tokens)
        # If the parts have no more text than the whole, then it had these words, but attended elsewhere.
        expected = sum(_letters(each.sentences.first) for each in skipped.values())
        gained = _letters(joined.first) - _letters(found.sentences.first)
        return joined if found.is_cut_off or gained > min(expected / 2, _SURE_GAIN_LETTERS) else found.sentences

    def decode(self, model: WhisperModel, features: Sequence[Array], keep_lattices: bool) -> list[Decoded]:
        began, utterances = time.process_time(), list(map(model.encoded, features))
        lists = [self._completed(model, found, _MOST_DIVISIONS) for found in self._found(model, utterances)]
        seconds = (time.process_time() - began) / len(lists)
        results = []
        for utterance, nbest in zip(utterances, lists, strict=True):
            alternatives = tuple(nbest.nbest(Weights(0, 0), self._width))
            best = alternatives[0][0].with_alternatives(nbest=alternatives).with_cost(seconds=seconds)
            results.append(Decoded(best, replace(nbest, language=model.language_of(utterance))))
        return results

    def read_lattice(self, path: Path, model: WhisperModel, features: Array, is_same_model: bool) -> NBestList:
        nbest = replace(NBestList.load(path), language=model.language_of(model.encoded(features)))
        if is_same_model or not all(candidate.hypothesis.states for candidate in nbest.candidates):
            return nbest
        scored = model.score(features, [candidate.hypothesis.states for candidate in nbest.candidates])
        pairs = zip(nbest.candidates, scored, strict=True)
        candidates = [candidate._replace(logprob=float(logprobs.sum())) for candidate, (logprobs, _) in pairs]
        return replace(nbest, candidates=candidates)

    def align(
        self, model: WhisperModel, features: Array, words: Sequence[str], pronunciations: Sequence[Pronunciations]
    ) -> Hypothesis:
        network = model.network
        tokens = network.tokens.of_sentence(words)
        if len(tokens) > model.most_tokens:
            return Hypothesis(tuple(words))
        ((logprobs, attention),) = model.score(features, [tokens])
        return timed_hypothesis(network.tokens, tokens, logprobs, attention, model.encoded(features).is_loud)
