"""asrlab score."""

from __future__ import annotations

import json
import sys
import tempfile
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from asrlab.cli.inspect import normaliser
from asrlab.core.errors import raise_all, require
from asrlab.core.warnings import Note, listening
from asrlab.scoring.files import SegmentFacts, read_scored, read_segment_facts
from asrlab.scoring.meetings import matched_speakers, read_meetings
from asrlab.scoring.wer import ErrorCounts, Scoring, Transcripts
from asrlab.text.normalise import Normaliser
from asrlab.text.terms import TermList, read_terms
from asrlab.transcripts.keyed import read_table


@dataclass
class _Words:
    """The normalised words of all the files."""

    scoring: Scoring
    references: Transcripts
    hypotheses: dict[Path, Transcripts] = field(default_factory=dict)
    speakers: Mapping[str, str] = field(default_factory=dict)


def _by_utterance(options: Namespace, normalise: Normaliser) -> _Words:
    read = [read_scored(options.reference, path, options.encoding, options.format) for path in options.hypotheses]
    scoring = Scoring.of(read[0].references.values(), normalise, options.unit, options.optional_words)
    scoring = replace(scoring, sclite_weights=read[0].is_stm)
    words = _Words(scoring, scoring.normalised_references(read[0].references, normalise))
    for path, files in zip(options.hypotheses, read, strict=True):
        require(
            files.references == read[0].references,
            f"{path}: divides the references otherwise than {options.hypotheses[0]} does, so no paired test applies. "
            "Give all in one format, or add --cpwer for meetings.",
        )
        words.hypotheses[path] = {key: scoring.normalised(text, normalise) for key, text in files.hypotheses.items()}
    return words


def _by_matched_speaker(options: Namespace, normalise: Normaliser) -> _Words:
    """Return each speaker's words. A recording stands in for a speaker in the tests, as its speakers' errors mix."""
    references = read_meetings(options.reference, options.encoding)
    texts = (cue.text for cues in references.values() for cue in cues)
    scoring = replace(Scoring.of(texts, normalise, options.unit), number_language=None)

    def words_of(text: str) -> list[str]:
        return scoring.units(scoring.words(scoring.normalised(text, normalise)))

    words = _Words(scoring, {})
    for path in options.hypotheses:
        matched = matched_speakers(references, read_meetings(path, options.encoding), words_of, path)
        words.references, words.hypotheses[path], words.speakers = matched
    return words


def _listed_speakers(options: Namespace, references: Transcripts) -> dict[str, str]:
    problems: list[str] = []
    owners = read_table(options.utt2spk, problems, options.encoding)
    problems += [f'{options.utt2spk}: has no line for "{key}". Add it.' for key in references if key not in owners]
    raise_all(problems, 5)
    return {key: owners[key].value for key in references}


def _read(options: Namespace, normalise: Normaliser) -> _Words:
    require(len(set(options.hypotheses)) == len(options.hypotheses), "a hypothesis file is given twice. Leave one out.")
    words = (_by_matched_speaker if options.cpwer else _by_utterance)(options, normalise)
    require(
        any(words.references.values()), f"{options.reference}: holds no words. Put an id and its words on each line."
    )
    if options.utt2spk:
        words.speakers = _listed_speakers(options, words.references)
    return words


def _term_rates(options: Namespace, words: _Words, hypotheses: Transcripts, normalise: Normaliser) -> dict[str, Any]:
    if not options.terms:
        return {}
    terms = TermList(read_terms(options.terms, normalise, options.encoding), normalise)
    plain = {key: words.scoring.words(reference) for key, reference in words.references.items()}
    return dict(zip(("term_recall", "term_precision"), terms.recall_and_precision(plain, hypotheses), strict=True))


def _terms_line(rates: Mapping[str, float | None]) -> str:
    recall, precision = ("undefined" if value is None else f"{value:.1%}" for value in rates.values())
    return f"recall {recall}, precision {precision}"


