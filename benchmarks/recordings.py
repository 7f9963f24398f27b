"""Long recordings made from a corpus, for the other benchmarks."""

from collections.abc import Iterable
from pathlib import Path

import soundfile

from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.corpus.model import Corpus, Utterance

_RATE = 16000


def samples_of(utterance: Utterance) -> Array:
    assert utterance.audio is not None
    return read_audio(utterance.audio, _RATE) / 32768


def write_recording(path: Path, parts: Iterable[Array]) -> None:
    path.parent.mkdir(exist_ok=True)
    with soundfile.SoundFile(path, "w", _RATE, 1) as file:
        for part in parts:
            file.write(part)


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
