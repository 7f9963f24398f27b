"""Cutting transcribed speech into the pieces where the transcript is what was said.

The speech is recognised with an LM of its own transcripts, and the hypotheses are then compared with those.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from asrlab.asr.engine import LmUse
from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.recogniser import Recogniser
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.assemble.builder import RecogniserBuilder
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import FirstPass
from asrlab.pipeline.decode.segments import Segmentation, cut_from, segment_corpus
from asrlab.pipeline.evaluate.transcripts import Mismatch
from asrlab.pipeline.evaluate.word_times import timed_words
from asrlab.pipeline.lm.models import Domain, biased_lm
from asrlab.pipeline.supervise.script import Script, spoken_words
from asrlab.scoring.matching import between, extent, match_words, places
from asrlab.text.normalise import fold
from asrlab.text.scripts import units
from asrlab.transcripts.captions import TimedWord

_LONGEST_UNCUT_SECONDS = 30.0
_MARGIN_SECONDS = 0.3


@dataclass(frozen=True)
class Piece:
    """A stretch of speech with its words."""

    utterance: Utterance
    written: tuple[str, ...]  # as the transcript has them
    spoken: tuple[tuple[str, ...], ...]  # the normalised words of each written word, or of each of its letters
    recognised: tuple[str, ...] = ()  # the decoder's own words, if they are for just this stretch


@dataclass(frozen=True)
class Matched:
    decoder: RunningDecoder  # it can pronounce the transcripts' words
    pieces: Sequence[Piece]
    mismatches: Sequence[Mismatch]

    @property
    def corpus(self) -> Corpus:
        return Corpus(tuple(piece.utterance for piece in self.pieces), {})


class _RecognisedWord(NamedTuple):
    segment: Utterance
    word: TimedWord


class _Comparison:
    """One listed utterance's transcript beside its hypothesis."""

    def __init__(self, utterance: Utterance, script: Script, recognised: Sequence[_RecognisedWord]) -> None:
        self._utterance = utterance
        self._script = script
        self._recognised = recognised
        self._owners = script.owners
        pauses = [0.0, *(after.word.start - before.word.end for before, after in itertools.pairwise(recognised))]
        self._passages = match_words(script.words, [fold(word.text) for _, word in recognised], pauses, script.borders)

    def _written_range(self, words: range) -> range:
        """Return the written words whose first normalised word is among these. A dash goes with the word before it."""

        def boundary(word: int) -> int:
            while 0 < word < len(self._owners) and self._owners[word] == self._owners[word - 1]:
                word += 1
            return 0 if word == 0 else self._owners[word] if word < len(self._owners) else len(self._script.written)

        return range(boundary(words.start), boundary(words.stop))

    def _cut(self, segment: Utterance, recognised: range) -> Utterance:
        """Return the segment without the words outside `recognised`. A cut keeps half of the pause, at most."""
        start, end = segment.start, segment.start + segment.seconds
        first, last = self._recognised[recognised.start].word, self._recognised[recognised[-1]].word
        if recognised.start and self._recognised[recognised.start - 1].segment is segment:
            start = max(
                (self._recognised[recognised.start - 1].word.end + first.start) / 2, first.start - _MARGIN_SECONDS
            )
        if recognised.stop < len(self._recognised) and self._recognised[recognised.stop].segment is segment:
            end = min((last.end + self._recognised[recognised.stop].word.start) / 2, last.end + _MARGIN_SECONDS)
        if segment.audio and (start, end) != (segment.start, segment.start + segment.seconds):
            offset = self._utterance.start
            segment = cut_from(self._utterance, round(start - offset, 3), round(max(end, start) - offset, 3))
        return replace(segment, group=None)

    def pieces(self) -> Iterator[Piece]:
        for passage in self._passages:
            place_of, all_positions = places(passage), extent(passage).hypothesis
            by_segment = itertools.groupby(all_positions, lambda i: self._recognised[i].segment)
            positions_in = {segment: list(recognised) for segment, recognised in by_segment}
            for segment, group in itertools.groupby(place_of.items(), lambda pair: self._recognised[pair[1]].segment):
                words, recognised = [word for word, _ in group], positions_in[segment]
                if written := self._written_range(range(words[0], words[-1] + 1)):
                    yield Piece(
                        self._cut(segment, range(recognised[0], recognised[-1] + 1)),
                        tuple(self._script.text(written).split()),
                        tuple(tuple(self._script.spoken[i]) for i in written),
                    )

    def mismatches(self) -> Iterator[Mismatch]:
        utterance, words = self._utterance, [word for _, word in self._recognised]
        for written, recognised in between(list(map(extent, self._passages)), len(self._owners), len(words)):
            if recognised:
                start, end = words[recognised.start].start, words[recognised[-1]].end
            else:
                start = words[recognised.start - 1].end if recognised.start else utterance.start
                end = (
                    words[recognised.start].start
                    if recognised.start < len(words)
                    else utterance.start + utterance.seconds
                )
            if written or recognised:
                text = self._script.text(self._written_range(written))
                yield Mismatch(utterance, start, max(end, start), text, " ".join(words[i].text for i in recognised))


