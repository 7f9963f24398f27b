"""The features stage: computed once for each speaker, since mean normalisation may span a speaker's utterances."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.adaptation.folds import find_originals
from asrlab.asr.front_end import FrontEnd, PerUtterance, Speech, TakesKaldiFeatures
from asrlab.asr.languages import Multilingual
from asrlab.asr.lists.model import Clip, ListModel
from asrlab.asr.lists.sentences import FRAME_SECONDS
from asrlab.asr.model import Model
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.core.progress import progress
from asrlab.core.warnings import counted, note
from asrlab.corpus.layouts.kaldi_archive import archive_of, read_matrix
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.languages import with_languages
from asrlab.workspace.arrays import StoredArray, stored_arrays, write_arrays
from asrlab.workspace.cache import write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

_FEATURES_FILE = "features.arrays"
_LONGEST_BATCH_SECONDS = 2 * 3600  # a speaker's mean is known long before this
_LOADING_SECONDS = 120
_SLOWEST = 20  # a network may take several times as long as the speech
_COMPARING_SECONDS = 24 * 3600


@dataclass(frozen=True)
class Speaker:
    """The utterances that are adapted to together, with their features."""

    name: str
    utterances: Sequence[Utterance]
    speech: Mapping[str, StoredArray]

    @property
    def person(self) -> str:
        """The speaker's own name, where hours of speech were divided into groups."""
        return self.utterances[0].speaker

    @property
    def seconds(self) -> float:
        return sum(utterance.seconds for utterance in self.utterances)


@functools.lru_cache(maxsize=1)
def _command_output(copy: str) -> Array:
    return np.fromfile(copy, np.uint8)


def _sound_of(utterance: Utterance) -> tuple[Any, ...]:
    audio = utterance.audio
    if utterance.features is not None or audio is None:
        contents: tuple[Any, ...] = archive_of(utterance.features) if utterance.features else (utterance.id,)
    else:
        source = _command_output(audio.copy) if audio.copy else Path(audio.source)
        contents = source, audio.start, audio.end, audio.channel
        if (audio.row, audio.offset, utterance.program) != (None, None, None):
            contents = *contents, audio.row or audio.offset or 0, utterance.program
        if audio.polarity or audio.crosstalk:
            contents = *contents, audio.polarity, audio.crosstalk
    return (*contents, archive_of(utterance.cmvn)) if utterance.cmvn else contents


def speech_hash(utterances: Iterable[Utterance]) -> str:
    """Return a hash of the utterances' sound, whatever their names and wherever their files lie."""
    return digest(list(map(_sound_of, utterances)))


def _raw_features(front_end: FrontEnd, utterance: Utterance) -> Array:
    if utterance.features is not None:
        return read_matrix(utterance.features)
    assert utterance.audio is not None
    samples = read_audio(utterance.audio, front_end.sample_rate)
    # A recording of nothing but zeros gets no frames, so that it is reported instead of decoded.
    return front_end.cepstra(samples if samples.any() else samples[:0])


def _normalised(front_end: FrontEnd, utterances: Sequence[Utterance], raw: Sequence[Array]) -> list[Array]:
    """Return the features. Their normalisation sees the speech that is learnt from, and each utterance itself."""
    known = [frames for utterance, frames in zip(utterances, raw, strict=True) if utterance.is_learnt_from]
    of_known = iter(front_end.features(known) if known else ())
    return [
        next(of_known) if utterance.is_learnt_from else front_end.features([*known, frames])[-1]
        for utterance, frames in zip(utterances, raw, strict=True)
    ]


def _compute(front_end: FrontEnd, utterances: Sequence[Utterance], folder: Path) -> None:
    raw = [_raw_features(front_end, utterance) for utterance in utterances]
    features = _normalised(front_end, utterances, raw)
    for i, utterance in enumerate(utterances):
        if utterance.cmvn and isinstance(front_end, TakesKaldiFeatures) and len(raw[i]):
            features[i] = front_end.with_cmvn(features[i], read_matrix(utterance.cmvn), raw[i])
    write_arrays(folder / _FEATURES_FILE, features)


