"""Learning from transcripts, then the saved recogniser: whether it gives the same words, and how soon."""

import argparse
import sys
import tempfile
from pathlib import Path

from measure import ASRLAB, measure, model_name, print_header, print_row, run_recipe

from asrlab import api
from asrlab.corpus.model import Corpus, Utterance

# The time counts from the interpreter's start to the result, so the process ends there without tidying up.
_FIRST_RESULT = """
import os, sys
from asrlab import api
api.load_recogniser(sys.argv[1]).transcribe(sys.argv[2])
os._exit(0)
"""


def file_of(utterance: Utterance) -> str:
    assert utterance.audio is not None
    return utterance.audio.source


def write_halves(corpus: Corpus, folder: Path) -> tuple[Path, Path]:
    """Write manifests of the first half of each speaker's utterances, and of the second."""
    rows = {name: ["id\taudio\tspeaker\ttext"] for name in ("train", "test")}
    for speaker, utterances in corpus.by_speaker().items():
        for i, utterance in enumerate(utterances):
            row = "\t".join([utterance.id, file_of(utterance), speaker, corpus.references[utterance.id]])
            rows["train" if i < len(utterances) / 2 else "test"].append(row)
    for name, lines in rows.items():
        (folder / f"{name}.tsv").write_text("\n".join(lines))
    return folder / "train.tsv", folder / "test.tsv"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="with a file for each utterance")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--train", type=Path, help="default: the first half of each speaker")
    parser.add_argument("--keep", type=Path, default=Path(), metavar="DIR", help="the folder of the workspace")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train, test = (
            (options.train, options.corpus) if options.train else write_halves(api.read_corpus(options.corpus), folder)
        )
        settings = [f"corpus.path={test}", f"corpus.train={train}", "adapt.iterations=0", "normalise.numbers=spoken"]
        result, _ = run_recipe(options.keep.absolute() / "workspace", *settings, *options.overrides)
        before, after = (result.system(name)["wer"] for name in ("unadapted", "supervised"))

        speaker, utterances = next(iter(api.read_corpus(test).by_speaker().items()))
        measure([*ASRLAB, "save", result.folder, "--speaker", speaker, "-o", folder / "saved"])
        first = measure([sys.executable, "-c", _FIRST_RESULT, folder / "saved", file_of(utterances[0])])
        recogniser, normalise = api.load_recogniser(folder / "saved"), api.Normaliser(numbers="spoken")
        words = result.transcripts(result.system("supervised")["hypotheses"])
        same = sum(normalise(recogniser.transcribe(file_of(u)).text) == words[u.id] for u in utterances)
        print_header("Model", "`unadapted`", "`supervised`", "Gain %", "Saved: same words", "Saved: first result, s")
        wers = (f"{100 * value:.1f}" for value in (before, after, 1 - after / before))
        print_row(model_name(result), *wers, f"{same} of {len(utterances)}", f"{first.seconds:.1f}")


if __name__ == "__main__":
    main()
