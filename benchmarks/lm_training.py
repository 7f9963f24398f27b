"""Times `asrlab lm train` and `lm ppl` against KenLM's programs from PATH, and a 4-gram. Run on an idle machine."""

import argparse
import filecmp
import gzip
import json
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measure import ASRLAB, Cost, measure

REPEATS = 2


def header(arpa: Path) -> list[str]:
    with arpa.open() as file:
        return [line.strip() for line in file.readlines(200) if line.startswith("ngram")]


def write_tenfold(text: Path, larger: Path) -> None:
    """Each copy has a tenth of its words' spellings changed, so that the n-grams grow as they do in real text."""
    sentences = [line.split() for line in text.read_text(encoding="utf-8").splitlines()]
    vocabulary = sorted({word for sentence in sentences for word in sentence})
    with larger.open("w", encoding="utf-8") as file:
        for copy in range(10):
            changed = {word: f"{word}{copy}" for word in random.Random(copy).sample(vocabulary, len(vocabulary) // 10)}
            file.writelines(" ".join([changed.get(word, word) for word in words]) + "\n" for words in sentences)


def show(name: str, cost: Cost, seconds: float) -> None:
    print(f"{name:24}{cost.seconds:7.1f} s {cost.megabytes:7.0f} MB {cost.seconds / seconds:7.2f} x", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", type=Path, help="normalised training text, plain or .gz")
    parser.add_argument("test", type=Path, help="text for the perplexities")
    parser.add_argument("--memory", default="1G", help="the limit for the large 4-gram")
    options = parser.parse_args()
    if shutil.which("lmplz") is None:
        sys.exit("lmplz is not on PATH. Install KenLM's programs.")
    with tempfile.TemporaryDirectory() as name:
        text, ours, theirs = Path(name, "text"), Path(name, "asrlab.arpa"), Path(name, "kenlm.arpa")
        # Nothing large is held here: a program's peak memory starts from its parent's.
        with (
            (gzip.open if options.text.suffix == ".gz" else open)(options.text, "rb") as given,
            text.open("wb") as copy,
        ):
            copy.writelines(given)
        train: list[str | Path] = [*ASRLAB, "lm", "train", text, "-o", ours]
        lmplz: list[str | Path] = ["lmplz", "-o", "3", "-S", "1G", "-T", name, "--text", text, "--arpa", theirs]
        peer, own = map(min, zip(*((measure(lmplz), measure(train)) for _ in range(REPEATS)), strict=True))
        show("lmplz", peer, peer.seconds)
        show("asrlab", own, peer.seconds)
        for arpa in (theirs, ours):
            scores = subprocess.check_output([*ASRLAB, "lm", "ppl", arpa, options.test, "--json"])
            print(f"{arpa.stem}: {', '.join(header(arpa))}, perplexity {json.loads(scores)['perplexity']:.3f}")

        packed, peer = Path(name, "packed.npz"), measure(["query", "-v", "summary", theirs], given=options.test)
        measure([*ASRLAB, "lm", "pack", theirs, "-o", packed])
        show("query", peer, peer.seconds)
        for model in (theirs, packed):
            show(f"lm ppl {model.name}", measure([*ASRLAB, "lm", "ppl", model, options.test]), peer.seconds)

        with ProcessPoolExecutor(1) as apart:
            apart.submit(write_tenfold, text, Path(name, "tenfold")).result()
        Path(name, "tenfold").replace(text)
        show(
            f"4-gram, --memory {options.memory}",
            measure([*train, "--order", "4", "--memory", options.memory]),
            own.seconds,
        )
        ours.replace(theirs)
        show("4-gram, no limit", measure([*train, "--order", "4"]), own.seconds)
        print(", ".join(header(ours)), "equal" if filecmp.cmp(ours, theirs, shallow=False) else "DIFFERENT")


if __name__ == "__main__":
    main()
