"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrlab.asr.front_end import FrontEnd, Speech, TakesKaldiFeatures
from asrlab.asr.model import Model, Multilingual
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.progress import progress
from asrlab.core.warnings import listening, note
from asrlab.corpus.layouts.kaldi_archive import read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.languages import Probabilities, choose_languages, detect_languages, most_spoken
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext

SpeechHash = Callable[[Sequence[Utterance]], str]
_NETWORK_BATCH_SECONDS, _LANGUAGE_BATCHES = 20, 4
_LOADING_SECONDS, _SLOWEST = 120, 20  # a network may take several times as long as the speech


@dataclass(frozen=True)
class Speaker:
    name: str
    utterances: tuple[Utterance, ...]
    features: tuple[Stage, ...]  # each holds the features of one batch of utterances
    batch_sizes: tuple[int, ...]
    multilingual: Multilingual | None = None  # the model, if it must be told the language
    languages: tuple[str, ...] = ()  # in that case, each utterance's

    @property
    def seconds(self) -> float:
        return sum(utterance.seconds for utterance in self.utterances)

    def load_one(self, utterance_id: str) -> Array:
        """Return one utterance's features, without a language."""
        place = [utterance.id for utterance in self.utterances].index(utterance_id)
        for stage, size in zip(self.features, self.batch_sizes, strict=True):
            if place < size:
                return load_arrays(stage.path / "features.npz")[str(place)]
            place -= size
        raise KeyError(utterance_id)

    def load(self) -> Speech:
        files = (load_arrays(stage.path / "features.npz") for stage in self.features)
        matrices: Iterator[Array] = (arrays[str(i)] for arrays in files for i in range(len(arrays)))
        if self.multilingual:
            matrices = map(self.multilingual.in_language, matrices, self.languages)
        return dict(zip((utterance.id for utterance in self.utterances), matrices, strict=True))


def raw_features(front_end: FrontEnd, utterance: Utterance) -> Array:
    if utterance.features is not None:
        return read_matrix(utterance.features)
    assert utterance.audio is not None
    samples = read_audio(utterance.audio, front_end.sample_rate)
    # A recording of nothing but zeros gets no frames, so that it is reported instead of decoded.
    return front_end.cepstra(samples if samples.any() else samples[:0])


def _compute(front_end: FrontEnd, utterances: Sequence[Utterance], folder: Path) -> None:
    cepstra = [raw_features(front_end, utterance) for utterance in utterances]
    features = front_end.features(cepstra)
    for i, utterance in enumerate(utterances):
        if utterance.cmvn and isinstance(front_end, TakesKaldiFeatures) and len(cepstra[i]):
            features[i] = front_end.with_cmvn(features[i], read_matrix(utterance.cmvn), cepstra[i])
    save_arrays(folder / "features.npz", {str(i): matrix for i, matrix in enumerate(features)})


def features_stage(context: RunContext, speech: object, front_end: FrontEnd, utterances: Sequence[Utterance]) -> Stage:
    """Compute features in a cached stage. `speech` stands for the utterances' sound, in the stage's key."""
    timeout = _LOADING_SECONDS + _SLOWEST * sum(utterance.seconds for utterance in utterances)
    return context.stage(
        "features",
        [speech, front_end],
        lambda to: context.workers.call(_compute, front_end, utterances, to, timeout=timeout),
        version=2,
    )


def in_batches(utterances: Sequence[Utterance], seconds: float) -> list[list[Utterance]]:
    """Divide utterances, in their order, into batches that each last at least `seconds`, except the last."""
    batches, length = [list[Utterance]()], 0.0
    for utterance in utterances:
        if length >= seconds:
            batches.append([])
            length = 0.0
        batches[-1].append(utterance)
        length += utterance.seconds
    return batches


def _network_batches(corpus: Corpus, model: Model) -> list[tuple[str, list[Utterance]]]:
    """Return the batches in which features are computed, each with its speaker."""
    # A network's features do not depend on the speaker's other utterances, so one recording can use every core.
    # Kaldi's do, through CMVN and i-vectors.
    is_separable = model.has_costly_passes and not isinstance(model.front_end, TakesKaldiFeatures)
    seconds = _NETWORK_BATCH_SECONDS if is_separable else math.inf
    return [
        (name, batch) for name, utterances in corpus.by_speaker().items() for batch in in_batches(utterances, seconds)
    ]


def main_language(context: RunContext, corpus: Corpus, model: Model, speech_hash: SpeechHash) -> str | None:
    """Return the language of most of the speech, judged on a few batches. It is None if the model cannot tell."""
    if not (isinstance(model, Multilingual) and corpus.utterances):
        return None
    if model.language:
        return model.language
    batches = [batch for _, batch in _network_batches(corpus, model)]

    def detect(batch: Sequence[Utterance]) -> Probabilities:
        return detect_languages(
            context, model, batch, features_stage(context, speech_hash(batch), model.front_end, batch)
        )

    parts = context.workers.map(detect, batches[:: math.ceil(len(batches) / _LANGUAGE_BATCHES)])
    return most_spoken({utterance: row for part in parts for utterance, row in part.items()})


def prepare_speakers(
    context: RunContext, corpus: Corpus, model: Model, speech_hash: SpeechHash, is_quiet: bool = False
) -> list[Speaker]:
    """Compute the features of a corpus, and detect its languages where the model needs them.

    `is_quiet` leaves out the warnings, for speech that has had them in another cut.
    """
    if is_quiet:
        with listening(lambda _: None):
            return prepare_speakers(context, corpus, model, speech_hash)
    groups, front_end = corpus.by_speaker(), model.front_end
    rate = front_end.sample_rate
    if narrow := [u.id for u in corpus.utterances if not u.features and 0 < u.rate < rate]:
        note(
            f"{len(narrow):,} utterances are sampled below the model's {rate:,} Hz, and are upsampled.",
            narrow,
            is_routine=True,
        )

    work, detected = _network_batches(corpus, model), dict[Utterance, dict[str, float]]()
    with progress("Computing features", sum(utterance.seconds for utterance in corpus.utterances)) as advance:

        def prepare(batch: Sequence[Utterance]) -> Stage:
            stage = features_stage(context, speech_hash(batch), front_end, batch)
            if isinstance(model, Multilingual) and model.language is None:
                detected.update(detect_languages(context, model, batch, stage))
            advance(sum(utterance.seconds for utterance in batch))
            return stage

        stages, sizes = defaultdict[str, list[Stage]](list), defaultdict[str, list[int]](list)
        for (name, batch), stage in zip(work, context.workers.map(prepare, [batch for _, batch in work]), strict=True):
            stages[name].append(stage)
            sizes[name].append(len(batch))
    speakers = [Speaker(name, tuple(groups[name]), tuple(stages[name]), tuple(sizes[name])) for name in groups]
    if isinstance(model, Multilingual):
        languages = dict.fromkeys(corpus.utterances, model.language) if model.language else choose_languages(detected)
        speakers = [
            replace(speaker, multilingual=model, languages=tuple(languages[u] for u in speaker.utterances))
            for speaker in speakers
        ]
    model.check_features(next(iter(speakers[0].load().values())))
    return speakers
