"""The time, memory and disk of larger runs, with decoder=kaldi and decoder=native. Run on an idle machine."""

import argparse
import json
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from measure import ASRLAB, Cost, measure, print_header, print_row

from asrlab.api import read_corpus
from asrlab.models.kaldi_programs import KaldiPrograms

_READERS = ["1088", "163", "460"]
_STAGES_OF_SPEECH = ("features", "decode", "lattice_decode", "warp", "adapt", "pool", "align", "gradients", "losses")
_WORKS = ("cv", "demo", "sweep", "sat", "ctc")


class Run(NamedTuple):
    cost: Cost
    wer: float  # of the last system; in a sweep, the mean over its points
    lattice_megabytes: float
    speech_megabytes: float  # the stages of the cache that depend on the speech, with the lattices
    cache_megabytes: float


class Contender(NamedTuple):
    decoder: str
    folder: Path

    def run(self, *overrides: str, keeps_graph: bool = False) -> Run:
        workspace, out = self.folder / "workspace", self.folder / "out"
        stale = [workspace / "cache" / name for name in _STAGES_OF_SPEECH] if keeps_graph else [workspace]
        for folder in (*stale, out):
            shutil.rmtree(folder, ignore_errors=True)
        settings = f"decoder={self.decoder}", f"workspace={workspace}", f"out={out}", "jobs=2"
        cost = measure([*ASRLAB, "run", *overrides, *settings])
        results = [json.loads(path.read_bytes()) for path in out.rglob("result.json")]
        cv_or_last = [
            max(reversed(r["systems"]), key=lambda system: system["name"] in ("cv", "cv_map")) for r in results
        ]
        sizes = {path: path.stat().st_size / 1e6 for path in (workspace / "cache").rglob("*") if path.is_file()}
        lattices = sum(size for path, size in sizes.items() if path.match("decode/*/*") and path.suffix != ".json")
        speech = sum(size for path, size in sizes.items() if path.parent.parent.name in _STAGES_OF_SPEECH)
        wer = sum(system["wer"] for system in cv_or_last) / len(results)
        return Run(cost, wer, lattices, speech, sum(sizes.values()))


def report(
    work: str, contenders: Sequence[Contender], *overrides: str, hours: float | None = None, keeps_graph: bool = False
) -> None:
    """Have each contender do the work, and print a row for each."""
    runs = [contender.run(*overrides, keeps_graph=keeps_graph) for contender in contenders]
    for contender, run in zip(contenders, runs, strict=True):
        figures = f"{run.cost.seconds:.0f}", f"{100 * run.wer:.1f}", f"{run.cost.megabytes:,.0f}"
        hourly = [f"{size / hours:,.0f}" if hours else "" for size in (run.lattice_megabytes, run.speech_megabytes)]
        print_row(
            work if run is runs[0] else "", f"`{contender.decoder}`", *figures, *hourly, f"{run.cache_megabytes:,.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder of docs/results.md")
    parser.add_argument("--works", nargs="+", choices=_WORKS, default=_WORKS)
    options = parser.parse_args()
    data = options.data.resolve()
    readers = f"corpus.path={data}/librispeech/tune", f"corpus.speakers=[{','.join(_READERS)}]"
    cv = "recipe=speaker_adaptation", "adapt.schemes=[auto]"

    def hours(corpus: str, speakers: Sequence[str] = ()) -> float:
        utterances = read_corpus(data / corpus).utterances
        return sum(u.seconds for u in utterances if u.speaker in speakers or not speakers) / 3600

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        kaldi, native = (Contender(decoder, folder / decoder) for decoder in ("kaldi", "native"))
        everyone = [kaldi, native]
        # A small run has numba compile its loops, which it does once for each installation.
        text, words = f"text.general={data}/text/an4.train.txt", "lm.max_ngrams=100"
        for contender in everyone if options.works != ["ctc"] else ():  # beside a network, that time is nothing
            contender.run(*cv, f"corpus.path={data}/kaldi-an4/data/test", "corpus.speakers=[mjgm]", text, words)

        disk = "Lattices, MB an hour", "Speech's cache, MB an hour", "Whole cache, MB"
        print_header("Work", "Decoder", "Seconds", "WER", "Largest process, MB", *disk)
        if "cv" in options.works:
            length = hours("librispeech/tune", _READERS)
            report("CV on three readers", everyone, *cv, *readers, hours=length)
            report("The same, with the graph cached", everyone, *cv, *readers, hours=length, keeps_graph=True)
        if "demo" in options.works:
            report("The demo", everyone, "recipe=demo")
        if "sweep" in options.works:
            books = folder / "books.txt"
            books.write_text("".join(path.read_text() for path in sorted((data / "text/books").glob("*.txt"))))
            texts = f"text.general={data}/text/general.txt.gz", f"text.adapt={books}"
            sweep = "-m", "recipe=lm_adaptation", "method=[merge]", "method.merge.omega=3,10,30,100,300"
            report("A sweep of five LMs", [native], *sweep, *readers, *texts)
        if "sat" in options.works:
            system, root = data / "systems/punjabi", KaldiPrograms().find("gmm-latgen-faster").parent.parent
            sat = *cv, "model=kaldi", f"model.path={system}/exp/tri4", f"corpus.path={system}/data/test"
            programs = [kaldi._replace(decoder="kaldi_bin")]
            batch = "adapt.schemes=[batch]", "adapt.iterations=2", f"decoder.root={root}"
            report("Batch fMLLR, Punjabi digits", programs, *sat, *batch)
        if "ctc" in options.works:
            # The network takes nearly all the time, so the search makes no difference.
            ctc = "model=ctc", f"corpus.path={data}/speechocean/tune"
            report("`model=ctc` with CV", [kaldi], *cv, *ctc, hours=hours("speechocean/tune"))


if __name__ == "__main__":
    main()
