"""asrlab score, corpus check and understand."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from asrlab.core.errors import raise_all, require
from asrlab.core.warnings import counted, note, some
from asrlab.text.normalise import Normaliser
from asrlab.text.terms import TermList, read_terms
from asrlab.transcripts.keyed import read_table


def normaliser(options: Namespace) -> Normaliser:
    return Normaliser(options.keep_case, options.keep_punctuation, options.segment, options.numbers, options.language)


def score(options: Namespace) -> None:
    from asrlab.scoring.files import read_scored
    from asrlab.scoring.wer import ErrorCounts, Scoring

    normalise = replace(normaliser(options), style=options.style)
    files = read_scored(options.reference, options.hypothesis, options.encoding, options.format)
    scoring = Scoring.of(files.references.values(), normalise, options.unit, options.optional_words)
    scoring = replace(scoring, sclite_weights=files.is_stm)
    references = scoring.normalised_references(files.references, normalise)
    hypotheses = {key: scoring.normalised(text, normalise) for key, text in files.hypotheses.items()}
    require(any(references.values()), f"{options.reference}: holds no words. Put an id and its words on each line.")
    counts = {key: ErrorCounts.of(alignment) for key, alignment in scoring.align_all(references, hypotheses).items()}
    speakers: dict[str, ErrorCounts] = {}
    if options.utt2spk:
        problems: list[str] = []
        owners = read_table(options.utt2spk, problems, options.encoding)
        raise_all(
            problems + [f'{options.utt2spk}: has no line for "{key}". Add it.' for key in counts if key not in owners],
            5,
        )
        for key, utterance_counts in counts.items():
            speakers[owners[key].value] = speakers.get(owners[key].value, ErrorCounts()) + utterance_counts
    total = ErrorCounts.sum(counts.values())
    term_rates = {}
    if options.terms:
        terms = TermList(read_terms(options.terms, normalise, options.encoding), normalise)
        plain = {key: scoring.words(reference) for key, reference in references.items()}
        term_rates = dict(
            zip(("term_recall", "term_precision"), terms.recall_and_precision(plain, hypotheses), strict=True)
        )
    if options.json:
        data: dict[str, Any] = {**total.to_json(), **({"cer": total.wer} if scoring.characters else {}), **term_rates}
        if speakers:
            data["speakers"] = {name: speaker_counts.to_json() for name, speaker_counts in speakers.items()}
        print(json.dumps(data))
        return
    rate, unit = ("CER", "characters") if scoring.characters else ("WER", "words")
    for prefix, errors in [
        *((f"{name}: ", speaker_counts) for name, speaker_counts in sorted(speakers.items())),
        ("", total),
    ]:
        print(
            f"{prefix}{rate} {100 * errors.wer:.2f}% ({errors.errors} errors in {errors.words} {unit}: "
            f"{errors.substitutions} substitutions, {errors.deletions} deletions, {errors.insertions} insertions)"
        )
    if term_rates:
        recall, precision = ("undefined" if value is None else f"{value:.1%}" for value in term_rates.values())
        print(f"Terms: recall {recall}, precision {precision}")


def check_corpus(options: Namespace) -> None:
    from asrlab.corpus.model import ReadOptions
    from asrlab.corpus.reading import read_corpus
    from asrlab.scoring.wer import Scoring

    reading = ReadOptions(
        allow_commands=options.allow_commands,
        max_seconds=options.max_seconds,
        encoding=options.encoding,
        audio=options.audio,
        tiers=options.tiers,
    )
    corpus = read_corpus(options.corpus, reading)
    for warning in corpus.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if long := [utterance.id for utterance in corpus.utterances if utterance.seconds > options.max_seconds]:
        note(f"a run will cut {counted(long, 'utterance')} of over {options.max_seconds:g} s: {some(long)}.")
    summary = {
        "utterances": len(corpus.utterances),
        "speakers": len(corpus.by_speaker()),
        "seconds": round(sum(utterance.seconds for utterance in corpus.utterances), 3),
        "words": sum(len(normaliser(options)(Scoring().plain(text))) for text in corpus.references.values()),
    }
    print(
        json.dumps(summary)
        if options.json
        else ", ".join(counted(round(value), name[:-1]) for name, value in summary.items())
    )


def understand(options: Namespace) -> None:
    from asrlab.results.stored import Result
    from asrlab.understanding.system import load_system

    path: Path = options.model
    if path.is_dir():
        path = next(
            (file for name in ("best", "*") for file in sorted(path.glob(f"models/{name}.npz"))),
            path / "models/best.npz",
        )
        if (options.model / "result.json").exists() and path.exists():
            Result.read(options.model).file(str(path.relative_to(options.model)))
    system = load_system(path)
    for sentence in options.sentences:
        print(" ".join(system.understand(sentence)))
