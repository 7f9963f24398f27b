"""Segmenting long recordings by voice activity detection (VAD)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.asr.engine import Engine
from asrlab.asr.languages import Multilingual
from asrlab.asr.model import Model
from asrlab.audio import vad
from asrlab.audio.source import Audio
from asrlab.core.arrays import Array
from asrlab.core.errors import raise_all
from asrlab.core.progress import progress
from asrlab.core.warnings import counted, note, some
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.features import features_of, speech_hash
from asrlab.pipeline.decode.languages import detect_language
from asrlab.workspace.context import RunContext

PART_SECONDS = 20 * 60
_WINDOW_TIMEOUT = 1800
_LEAST_LANGUAGE = 0.7  # music and noise seldom get so high a probability of any one language


def _listen(audio: Audio, start: float, end: float, folder: Path) -> None:
    vad.listen(audio, start, end).astype(np.float32).tofile(folder / "speech")


def vad_windows(recording: Utterance) -> list[vad.Span]:
    size = vad.WINDOW_SECONDS
    return [(i * size, min(i * size + size, recording.seconds)) for i in range(math.ceil(recording.seconds / size))]


def _heard(context: RunContext, recordings: Sequence[Utterance]) -> dict[str, Array]:
    """Return what `vad.listen` gives for each recording.

    Each window is a stage of its own, so that they run in parallel and a killed run resumes.
    """
    hashes = {recording.id: speech_hash([recording]) for recording in recordings}
    windows = [(recording, span) for recording in recordings for span in vad_windows(recording)]
    with progress("Detecting speech (VAD)", sum(recording.seconds for recording in recordings)) as advance:

        def listen(window: tuple[Utterance, vad.Span]) -> Array:
            recording, (start, end) = window
            stage = context.stage(
                "pauses",
                [hashes[recording.id], start, vad.detector_version()],
                lambda to: context.workers.call(_listen, recording.audio, start, end, to, timeout=_WINDOW_TIMEOUT),
                version=4,
            )
            advance(end - start)
            return np.fromfile(stage.path / "speech", np.float32).reshape(-1, 2)

        by_window = context.workers.map(listen, windows)
    parts: dict[str, list[Array]] = {recording.id: [np.zeros((0, 2), np.float32)] for recording in recordings}
    for (recording, _), window_probabilities in zip(windows, by_window, strict=True):
        parts[recording.id].append(window_probabilities)
    return {key: np.concatenate(windows_of) for key, windows_of in parts.items()}


def cut_from(recording: Utterance, start: float, end: float) -> Utterance:
    """Return a segment of an utterance. The times count from that utterance's start."""
    assert recording.audio is not None
    audio = replace(recording.audio, start=recording.start + start, end=recording.start + end)
    key = f"{recording.id}-{round(100 * start):07d}"
    return replace(recording, id=key, audio=audio, seconds=end - start, features=None, cmvn=None, parent=recording.id)


def _in_parts(segments: Sequence[Utterance]) -> list[Utterance]:
    """Divide very long speech.

    A voice and a room change over hours, and the parts can be adapted to side by side.
    """
    parted = []
    for speaker, speaker_segments in Corpus(tuple(segments), {}).by_speaker().items():
        seconds = sum(segment.seconds for segment in speaker_segments)
        count, before = math.ceil(seconds / PART_SECONDS), 0.0
        if count > 1:
            note(
                f"{speaker} speaks for {seconds / 60:.0f} minutes, and is adapted to in {count} parts.", is_routine=True
            )
        for segment in speaker_segments:
            number = int(count * (before + segment.seconds / 2) / seconds) + 1
            parted.append(replace(segment, group=f"{speaker}.part{number}") if count > 1 else segment)
            before += segment.seconds
    return parted


