"""Times whole commands beside their peers, or beside release 0.3, on one core. Run it on an idle machine.

It needs Kaldi's programs, as the tests do, and `pip install faster-whisper`. Its first run includes the time in which
numba compiles some loops, so run it twice. For that, it keeps the release in the current folder.
"""

import argparse
import gzip
import io
import itertools
import json
import os
import random
import re
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from measure import ASRLAB, Cost, converted_whisper, measure, print_header, print_row, run_peer
from recordings import whole_recordings

from asrlab import api
from asrlab.models.kaldi_programs import KaldiPrograms

_CHECKOUT = Path(__file__).resolve().parent.parent
_RELEASE = "5a2af2d"
_STAGES_OF_SPEECH = ("features", "decode", "lattice_decode", "warp", "adapt", "pool", "align")
_ADAPTATION, _UNTRACKED = "recipe=speaker_adaptation", "tracking.enabled=false"
_FMLLR = (
    *("adapt.schemes=[batch]", "adapt.iterations=1", "estimator=cmllr"),
    *("estimator.min_occupancy=500", "estimator.silence_weight=0.01"),
)
_SHORT_REPEATS = 3  # of a command that takes seconds, whose fastest time counts


class Timed(NamedTuple):
    cost: Cost
    figure: float  # a WER in per cent, unless the work's name says otherwise


class Row(NamedTuple):
    work: str
    peer: str
    ours: Timed
    theirs: Timed


def fastest(work: Callable[[], Timed]) -> Timed:
    return min(work() for _ in range(_SHORT_REPEATS))


@dataclass(frozen=True)
class Asrlab:
    """One version of asrlab, with its own workspace."""

    code: Path
    folder: Path

    def forget(self, *stages: str) -> None:
        """Empty these stages of the cache, or else the whole workspace."""
        workspace = self.folder / "workspace"
        for folder in [workspace / "cache" / stage for stage in stages] or [workspace]:
            shutil.rmtree(folder, ignore_errors=True)

    def run(self, *overrides: str, figure: str = "wer") -> Timed:
        """Return the cost, and the figure of the last system. A sweep gives the best of its points."""
        out = self.folder / "out"
        shutil.rmtree(out, ignore_errors=True)
        settings = f"workspace={self.folder / 'workspace'}", f"out={out}", "jobs=1"
        cost = measure([*ASRLAB, "run", *overrides, *settings], self.code)
        figures = [json.loads(path.read_bytes())["systems"][-1][figure] for path in out.rglob("result.json")]
        return Timed(cost, 100 * min(figures))

    def run_afresh(self, *overrides: str, figure: str = "wer") -> Timed:
        self.forget()
        return self.run(*overrides, _UNTRACKED, figure=figure)


@dataclass(frozen=True)
class Bench:
    data: Path
    folder: Path
    new: Asrlab
    old: Asrlab

    def system(self, recipe: str, model: str) -> tuple[str, ...]:
        folder = self.data / recipe
        return _ADAPTATION, "model=kaldi", f"model.path={folder}/exp/{model}", f"corpus.path={folder}/data/test"

    def beside_the_release(self, work: str, do: Callable[[Asrlab], Timed]) -> Row:
        return Row(work, "asrlab 0.3", do(self.new), do(self.old))


def wer_of(references: Sequence[str], texts: Sequence[str]) -> float:
    normalise = api.Normaliser(numbers="spoken")
    said, found = ({str(i): normalise(text) for i, text in enumerate(side)} for side in (references, texts))
    return 100 * api.count_errors(said, found).wer


def fmllr(bench: Bench) -> Iterator[Row]:
    path = f"PATH={KaldiPrograms().find('gmm-decode-faster').parent}:{os.environ['PATH']}"

    def by_kaldi(recipe: str, model: str) -> Timed:
        script = "env", path, "bash", _CHECKOUT / "benchmarks/kaldi_fmllr.sh"
        cost = measure([*script, f"exp/{model}", tempfile.mkdtemp(dir=bench.folder)], bench.data / recipe)
        return Timed(cost, float(re.findall(r"%WER (\S+)", cost.output)[0]))

    def by_asrlab(recipe: str, model: str, decoder: str) -> Timed:
        return bench.new.run_afresh(*bench.system(recipe, model), *_FMLLR, f"decoder={decoder}")

    for decoder in ("native", "kaldi"):
        by_asrlab("kaldi-an4", "tri2", decoder)  # numba compiles its loops once for each installation
    theirs = by_kaldi("systems/punjabi", "tri4")
    for decoder in ("native", "kaldi"):
        yield Row(
            f"fMLLR on Punjabi, `{decoder}`", "Kaldi's programs", by_asrlab("systems/punjabi", "tri4", decoder), theirs
        )
    ours = fastest(lambda: by_asrlab("kaldi-an4", "tri2", "native"))
    yield Row("fMLLR on AN4, `native`", "Kaldi's programs", ours, fastest(lambda: by_kaldi("kaldi-an4", "tri2")))


