"""Scoring a run's systems. References are known here and to the labelled oracle, and nowhere else."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from asrlab.adaptation.adapter import Hypotheses
from asrlab.corpus.model import Corpus
from asrlab.corpus.normalise import UNKNOWN
from asrlab.corpus.textfile import write_text
from asrlab.corpus.transcripts import write_transcripts, write_trn
from asrlab.decoders.protocol import Hypothesis
from asrlab.errors import RunError, require
from asrlab.experiments.run import Run
from asrlab.notes import some
from asrlab.scoring.errors import Alignment, ErrorCounts, Scoring
from asrlab.scoring.significance import compare, wer_interval
from asrlab.tracking.results import file_name, label

Printed = Callable[[Hypothesis], list[list[str]]]
_INVENTED_TIMES = "have no word times, so in the ctm file their words share the utterance equally"
_MANY_UNKNOWN = 0.1


class Scorecard:
    def __init__(self, run: Run, corpus: Corpus) -> None:
        self.run, self.corpus = run, corpus
        self.scoring = Scoring(run.config.corpus.optional_words)
        self.references = {key: self.scoring.reference(t, run.config.normalise) for key, t in corpus.references.items()}
        self.said = {key: [w for w in self.scoring.words(own) if w != UNKNOWN] for key, own in self.references.items()}
        require(any(self.said.values()), "the corpus has no reference words to score against. Add transcripts.")
        self._alignments: dict[str, dict[str, Alignment]] = {}
        self._noted: set[str] = set()
        run.result["optional_words"] = self.scoring.optional_words
        write_transcripts(run.file("reference/text"), self.references)
        write_trn(run.file("reference/text.trn"), self.references)
        write_transcripts(run.file("reference/utt2spk"), {u.id: [u.speaker] for u in corpus.utterances})

    def report_vocabulary(self, known: set[str]) -> None:
        """How many reference words no search could have found."""
        running = [word for words in self.said.values() for word in words]
        unknown = [word for word in running if word not in known]
        self.run.result["oov_rate"] = rate = len(unknown) / len(running)
        if rate > _MANY_UNKNOWN:
            self.run.note(
                f"{rate:.0%} of the references' words are not in the LM or the lexicon, and cannot be recognised: "
                f"{some(list(dict.fromkeys(unknown)))}"
            )

    def _caveats(self, name: str, hypotheses: Hypotheses) -> dict[str, list[str]]:
        """The utterances that each applies to. The first system that has one also gets a note."""
        caveats: dict[str, list[str]] = {}
        for key, found in sorted(hypotheses.items()):
            for caveat in [*found.caveats, *([_INVENTED_TIMES] if found.words and not found.spans else [])]:
                caveats.setdefault(caveat, []).append(key)
        for caveat in [caveat for caveat in caveats if caveat not in self._noted]:
            self._noted.add(caveat)
            self.run.note(
                f"{name}: {len(caveats[caveat])} of {len(hypotheses)} utterances {caveat}: {some(caveats[caveat])}."
            )
        return caveats

    def add(
        self,
        name: str,
        iteration: int,
        hypotheses: Hypotheses,
        printed: Printed,
        against: Sequence[str] = (),
        **more: Any,
    ) -> dict[str, Any]:
        """Score a system, write its hypotheses, and test it against each system in `against` that exists."""
        failed = {key: found.failure for key, found in sorted(hypotheses.items()) if found.failure}
        words = {key: [word for own in printed(hypotheses[key]) for word in own] for key in self.references}
        folder = f"{file_name(name)}.{iteration}"
        write_transcripts(self.run.file(f"{folder}/text"), words)
        write_trn(self.run.file(f"{folder}/text.trn"), words)
        write_text(self.run.file(f"{folder}/text.ctm"), self._ctm(hypotheses, printed))
        alignments = self.scoring.align_all(self.references, words)
        counts = {key: ErrorCounts.of(alignment) for key, alignment in alignments.items()}
        seed = self.run.config.settings.seed
        system: dict[str, Any] = {
            "name": name,
            "iteration": iteration,
            **ErrorCounts.sum(counts.values()).to_json(),
            "wer_interval": wer_interval(alignments, seed),
            "cer": dataclasses.replace(self.scoring, characters=True).count(self.references, words).wer,
            "sentence_accuracy": sum(not own.errors for own in counts.values()) / len(counts),
            "hypotheses": f"{folder}/text",
            "failed": failed,
            "caveats": self._caveats(label({"name": name, "iteration": iteration}), hypotheses),
            "speakers": {
                speaker: ErrorCounts.sum(counts[utterance.id] for utterance in utterances).to_json()
                for speaker, utterances in self.corpus.by_speaker().items()
            },
            "comparisons": [
                {"against": other, **dataclasses.asdict(compare(alignments, self._alignments[other], seed))}
                for other in against
                if other in self._alignments
            ],
            **more,
        }
        self._alignments[label(system)] = alignments
        self.run.result["systems"].append(system)
        if failed:
            key, cause = next(iter(failed.items()))
            self.run.note(f'{len(failed)} of {len(words)} utterances failed and count as deletions; "{key}": {cause}')
        return system

    def _ctm(self, hypotheses: Hypotheses, printed: Printed) -> str:
        """Times count from the start of the utterance. Without word times, the words share it equally."""
        lines, shift = [], self.run.model.front_end.frame_seconds
        for utterance in self.corpus.utterances:
            found = hypotheses[utterance.id]
            even = utterance.seconds / shift / max(len(found.words), 1)
            for i, parts in enumerate(printed(found)):
                start, end = found.spans[i] if found.spans else (i * even, (i + 1) * even)
                confidence = f" {found.confidences[i]:.3f}" if found.confidences else ""
                length = (end - start) * shift / max(len(parts), 1)
                lines += [
                    f"{utterance.id} 1 {start * shift + j * length:.2f} {length:.2f} {part}{confidence}\n"
                    for j, part in enumerate(parts)
                ]
        return "".join(lines)


def require_some_success(hypotheses: Mapping[str, Hypothesis]) -> None:
    """A WER of 100% from a decoder that never ran is not a result."""
    if all(found.failure for found in hypotheses.values()):
        raise RunError(f"no utterance could be decoded. The first: {next(iter(hypotheses.values())).failure}")
