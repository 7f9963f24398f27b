"""Each decoder's graph time, memory and real-time factor on a large vocabulary."""

import argparse
import tempfile
from pathlib import Path

from measure import run_recipe, stage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="+", help="corpus.path=DIR, and any others such as lm.vocab_size=20000")
    common = parser.parse_args().overrides
    with tempfile.TemporaryDirectory() as name:
        for decoder in ("kaldi", "julius", "pocketsphinx"):
            result, cost = run_recipe(Path(name, "workspace"), *common, f"decoder={decoder}", "adapt.iterations=0")
            system, graph = result.system("unadapted"), stage(result, "graph")
            print(
                f"{decoder:14}graph {graph['seconds']:5.1f} s, largest process {cost.megabytes:5.0f} MB, "
                f"{system['real_time_factor']:.3f} x real time, WER {100 * system['wer']:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