def cross_validation(bench: Bench) -> Iterator[Row]:
    reader = f"corpus.path={bench.data}/librispeech/tune", "corpus.speakers=[460]"

    def with_the_graph_cached(asrlab: Asrlab, *overrides: str) -> Timed:
        few = f"corpus.path={bench.data}/kaldi-an4/data/test", "corpus.speakers=[mjgm]"
        asrlab.run(_ADAPTATION, *few, *overrides, _UNTRACKED)
        asrlab.forget(*_STAGES_OF_SPEECH)
        return asrlab.run(_ADAPTATION, *reader, *overrides, _UNTRACKED)

    corpus = api.read_corpus(bench.data / "librispeech/tune").of_speakers(["460"])
    texts, cost = run_peer("pocketsphinx", *(own.audio.source for own in corpus.utterances if own.audio))
    theirs = Timed(cost, wer_of([corpus.references[own.id] for own in corpus.utterances], texts))
    ours = with_the_graph_cached(bench.new, "adapt.schemes=[cv_map]", "decoder=native")
    yield Row("CV on a reader, `native`", "PocketSphinx, unadapted", ours, theirs)
    # Release 0.3 calls the same scheme `cv`.
    scheme = {bench.new: "adapt.schemes=[cv_map]", bench.old: "adapt.schemes=[cv]"}
    yield bench.beside_the_release("CV on a reader, `kaldi`", lambda each: with_the_graph_cached(each, scheme[each]))


def demo(bench: Bench) -> Iterator[Row]:
    schemes = "adapt.schemes=[batch,cv,aggregated]"
    yield bench.beside_the_release("The demo", lambda asrlab: asrlab.run_afresh("recipe=demo", schemes))


def sweep(bench: Bench) -> Iterator[Row]:
    def one_more_point(asrlab: Asrlab) -> Timed:
        start = "-m", *bench.system("kaldi-an4", "tri2"), "adapt.iterations=0"
        few, many = (asrlab.run_afresh(*start, f"decoder.lm_weight=range(8,{end})") for end in (10, 20))
        return Timed(many.cost._replace(seconds=(many.cost.seconds - few.cost.seconds) / 10), many.figure)

    yield bench.beside_the_release("One more LM weight in a sweep on AN4", one_more_point)


def rerun(bench: Bench) -> Iterator[Row]:
    def cached(asrlab: Asrlab) -> Timed:
        command = *bench.system("kaldi-an4", "tri2"), *_FMLLR
        asrlab.run(*command)
        return fastest(lambda: asrlab.run(*command))

    yield bench.beside_the_release("A cached rerun, with MLflow", cached)


def beside_a_library(work: str, peer: str, command: Sequence[str], files: Sequence[Path], figure: str) -> Row:
    factor = 100 if figure == "wer" else 1

    def ours() -> Timed:
        cost = measure([*ASRLAB, *command, *files, "--json"])
        return Timed(cost, factor * json.loads(cost.output.splitlines()[-1])[figure])

    def theirs() -> Timed:
        value, cost = run_peer(peer, *files)
        return Timed(cost, factor * value)

    return Row(work, peer, fastest(ours), fastest(theirs))


def score(bench: Bench) -> Iterator[Row]:
    """The references of LibriSpeech are repeated, and a sixth of their words are replaced, dropped or doubled."""
    sentences = [text.split() for text in api.read_corpus(bench.data / "librispeech/eval").references.values()]
    words, draw = [word for sentence in sentences for word in sentence], random.Random(0)
    files = bench.folder / "references.txt", bench.folder / "hypotheses.txt"
    with files[0].open("w") as references, files[1].open("w") as hypotheses:
        for number, sentence in enumerate(itertools.islice(itertools.cycle(sentences), 30_000)):
            heard = (draw.choices([[w], [draw.choice(words)], [], [w, w]], [30, 4, 1, 1])[0] for w in sentence)
            print(f"u{number}", *sentence, file=references)
            print(f"u{number}", *itertools.chain(*heard), file=hypotheses)
    yield beside_a_library("`score` on 30,000 utterances", "jiwer", ["score"], files, "wer")


