"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.acoustic.model import FrontEnd
from asrlab.adaptation.adapter import Speech
from asrlab.arrays import Array, load_arrays, save_arrays
from asrlab.corpus.audio import pipeline_output, read_audio
from asrlab.corpus.kaldi_archive import archive_of, read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.errors import InputError
from asrlab.experiments.progress import progress
from asrlab.experiments.run import Run
from asrlab.workspace.cache import Stage
from asrlab.workspace.hashing import digest


@dataclass(frozen=True)
class Speaker:
    name: str
    utterances: tuple[Utterance, ...]
    features: Stage

    @property
    def seconds(self) -> float:
        return sum(utterance.seconds for utterance in self.utterances)

    def load(self) -> Speech:
        arrays = load_arrays(self.features.path / "features.npz")
        return {utterance.id: arrays[str(i)] for i, utterance in enumerate(self.utterances)}


def _contents(utterance: Utterance) -> Any:
    if utterance.features is not None:
        return archive_of(utterance.features)
    audio = utterance.audio
    assert audio is not None
    source = np.frombuffer(pipeline_output(audio.source), np.uint8) if audio.is_command else Path(audio.source)
    return source, audio.start, audio.end, audio.channel


def _cepstra(front_end: FrontEnd, utterance: Utterance) -> Array:
    if utterance.features is not None:
        return read_matrix(utterance.features)
    assert utterance.audio is not None
    samples = read_audio(utterance.audio, front_end.sample_rate)
    # A recording of nothing but zeros gets no frames, so that it is reported instead of decoded.
    return front_end.cepstra(samples if samples.any() else samples[:0])


def _compute(front_end: FrontEnd, utterances: Sequence[Utterance], folder: Path) -> None:
    features = front_end.features([_cepstra(front_end, utterance) for utterance in utterances])
    save_arrays(folder / "features.npz", {str(i): matrix for i, matrix in enumerate(features)})


def prepare_speakers(run: Run, corpus: Corpus) -> list[Speaker]:
    """Only a Kaldi model uses an existing feats.scp; any other needs the audio."""
    model, contents = run.model, {}
    groups = {name: group for name, group in corpus.by_speaker().items() if run.only_speaker in (None, name)}
    if model.family != "kaldi":
        if silent := next((u for u in corpus.utterances if u.audio is None), None):
            raise InputError(
                f"{silent.origin}: has Kaldi features but no usable audio. Use model=kaldi, or mend wav.scp."
            )
        groups = {name: [replace(u, features=None) for u in group] for name, group in groups.items()}

    with progress("Computing features", len(groups)) as advance:

        def prepare(name: str) -> Speaker:
            utterances = groups[name]
            contents[name] = digest([_contents(utterance) for utterance in utterances])
            timeout = 120 + sum(utterance.seconds for utterance in utterances)
            stage = run.stage(
                "features",
                [contents[name], model.front_end],
                lambda to: run.workers.call(_compute, model.front_end, utterances, to, timeout=timeout),
            )
            advance(1)
            return Speaker(name, tuple(utterances), stage)

        speakers = run.workers.map(prepare, groups)
    model.split(next(iter(speakers[0].load().values())))  # refuses features of another dimension
    run.result["inputs"]["corpus.audio"] = digest(contents)
    return speakers
