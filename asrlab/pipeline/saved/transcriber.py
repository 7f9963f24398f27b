"""Transcribing in this process by a recipe's own steps, without a lasting workspace or a worker."""

from __future__ import annotations

import contextlib
import gc
import tempfile
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile

from asrlab.asr.recogniser import Recogniser
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.progress import quietly
from asrlab.core.warnings import note
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_untranscribed
from asrlab.pipeline.decode.cached import NO_FRAMES
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import FirstPass
from asrlab.pipeline.decode.languages import languages_of
from asrlab.pipeline.decode.segments import Segmentation, segment_corpus
from asrlab.pipeline.decode.words import WordForms
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.pipeline.evaluate.transcripts import spoken_lines, transcript_of
from asrlab.pipeline.evaluate.word_times import written_words
from asrlab.transcripts.document import Transcript
from asrlab.workspace.cache import Workspace
from asrlab.workspace.context import RunContext
from asrlab.workspace.scratch import using_scratch
from asrlab.workspace.workers import Workers

AudioInput = str | PathLike[str] | Array
"""A recording's file, or its samples as (samples,) or (samples, channels): floats within -1 and 1, or integers."""
_MOST_CHANNELS = 32
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextlib.contextmanager
def as_file(audio: AudioInput, sample_rate: int) -> Iterator[Path]:
    """Yield the recording's file. Samples are written to one that lasts as long as the block."""
    with tempfile.TemporaryDirectory(prefix="asrlab-") as folder:
        if isinstance(audio, str | PathLike):
            require(not Path(audio).is_dir(), f"{audio}: is a folder. Give one recording at a time.")
            yield Path(audio)
            return
        samples = np.asarray(audio)
        has_shape = samples.ndim == 1 or (samples.ndim == 2 and 1 <= samples.shape[1] <= _MOST_CHANNELS)
        require(
            has_shape and samples.dtype.kind in "if",
            f"audio of shape {samples.shape} and type {samples.dtype} cannot be read. "
            "Give a file, or floats or signed integers as (samples,) or (samples, channels).",
        )
        require(sample_rate > 0, "sample_rate must be above 0.")
        if samples.dtype.kind == "i":
            samples = samples / (2**15 if np.abs(samples.astype(float)).max(initial=0) <= 2**15 else 2**31)
        soundfile.write(Path(folder, "audio.wav"), samples.astype(np.float32), sample_rate, "FLOAT")
        yield Path(folder, "audio.wav")


@contextlib.contextmanager
def less_garbage_collection() -> Iterator[None]:
    """Make the garbage collector run seldom. By default it takes much of the time of loading a library or a lexicon."""
    before = gc.get_threshold()
    is_changed = 0 < before[0] < _OBJECTS_BETWEEN_COLLECTIONS
    if is_changed:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if is_changed:
            gc.set_threshold(*before)


class Transcriber:
    """A recogniser that stays loaded. It adapts to nothing, so each call's result depends on its audio alone."""

    def __init__(self, recogniser: Recogniser, rules: Segmentation) -> None:
        self._recogniser = recogniser
        self._rules = rules
        self._words = WordForms(recogniser)
        self._workers = Workers()
        with self._context() as context:
            RunningDecoder(context, recogniser, self._words).call(LoadedRecogniser.load, recogniser.model, 0)

    @contextlib.contextmanager
    def _context(self) -> Iterator[RunContext]:
        """Yield a place for the stages of one call, which ends with it."""
        with (
            tempfile.TemporaryDirectory(prefix="asrlab-") as folder,
            using_scratch(Path(folder)),
            less_garbage_collection(),
            quietly(),
        ):
            yield RunContext(Workspace(folder), self._workers, Path(folder))

    def transcribe(self, audio: AudioInput, sample_rate: int = 16000) -> Transcript:
        """Return the transcript of one recording of any length. `sample_rate` is that of an array."""
        with as_file(audio, sample_rate) as path, self._context() as context:
            listed = read_untranscribed([path], ReadOptions(speaker_by="file", channels="auto"))
            for warning in listed.notes:
                note(warning.message)
            corpus = segment_corpus(context, listed, self._rules)
            speakers = prepare_speakers(context, corpus, self._recogniser.model)
            first = FirstPass("", RunningDecoder(context, self._recogniser, self._words), speakers).run()
        for key, hypothesis in first.hypotheses.items():
            if hypothesis.failure and hypothesis.failure != NO_FRAMES:
                note(f"{key}: failed, so its words are missing: {hypothesis.failure}")
            for caveat in hypothesis.caveats:
                note(f"{key}: {caveat}.")
        lines = spoken_lines(corpus.utterances, written_words(corpus, first.hypotheses, self._words))
        languages = languages_of(speaker.speech for speaker in speakers)
        return transcript_of(listed.utterances[0].place.recording, lines, languages)