def perplexity(bench: Bench) -> Iterator[Row]:
    text, arpa = bench.folder / "text.txt", bench.folder / "trigram.arpa"
    with gzip.open(bench.data / "text/general.txt.gz", "rt") as lines, text.open("w") as first:
        words = 0
        while words < 1_000_000:
            first.write(line := next(lines))
            words += len(line.split())
    measure([*ASRLAB, "lm", "train", text, "-o", arpa])
    files = arpa, bench.data / "text/andersen.test.txt"
    yield beside_a_library("`lm ppl`, trigram of 1M words (perplexity)", "kenlm", ["lm", "ppl"], files, "perplexity")


def understanding(bench: Bench) -> Iterator[Row]:
    atis, few = bench.data / "understanding/atis.train.tsv", bench.folder / "few.tsv"
    few.write_text("".join(atis.read_text().splitlines(keepends=True)[:500]))

    def learn(pairs: Path) -> Callable[[Asrlab], Timed]:
        settings = "recipe=understanding", f"pairs.train={pairs}", f"pairs.test={atis.with_name('atis.dev.tsv')}"
        return lambda asrlab: asrlab.run_afresh(*settings, figure="sentence_accuracy")

    yield bench.beside_the_release("Understanding from 500 pairs (exact %)", learn(few))
    yield bench.beside_the_release("Understanding from ATIS (exact %)", learn(atis))


def whisper(bench: Bench) -> Iterator[Row]:
    name = "openai/whisper-base"
    converted, clips = converted_whisper(name, bench.folder), api.read_corpus(bench.data / "speechocean/eval")
    long = api.read_corpus(whole_recordings(api.read_corpus(bench.data / "townhall/eval"), "files", bench.folder))
    for work, corpus, step in (("6 minutes in whole recordings", long, 1), ("20 short clips", clips, 12)):
        utterances, out = corpus.utterances[::step], Path(tempfile.mkdtemp(dir=bench.folder))
        files = [Path(own.audio.source) for own in utterances if own.audio]
        said = [corpus.references[own.id] for own in utterances]
        settings = f"decoder.name={name}", f"workspace={out / 'workspace'}"
        cost = measure([*ASRLAB, "transcribe", *files, "-o", out / "texts", *settings])
        ours = Timed(cost, wer_of(said, [(out / "texts" / f"{file.stem}.txt").read_text() for file in files]))
        texts, cost = run_peer("faster_whisper", converted, "5", *files)
        yield Row(f"`transcribe`, {work}", "faster-whisper", ours, Timed(cost, wer_of(said, texts)))


_WORKS = (fmllr, cross_validation, demo, sweep, rerun, score, perplexity, understanding, whisper)


def released() -> Path:
    folder = Path(f"release-{_RELEASE}").absolute()
    if not folder.exists():
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=_CHECKOUT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    return folder


def main() -> None:
    works = {work.__name__: work for work in _WORKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder of docs/results.md")
    parser.add_argument("--works", nargs="+", choices=works, default=works)
    options = parser.parse_args()
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old = Asrlab(released(), folder / "old")
        bench = Bench(options.data.resolve(), folder, Asrlab(_CHECKOUT, folder / "new"), old)
        print_header("Work", "Beside", "Time ratio", "Seconds", "WER %", "MB")
        for row in itertools.chain.from_iterable(works[work](bench) for work in options.works):
            sides = row.ours, row.theirs
            print_row(
                row.work,
                row.peer,
                f"{row.ours.cost.seconds / row.theirs.cost.seconds:.2f}",
                " / ".join(f"{side.cost.seconds:.{1 if side.cost.seconds > 3 else 2}f}" for side in sides),
                " / ".join(f"{side.figure:.1f}" for side in sides),
                " / ".join(f"{side.cost.megabytes:,.0f}" for side in sides),
            )


if __name__ == "__main__":
    main()
