"""Recognisers that run in their own libraries: transformers, faster-whisper and sherpa-onnx."""

from __future__ import annotations

import functools
import inspect
import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import yaml

from asrlab.asr.lists.engine import SpeechRecogniser
from asrlab.asr.lists.sentences import NBest, Sentence, SentenceWord, SpeechSegment
from asrlab.asr.model import Model
from asrlab.core.errors import InputError, require, require_choice
from asrlab.models.hub import Checkpoint
from asrlab.workspace.hashing import FILE, NAME_OR_FOLDER, digest

_WHISPER_SECONDS = 30
_LAST_TOKEN_SECONDS = 0.1


def _installed(library: str) -> str:
    try:
        return f"{library} {metadata.version(library)}"
    except metadata.PackageNotFoundError:
        raise InputError(f"this decoder needs {library}. Run: pip install {library}") from None


def _require_list_size(nbest: int) -> None:
    require(1 <= nbest <= 100, "decoder.nbest must lie from 1 to 100.")


@dataclass(frozen=True)
class TransformersRecogniser(SpeechRecogniser):
    """Any checkpoint that transformers' pipeline for speech recognition takes."""

    name: str = field(default="openai/whisper-base", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    nbest: int = 1
    device: str = "auto"
    precision: str = "float32"

    max_seconds: ClassVar[float] = _WHISPER_SECONDS

    @functools.cached_property
    def _checkpoint(self) -> Checkpoint:
        return Checkpoint.find(self.name, self.revision, self.device, self.precision, "decoder.name", integers=False)

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        super().check(model, graph, tuples)
        _require_list_size(self.nbest)
        require(
            self.nbest == 1 or self._checkpoint.config().get("is_encoder_decoder"),
            f"decoder.nbest: transformers lists no alternatives for a CTC model. Use model=ctc model.path={self.name}.",
        )

    def version(self) -> str:
        return f"{_installed('transformers')}, {digest(self._checkpoint)}"

    @functools.cached_property
    def _pipeline(self) -> Any:
        return self._checkpoint.pipeline("automatic-speech-recognition")

    @property
    def _settings(self) -> dict[str, Any]:
        """What a multilingual Whisper must be told, so that it does not translate."""
        is_multilingual = getattr(getattr(self._pipeline.model, "generation_config", None), "is_multilingual", False)
        return {"task": "transcribe", "language": self.language} if is_multilingual else {}

    def _best(self, segment: SpeechSegment) -> NBest:
        pipeline, audio = self._pipeline, {"raw": segment.samples, "sampling_rate": segment.sample_rate}
        has_heads = getattr(getattr(pipeline.model, "generation_config", None), "alignment_heads", None)
        options: dict[str, Any] = {"return_timestamps": "word"} if pipeline.type == "ctc" or has_heads else {}
        found = pipeline(audio, **options, **({"generate_kwargs": self._settings} if self._settings else {}))
        times = ((chunk["text"], *chunk["timestamp"]) for chunk in found.get("chunks", ()))
        return [Sentence(found["text"], words=[SentenceWord(text, start, end or start) for text, start, end in times])]

    def _beams(self, segment: SpeechSegment) -> NBest:
        """Search with the general method, since Whisper's own `generate` repeats its best sentence."""
        import torch
        from transformers import GenerationMixin

        pipeline, network = self._pipeline, self._pipeline.model
        inputs = pipeline.feature_extractor(segment.samples, sampling_rate=segment.sample_rate, return_tensors="pt")
        inputs, config = inputs.to(network.device, network.dtype), network.generation_config
        if hasattr(config, "no_timestamps_token_id"):
            prompt = [config.decoder_start_token_id, config.no_timestamps_token_id]
            if self._settings:
                given = config.lang_to_id.get(f"<|{self.language}|>")
                language = given or int(network.detect_language(inputs["input_features"])[0])
                prompt[1:1] = language, config.task_to_id["transcribe"]
            inputs["decoder_input_ids"] = torch.tensor([prompt], device=network.device)
        options = {"num_beams": self.nbest, "num_return_sequences": self.nbest, "length_penalty": 0.0}
        found: Any = GenerationMixin.generate(
            network, **inputs, **options, output_scores=True, return_dict_in_generate=True
        )
        texts = pipeline.tokenizer.batch_decode(found.sequences, skip_special_tokens=True)
        return list(itertools.starmap(Sentence, zip(texts, found.sequences_scores.tolist(), strict=True)))

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest]:
        return list(map(self._best if self.nbest == 1 else self._beams, segments))


