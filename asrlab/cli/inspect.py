"""asrlab corpus check and understand."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from pathlib import Path

from asrlab.core.warnings import counted, note, some
from asrlab.text.normalise import Normaliser


def normaliser(options: Namespace) -> Normaliser:
    return Normaliser(options.keep_case, options.keep_punctuation, options.segment, options.numbers, options.language)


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
