"""`transcribe` on whole recordings: its WER against the given cuts, or its cost against the recording's length."""

import argparse
import itertools
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import soundfile
from measure import ASRLAB, measure, run_recipe

from asrlab import api
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.corpus.model import Corpus, Utterance

_RATE = 16000


def samples_of(utterance: Utterance) -> Array:
    assert utterance.audio is not None
    return read_audio(utterance.audio, _RATE) / 32768


def write_recording(path: Path, parts: Iterable[Array]) -> None:
    path.parent.mkdir(exist_ok=True)
    with soundfile.SoundFile(path, "w", _RATE, 1) as file:
        for part in parts:
            file.write(part)


def accuracy(path: Path, corpus: Corpus, folder: Path, overrides: Sequence[str]) -> None:
    said = {}
    for speaker, utterances in corpus.by_speaker().items():
        write_recording(folder / f"joined/{speaker}.flac", map(samples_of, utterances))
        said[speaker] = " ".join(corpus.references[own.id] for own in utterances)
    settings = [f"workspace={folder / 'workspace'}", *overrides]
    measure([*ASRLAB, "transcribe", folder / "joined", "-o", folder / "out", *settings])
    joined = api.Result.read(folder / "out/result")
    given, _ = run_recipe(folder / "workspace", f"corpus.path={path}", "adapt.schemes=[cv]", *overrides)
    for ours, theirs in zip(joined.systems, given.systems, strict=True):
        wer = api.count_errors(said, joined.transcripts(ours["hypotheses"])).wer
        print(f"{ours['name']:10}{ours['iteration']}: joined {100 * wer:.1f}, given cuts {100 * theirs['wer']:.1f}")


def cost(corpus: Corpus, minutes: Sequence[float], folder: Path, overrides: Sequence[str]) -> None:
    """The corpus is repeated with new noise, so that the cache holds no piece. A short run first builds the graph."""
    random = np.random.default_rng(0)
    for length in (0.5, *minutes):
        ends = itertools.accumulate(own.seconds for own in itertools.cycle(corpus.utterances))
        count = next(i for i, end in enumerate(ends, 1) if end >= 60 * length)
        clean = map(samples_of, itertools.islice(itertools.cycle(corpus.utterances), count))
        write_recording(folder / "long.flac", (0.9 * own + random.normal(0, 1e-4, len(own)) for own in clean))
        settings = [f"workspace={folder / 'workspace'}", *overrides]
        spent = measure([*ASRLAB, "transcribe", folder / "long.flac", "-o", folder / "out", *settings])
        print(f"{length:g} minutes: {spent.seconds:.0f} s, largest process {spent.megabytes:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE", help="at least model=sphinx or model=ctc")
    parser.add_argument("--minutes", nargs="+", type=float, help="time recordings of these lengths, on an idle machine")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder that keeps the workspace")
    options = parser.parse_args()
    corpus = api.read_corpus(options.corpus)
    with tempfile.TemporaryDirectory() as name:
        folder = options.keep or Path(name)
        folder.mkdir(exist_ok=True)
        if options.minutes:
            cost(corpus, options.minutes, folder, options.overrides)
        else:
            accuracy(options.corpus, corpus, folder, options.overrides)


if __name__ == "__main__":
    main()
