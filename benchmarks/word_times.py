"""How far the word times of one result lie from another's, on the words that both have. Give two `text.ctm` files."""

import argparse
import difflib
from pathlib import Path

import numpy as np


def read_words(path: Path) -> dict[str, list[tuple[str, float, float]]]:
    """Return each recording's words, with their start and end in seconds."""
    words: dict[str, list[tuple[str, float, float]]] = {}
    for recording, _, start, seconds, word, *_ in map(str.split, path.read_text().splitlines()):
        words.setdefault(recording, []).append((word, float(start), float(start) + float(seconds)))
    return words


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ctm", nargs=2, type=Path)
    first, second = map(read_words, parser.parse_args().ctm)
    differences = []
    for recording in first.keys() & second.keys():
        these, those = first[recording], second[recording]
        matcher = difflib.SequenceMatcher(None, [w[0] for w in these], [w[0] for w in those], autojunk=False)
        for a, b, size in matcher.get_matching_blocks():
            differences += [np.subtract(these[a + i][1:], those[b + i][1:]) for i in range(size)]
    for name, values in zip(("start", "end"), np.transpose(differences), strict=True):
        median, ninth = np.quantile(np.abs(values), [0.5, 0.9])
        print(
            f"{name}: median {median:.2f} s, 90% within {ninth:.2f} s, "
            f"bias {np.median(values):+.2f} s, {len(values)} words"
        )


if __name__ == "__main__":
    main()
