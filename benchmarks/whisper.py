"""asrlab's Whisper beside plain Whisper: WER, the time from start to end, and memory. Run on an idle machine.

faster-whisper is timed too, in int8, where it is installed.
"""

import argparse
import importlib.util
import tempfile
from collections.abc import Mapping
from pathlib import Path

from measure import ASRLAB, Cost, converted_whisper, measure, model_name, print_header, print_row, run_peer
from recordings import whole_recordings

from asrlab import api

_NORMALISE = api.Normaliser(numbers="spoken")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="for asrlab")
    parser.add_argument("--whole", choices=("files", "joined"), default="files", help="how recordings are made")
    parser.add_argument("--peer", default="openai/whisper-base", help="the peers' checkpoint")
    parser.add_argument("--beams", nargs="+", type=int, default=[5], help="the peers' beams")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder that keeps the workspace and the result")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as name:
        folder = (options.keep or Path(name)).absolute()
        folder.mkdir(exist_ok=True)
        corpus = api.read_corpus(whole_recordings(api.read_corpus(options.corpus), options.whole, folder))
        recordings = [own.audio.source for own in corpus.utterances if own.audio]
        settings = [f"workspace={folder / 'workspace'}", f"out={folder / 'result'}", *options.overrides]
        cost = measure([*ASRLAB, "transcribe", *recordings, "-o", folder / "out", *settings])
        result = api.Result.read(folder / "result")
        references = {key: _NORMALISE(text) for key, text in corpus.references.items()}

        def report(program: str, model: str, hypotheses: Mapping[str, list[str]], spent: Cost) -> None:
            wer = api.count_errors(references, hypotheses).wer
            print_row(program, model, f"{100 * wer:.1f}", f"{spent.seconds:.0f}", f"{spent.total_megabytes:,.0f}")

        print_header("Program", "Model", "WER", "Seconds", "MB")
        report("asrlab", model_name(result), result.transcripts(result.systems[-1]["hypotheses"]), cost)
        peers = [("transformers", options.peer, beams) for beams in options.beams]
        if importlib.util.find_spec("faster_whisper"):
            peers.append(("faster_whisper", converted_whisper(options.peer, folder), 5))
        for peer, checkpoint, beams in peers:
            texts, cost = run_peer(peer, checkpoint, str(beams), *recordings)
            found = {own.id: _NORMALISE(text) for own, text in zip(corpus.utterances, texts, strict=True)}
            report(f"{peer.replace('_', '-')}, beam {beams}", Path(options.peer).name, found, cost)


if __name__ == "__main__":
    main()