def features_of(context: RunContext, front_end: FrontEnd, utterances: Sequence[Utterance]) -> dict[str, StoredArray]:
    """Compute the features of one speaker's utterances, in a cached stage."""
    timeout = _LOADING_SECONDS + _SLOWEST * sum(utterance.seconds for utterance in utterances)

    def build(folder: Path) -> None:
        context.workers.call(_compute, front_end, utterances, folder, timeout=timeout)

    only_decoded = [i for i, utterance in enumerate(utterances) if not utterance.is_learnt_from and len(utterances) > 1]
    stage = context.stage("features", [speech_hash(utterances), front_end, *only_decoded], build, version=3)
    return dict(
        zip((utterance.id for utterance in utterances), stored_arrays(stage.path / _FEATURES_FILE), strict=True)
    )


def in_batches(utterances: Sequence[Utterance], seconds: float) -> list[list[Utterance]]:
    """Divide utterances, in their order, into batches that each last at least `seconds`, except the last."""
    batches, length = list[list[Utterance]](), math.inf
    for utterance in utterances:
        if length >= seconds:
            batches.append([])
            length = 0.0
        batches[-1].append(utterance)
        length += utterance.seconds
    return batches


def _clips(utterances: Sequence[Utterance]) -> dict[str, Any]:
    """Return what stands for the features of an outside recogniser. Without audio, an utterance counts as a second."""
    names, clips = Counter(utterance.place.recording for utterance in utterances), {}
    for utterance in utterances:
        name, audio = utterance.place.recording, utterance.audio
        recording = name if names[name] == 1 and not (audio and (audio.start or audio.end)) else None
        frames = round(utterance.seconds / FRAME_SECONDS) if audio else round(1 / FRAME_SECONDS)
        content = digest(utterance.id, recording, speech_hash([utterance]))
        clips[utterance.id] = Clip(utterance.id, recording, audio, frames, content)
    return clips


def prepare_speakers(context: RunContext, corpus: Corpus, model: Model, language: str | None = None) -> list[Speaker]:
    """Compute the features of a corpus.

    A model that must be told each utterance's language detects it, given the usual `language`.
    """
    groups, front_end = corpus.by_group(), model.front_end
    if narrow := [u.id for u in corpus.utterances if not u.features and 0 < u.rate < front_end.sample_rate]:
        message = f"upsampled {counted(narrow, 'utterance')} to the model's {front_end.sample_rate:,} Hz."
        note(message, narrow, is_routine=True)
    if isinstance(model, ListModel):
        clips = _clips(corpus.utterances)
        return [Speaker(name, group, {u.id: clips[u.id] for u in group}) for name, group in groups.items()]
    seconds = 0.0 if isinstance(front_end, PerUtterance) else _LONGEST_BATCH_SECONDS
    batches = [batch for utterances in groups.values() for batch in in_batches(utterances, seconds)]
    with progress("Computing features", sum(utterance.seconds for utterance in corpus.utterances)) as advance:

        def prepare(batch: Sequence[Utterance]) -> dict[str, StoredArray]:
            features = features_of(context, front_end, batch)
            advance(sum(utterance.seconds for utterance in batch))
            return features

        speech = {key: frames for part in context.workers.map(prepare, batches) for key, frames in part.items()}
    if isinstance(model, Multilingual):
        speech = with_languages(context, model, corpus.utterances, speech, language)
    for frames in list(speech.values())[:1]:
        model.check_features(np.asarray(frames))
    return [Speaker(name, group, {u.id: speech[u.id] for u in group}) for name, group in groups.items()]


def _write_originals(speech: Speech, folder: Path) -> None:
    write_json(folder / "copies.json", {key: other for key, other in find_originals(speech).items() if key != other})


def find_copies(context: RunContext, speech: Speech) -> dict[str, str]:
    """Map each utterance to the first one with the same sound, in a cached stage."""

    def build(folder: Path) -> None:
        if context.workers.is_remote:
            context.workers.call(_write_originals, speech, folder, timeout=_COMPARING_SECONDS)
        else:
            _write_originals(speech, folder)

    return {key: key for key in speech} | dict(context.stage("copies", speech, build).json("copies.json"))
