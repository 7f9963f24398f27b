"""Decoding batches of utterances with Whisper, and trying again where it looped or stopped early."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrlab.asr.engine import Decoded
from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.core.arrays import Array
from asrlab.engines.whisper.beam import SURE_END_LOGPROB, TERM_BEAMS, BeamSearch, Prefix
from asrlab.engines.whisper.nbest import Candidate, NBestList
from asrlab.engines.whisper.terms import TermTrie
from asrlab.engines.whisper.timing import timed_hypothesis
from asrlab.lexicon.model import Pronunciations
from asrlab.models.whisper.features import Encoded
from asrlab.models.whisper.model import WhisperModel
from asrlab.models.whisper.records import Extension
from asrlab.models.whisper.steps import DecoderSteps

_BATCH_BYTES = 600e6  # of the cross-attention's keys and values
_MISSED_FRAMES = 75  # a sentence was cut short if so many loud frames follow its last word
_LEAST_MEAN_LOGPROB = -1.0  # of the tokens that a second attempt adds, as in OpenAI's test of a result
_LEAST_ADDED_TOKENS, _ECHO_LETTERS = 3, 16
_LOOPED = "made Whisper repeat itself, and were decoded again with repetitions banned"
_CONTINUED = "had to be decoded again, as Whisper cut it short"
_UNEXPLAINED = "had sound after the last word that Whisper could not transcribe"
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


def _missed_end(best: Prefix, utterance: Encoded) -> int:
    """Return the last loud frame if much sound follows the sentence and its end is in doubt, or else 0."""
    if best.logprobs[-1] >= SURE_END_LOGPROB:
        return 0
    loud = np.flatnonzero(utterance.is_loud)
    spoken = best._replace(attention=best.attention[:-1])
    return int(loud[-1]) if (loud > spoken.frame + 25).sum() >= _MISSED_FRAMES else 0


def _is_plausible_continuation(first: Prefix, second: Prefix) -> bool:
    added = len(second.tokens) - len(first.tokens)
    is_echo = second.letters.count(first.letters.strip()[:_ECHO_LETTERS]) > 1  # it starts the sentence again
    return added >= _LEAST_ADDED_TOKENS and not is_echo and (second.score - first.score) / added > _LEAST_MEAN_LOGPROB


class WhisperSearch:
    """Implements `Search`. `width` is the number of beams, and of sentences in a list."""

    def __init__(self, width: int, terms: TermTrie | None = None) -> None:
        self._width, self._terms = width, terms
        self._beams = width + TERM_BEAMS if terms else width

    def _search(
        self, model: WhisperModel, utterance: Encoded, bans_repeats: bool = False, min_end_frame: int = 0
    ) -> BeamSearch:
        network = model.network
        max_tokens = network.max_tokens - len(network.tokens.prompt(0))
        return BeamSearch(
            network.tokens, utterance.is_loud, self._width, max_tokens, bans_repeats, min_end_frame, self._terms
        )

    def _sentences(self, model: WhisperModel, utterances: Sequence[Encoded]) -> list[tuple[list[Prefix], list[str]]]:
        """Return each utterance's best sentences, with the warnings about them."""
        searches, retries = [self._search(model, utterance) for utterance in utterances], {}
        _run(model, utterances, searches, self._beams)
        for i, search in enumerate(searches):
            missed_end = 0 if search.looped or search.hit_limit else _missed_end(search.results[0], utterances[i])
            if search.looped or missed_end:
                retries[i] = self._search(model, utterances[i], bans_repeats=True, min_end_frame=missed_end)
        _run(model, [utterances[i] for i in retries], list(retries.values()), self._beams)
        results = [(search.results, [_AT_LIMIT] if search.hit_limit else []) for search in searches]
        for i, retry in retries.items():
            if searches[i].looped:
                results[i] = retry.results, [_LOOPED]
            elif not (retry.hit_limit or retry.looped) and _is_plausible_continuation(
                searches[i].results[0], retry.results[0]
            ):
                results[i] = retry.results, [_CONTINUED]
            else:
                results[i] = searches[i].results, [_UNEXPLAINED]
        return results

    def decode(self, model: WhisperModel, features: Sequence[Array], keep_lattices: bool) -> list[Decoded]:
        began, utterances, lists = time.process_time(), list(map(model.encoded, features)), []
        for utterance, (sentences, caveats) in zip(utterances, self._sentences(model, utterances), strict=True):
            candidates = []
            for sentence in sentences:
                evidence = np.array(sentence.logprobs), np.stack(sentence.attention, axis=1), utterance.is_loud
                hypothesis = timed_hypothesis(model.network.tokens, sentence.tokens, *evidence)
                hypothesis, bonus = replace(hypothesis, caveats=tuple(caveats)), sentence.terms.earned
                candidates.append(Candidate(hypothesis, sentence.score - bonus, sentence.coverage, bonus))
            lists.append(NBestList(candidates))
        seconds = (time.process_time() - began) / len(lists)
        results = []
        for nbest in lists:
            alternatives = tuple(nbest.nbest(Weights(0, 0), self._width))
            results.append(
                Decoded(alternatives[0][0].with_alternatives(nbest=alternatives).with_cost(seconds=seconds), nbest)
            )
        return results

    def read_lattice(self, path: Path, model: WhisperModel, features: Array, is_same_model: bool) -> NBestList:
        nbest = NBestList.load(path)
        if is_same_model:
            return nbest
        scored = model.score(features, [candidate.hypothesis.states for candidate in nbest.candidates])
        pairs = zip(nbest.candidates, scored, strict=True)
        return NBestList([candidate._replace(logprob=float(logprobs.sum())) for candidate, (logprobs, _) in pairs])

    def align(
        self, model: WhisperModel, features: Array, words: Sequence[str], pronunciations: Sequence[Pronunciations]
    ) -> Hypothesis:
        network = model.network
        tokens = network.tokens.of_sentence(words)
        if len(network.tokens.prompt(0)) + len(tokens) > network.max_tokens:
            return Hypothesis(tuple(words))
        ((logprobs, attention),) = model.score(features, [tokens])
        return timed_hypothesis(network.tokens, tokens, logprobs, attention, model.encoded(features).is_loud)
