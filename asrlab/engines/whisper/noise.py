"""Whether Whisper wrote words for a sound that is no speech, as it does for music, laughter or a buzz."""

from __future__ import annotations

from statistics import fmean

from asrlab.asr.hypothesis import Hypothesis
from asrlab.engines.whisper.coverage import speech_frames
from asrlab.models.whisper.features import Encoded
from asrlab.models.whisper.model import WhisperModel

_SURE_CONFIDENCE = 0.7  # words that are this likely are believed
_LEAST_SPEECH_SHARE = 0.3  # of the loud frames; below it, the VAD speaks against the words
# Where it does, the words' confidence and the probability of their language must add up to this.
_LEAST_EVIDENCE = 1.2
# Where it does not, only Whisper's own doubt drops them.
_UNLIKELY_CONFIDENCE, _NO_SPEECH = 0.12, 0.45


def mean_confidence(hypothesis: Hypothesis) -> float:
    return fmean(hypothesis.confidences or [0.0])


def is_invented(model: WhisperModel, utterance: Encoded, hypothesis: Hypothesis) -> bool:
    confidence, tokens = mean_confidence(hypothesis), model.network.tokens
    if confidence >= _SURE_CONFIDENCE:
        return False
    speech = speech_frames(utterance, 0, utterance.speech_frames)
    is_speech = speech.sum() >= _LEAST_SPEECH_SHARE * utterance.is_loud.sum()
    if is_speech and confidence >= _UNLIKELY_CONFIDENCE:
        return False
    first = model.network.first_token_probabilities(utterance)
    if is_speech:
        return bool(first[tokens.no_speech] > _NO_SPEECH)
    languages = first[list(tokens.languages.values())]
    language = languages.max() / languages.sum() if len(languages) else 1 - first[tokens.no_speech]
    return bool(confidence + language < _LEAST_EVIDENCE)
