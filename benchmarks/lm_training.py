"""Times `asrlab lm train` and `lm ppl`, beside KenLM's programs if they are on PATH. Run on an idle machine."""

import argparse
import filecmp
import gzip
import json
import random
import shutil
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measure import ASRLAB, Cost, measure, print_header, print_row

REPEATS = 2


def perplexity(arpa: Path, test: Path) -> str:
    scores = subprocess.check_output([*ASRLAB, "lm", "ppl", arpa, test, "--json"])
    return f"{json.loads(scores)['perplexity']:.1f}"


def write_tenfold(text: Path, larger: Path) -> None:
    """Each copy has a tenth of its words' spellings changed, so that the n-grams grow as they do in real text."""
    sentences = [line.split() for line in text.read_text(encoding="utf-8").splitlines()]
    vocabulary = sorted({word for sentence in sentences for word in sentence})
    with larger.open("w", encoding="utf-8") as file:
        for copy in range(10):
            changed = {word: f"{word}{copy}" for word in random.Random(copy).sample(vocabulary, len(vocabulary) // 10)}
            file.writelines(" ".join([changed.get(word, word) for word in words]) + "\n" for words in sentences)


def show(name: str, cost: Cost, outcome: str = "") -> None:
    print_row(name, f"{cost.seconds:.1f}", f"{cost.megabytes:,.0f}", outcome)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", type=Path, help="normalised training text, plain or .gz")
    parser.add_argument("test", type=Path, help="text for the perplexities")
    parser.add_argument("--memory", metavar="SIZE", help="also train a 4-gram of ten times the text within this limit")
    options = parser.parse_args()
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
        print_header("Command", "Seconds", "MB", "Perplexity")
        show("`asrlab lm train`", min(measure(train) for _ in range(REPEATS)), perplexity(ours, options.test))
        show("`asrlab lm ppl`", measure([*ASRLAB, "lm", "ppl", ours, options.test]))
        if shutil.which("lmplz"):
            show("`lmplz -o 3 -S 1G`", min(measure(lmplz) for _ in range(REPEATS)), perplexity(theirs, options.test))
            show("KenLM's `query`", measure(["query", "-v", "summary", ours], given=options.test))
        if not options.memory:
            return

        with ProcessPoolExecutor(1) as apart:
            apart.submit(write_tenfold, text, Path(name, "tenfold")).result()
        Path(name, "tenfold").replace(text)
        show(f"4-gram, `--memory {options.memory}`", measure([*train, "--order", "4", "--memory", options.memory]))
        ours.replace(theirs)
        unlimited = measure([*train, "--order", "4"])
        show("4-gram, no limit", unlimited, "the same file" if filecmp.cmp(ours, theirs, shallow=False) else "DIFFERS")


if __name__ == "__main__":
    main()