def _name_cuts(recordings: Sequence[Utterance], segments: Sequence[Utterance]) -> None:
    seconds = sum(recording.seconds for recording in recordings)
    silent = max(seconds - sum(segment.seconds for segment in segments), 0)
    note(
        f"VAD cut {counted(recordings, 'recording')} into {counted(segments, 'segment')}. "
        f"{silent:,.0f} of the {seconds:,.0f} s hold no speech, and are left out.",
        [recording.id for recording in recordings],
        is_routine=True,
    )
    if empty := sorted({recording.id for recording in recordings} - {segment.parent for segment in segments}):
        note(f"no speech was found in {counted(empty, 'recording')}: {some(empty)}.", empty)
    if given := [recording.id for recording in recordings if recording.features or recording.cmvn]:
        note(f"computed features anew for {counted(given, 'long utterance')}, in place of the given ones.", given)


class Segmentation(NamedTuple):
    """Which utterances are segmented, and into what."""

    above_seconds: float  # an utterance that lasts longer is segmented
    longest_seconds: float  # of a segment
    model: Model

    @classmethod
    def of(cls, cut: str, max_seconds: float, model: Model, engine: Engine) -> Segmentation:
        """Decide how to segment. `cut` and `max_seconds` are the options of the corpus."""
        limit = min(max_seconds, model.max_seconds, engine.max_seconds)
        above = {"all": -1.0, "long": limit, "never": model.longest_input}[cut] if engine.needs_audio else math.inf
        return cls(above, min(limit, model.segment_seconds), model)


class _Proposal(NamedTuple):
    """A stretch of a recording that may become a segment."""

    recording: Utterance
    span: vad.Span
    is_speech: bool  # by the VAD

    @property
    def segment(self) -> Utterance:
        return cut_from(self.recording, *self.span)


def _proposals(recording: Utterance, heard: Array, rules: Segmentation) -> list[_Proposal]:
    """Return the VAD's segments. A model that finds speech itself also gets any other sound that could hide some."""
    probabilities, levels = heard.T
    is_sound = vad.sounding(probabilities, levels) if rules.model.finds_speech and len(heard) else None
    spans = vad.find_segments(probabilities, recording.seconds, rules.longest_seconds, is_sound)
    others = [] if is_sound is None else vad.other_sound(levels, is_sound, spans, rules.longest_seconds)
    return [_Proposal(recording, span, span in spans) for span in sorted(spans + others)]


def _corrected(context: RunContext, model: Any, proposals: Sequence[_Proposal]) -> list[Utterance]:
    """Return the segments in which the model hears a language, each cut where that language changes."""

    def correct(proposal: _Proposal) -> list[Utterance]:
        segment, (start, end) = proposal.segment, proposal.span
        features = features_of(context, model.front_end, [segment])[segment.id]
        advance(segment.seconds)
        if proposal.is_speech and model.language:
            return [segment]
        probabilities, changes = detect_language(context, model, segment, features)
        if not proposal.is_speech and max(probabilities.values(), default=0) < _LEAST_LANGUAGE:
            return []
        cuts = [] if model.language else [round(start + frame * model.front_end.frame_seconds, 3) for frame in changes]
        return [cut_from(proposal.recording, *span) for span in itertools.pairwise([start, *cuts, end])]

    with progress("Computing features", sum(end - start for _, (start, end), _ in proposals)) as advance:
        return list(itertools.chain(*context.workers.map(correct, proposals)))


def segment_corpus(context: RunContext, corpus: Corpus, rules: Segmentation) -> Corpus:
    """Replace each utterance that is too long by its speech segments."""
    recordings = [
        utterance for utterance in corpus.utterances if utterance.audio and utterance.seconds > rules.above_seconds
    ]
    if not recordings:
        return corpus
    heard = _heard(context, recordings)
    proposals = [proposal for recording in recordings for proposal in _proposals(recording, heard[recording.id], rules)]
    segments = [proposal.segment for proposal in proposals]
    if isinstance(rules.model, Multilingual):
        segments = _corrected(context, rules.model, proposals)
    _name_cuts(recordings, segments)
    uncut = [utterance for utterance in corpus.utterances if utterance.id not in heard]
    taken = {utterance.id for utterance in corpus.utterances}
    raise_all(
        [
            f'{segment.origin}: one of its segments needs the id "{segment.id}". Rename that.'
            for segment in segments
            if segment.id in taken
        ]
    )
    utterances = sorted([*uncut, *_in_parts(segments)], key=lambda segment: segment.id)
    return replace(corpus, utterances=tuple(utterances), segmented=tuple(recordings))
