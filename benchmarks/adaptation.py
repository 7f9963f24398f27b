"""Times whole runs of speaker adaptation, with only the graph cached. Run on an idle machine."""

import argparse
import shutil
import tempfile
from pathlib import Path

from measure import run_recipe

KEPT_STAGES = ("graph", "space", "lm", "lexicon")
CV, ALL = "adapt.schemes=[cv]", "adapt.schemes=[batch,cv,aggregated]"
TRIALS = {
    "cv": [CV],
    "cv_literal": [CV, "adapt.fast=false"],
    "cv_one_search": [CV, "adapt.refresh=[]"],
    "all": [ALL],
    "all_literal": [ALL, "adapt.fast=false"],
    "cv_one_job": [CV, "jobs=1"],
}


def with_graph_alone(source: Path, workspace: Path) -> Path:
    shutil.rmtree(workspace, ignore_errors=True)
    for name in KEPT_STAGES:
        shutil.copytree(source / "cache" / name, workspace / "cache" / name)
    shutil.copy(source / "workspace.json", workspace)
    return workspace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="+", help="corpus.path=DIR, and any others such as corpus.speakers=[a,b]")
    parser.add_argument("--trials", nargs="+", choices=TRIALS, default=["cv", "cv_literal", "all"])
    parser.add_argument("--code", type=Path, metavar="DIR", help="another checkout of asrlab, to time in its place")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a workspace that keeps the graph for next time")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        graph = options.keep or Path(name, "graph")
        if not graph.exists():
            run_recipe(graph, *options.overrides, "adapt.iterations=0", code=options.code)
        for trial in options.trials:
            workspace = with_graph_alone(graph, Path(name, "trial"))
            result, cost = run_recipe(workspace, "jobs=2", *options.overrides, *TRIALS[trial], code=options.code)
            rates = ", ".join(f"{system['name']} {100 * system['wer']:.2f}" for system in result.final_systems())
            lattices = sum(file.stat().st_size for file in workspace.glob("cache/decode/*/*.npz")) / 1e6
            print(f"{trial:14}{cost.seconds:6.1f} s {cost.megabytes:5.0f} MB, lattices {lattices:.1f} MB, {rates}")


if __name__ == "__main__":
    main()
