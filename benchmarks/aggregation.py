"""Remedies that were tried to widen aggregated adaptation's lead over batch adaptation."""

import argparse
from pathlib import Path

from measure import print_header, print_row, run_recipe

_SCHEMES = ("batch", "aggregated")
_REMEDIES = (
    "",
    "adapt.subset=3",
    "estimator.classes=64 estimator.min_occupancy=200",
    "estimator=mllr_map adapt.subset=3",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--keep", type=Path, default=Path(), metavar="DIR", help="the folder of the workspace")
    options = parser.parse_intermixed_args()
    settings = f"corpus.path={options.corpus}", f"adapt.schemes=[{','.join(_SCHEMES)}]", *options.overrides
    print_header("Keys", *(f"`{name}`" for name in ("unadapted", *_SCHEMES)))
    for remedy in _REMEDIES:
        result, _ = run_recipe(options.keep.absolute() / "workspace", *settings, *remedy.split())
        wers = {system["name"]: system["wer"] for system in result.final_systems()}
        print_row(
            f"`{remedy}`" if remedy else "None", *(f"{100 * wers[name]:.1f}" for name in ("unadapted", *_SCHEMES))
        )


if __name__ == "__main__":
    main()
