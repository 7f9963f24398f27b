"""Counting and testing the errors of some systems' words, wherever those came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.corpus.model import Corpus
from asrlab.pipeline.evaluate.details import DecodingFacts, DetailTables
from asrlab.pipeline.evaluate.repeats import Overlap
from asrlab.results.records import Recognition, Test, label
from asrlab.scoring.alignment import Alignment
from asrlab.scoring.significance import compare, sentence_test, speaker_interval, wer_interval
from asrlab.scoring.wer import ErrorCounts, Scoring, Transcripts
from asrlab.transcripts.keyed import write_transcripts, write_trn


def _summed_by(owners: Mapping[str, str], counts: Mapping[str, ErrorCounts]) -> dict[str, ErrorCounts]:
    sums: dict[str, ErrorCounts] = {}
    for key, utterance_counts in counts.items():
        owner = owners.get(key, "")
        sums[owner] = sums.get(owner, ErrorCounts()) + utterance_counts
    return dict(sorted(sums.items()))


class Tally:
    """Writes the normalised `references` into `folder`, and then each system's lines of the long tables."""

    def __init__(self, folder: Path, corpus: Corpus, references: Transcripts, scoring: Scoring, seed: int) -> None:
        self._references = references
        self._scoring = scoring
        self._seed = seed
        self._groups = corpus.groups
        self._speaker_of = {utterance.id: utterance.speaker for utterance in corpus.listed}
        self._alignments: dict[str, dict[str, Alignment]] = {}
        self._speakers: dict[str, dict[str, ErrorCounts]] = {}
        write_transcripts(folder / "reference/text", references)
        write_trn(folder / "reference/text.trn", references)
        write_transcripts(folder / "reference/utt2spk", {key: [name] for key, name in self._speaker_of.items()})
        self._details = DetailTables(folder, corpus, scoring)

    def sentence_test(self, name: str, other: str) -> float:
        return sentence_test(self._alignments[name], self._alignments[other])

    def _test(self, name: str, other: str) -> Test:
        outcome = compare(self._alignments[name], self._alignments[other], self._seed)
        return Test(other, outcome, speaker_interval(self._speakers[name], self._seed, self._speakers[other]))

    def add(
        self,
        name: str,
        iteration: int,
        words: Transcripts,
        against: Sequence[str],
        facts: DecodingFacts,
        overlap: Overlap | None = None,
    ) -> Recognition | None:
        """Score a system, and test it against each earlier one in `against`. Without references this returns None."""
        references, scoring = self._references, self._scoring
        alignments = scoring.align_all(references, words)
        self._details.add(name, iteration, references, words, alignments, facts)
        if not references:
            return None
        counts = {key: ErrorCounts.of(alignment) for key, alignment in alignments.items()}
        baselines = [other for other in against if other in self._alignments]
        system = label(name, iteration)
        self._alignments[system] = alignments
        self._speakers[system] = _summed_by(self._speaker_of, counts)

        def new_wer(keys: Sequence[str]) -> float:
            assert overlap is not None
            new_parts = (overlap.repeated.new_part(key, alignments[key], references[key], scoring) for key in keys)
            return ErrorCounts.sum(map(ErrorCounts.of, new_parts)).wer

        return Recognition(
            errors=ErrorCounts.sum(counts.values()),
            wer_interval=wer_interval(alignments, self._seed),
            cer=replace(scoring, characters=True).count(references, words).wer,
            sentence_accuracy=sum(not utterance_counts.errors for utterance_counts in counts.values()) / len(counts),
            speakers=self._speakers[system],
            comparisons=[self._test(system, other) for other in baselines],
            speaker_interval=speaker_interval(self._speakers[system], self._seed),
            wer_repeats=overlap.figures(new_wer) if overlap else None,
            groups={column: _summed_by(values, counts) for column, values in self._groups.items()} or None,
        )
