"""Scoring a run's systems. No decoder or scheme sees the references, except the labelled oracle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.asr.hypothesis import Hypotheses, Weights
from asrlab.asr.tuning import choose_weights
from asrlab.core.errors import RunError
from asrlab.core.warnings import note, some
from asrlab.corpus.model import Corpus
from asrlab.pipeline.decode.words import WordForms
from asrlab.pipeline.evaluate.details import DecodingFacts
from asrlab.pipeline.evaluate.repeats import Overlap
from asrlab.pipeline.evaluate.tally import Tally
from asrlab.pipeline.evaluate.word_times import (
    listed_words,
    timed_words,
    write_hypotheses,
    write_segments,
)
from asrlab.results.records import Output, Recognition, System, TermScores, label
from asrlab.results.stored import file_name
from asrlab.scoring.overlap import Repeated
from asrlab.scoring.wer import Scoring, Transcripts
from asrlab.text.normalise import UNKNOWN, Normaliser

_INVENTED_TIMES = "had no word times, so in the ctm file the words share the utterance equally"
_FEW_UTTERANCES = 0.1
_MANY_UNKNOWN = 0.1


class SystemScorer:
    """Writes references and hypotheses into `folder`.

    `tuned` has the systems on the development speech, whose weights apply here. Without it this is that speech, and
    chooses among any variants. `styled` normalises whole sentences for scoring, in place of `normalise`.
    """

    def __init__(
        self,
        folder: Path,
        corpus: Corpus,
        normalise: Normaliser,
        scoring: Scoring,
        *,
        seed: int,
        styled: Normaliser | None = None,
        ctm_by_recording: bool = False,
        tuned: Mapping[str, Recognition] | None = None,
    ) -> None:
        self.corpus, self.scoring = corpus, scoring
        self._folder = folder
        self._normalise, self._styled = normalise, styled
        self._parsed = scoring.normalised_references(corpus.references, self._styled or normalise)
        # As a decoder can give them, whatever the style of scoring.
        self.references = {
            key: [
                word for word in scoring.words(scoring.normalised(corpus.references[key], normalise)) if word != UNKNOWN
            ]
            for key in self._parsed
        }
        if not any(self.references.values()):
            self._parsed, self.references = {}, {}
        self._ctm_by_recording = ctm_by_recording
        self.words: dict[str, Transcripts] = {}  # by the label of each system so far
        self._noted: set[str] = set()
        self._tuned = tuned
        self.overlap: Overlap | None = None  # of the references with the training texts
        self.latest: dict[str, Hypotheses] = {}  # by name, each system's last iteration so far
        self._tally = Tally(folder, corpus, self._parsed, scoring, seed)
        if corpus.segmented:
            write_segments(folder / "reference/segments", corpus)

    @property
    def repeated(self) -> Repeated:
        return self.overlap.repeated if self.overlap else Repeated()

    def has(self, name: str) -> bool:
        return name in self.words

    def sentence_test(self, name: str, other: str) -> float:
        return self._tally.sentence_test(name, other)

    def error_rate(self, words: Transcripts) -> float | None:
        """Return the WER on those utterances with references whose segments are all in `words`."""
        segment_ids = {key: [segment.id for segment in self.corpus.segments[key]] for key in self._parsed}
        covered = {key: ids for key, ids in segment_ids.items() if ids and all(segment in words for segment in ids)}
        hypotheses = {key: [word for segment in ids for word in words[segment]] for key, ids in covered.items()}
        return (
            self.scoring.count({key: self._parsed[key] for key in hypotheses}, hypotheses).wer if hypotheses else None
        )

    def errors_of(self, key: str, text: str) -> int:
        """Return the errors of one utterance's written sentence. There are none where it has no reference."""
        if key not in self._parsed:
            return 0
        return self.scoring.count({key: self._parsed[key]}, {key: (self._styled or self._normalise)(text)}).errors

    def oov_rate(self, known: set[str], is_open: bool) -> float | None:
        """Return the share of reference words outside the vocabulary. Unless that is open, no search can find them."""
        running = [word for words in self.references.values() for word in words]
        if not running:
            return None
        unknown = [word for word in running if word not in known]
        rate = len(unknown) / max(len(running), 1)
        if rate > _MANY_UNKNOWN:
            outcome = "the LM, and must be spelt out" if is_open else "the LM or the lexicon, and cannot be recognised"
            note(f"{rate:.0%} of the references' words are not in {outcome}: {some(list(dict.fromkeys(unknown)))}")
        return rate

    def term_scores(self, name: str, forms: WordForms) -> TermScores:
        """Count the terms in the system of this name that was scored last. Signs and punctuation count, as written."""
        terms, timed = forms.terms, timed_words(self.corpus, self.latest[name], forms.written, forms.frame_seconds)
        words = listed_words(self.corpus, timed)
        references = {key: self.scoring.plain(self.corpus.references[key]).split() for key in self._parsed}
        if spoken := [term for term, count in terms.found(references.values()).items() if count]:
            note(f"{len(spoken):,} of the {len(terms.terms):,} given terms occurred in the references.", spoken)
        return TermScores(terms.found(words.values()), *terms.recall_and_precision(references, words))

    def require_some_success(self, hypotheses: Hypotheses) -> None:
        """Fail if no utterance was decoded. A WER of 100% from a decoder that never ran is not a result."""
        if all(hypothesis.failure for hypothesis in hypotheses.values()):
            raise RunError(f"no utterance could be decoded. The first: {next(iter(hypotheses.values())).failure}")

    def _caveats(self, name: str, hypotheses: Hypotheses) -> dict[str, list[str]]:
        """Return the utterances that each warning applies to. The first system that has one also prints it."""
        caveats: dict[str, list[str]] = {}
        with_audio = {utterance.id for utterance in self.corpus.utterances if utterance.audio or utterance.features}
        for key, hypothesis in sorted(hypotheses.items()):
            if hypothesis.words and not hypothesis.spans and key in with_audio:
                hypothesis = hypothesis.with_caveat(_INVENTED_TIMES)
            for caveat in hypothesis.caveats:
                caveats.setdefault(caveat, []).append(key)
        for caveat, keys in caveats.items():
            if caveat not in self._noted:
                self._noted.add(caveat)
                note(
                    f"{name}: {len(keys)} of {len(hypotheses)} utterances {caveat}: {some(keys)}.",
                    is_routine=len(keys) < _FEW_UTTERANCES * len(hypotheses),
                )
        return caveats

    def _failures(self, hypotheses: Hypotheses) -> dict[str, str]:
        failed = {key: hypothesis.failure for key, hypothesis in sorted(hypotheses.items()) if hypothesis.failure}
        if failed:
            key, cause = next(iter(failed.items()))
            note(f'{len(failed)} of {len(hypotheses)} utterances failed, so words are missing; "{key}": {cause}')
        return failed

    def _with_changes(self, output: Output, words: Transcripts, earlier: Sequence[str]) -> Output:
        """Add how many words changed. Without references, that is all that can be said about an iteration."""
        before = next((self.words[other] for other in earlier if other in self.words), None)
        changed = None if before is None else Scoring(literal=True).count(before, words).errors
        return replace(output, output_words=sum(map(len, words.values())), changed_words=changed)

    def _scored_words(self, hypotheses: Hypotheses, forms: WordForms) -> Transcripts:
        """Return each listed utterance's words as they are scored. Whisper's normaliser needs whole sentences."""
        printed = forms.written if self._styled else forms.scored
        words = listed_words(self.corpus, timed_words(self.corpus, hypotheses, printed, forms.frame_seconds))
        return {key: self._styled(" ".join(text)) for key, text in words.items()} if self._styled else words

    def _weights(self, own_label: str, hypotheses: Hypotheses, forms: WordForms) -> Weights | None:
        """Return the LM weight and penalty for this system, if they are tuned. No test reference has a say in them."""
        if self._tuned is not None:
            dev = self._tuned.get(own_label)
            return Weights(dev.lm_weight, dev.insertion_penalty or 0.0) if dev and dev.lm_weight is not None else None

        def errors(weights: Weights) -> int:
            chosen = {key: hypothesis.at(weights) for key, hypothesis in hypotheses.items()}
            return self.scoring.count(self._parsed, self._scored_words(chosen, forms)).errors

        tried = dict.fromkeys(
            weights for hypothesis in hypotheses.values() for weights, _ in hypothesis.alternatives.by_weights
        )
        return choose_weights(list(tried), errors) if tried else None

    def score(
        self,
        name: str,
        iteration: int,
        hypotheses: Hypotheses,
        forms: WordForms,
        against: Sequence[str] = (),
        folds: Mapping[str, int | None] | None = None,
    ) -> System:
        """Score a system, write its hypotheses, and test it against each system in `against` that was scored."""
        own_label, folder = label(name, iteration), f"{file_name(name)}.{iteration}"
        if weights := self._weights(own_label, hypotheses, forms):
            hypotheses = {key: hypothesis.at(weights) for key, hypothesis in hypotheses.items()}
        self.latest[name] = hypotheses
        timed = timed_words(self.corpus, hypotheses, forms.scored, forms.frame_seconds)
        words = self._scored_words(hypotheses, forms) if self._styled else listed_words(self.corpus, timed)
        write_hypotheses(self._folder / folder, self.corpus, words, timed, self._ctm_by_recording)
        output = Output(f"{folder}/text", self._failures(hypotheses), self._caveats(own_label, hypotheses))
        if len(self._parsed) < len(words):
            output = self._with_changes(output, words, [f"{name}.{iteration - 1}", *against])
        scores = {key: hypothesis.score for key, hypothesis in hypotheses.items()}
        vocabulary = forms.vocabulary if self._parsed and forms.has_vocabulary else None
        facts = DecodingFacts(timed, folds or {}, scores, vocabulary)
        recognition = self._tally.add(name, iteration, words, against, facts, self.overlap)
        if recognition and weights:
            recognition = replace(recognition, lm_weight=weights[0], insertion_penalty=weights[1])
        if recognition and self._tuned and own_label in self._tuned:
            recognition = replace(recognition, dev_wer=self._tuned[own_label].errors.wer)
        self.words[own_label] = words
        return System(name, iteration, recognition, output)
