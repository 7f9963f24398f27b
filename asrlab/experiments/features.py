"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.acoustic.kaldi_features import KaldiFrontEnd
from asrlab.acoustic.model import FrontEnd
from asrlab.adaptation.adapter import Speech
from asrlab.arrays import Array, load_arrays, save_arrays
from asrlab.corpus.audio import read_audio
from asrlab.corpus.kaldi_archive import read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.experiments.inputs import as_heard_by
from asrlab.experiments.progress import progress
from asrlab.experiments.run import Run
from asrlab.workspace.cache import Stage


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


def _cepstra(front_end: FrontEnd, utterance: Utterance) -> Array:
    if utterance.features is not None:
        return read_matrix(utterance.features)
    assert utterance.audio is not None
    samples = read_audio(utterance.audio, front_end.sample_rate)
    # A recording of nothing but zeros gets no frames, so that it is reported instead of decoded.
    return front_end.cepstra(samples if samples.any() else samples[:0])


def _compute(front_end: FrontEnd, utterances: Sequence[Utterance], folder: Path) -> None:
    cepstra = [_cepstra(front_end, utterance) for utterance in utterances]
    features = front_end.features(cepstra)
    for i, utterance in enumerate(utterances):
        if utterance.cmvn and isinstance(front_end, KaldiFrontEnd) and len(cepstra[i]):
            features[i] = front_end.features_by(read_matrix(utterance.cmvn), cepstra[i])
    save_arrays(folder / "features.npz", {str(i): matrix for i, matrix in enumerate(features)})


def prepare_speakers(run: Run, corpus: Corpus) -> list[Speaker]:
    model, contents = run.model, run.inputs.speech
    groups = {name: group for name, group in as_heard_by(model, corpus).by_speaker().items() if name in contents}
    rate = model.front_end.sample_rate
    if narrow := [u.id for group in groups.values() for u in group if not u.features and 0 < u.rate < rate]:
        run.note(f"{len(narrow):,} utterances are sampled below the model's {rate:,} Hz, and are upsampled.", narrow)

    with progress("Computing features", len(groups)) as advance:

        def prepare(name: str) -> Speaker:
            utterances = groups[name]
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
    return speakers