def _expecting(builder: RecogniserBuilder, lines: Sequence[str]) -> Recogniser:
    """Return a recogniser that expects these lines. Whisper needs no help."""
    builder = replace(builder.without_terms(), tuning_weights=())
    if builder.engine.lm_use is LmUse.RESCORED_ONLY:
        return builder.bare()
    builder = builder.with_default_lm() if builder.has_lm else builder
    text = builder.language.reader.of_lines(lines)
    bare = builder.bare(domain=Domain(text))
    general = builder.language.models().base().stage if builder.has_lm else None
    return builder.with_lm(bare, biased_lm(builder.language.context, text, general))


def match_transcripts(builder: RecogniserBuilder, corpus: Corpus) -> Matched:
    """Find the pieces and the mismatches of a corpus in which every utterance has a transcript."""
    context, model, normaliser = builder.language.context, builder.model, builder.language.normaliser
    scripts = {key: Script.of(text, normaliser, model.units is None) for key, text in corpus.references.items()}
    lines = [" ".join(itertools.chain(*script.spoken)) for script in scripts.values()]
    decoder = RunningDecoder(context, _expecting(builder, lines))

    def printed(hypothesis: Hypothesis) -> list[list[str]]:
        if model.units is None:  # it writes text, which is read as the transcript is
            by_word = spoken_words(hypothesis.words, normaliser)
            return [[unit for word in words for unit in units(word)] for words in by_word]
        return decoder.words.scored(hypothesis)

    corpus = segment_corpus(context, corpus, Segmentation.of("long", _LONGEST_UNCUT_SECONDS, model, builder.engine))
    first = FirstPass("", decoder, prepare_speakers(context, corpus, model))
    hypotheses = first.run("Finding the transcripts' words in the speech").hypotheses
    timed = timed_words(corpus, hypotheses, printed, model.front_end.frame_seconds)
    pieces, mismatches = list[Piece](), list[Mismatch]()
    for utterance in corpus.listed:
        recognised = [
            _RecognisedWord(segment, word) for segment in corpus.segments[utterance.id] for word in timed[segment.id]
        ]
        script = scripts[utterance.id].with_heard(
            [word.text for _, word in recognised], lambda word: decoder.words.pronounce([word]) is not None
        )
        comparison = _Comparison(utterance, script, recognised)
        pieces += comparison.pieces()
        mismatches += comparison.mismatches()
    uncut = {replace(segment, group=None): hypotheses[segment.id].words for segment in corpus.utterances}
    return Matched(decoder, [replace(piece, recognised=uncut.get(piece.utterance, ())) for piece in pieces], mismatches)
