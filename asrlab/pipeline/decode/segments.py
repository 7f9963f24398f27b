"""Cutting long recordings at their pauses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.asr.engine import Engine
from asrlab.asr.model import Model
from asrlab.audio import vad
from asrlab.audio.source import Audio
from asrlab.core.arrays import Array
from asrlab.core.errors import raise_all
from asrlab.core.progress import progress
from asrlab.core.warnings import note, some
from asrlab.corpus.model import Corpus, Utterance
from asrlab.workspace.context import RunContext

_PIECE_SECONDS = 20.0
_PART_SECONDS = 20 * 60
_WINDOW_TIMEOUT = 1800
SpeechHash = Callable[[Iterable[Utterance]], str]


def _listen(audio: Audio, start: float, end: float, folder: Path) -> None:
    np.save(folder / "speech.npy", vad.speech_probabilities(audio, start, end))


def _probabilities(context: RunContext, wholes: Sequence[Utterance], speech_hash: SpeechHash) -> dict[str, Array]:
    """Run the VAD. Each window is a stage of its own, so that they run in parallel and a killed run resumes."""
    size, hashes = vad.WINDOW_SECONDS, {whole.id: speech_hash([whole]) for whole in wholes}
    windows = [(whole, i * size) for whole in wholes for i in range(math.ceil(whole.seconds / size))]
    with progress("Finding pauses", sum(whole.seconds for whole in wholes)) as advance:

        def listen(window: tuple[Utterance, float]) -> Array:
            whole, start = window
            end = min(start + size, whole.seconds)
            stage = context.stage(
                "pauses",
                [hashes[whole.id], start, vad.detector_version()],
                lambda to: context.workers.call(_listen, whole.audio, start, end, to, timeout=_WINDOW_TIMEOUT),
            )
            advance(end - start)
            return np.asarray(np.load(stage.path / "speech.npy", allow_pickle=False))

        heard = context.workers.map(listen, windows)
    parts: dict[str, list[Array]] = {whole.id: [np.zeros(0, np.float32)] for whole in wholes}
    for (whole, _), own in zip(windows, heard, strict=True):
        parts[whole.id].append(own)
    return {key: np.concatenate(own) for key, own in parts.items()}


def _piece(whole: Utterance, start: float, end: float) -> Utterance:
    assert whole.audio is not None
    audio = replace(whole.audio, start=whole.start + start, end=whole.start + end)
    key = f"{whole.id}-{round(100 * start):07d}"
    return replace(whole, id=key, audio=audio, seconds=end - start, features=None, cmvn=None, whole=whole.id)


def _in_parts(pieces: Sequence[Utterance]) -> list[Utterance]:
    """Divide very long speech.

    A speaker's speech is held in memory while it is learned from, so hours of it become several speakers.
    """
    parted = []
    for speaker, own in Corpus(tuple(pieces), {}).by_speaker().items():
        seconds = sum(piece.seconds for piece in own)
        count, before = math.ceil(seconds / _PART_SECONDS), 0.0
        if count > 1:
            note(f"{speaker} speaks for {seconds / 60:.0f} minutes, and is adapted to in {count} parts, one by one.")
        for piece in own:
            number = int(count * (before + piece.seconds / 2) / seconds) + 1
            parted.append(replace(piece, speaker=f"{speaker}.part{number}") if count > 1 else piece)
            before += piece.seconds
    return parted


def _name_cuts(wholes: Sequence[Utterance], pieces: Sequence[Utterance]) -> None:
    seconds = sum(whole.seconds for whole in wholes)
    silent = max(seconds - sum(piece.seconds for piece in pieces), 0)
    note(
        f"{len(wholes):,} recordings are cut at pauses into {len(pieces):,} pieces. "
        f"{silent:,.0f} of their {seconds:,.0f} s hold no speech, and are left out.",
        [whole.id for whole in wholes],
    )
    if empty := sorted({whole.id for whole in wholes} - {piece.whole for piece in pieces}):
        note(f"no speech was found in {len(empty):,} recordings: {some(empty)}.", empty)
    if given := [whole.id for whole in wholes if whole.features or whole.cmvn]:
        note(f"{len(given):,} utterances are too long for their given features, which are computed anew.", given)


class Segmentation(NamedTuple):
    """Which utterances are segmented, and into what."""

    above_seconds: float  # an utterance that lasts longer is segmented
    longest_seconds: float  # of a segment

    @classmethod
    def of(cls, cut: str, max_seconds: float, model: Model, engine: Engine) -> Segmentation:
        """Decide how to segment. `cut` and `max_seconds` are the options of the corpus."""
        limit = min(max_seconds, model.max_seconds, engine.max_seconds)
        return cls({"all": -1.0, "long": limit, "never": model.longest_input}[cut], min(limit, _PIECE_SECONDS))


def segment_corpus(context: RunContext, corpus: Corpus, rules: Segmentation, speech_hash: SpeechHash) -> Corpus:
    """Replace each utterance that is too long by its speech segments."""
    wholes = [own for own in corpus.utterances if own.audio and own.seconds > rules.above_seconds]
    if not wholes:
        return corpus
    probabilities = _probabilities(context, wholes, speech_hash)
    pieces = [
        _piece(whole, start, end)
        for whole in wholes
        for start, end in vad.find_pieces(probabilities[whole.id], whole.seconds, rules.longest_seconds)
    ]
    _name_cuts(wholes, pieces)
    uncut = [own for own in corpus.utterances if own.id not in probabilities]
    taken = {own.id for own in corpus.utterances}
    raise_all(
        [f'{own.origin}: a piece of it needs the id "{own.id}". Rename that.' for own in pieces if own.id in taken]
    )
    utterances = sorted([*uncut, *_in_parts(pieces)], key=lambda own: own.id)
    return replace(corpus, utterances=tuple(utterances), wholes=tuple(wholes))
