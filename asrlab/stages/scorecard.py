"""Scoring a run's systems. References are known here and to the labelled oracle, and nowhere else."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.adaptation.protocol import Hypotheses
from asrlab.corpus.model import Corpus, Utterance
from asrlab.decoders.protocol import Hypothesis
from asrlab.errors import RunError, require
from asrlab.notes import note, some
from asrlab.scoring.errors import Alignment, ErrorCounts, Scoring
from asrlab.scoring.significance import compare, wer_interval
from asrlab.text.normalise import UNKNOWN, Normaliser
from asrlab.text.textfile import write_text
from asrlab.text.transcripts import write_transcripts, write_trn
from asrlab.tracking.records import Recognition, System, Test
from asrlab.tracking.results import file_name, label

Printed = Callable[[Hypothesis], list[list[str]]]
"""The scored words for each of a hypothesis's words."""
_INVENTED_TIMES = "have no word times, so in the ctm file their words share the utterance equally"
_MANY_UNKNOWN = 0.1


def _ctm_lines(utterance: Utterance, found: Hypothesis, printed: Printed, shift: float) -> list[str]:
    """Times count from the start of the utterance. `shift` is a frame's length in seconds."""
    lines, even = [], utterance.seconds / shift / max(len(found.words), 1)
    for i, parts in enumerate(printed(found)):
        start, end = found.spans[i] if found.spans else (i * even, (i + 1) * even)
        confidence = f" {found.confidences[i]:.3f}" if found.confidences else ""
        length = (end - start) * shift / max(len(parts), 1)
        for j, part in enumerate(parts):
            lines.append(f"{utterance.id} 1 {start * shift + j * length:.2f} {length:.2f} {part}{confidence}\n")
    return lines


class Scorecard:
    """Writes references and hypotheses into `folder`. `partial` is for a job that has one speaker of many."""

    def __init__(
        self,
        folder: Path,
        corpus: Corpus,
        normalise: Normaliser,
        scoring: Scoring,
        *,
        frame_seconds: float,
        seed: int,
        partial: bool = False,
    ) -> None:
        self.corpus, self.scoring = corpus, scoring
        self._folder, self._frame_seconds, self._seed, self._partial = folder, frame_seconds, seed, partial
        self._references = {key: scoring.reference(text, normalise) for key, text in corpus.references.items()}
        self.said = {
            key: [word for word in scoring.words(reference) if word != UNKNOWN]
            for key, reference in self._references.items()
        }
        require(
            partial or any(self.said.values()), "the corpus has no reference words to score against. Add transcripts."
        )
        self._alignments: dict[str, dict[str, Alignment]] = {}
        self._noted: set[str] = set()
        write_transcripts(folder / "reference/text", self._references)
        write_trn(folder / "reference/text.trn", self._references)
        write_transcripts(folder / "reference/utt2spk", {u.id: [u.speaker] for u in corpus.utterances})

    def has(self, name: str) -> bool:
        return name in self._alignments

    def error_rate(self, words: Mapping[str, Sequence[str]]) -> float:
        """On just these utterances."""
        return self.scoring.count({key: self._references[key] for key in words}, words).wer

    def oov_rate(self, known: set[str], is_open: bool) -> float:
        """The share of reference words outside the vocabulary. Unless that is open, no search can find them."""
        running = [word for words in self.said.values() for word in words]
        unknown = [word for word in running if word not in known]
        rate = len(unknown) / max(len(running), 1)
        if rate > _MANY_UNKNOWN:
            outcome = "the LM, and must be spelt out" if is_open else "the LM or the lexicon, and cannot be recognised"
            note(f"{rate:.0%} of the references' words are not in {outcome}: {some(list(dict.fromkeys(unknown)))}")
        return rate

    def require_some_success(self, hypotheses: Hypotheses) -> None:
        """A WER of 100% from a decoder that never ran is not a result."""
        if not self._partial and all(found.failure for found in hypotheses.values()):
            raise RunError(f"no utterance could be decoded. The first: {next(iter(hypotheses.values())).failure}")

    def _caveats(self, name: str, hypotheses: Hypotheses) -> dict[str, list[str]]:
        """The utterances that each applies to. The first system that has one also gets a note."""
        caveats: dict[str, list[str]] = {}
        for key, found in sorted(hypotheses.items()):
            if found.words and not found.spans:
                found = found.with_caveat(_INVENTED_TIMES)
            for caveat in found.caveats:
                caveats.setdefault(caveat, []).append(key)
        for caveat, keys in caveats.items():
            if caveat not in self._noted:
                self._noted.add(caveat)
                note(f"{name}: {len(keys)} of {len(hypotheses)} utterances {caveat}: {some(keys)}.")
        return caveats

    def _failures(self, hypotheses: Hypotheses) -> dict[str, str]:
        failed = {key: found.failure for key, found in sorted(hypotheses.items()) if found.failure}
        if failed:
            key, cause = next(iter(failed.items()))
            note(f'{len(failed)} of {len(hypotheses)} utterances failed and count as deletions; "{key}": {cause}')
        return failed

    def _write(self, folder: Path, words: Mapping[str, list[str]], hypotheses: Hypotheses, printed: Printed) -> None:
        write_transcripts(folder / "text", words)
        write_trn(folder / "text.trn", words)
        timed = (_ctm_lines(u, hypotheses[u.id], printed, self._frame_seconds) for u in self.corpus.utterances)
        write_text(folder / "text.ctm", "".join(line for lines in timed for line in lines))

    def score(
        self, name: str, iteration: int, hypotheses: Hypotheses, printed: Printed, against: Sequence[str] = ()
    ) -> System:
        """Score a system, write its hypotheses, and test it against each system in `against` that was scored."""
        own_label, folder = label({"name": name, "iteration": iteration}), f"{file_name(name)}.{iteration}"
        words = {key: [word for own in printed(hypotheses[key]) for word in own] for key in self._references}
        self._write(self._folder / folder, words, hypotheses, printed)
        alignments = self.scoring.align_all(self._references, words)
        counts = {key: ErrorCounts.of(alignment) for key, alignment in alignments.items()}
        rivals = [other for other in against if other in self._alignments]
        recognition = Recognition(
            errors=ErrorCounts.sum(counts.values()),
            wer_interval=wer_interval(alignments, self._seed),
            cer=replace(self.scoring, characters=True).count(self._references, words).wer,
            sentence_accuracy=sum(not own.errors for own in counts.values()) / len(counts),
            hypotheses=f"{folder}/text",
            caveats=self._caveats(own_label, hypotheses),
            failed=self._failures(hypotheses),
            speakers={
                speaker: ErrorCounts.sum(counts[utterance.id] for utterance in utterances)
                for speaker, utterances in self.corpus.by_speaker().items()
            },
            comparisons=[Test(other, compare(alignments, self._alignments[other], self._seed)) for other in rivals],
        )
        self._alignments[own_label] = alignments
        return System(name, iteration, recognition)
