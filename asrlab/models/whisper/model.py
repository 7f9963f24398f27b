"""Whisper as an acoustic model. Its features are the encoder's output, and adaptation transforms those."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.languages import LanguageEvidence
from asrlab.asr.learner import Aligned
from asrlab.asr.model import StepTrial
from asrlab.core.arrays import Array
from asrlab.models.affine.model import AffineDefaults, AffineModel
from asrlab.models.affine.statistics import GradientOptions, pack_gradients
from asrlab.models.hub import Checkpoint
from asrlab.models.whisper import languages
from asrlab.models.whisper.features import FRAME_SECONDS, Encoded, with_language
from asrlab.models.whisper.mel import RATE
from asrlab.models.whisper.tokens import load_tokens
from asrlab.workspace.hashing import RESOURCE

if TYPE_CHECKING:
    from asrlab.models.whisper.network import Memory, WhisperNetwork


def _network(checkpoint: Checkpoint) -> WhisperNetwork:
    from asrlab.models.whisper.network import load_whisper

    return load_whisper(checkpoint)


@dataclass(frozen=True)
class WhisperFrontEnd:
    checkpoint: Checkpoint
    is_tried: bool = field(default=False, metadata=RESOURCE)  # whether thinned padding needs no check
    sample_rate: int = RATE
    frame_seconds: float = FRAME_SECONDS
    version: int = 5  # of the features' layout, for the cache

    is_per_utterance: ClassVar[bool] = True

    def encode(self, samples: Array) -> Encoded:
        """Encode samples from -1 to 1."""
        from asrlab.models.whisper.thinning import bears_thinning

        network = _network(self.checkpoint)
        return network.encode(samples, self.is_tried or bears_thinning(network))

    def cepstra(self, samples: Array) -> Array:
        return self.encode(samples / 32768).to_matrix() if len(samples) else np.zeros((0, 1), np.float16)

    def features(self, cepstra: Iterable[Array]) -> list[Array]:
        return list(cepstra)


@dataclass(frozen=True, eq=False)
class WhisperModel(AffineModel):
    front_end: WhisperFrontEnd
    files: Mapping[str, Path]
    width: int
    revision: str | None = None
    language: str | None = None
    family: str = "whisper"

    name_without_lm: ClassVar[str] = "no_lm"
    step_trial: ClassVar[StepTrial] = StepTrial(
        share=1.0, most_seconds=1000, overshoots=True, least_gain=0.03, sure_confidence=0.9
    )
    max_seconds: ClassVar[float] = 30
    longest_input: ClassVar[float] = 30
    segment_seconds: ClassVar[float] = 28
    finds_speech: ClassVar[bool] = True
    affine_defaults: ClassVar[AffineDefaults] = AffineDefaults(lengths=(0.0, 0.1, 0.2), temperature=1.0)

    @property
    def units(self) -> None:
        return None

    @property
    def network(self) -> WhisperNetwork:
        return _network(self.front_end.checkpoint)

    @property
    def worker_limit(self) -> float:
        return self.front_end.checkpoint.worker_limit

    @property
    def precision(self) -> str:
        return self.front_end.checkpoint.precision

    @property
    def most_tokens(self) -> int:
        """The length of the longest sentence, with its end token."""
        return int(self.network.max_tokens) - len(self.network.tokens.prompt(0))

    def language_of(self, encoded: Encoded) -> str:
        return next((code for code, i in self.network.tokens.languages.items() if i == encoded.language_token), "en")

    def encoded(self, features: Array) -> Encoded:
        return Encoded.of_matrix(features, self.network.tokens.start)

    def part(self, encoded: Encoded, start: int, end: int) -> Encoded:
        """Encode some frames of an utterance by themselves."""
        part = self.front_end.encode(encoded.samples[start:end].ravel().astype(np.float32))
        return part._replace(language_token=encoded.language_token)

    def languages_in(self, encoded: Encoded, stretches: Sequence[tuple[int, int]]) -> list[dict[str, float]]:
        """Return the probability of each language, for each of these stretches of frames."""
        rows = self.network.language_probabilities(encoded, stretches).tolist()
        return [dict(zip(self.network.tokens.languages, row, strict=True)) for row in rows]

    def detect_language(self, features: Array, finds_changes: bool) -> LanguageEvidence:
        if not self.network.tokens.languages:
            return LanguageEvidence({"en": 1.0})
        return languages.detect(self, self.encoded(features), finds_changes)

    def in_language(self, features: Array, language: str) -> Array:
        tokens = load_tokens(self.front_end.checkpoint)
        return with_language(features, tokens.languages.get(language, tokens.start), tokens.start)

    def memory(self, encoded: Encoded) -> Memory:
        """Return what the decoder reads of an utterance, after this model's transform."""
        vectors = self.network.transformed(encoded, self.adaptation.transforms.get(0))
        return self.network.memory(vectors, encoded.speech_frames)

    def score(self, features: Array, sentences: Sequence[Sequence[int]]) -> list[tuple[Array, Array]]:
        """Return each sentence's (tokens,) log probabilities, and its (heads, tokens, speech frames) attention."""
        encoded, network = self.encoded(features), self.network
        scored = network.score(self.memory(encoded), network.tokens.prompt(encoded.language_token), sentences)
        return [(logprobs.cpu().numpy(), attention.cpu().numpy()) for logprobs, attention in scored]

    def sentence_logprobs(self, features: Array, sentences: Sequence[Sequence[str]]) -> list[float]:
        tokens = [self.network.tokens.of_sentence(sentence)[: self.most_tokens] for sentence in sentences]
        scored = self.score(features, tokens)
        return [float(logprobs.sum()) for logprobs, _ in scored]

    def label_weights(self, hypothesis: Hypothesis, silence_weight: float, confidence_power: float) -> Array:
        """Return each token's weight.

        Tokens are not tied to words here, so all weigh the utterance's mean confidence.
        """
        return np.full(len(hypothesis.states), np.mean(hypothesis.confidences or 1.0) ** confidence_power)

    def transformed_layers(self, options: GradientOptions) -> tuple[tuple[int, ...], int]:
        return (0,), self.width

    def _loss(self, vectors: Any, encoded: Encoded, tokens: Array, temperature: float) -> Any:
        network = self.network
        memory, prompt = network.memory(vectors, encoded.speech_frames), network.tokens.prompt(encoded.language_token)
        hidden, _ = network.forced(memory, [[*prompt, *tokens[:-1].tolist()]])
        logprobs = (network.next_token_logprobs(hidden[0, len(prompt) - 1 :]) / temperature).log_softmax(-1)
        return -logprobs[range(len(tokens)), tokens.tolist()].sum()

    def gradients(self, utterance: Aligned, options: GradientOptions) -> dict[str, Array]:
        encoded = self.encoded(utterance.features)
        vectors = self.network.transformed(encoded, self.adaptation.transforms.get(0)).requires_grad_()
        loss = self._loss(vectors, encoded, utterance.states, options.temperature)
        loss.backward()
        assert vectors.grad is not None
        speech = slice(encoded.speech_frames)
        layer = encoded.vectors[speech].astype(np.float32), vectors.grad[speech].float().cpu().numpy()
        return pack_gradients([layer], loss.item(), utterance.weights[:1], options.clip)

    def loss(self, utterance: Aligned, options: GradientOptions) -> float:
        encoded = self.encoded(utterance.features)
        vectors = self.network.transformed(encoded, self.adaptation.transforms.get(0))
        return float(self._loss(vectors, encoded, utterance.states, options.temperature))
