"""Times adaptation within lattices against full searches, by folds and by jobs. Run on an idle machine."""

import argparse
import shutil
import tempfile
from pathlib import Path

from measure import run_recipe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="+", help="corpus.path=DIR, and any others such as corpus.speakers=[a,b]")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="a workspace that keeps the first passes for next time"
    )
    options = parser.parse_args()
    common = options.overrides
    with tempfile.TemporaryDirectory(dir=options.keep and options.keep.parent) as name:
        shared, trial = options.keep or Path(name, "first"), Path(name, "trial")

        def timed(title: str, *overrides: str) -> float:
            """From a workspace that holds only the first passes, less a cached repeat: start-up and scoring."""
            shutil.rmtree(trial, ignore_errors=True)
            shutil.copytree(shared, trial, copy_function=lambda source, copy: Path(copy).hardlink_to(source))
            (result, cost), (_, repeat) = (run_recipe(trial, *common, "jobs=2", *overrides) for _ in range(2))
            rates = ", ".join(f"{system['name']} {100 * system['wer']:.2f}" for system in result.final_systems())
            seconds = cost.seconds - repeat.seconds
            print(f"{title:14}{seconds:6.1f} s + {repeat.seconds:.1f} s {cost.megabytes:5.0f} MB  {rates}", flush=True)
            return seconds

        # A run keeps lattices only if it adapts. Another estimator shares nothing else with the trials.
        run_recipe(shared, *common, "adapt.iterations=0")
        run_recipe(shared, *common, "adapt.schemes=[batch]", "adapt.iterations=1", "estimator=map")
        both, cv = "adapt.schemes=[batch,cv]", "adapt.schemes=[cv]"
        full, fast = timed("full", both, "adapt.fast=false"), timed("fast", both)
        full_alone = timed("full, one job", both, "adapt.fast=false", "jobs=1")
        fast_alone = timed("fast, one job", both, "jobs=1")
        two_folds, forty_folds = timed("K=2", cv, "adapt.folds=2"), timed("K=40", cv, "adapt.folds=40")
    print(f"fast / full {fast / full:.3f}, K=40 / K=2 {forty_folds / two_folds:.2f}")
    print(f"one job / two: full {full_alone / full:.2f}, fast {fast_alone / fast:.2f}")


if __name__ == "__main__":
    main()
