"""A whole run with model=ctc from an empty workspace, and what ten folds cost against two. Run on an idle machine."""

import argparse
import tempfile
from pathlib import Path

from measure import run_recipe

from asrlab.api import read_corpus


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--speakers", nargs="+", default=[])
    parser.add_argument("--folds", nargs="+", type=int, default=[10, 2])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder that keeps the workspaces and results")
    options = parser.parse_args()
    corpus = read_corpus(options.corpus)
    speech = sum(u.seconds for u in corpus.utterances if u.speaker in options.speakers or not options.speakers)
    speakers = ",".join(f"'{name}'" for name in options.speakers)
    common = "model=ctc", f"corpus.path={options.corpus}", f"corpus.speakers=[{speakers}]", "jobs=2"
    with tempfile.TemporaryDirectory() as name:
        folder = options.keep or Path(name)
        folder.mkdir(exist_ok=True)
        for folds in options.folds:
            result, cost = run_recipe(folder / f"k{folds}", *common, f"adapt.folds={folds}")
            rates = ", ".join(f"{system['name']} {100 * system['wer']:.1f}" for system in result.systems)
            print(
                f"K={folds}: {cost.seconds:.0f} s, {cost.seconds / speech:.2f} x real time, "
                f"largest process {cost.megabytes:.0f} MB; {rates}",
                flush=True,
            )


if __name__ == "__main__":
    main()
