"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.asr.front_end import FrontEnd, Speech, TakesKaldiFeatures
from asrlab.asr.model import Model
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.progress import progress
from asrlab.core.warnings import note
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext

_NETWORK_BATCH_SECONDS = 20
_LOADING_SECONDS, _SLOWEST = 120, 20  # a network may take several times as long as the speech


@dataclass(frozen=True)
class Speaker:
    name: str
    utterances: tuple[Utterance, ...]
    features: tuple[Stage, ...]  # each holds the features of the next few utterances

    @property
    def seconds(self) -> float:
        return sum(utterance.seconds for utterance in self.utterances)

    def load(self) -> Speech:
        files = (load_arrays(stage.path / "features.npz") for stage in self.features)
        matrices = (arrays[str(i)] for arrays in files for i in range(len(arrays)))
        return dict(zip((utterance.id for utterance in self.utterances), matrices, strict=True))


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


def features_stage(context: RunContext, speech: object, front_end: FrontEnd, utterances: Sequence[Utterance]) -> Stage:
    """Compute features in a cached stage. `speech` stands for the utterances' sound, in the stage's key."""
    timeout = _LOADING_SECONDS + _SLOWEST * sum(utterance.seconds for utterance in utterances)
    return context.stage(
        "features",
        [speech, front_end],
        lambda to: context.workers.call(_compute, front_end, utterances, to, timeout=timeout),
    )


def _batches(utterances: Sequence[Utterance], seconds: float) -> list[list[Utterance]]:
    batches, length = [list[Utterance]()], 0.0
    for utterance in utterances:
        if length >= seconds:
            batches.append([])
            length = 0.0
        batches[-1].append(utterance)
        length += utterance.seconds
    return batches


def prepare_speakers(
    context: RunContext, corpus: Corpus, model: Model, speech_hash: Callable[[Sequence[Utterance]], str]
) -> list[Speaker]:
    groups, front_end = corpus.by_speaker(), model.front_end
    rate = front_end.sample_rate
    if narrow := [u.id for u in corpus.utterances if not u.features and 0 < u.rate < rate]:
        note(f"{len(narrow):,} utterances are sampled below the model's {rate:,} Hz, and are upsampled.", narrow)

    # A network's features do not depend on the speaker's other utterances, so one recording can use every core.
    seconds = _NETWORK_BATCH_SECONDS if model.has_costly_passes else math.inf
    work = [(name, batch) for name, utterances in groups.items() for batch in _batches(utterances, seconds)]
    with progress("Computing features", sum(utterance.seconds for utterance in corpus.utterances)) as advance:

        def prepare(batch: Sequence[Utterance]) -> Stage:
            stage = features_stage(context, speech_hash(batch), front_end, batch)
            advance(sum(utterance.seconds for utterance in batch))
            return stage

        stages: dict[str, list[Stage]] = {name: [] for name in groups}
        for (name, _), stage in zip(work, context.workers.map(prepare, [batch for _, batch in work]), strict=True):
            stages[name].append(stage)
    speakers = [Speaker(name, tuple(utterances), tuple(stages[name])) for name, utterances in groups.items()]
    model.check_features(next(iter(speakers[0].load().values())))
    return speakers
