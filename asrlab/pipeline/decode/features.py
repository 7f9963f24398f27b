"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.asr.learner import Speech
from asrlab.asr.model import AcousticModel, FrontEnd, TakesKaldiFeatures
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.progress import progress
from asrlab.core.warnings import note
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import Bench

_LOADING_SECONDS, _SLOWEST = 120, 20  # a network may take several times as long as the speech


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
        if utterance.cmvn and isinstance(front_end, TakesKaldiFeatures) and len(cepstra[i]):
            features[i] = front_end.features_by(read_matrix(utterance.cmvn), cepstra[i])
    save_arrays(folder / "features.npz", {str(i): matrix for i, matrix in enumerate(features)})


def features_stage(bench: Bench, speech: object, front_end: FrontEnd, utterances: Sequence[Utterance]) -> Stage:
    """`speech` stands for the utterances' sound, in the stage's key."""
    timeout = _LOADING_SECONDS + _SLOWEST * sum(utterance.seconds for utterance in utterances)
    return bench.stage(
        "features",
        [speech, front_end],
        lambda to: bench.workers.call(_compute, front_end, utterances, to, timeout=timeout),
    )


def prepare_speakers(
    bench: Bench, corpus: Corpus, model: AcousticModel, speech_hash: Callable[[Sequence[Utterance]], str]
) -> list[Speaker]:
    groups, front_end = corpus.by_speaker(), model.front_end
    rate = front_end.sample_rate
    if narrow := [u.id for u in corpus.utterances if not u.features and 0 < u.rate < rate]:
        note(f"{len(narrow):,} utterances are sampled below the model's {rate:,} Hz, and are upsampled.", narrow)

    with progress("Computing features", len(groups)) as advance:

        def prepare(name: str) -> Speaker:
            utterances = groups[name]
            stage = features_stage(bench, speech_hash(utterances), front_end, utterances)
            advance(1)
            return Speaker(name, tuple(utterances), stage)

        speakers = bench.workers.map(prepare, groups)
    model.check_features(next(iter(speakers[0].load().values())))
    return speakers
