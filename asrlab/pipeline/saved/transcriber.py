"""Transcribing in this process, without a workspace or a worker."""

from __future__ import annotations

import contextlib
import gc
import tempfile
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Multilingual
from asrlab.asr.recogniser import Recogniser
from asrlab.audio import vad
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.corpus.model import Corpus, ReadOptions, Utterance
from asrlab.corpus.reading import read_untranscribed
from asrlab.pipeline.decode.features import in_batches, raw_features
from asrlab.pipeline.decode.languages import most_spoken
from asrlab.pipeline.decode.segments import PART_SECONDS, Segmentation, segments_of, vad_windows
from asrlab.pipeline.decode.words import WordForms
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.pipeline.evaluate.transcripts import spoken_lines, transcript_of
from asrlab.pipeline.evaluate.word_times import written_words
from asrlab.transcripts.document import Transcript
from asrlab.workspace.scratch import using_scratch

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
        self._recogniser, self._rules = recogniser, rules
        self._words = WordForms(recogniser)
        self._loaded = LoadedRecogniser(recogniser, self._words.space)

    def _segments(self, recording: Utterance) -> list[Utterance]:
        assert recording.audio is not None
        windows = [vad.speech_probabilities(recording.audio, *window) for window in vad_windows(recording)]
        segments = segments_of(recording, np.concatenate([np.zeros(0, np.float32), *windows]), self._rules)
        return [recording] if segments and recording.seconds <= self._rules.above_seconds else segments

    def _decode(self, segments: Sequence[Utterance]) -> tuple[dict[str, Hypothesis], str | None]:
        """Return the hypotheses of one speaker's segments, and their language if the model tells it."""
        model, language = self._recogniser.model, None
        matrices = model.front_end.features([raw_features(model.front_end, segment) for segment in segments])
        speech = {segment: matrix for segment, matrix in zip(segments, matrices, strict=True) if len(matrix)}
        if isinstance(model, Multilingual):
            language = model.language or most_spoken(
                {segment: dict(model.language_probabilities(matrix)) for segment, matrix in speech.items()}
            )
            speech = {segment: model.in_language(matrix, language) for segment, matrix in speech.items()}
        hypotheses = dict.fromkeys((segment.id for segment in segments), Hypothesis())
        for batch in in_batches(list(speech), self._recogniser.engine.batch_seconds) if speech else ():
            decoded = self._loaded.decode(model.parameters, [speech[segment] for segment in batch])
            hypotheses |= {segment.id: hypothesis for segment, hypothesis in zip(batch, decoded, strict=True)}
        return hypotheses, language

    def transcribe(self, audio: AudioInput, sample_rate: int = 16000) -> Transcript:
        """Return the transcript of one recording of any length. `sample_rate` is that of an array."""
        segments, hypotheses, languages = list[Utterance](), dict[str, Hypothesis](), dict[str, str]()
        with (
            as_file(audio, sample_rate) as path,
            tempfile.TemporaryDirectory(prefix="asrlab-") as scratch,
            using_scratch(Path(scratch)),
            less_garbage_collection(),
        ):
            corpus = read_untranscribed([path], ReadOptions(speaker_by="file", channels="auto"))
            for warning in corpus.notes:
                note(warning.message)
            for channel in corpus.utterances:
                for part in filter(None, in_batches(self._segments(channel), PART_SECONDS)):
                    decoded, language = self._decode(part)
                    segments += part
                    hypotheses |= decoded
                    languages |= dict.fromkeys(decoded, language) if language else {}
        for key, hypothesis in hypotheses.items():
            if hypothesis.failure:
                note(f"{key}: failed, so its words are missing: {hypothesis.failure}")
            for caveat in hypothesis.caveats:
                note(f"{key}: is among the segments that {caveat}.")
        written = written_words(Corpus(tuple(segments), {}), hypotheses, self._words)
        return transcript_of(corpus.utterances[0].place.recording, spoken_lines(segments, written), languages)
