"""A beam search whose N best differ in their words, and not just in case or punctuation."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.engines.whisper.coverage import explained_share, peak_of
from asrlab.engines.whisper.loops import loop_start, ngrams
from asrlab.engines.whisper.terms import TermState, TermTrie
from asrlab.models.whisper.records import Extension, Prediction
from asrlab.models.whisper.tokens import WhisperTokens

# Whisper's decoder is also a language model, for which a fluent wrong sentence is cheap. So a prefix offers only a few
# tokens near its best one, and ends only where that is nearly its best choice. The margins are natural logs.
_OFFERED_TOKENS, _TOKEN_MARGIN, _END_MARGIN, _BEAM_MARGIN = 6, 6.0, 2.0, 7.0
_BANNED_TOKENS = 6  # after a loop, no sequence this long may come twice
TERM_BEAMS = 2  # further beams, for prefixes that are in the middle of a term
_PUNCTUATION = re.compile(b"|".join(re.escape(mark.encode()) for mark in '.,!?;:"…“”„«»¿¡。、，！？।'))
_DASHES = re.compile("-|–|—".encode())


class Prefix(NamedTuple):
    tokens: tuple[int, ...] = ()
    logprobs: tuple[float, ...] = ()
    attention: tuple[Array, ...] = ()  # for each token, (heads, speech frames)
    peaks: tuple[int, ...] = ()  # for each token, the frame that it attends to most
    score: float = 0.0  # the sum of `logprobs`, and the bonus that its terms have earned
    letters: bytes = b""  # its text in lower case and without punctuation
    slot: int = 0  # the beam of the step before that it continues
    terms: TermState = TermState()
    coverage: float = 1.0  # of a finished sentence, the share of the utterance's loud frames that it explains

    @property
    def merit(self) -> float:
        """The log probability, scaled up to the whole utterance.

        The plain sum would favour sentences that stop early, and the mean for each token those that ramble on.
        """
        return self.score / self.coverage

    @property
    def hope(self) -> float:
        """The score that it has if its present term is completed."""
        return self.score + self.terms.pending


@functools.lru_cache(maxsize=1 << 16)
def _letters(token_bytes: bytes) -> bytes:
    return _DASHES.sub(b" ", _PUNCTUATION.sub(b"", token_bytes.lower()))


class BeamSearch:
    """The search of one utterance. The caller feeds `extension()` to the decoder, and its prediction to `advance`.

    A second attempt may ban repetitions.
    """

    def __init__(
        self,
        tokens: WhisperTokens,
        is_loud: Array,
        width: int,
        max_tokens: int,
        bans_repeats: bool = False,
        terms: TermTrie | None = None,
    ) -> None:
        self._tokens = tokens
        self._is_loud = is_loud
        self._width = width
        self._max_tokens = max_tokens
        self._bans_repeats = bans_repeats
        self._terms = terms
        self.live = [Prefix()]
        self._finished: dict[bytes, Prefix] = {}
        self.looped = False  # the best prefix began to repeat itself, and the search stopped
        self.hit_limit = False  # the best prefix reached the model's limit on tokens

    @property
    def results(self) -> list[Prefix]:
        """The best sentences, best first. Each ends in the end token."""
        return sorted(self._finished.values(), key=lambda prefix: -prefix.merit)[: self._width]

    def _offers(self, prefix: Prefix, logprobs: Array) -> list[int]:
        tokens = self._tokens
        logprobs = logprobs[: tokens.end + 1]
        of_terms = self._terms.offers(prefix.terms, logprobs) if self._terms else []  # a term may have any sign
        logprobs = logprobs.copy() if of_terms else logprobs
        logprobs[tokens.suppressed if prefix.tokens else tokens.suppressed + tokens.suppressed_at_start] = -np.inf
        best = logprobs.max()
        near = np.flatnonzero(logprobs >= best - _TOKEN_MARGIN)
        offered = near[np.argsort(-logprobs[near], kind="stable")[:_OFFERED_TOKENS]].tolist()
        offered = list(dict.fromkeys(offered + of_terms))
        if self._bans_repeats:
            seen, context = set(ngrams(prefix.tokens, _BANNED_TOKENS)), prefix.tokens[1 - _BANNED_TOKENS :]
            offered = [token for token in offered if (*context, token) not in seen]
        if logprobs[tokens.end] < best - _END_MARGIN:
            offered = [token for token in offered if token != tokens.end]
        return offered or [tokens.end]

    def _finish(self, prefix: Prefix) -> None:
        # The end token may attend anywhere.
        prefix = prefix._replace(coverage=explained_share(prefix.peaks[:-1], self._is_loud))
        key = b" ".join(prefix.letters.split())
        if key not in self._finished or prefix.score > self._finished[key].score:
            self._finished[key] = prefix

    def _give_up(self, prefix: Prefix, length: int) -> None:
        """End the search with the first `length` tokens of its best prefix."""
        logprobs = (*prefix.logprobs[:length], 0.0)
        attention = (*prefix.attention[:length], prefix.attention[length - 1])
        tokens, peaks = (*prefix.tokens[:length], self._tokens.end), (*prefix.peaks[:length], 0)
        self._finish(Prefix(tokens, logprobs, attention, peaks, sum(logprobs), b"\0"))
        self.live = []

    def advance(self, prediction: Prediction) -> None:
        merged: dict[tuple[bytes, bool, object], Prefix] = {}
        for slot, (prefix, logprobs, attention) in enumerate(zip(self.live, *prediction, strict=True)):
            peak = peak_of(attention)
            for token in self._offers(prefix, logprobs):
                logprob, token_bytes = max(float(logprobs[token]), -100.0), self._tokens.bytes_of(token)
                terms = self._terms.after(prefix.terms, token, logprob) if self._terms else prefix.terms
                longer = Prefix(
                    (*prefix.tokens, token),
                    (*prefix.logprobs, logprob),
                    (*prefix.attention, attention),
                    (*prefix.peaks, peak),
                    prefix.score + logprob + (terms.earned - prefix.terms.earned),
                    prefix.letters + _letters(token_bytes),
                    slot,
                    terms,
                )
                # Only a word that has no mark after it may go on, and only a prefix within a term may complete that.
                key = longer.letters, token_bytes[-1:].isalnum(), terms.node
                if token == self._tokens.end:
                    self._finish(longer)
                elif key not in merged or longer.score > merged[key].score:
                    merged[key] = longer
        ranked = sorted(merged.values(), key=lambda prefix: -prefix.score)
        # Many terms begin alike. They get beams of their own, so that they cannot crowd out the best prefixes.
        in_terms = sorted((p for p in ranked[self._width :] if p.terms.pending), key=lambda prefix: -prefix.hope)
        self._keep_best(ranked[: self._width] + in_terms[:TERM_BEAMS])

    def _keep_best(self, prefixes: list[Prefix]) -> None:
        if not prefixes or self._is_settled(max(prefix.hope for prefix in prefixes)):
            self.live = []
        elif length := loop_start(prefixes[0].tokens, prefixes[0].peaks):
            self.looped = True
            self._give_up(prefixes[0], length)
        elif len(prefixes[0].tokens) >= self._max_tokens - 1:
            self.hit_limit = True
            self._give_up(prefixes[0], len(prefixes[0].tokens))
        else:
            kept = [prefix for prefix in prefixes if prefix.hope >= prefixes[0].score - _BEAM_MARGIN]
            self.live = _in_parents_slots([prefix for prefix in kept if not loop_start(prefix.tokens, prefix.peaks)])

    def _is_settled(self, live_score: float) -> bool:
        """Return whether an unfinished prefix with this score can neither win nor be a useful alternative."""
        if not self._finished:
            return False
        best = self.results[0]
        if live_score > best.merit:
            return False
        return len(self._finished) >= self._width or live_score < best.score - _BEAM_MARGIN

    def extension(self) -> Extension:
        return Extension([prefix.slot for prefix in self.live], [prefix.tokens[-1] for prefix in self.live])


def _in_parents_slots(prefixes: list[Prefix]) -> list[Prefix]:
    """Order the prefixes so that as many as possible stay in their parent's slot, whose cache then needs no copy."""
    placed: dict[int, Prefix] = {}
    others = [p for p in prefixes if p.slot >= len(prefixes) or placed.setdefault(p.slot, p) is not p]
    return [placed[slot] if slot in placed else others.pop(0) for slot in range(len(prefixes))]