@dataclass(frozen=True)
class FasterWhisper(SpeechRecogniser):
    name: str = field(default="base", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    nbest: int = 1
    beams: int = 5
    device: str = "auto"
    compute_type: str = "int8"

    max_seconds: ClassVar[float] = _WHISPER_SECONDS

    @functools.cached_property
    def _folder(self) -> Path:
        _installed("faster-whisper")
        from faster_whisper import download_model

        try:
            folder = Path(self.name if os.path.isdir(self.name) else download_model(self.name, revision=self.revision))
        except Exception as error:  # the library lets its transport's errors through
            raise InputError(f"decoder.name: {self.name} cannot be downloaded ({error}). Check the name.") from None
        require(
            (folder / "model.bin").is_file(), f"decoder.name: {self.name} has no model.bin. Convert the checkpoint."
        )
        return folder

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        super().check(model, graph, tuples)
        _require_list_size(self.nbest)
        require(self.beams >= 1, "decoder.beams must be at least 1.")

    def files(self, model: Model) -> list[Path]:
        return sorted(path for path in self._folder.glob("[!.]*") if path.is_file())

    def version(self) -> str:
        return f"{_installed('faster-whisper')}, {_installed('ctranslate2')}"

    @functools.cached_property
    def _model(self) -> Any:
        from faster_whisper import WhisperModel

        return WhisperModel(str(self._folder), self.device, compute_type=self.compute_type, cpu_threads=1)

    def _best(self, segment: SpeechSegment) -> NBest:
        import ctranslate2

        ctranslate2.set_random_seed(0)  # it draws at random where a search fails
        parts = list(
            self._model.transcribe(segment.samples, self.language, beam_size=self.beams, word_timestamps=True)[0]
        )
        words = [
            SentenceWord(word.word, word.start, word.end, word.probability) for part in parts for word in part.words
        ]
        return [Sentence("".join(part.text for part in parts), words=words)]

    def _beams(self, segment: SpeechSegment) -> NBest:
        from faster_whisper.audio import pad_or_trim
        from faster_whisper.tokenizer import Tokenizer

        model, network = self._model, self._model.model
        encoded = model.encode(pad_or_trim(model.feature_extractor(segment.samples)))
        is_open = network.is_multilingual and not self.language
        language = network.detect_language(encoded)[0][0][0].strip("<|>") if is_open else self.language
        tokenizer = Tokenizer(model.hf_tokenizer, network.is_multilingual, "transcribe", language)
        options = {"beam_size": max(self.beams, self.nbest), "num_hypotheses": self.nbest, "length_penalty": 0}
        prompt = model.get_prompt(tokenizer, [], without_timestamps=True)
        (found,) = network.generate(encoded, [prompt], **options, return_scores=True)
        return list(
            itertools.starmap(Sentence, zip(map(tokenizer.decode, found.sequences_ids), found.scores, strict=True))
        )

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest]:
        return list(map(self._best if self.nbest == 1 else self._beams, segments))


@dataclass(frozen=True)
class SherpaOnnx(SpeechRecogniser):
    """`kind` and `options` are a constructor of the library's `OfflineRecognizer`, and its arguments."""

    path: str | None = field(default=None, metadata=FILE)
    kind: str = "transducer"
    options: list[str] = field(default_factory=list)

    max_seconds: ClassVar[float] = _WHISPER_SECONDS

    @property
    def _constructor(self) -> Any:
        _installed("sherpa-onnx")
        from sherpa_onnx import OfflineRecognizer

        kinds = [name.removeprefix("from_") for name in dir(OfflineRecognizer) if name.startswith("from_")]
        require_choice("decoder.kind", self.kind, kinds)
        return getattr(OfflineRecognizer, f"from_{self.kind}")

    @functools.cached_property
    def _arguments(self) -> dict[str, Any]:
        """Return the options. A file that the constructor needs is found by its name, unless an option gives it."""
        require(self.path and os.path.isdir(self.path), "decoder.path must be the folder of a sherpa-onnx model.")
        folder, parameters = Path(str(self.path)), inspect.signature(self._constructor).parameters
        arguments: dict[str, Any] = {}
        for name, _, value in (option.partition("=") for option in self.options):
            require_choice("decoder.options", name, parameters)
            arguments[name] = folder / value if (folder / value).is_file() else yaml.safe_load(value)
        for name in (name for name, each in parameters.items() if each.default is each.empty and name not in arguments):
            files = [*folder.glob(f"*{name}*.onnx"), *folder.glob(f"*{name}.txt")] or [*folder.glob("*.onnx")]
            require(
                len(files) == 1, f"{folder}: has not just one file for {name}. Set decoder.options=['{name}=FILE']."
            )
            arguments[name] = files[0]
        return arguments

    def files(self, model: Model) -> list[Path]:
        return [value for value in self._arguments.values() if isinstance(value, Path)]

    def version(self) -> str:
        return _installed("sherpa-onnx")

    @functools.cached_property
    def _recogniser(self) -> Any:
        return self._constructor(**{k: str(v) if isinstance(v, Path) else v for k, v in self._arguments.items()})

    def _recognise(self, segment: SpeechSegment) -> NBest:
        stream = self._recogniser.create_stream()
        stream.accept_waveform(segment.sample_rate, segment.samples)
        self._recogniser.decode_stream(stream)
        starts = list(stream.result.timestamps)
        ends = [*starts[1:], *(start + _LAST_TOKEN_SECONDS for start in starts[-1:])]
        tokens = itertools.starmap(SentenceWord, zip(stream.result.tokens, starts, ends, strict=False))
        return [Sentence(stream.result.text, words=list(tokens))]

    def recognise(self, segments: Sequence[SpeechSegment]) -> list[NBest]:
        return list(map(self._recognise, segments))