def _print_one(options: Namespace, words: _Words, normalise: Normaliser) -> None:
    scoring, (hypotheses,) = words.scoring, words.hypotheses.values()
    by_speaker: dict[str, dict[str, Sequence[str]]] = {}
    for key, speaker in words.speakers.items():
        by_speaker.setdefault(speaker, {})[key] = words.references[key]
    speakers = {speaker: scoring.count(references, hypotheses) for speaker, references in by_speaker.items()}
    total = ErrorCounts.sum(speakers.values()) if speakers else scoring.count(words.references, hypotheses)
    term_rates = _term_rates(options, words, hypotheses, normalise)
    if options.json:
        data: dict[str, Any] = {**total.to_json(), **({"cer": total.wer} if scoring.characters else {}), **term_rates}
        if speakers:
            data["speakers"] = {name: speaker_counts.to_json() for name, speaker_counts in speakers.items()}
        print(json.dumps(data))
        return
    rate, unit = ("CER", "characters") if scoring.characters else ("WER", "words")
    rate = f"cp{rate}" if options.cpwer else rate
    for prefix, errors in [*((f"{name}: ", each) for name, each in sorted(speakers.items())), ("", total)]:
        print(
            f"{prefix}{rate} {100 * errors.wer:.2f}% ({errors.errors} errors in {errors.words} {unit}: "
            f"{errors.substitutions} substitutions, {errors.deletions} deletions, {errors.insertions} insertions)"
        )
    if term_rates:
        print(f"Terms: {_terms_line(term_rates)}")


def _print_all(options: Namespace, words: _Words, normalise: Normaliser, notes: list[str]) -> None:
    from asrlab.cli.outcome import print_outcome, print_report_line, shown
    from asrlab.corpus.model import Corpus, Utterance
    from asrlab.execution.scored_files import ScoredWords, write_scores

    facts = (
        {}
        if options.cpwer
        else read_segment_facts(options.reference, options.encoding, options.format, options.group_by)
    )
    of = {key: facts.get(key, SegmentFacts()) for key in words.references}
    speakers = {key: "_".join((words.speakers.get(key) or of[key].speaker or "speaker").split()) for key in of}
    groups = {name: {key: of[key].columns[name] for key in of if name in of[key].columns} for name in options.group_by}
    groups |= {"speaker": speakers} if "speaker" in groups else {}
    for name, values in groups.items():
        require(values, f'--group-by: {options.reference} has no column "{name}". Give a table that has it.')
    utterances = tuple(Utterance(key, speakers[key], None, of[key].seconds) for key in of)
    scored = ScoredWords(
        options.reference, Corpus(utterances, {}, groups=groups), words.references, words.hypotheses, words.scoring
    )
    with tempfile.TemporaryDirectory() as scratch:
        result = write_scores(scored, notes, options.output or Path(scratch, "score"))
        rates = [_term_rates(options, words, hypotheses, normalise) for hypotheses in words.hypotheses.values()]
        systems = [system | term_rates for system, term_rates in zip(result.systems, rates, strict=True)]
        if options.json:
            print(
                json.dumps(systems[0] if len(systems) == 1 else {"systems": systems, "verdict": result.data["verdict"]})
            )
            return
        print_outcome(result)
    for system, term_rates in zip(systems, rates, strict=True):
        if term_rates:
            print(f"Terms of {system['name']}: {_terms_line(term_rates)}")
    if options.output:
        print(f"\nResults:   {shown(result.folder)}")
        print_report_line(result)


def score(options: Namespace) -> None:
    normalise, notes = replace(normaliser(options), style=options.style), list[str]()

    def warn(warning: Note) -> None:
        if warning.message not in notes:
            notes.append(warning.message)
            print(f"warning: {warning.message}", file=sys.stderr)

    with listening(warn):
        words = _read(options, normalise)
        if options.output or options.group_by or len(options.hypotheses) > 1:
            _print_all(options, words, normalise, notes)
        else:
            _print_one(options, words, normalise)
