"""`asrlab align` on a joined corpus, with 5% of its sentences missing from the text and 5% extra ones in it.

The times are compared with those that each utterance gets on its own. Run on an idle machine.
"""

import argparse
import itertools
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from measure import ASRLAB, measure, print_header, print_row
from recordings import samples_of, write_recording

from asrlab import api
from asrlab.corpus.model import Corpus, Utterance

_SHARE, _TOLERANCE = 0.05, 0.2


def timed_words(path: Path) -> list[dict[str, Any]]:
    return [word for segment in json.loads(path.read_text())["segments"] for word in segment["words"]]


def write_transcript(
    path: Path, corpus: Corpus, utterances: Sequence[Utterance], extra: Sequence[str]
) -> list[tuple[str, int] | None]:
    """Write the faulty text. Return, for each of its words, the utterance and the place that it has there, if any."""
    random, count = np.random.default_rng(0), round(_SHARE * len(utterances))
    missing, before = (set(random.choice(len(utterances), count, replace=False).tolist()) for _ in range(2))
    lines, origins = list[str](), list[tuple[str, int] | None]()
    for i, utterance in enumerate(utterances):
        if i in before:
            lines.append(extra[int(random.integers(len(extra)))])
            origins += [None] * len(lines[-1].split())
        if i not in missing:
            lines.append(corpus.references[utterance.id])
            origins += [(utterance.id, place) for place in range(len(lines[-1].split()))]
    path.write_text("\n".join(lines).lower())
    return origins


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="with a file for each utterance")
    parser.add_argument("extra", type=Path, help="other sentences, one a line")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--parts", nargs="+", type=float, default=[0.25, 1], help="shares of the corpus to join")
    options = parser.parse_intermixed_args()
    corpus, extra = (
        api.read_corpus(options.corpus),
        [line for line in options.extra.read_text().splitlines() if len(line.split()) > 7],
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = [f"workspace={folder / 'workspace'}", *options.overrides]
        measure([*ASRLAB, "run", "recipe=align", f"corpus.path={options.corpus}", f"out={folder / 'alone'}", *settings])
        print_header("Minutes", "Words right, %", "Other words with times", "Seconds", "Largest process, MB")
        for number, part in enumerate(options.parts):
            utterances = corpus.utterances[: round(part * len(corpus.utterances))]
            starts = dict(
                zip(
                    (u.id for u in utterances),
                    itertools.accumulate((u.seconds for u in utterances), initial=0),
                    strict=False,
                )
            )
            write_recording(folder / f"joined{number}.flac", map(samples_of, utterances))
            origins = write_transcript(folder / "text.txt", corpus, utterances, extra)
            cost = measure(
                [
                    *ASRLAB,
                    "align",
                    folder / f"joined{number}.flac",
                    folder / "text.txt",
                    "-o",
                    folder / "out",
                    *settings,
                ]
            )
            joined, hits, total = timed_words(folder / f"out/joined{number}.json"), 0, 0
            times: dict[str, list[tuple[float, float]]] = {}
            for word in joined:
                times.setdefault(word["word"], []).append((word["start"], word["end"]))
            for key in dict.fromkeys(origin[0] for origin in origins if origin):
                total += len(corpus.references[key].split())
                for word in timed_words(folder / f"alone/transcripts/{key}.json"):
                    wanted = starts[key] + np.array([word["start"], word["end"]])
                    hits += any(
                        np.abs(wanted - span).max() <= _TOLERANCE for span in times.get(word["word"].lower(), ())
                    )
            minutes = sum(utterance.seconds for utterance in utterances) / 60
            costs = f"{cost.seconds:.0f}", f"{cost.megabytes:.0f}"
            print_row(f"{minutes:.0f}", f"{100 * hits / total:.1f}", len(joined) - hits, *costs)


if __name__ == "__main__":
    main()
