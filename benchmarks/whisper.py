"""asrlab's Whisper beside plain Whisper: WER, the time from start to end, and memory. Run on an idle machine.

faster-whisper is timed too, in int8, where it is installed.
"""

import argparse
import importlib.util
import json
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from measure import ASRLAB, Cost, measure, model_name, print_header, print_row
from recordings import samples_of, write_recording

from asrlab import api
from asrlab.corpus.model import Corpus, Utterance

_NORMALISE = api.Normaliser(numbers="spoken")
_PEERS = Path(__file__).with_name("whisper_peers.py")


def whole_recordings(corpus: Corpus, how: str, folder: Path) -> Path:
    """Write a manifest of long recordings: the files that the utterances lie in, or each speaker's joined."""
    groups: dict[str, list[Utterance]] = {}
    for utterance in corpus.utterances:
        assert utterance.audio is not None
        groups.setdefault(utterance.audio.source if how == "files" else utterance.speaker, []).append(utterance)
    rows = ["id\taudio\tspeaker\ttext"]
    for name, utterances in groups.items():
        audio = Path(name).absolute() if how == "files" else folder / f"joined/{name}.flac"
        if how == "joined":
            write_recording(audio, map(samples_of, utterances))
        text = " ".join(corpus.references[u.id] for u in sorted(utterances, key=lambda u: u.start))
        rows.append(f"{audio.stem}\t{audio}\t{audio.stem}\t{text}")
    (folder / "recordings.tsv").write_text("\n".join(rows))
    return folder / "recordings.tsv"


def run_peer(peer: str, name: str, beams: int, corpus: Path, folder: Path) -> tuple[dict[str, list[str]], Cost]:
    if peer == "faster-whisper":
        from ctranslate2.converters import TransformersConverter

        name = TransformersConverter(name, copy_files=["tokenizer.json"]).convert(str(folder / "converted"), force=True)
    cost = measure([sys.executable, _PEERS, peer, name, str(beams), corpus, folder / "peer.json"])
    return {key: _NORMALISE(text) for key, text in json.loads((folder / "peer.json").read_text()).items()}, cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="for asrlab")
    parser.add_argument("--whole", choices=("files", "joined"), help="run `transcribe` on long recordings")
    parser.add_argument("--peer", default="openai/whisper-base", help="the peers' checkpoint")
    parser.add_argument("--beams", nargs="+", type=int, default=[5], help="the peers' beams")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder that keeps the workspace and the result")
    options = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as name:
        folder = (options.keep or Path(name)).absolute()
        folder.mkdir(exist_ok=True)
        path = (
            whole_recordings(api.read_corpus(options.corpus), options.whole, folder)
            if options.whole
            else options.corpus
        )
        corpus = api.read_corpus(path)
        settings = [f"workspace={folder / 'workspace'}", f"out={folder / 'result'}", *options.overrides]
        if options.whole:
            cost = measure(
                [
                    *ASRLAB,
                    "transcribe",
                    *(u.audio.source for u in corpus.utterances if u.audio),
                    "-o",
                    folder / "out",
                    *settings,
                ]
            )
        else:
            recipe = (
                "recipe=speaker_adaptation",
                "decoder=whisper",
                "normalise.numbers=spoken",
                "tracking.enabled=false",
            )
            cost = measure([*ASRLAB, "run", *recipe, f"corpus.path={path}", *settings])
        result = api.Result.read(folder / "result")
        references = {key: _NORMALISE(text) for key, text in corpus.references.items()}

        def report(program: str, model: str, hypotheses: Mapping[str, list[str]], spent: Cost) -> None:
            wer = api.count_errors(references, hypotheses).wer
            print_row(program, model, f"{100 * wer:.1f}", f"{spent.seconds:.0f}", f"{spent.total_megabytes:,.0f}")

        print_header("Program", "Model", "WER", "Seconds", "MB")
        report("asrlab", model_name(result), result.transcripts(result.systems[-1]["hypotheses"]), cost)
        peers = [("transformers", beams) for beams in options.beams]
        peers += [("faster-whisper", 5)] if importlib.util.find_spec("faster_whisper") else []
        for peer, beams in peers:
            report(f"{peer}, beam {beams}", Path(options.peer).name, *run_peer(peer, options.peer, beams, path, folder))


if __name__ == "__main__":
    main()
