"""Whisper's encoder and decoder, computed from a checkpoint's weights.

transformers' own classes insist on a 30 s window and take no bias on the keys, which thinned padding needs.
"""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.models.hub import Checkpoint
from asrlab.models.whisper.features import SINK_LENGTH, WINDOW_FRAMES, Encoded, kept_frames, key_bias
from asrlab.models.whisper.mel import HOP, log_mel
from asrlab.models.whisper.packing import PackedLayer, can_pack, packed
from asrlab.models.whisper.tokens import load_tokens

_EMBEDDINGS = "decoder.embed_tokens.weight"
_OUTPUT = "decoder.proj_out"
_LOUD_BELS = 2.0  # a frame is loud within 20 dB of the utterance's loud frames
_CONVOLUTION_FRAMES = 6  # after so many frames of silence, the convolutions give their output for silence
_ENOUGH_SINKS = 20  # once a layer has so many, they are all in place, and the later layers need not run


class Memory(NamedTuple):
    """What the decoder's cross-attention reads of one utterance. It is many times the size of the encoder's output."""

    keys: list[Tensor]  # for each layer, (heads, frames, head width)
    values: list[Tensor]
    bias: Tensor  # (frames,)
    speech_frames: int


def split_heads(vectors: Tensor, heads: int) -> Tensor:
    """Reshape (..., width) to (..., heads, head width)."""
    return vectors.reshape(*vectors.shape[:-1], heads, -1)


def _load_weights(checkpoint: Checkpoint) -> dict[str, Tensor]:
    """Map the files into memory. The workers share one copy of float32 weights, and unused ones are never read."""
    from safetensors.torch import load_file

    weights: dict[str, Tensor] = {}
    for name, path in checkpoint.files.items():
        if name.endswith(".safetensors") and "fp16" not in name and "fp32" not in name:
            try:
                weights |= {key.removeprefix("model."): value for key, value in load_file(path).items()}
            except Exception as error:  # the library has its own error class
                raise InputError(f"{path}: cannot be loaded ({error}). Download the checkpoint again.") from error
    output = weights.get("proj_out.weight")
    if checkpoint.config().get("tie_word_embeddings", True):  # a checkpoint may then hold either
        output = weights.get(_EMBEDDINGS, output)
        weights |= {} if output is None else {_EMBEDDINGS: output}
    weights |= {} if output is None else {f"{_OUTPUT}.weight": output}
    for name in ("encoder.layer_norm.weight", "decoder.layer_norm.weight", _EMBEDDINGS, f"{_OUTPUT}.weight"):
        require(name in weights, f"{checkpoint.folder}: lacks weights such as {name}. Give a whole Whisper checkpoint.")
    return weights


class _Weights(dict[str, Tensor]):
    """A checkpoint's weights by name. Each is converted for its device when it is first used."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.stored, self._target = (
            _load_weights(checkpoint),
            (checkpoint.own_device(), getattr(torch, checkpoint.precision)),
        )

    def __missing__(self, name: str) -> Tensor:
        self[name] = self.stored[name].to(*self._target)
        return self[name]


class WhisperNetwork:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self.config, self.tokens = checkpoint.config(), load_tokens(checkpoint)
        self.device, self.dtype = torch.device(checkpoint.own_device()), getattr(torch, checkpoint.precision)
        self._checkpoint, self._weights, self._packed = checkpoint, _Weights(checkpoint), dict[str, PackedLayer]()
        self._can_pack = self.device.type == "cpu" and can_pack(self.dtype)
        self.depth, self.heads = self.config["decoder_layers"], self.config["decoder_attention_heads"]
        self.max_tokens = self.config["max_target_positions"]
        self._followed: dict[int, list[int]] = {}
        for layer, head in self.tokens.alignment_heads:
            self._followed.setdefault(layer, []).append(head)

    def release_weights(self) -> None:
        """Free the weights that were read so far, such as the encoder's. Any that is needed again is read again."""
        self._weights = _Weights(self._checkpoint)

    def tensor(self, values: Array) -> Tensor:
        return torch.tensor(values).to(self.device, self.dtype)

    def _packed_layer(self, name: str) -> PackedLayer:
        if name not in self._packed:
            stored = _load_weights(self._checkpoint)  # a mapping of its own, whose pages are released at once
            self._packed[name] = packed(stored[f"{name}.weight"], stored.get(f"{name}.bias"), self.dtype)
        return self._packed[name]

    def linear(self, name: str, inputs: Tensor) -> Tensor:
        if self._can_pack and name.startswith("decoder.") and not inputs.requires_grad:
            return self._packed_layer(name)(inputs)
        bias = self._weights[f"{name}.bias"] if f"{name}.bias" in self._weights.stored else None
        return functional.linear(inputs, self._weights[f"{name}.weight"], bias)

    def norm(self, name: str, inputs: Tensor) -> Tensor:
        weight, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        return functional.layer_norm(inputs, weight.shape, weight, bias)

    def feed_forward(self, layer: str, hidden: Tensor) -> Tensor:
        inner = functional.gelu(self.linear(f"{layer}.fc1", self.norm(f"{layer}.final_layer_norm", hidden)))
        return hidden + self.linear(f"{layer}.fc2", inner)

    def _self_attention(self, layer: str, hidden: Tensor, heads: int, bias: Tensor | None) -> Tensor:
        """Apply self-attention.

        `hidden` is (batch, positions, width). Without a bias on the keys, the attention is causal.
        """
        normed = self.norm(f"{layer}.self_attn_layer_norm", hidden)
        projections = (self.linear(f"{layer}.self_attn.{name}_proj", normed) for name in "qkv")
        query, key, value = (split_heads(projection, heads).transpose(1, 2) for projection in projections)
        attended = functional.scaled_dot_product_attention(query, key, value, bias, is_causal=bias is None)
        return hidden + self.linear(f"{layer}.self_attn.out_proj", attended.transpose(1, 2).flatten(2))

    def _encoder_layers(self, mel: Array, near: int, far: Array) -> Iterator[Tensor]:
        """Yield the (frames, width) vectors after each of the encoder's layers."""
        hidden = self.tensor(mel.T[None])
        for name, stride in (("encoder.conv1", 1), ("encoder.conv2", 2)):
            weight, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
            hidden = functional.gelu(functional.conv1d(hidden, weight, bias, stride, padding=1))
        sources, positions = np.r_[:near, np.full(len(far), -2)], np.r_[:near, far]
        hidden = hidden.transpose(1, 2)[:, sources] + self._weights["encoder.embed_positions.weight"][positions]
        bias = self.tensor(key_bias(len(positions))[None, None, None])
        for number in range(self.config["encoder_layers"]):
            layer = f"encoder.layers.{number}"
            hidden = self._self_attention(layer, hidden, self.config["encoder_attention_heads"], bias)
            hidden = self.feed_forward(layer, hidden)
            yield hidden[0]

    @functools.cached_property
    def _lengths_in_silence(self) -> Array:
        """The length of each vector of a silent window against the median, in the layer where attention sinks arise."""
        mel = log_mel(np.zeros(HOP, np.float32), 2 * WINDOW_FRAMES, self.config["num_mel_bins"])
        for hidden in self._encoder_layers(mel, WINDOW_FRAMES, np.zeros(0, int)):
            lengths: Array = hidden.float().norm(dim=-1).cpu().numpy()
            lengths /= np.median(lengths)
            if (lengths >= SINK_LENGTH).sum() >= _ENOUGH_SINKS:
                break
        return lengths

    @torch.no_grad()
    def encode(self, samples: Array, thinned: bool) -> Encoded:
        """Encode at most 30 s of samples from -1 to 1."""
        speech_frames = min(math.ceil(len(samples) / (2 * HOP)), WINDOW_FRAMES)
        near, far = kept_frames(speech_frames if thinned else WINDOW_FRAMES, lambda: self._lengths_in_silence)
        mel = log_mel(samples, 2 * min(near + _CONVOLUTION_FRAMES, WINDOW_FRAMES), self.config["num_mel_bins"])
        (hidden,) = collections.deque(self._encoder_layers(mel, near, far), maxlen=1)
        energy = np.log10((10 ** (4 * mel[: 2 * speech_frames] - 4)).reshape(speech_frames, -1).sum(axis=1))
        vectors = self.norm("encoder.layer_norm", hidden).float().cpu().numpy()
        framed = np.pad(samples, (0, 2 * HOP))[: speech_frames * 2 * HOP].reshape(speech_frames, -1)
        return Encoded(vectors, framed, energy > np.quantile(energy, 0.95) - _LOUD_BELS, self.tokens.start)

    def transformed(self, encoded: Encoded, transform: Array | None) -> Tensor:
        """Return the encoder's output with h + W'[h, 1] at each speech frame. The padding stays as it is."""
        vectors = self.tensor(encoded.vectors)
        if transform is not None:
            weights, speech = self.tensor(transform), vectors[: encoded.speech_frames]
            speech += torch.addmm(weights[-1], speech, weights[:-1])
        return vectors

    def memory(self, vectors: Tensor, speech_frames: int) -> Memory:
        def projected(name: str) -> list[Tensor]:
            layers = (self.linear(f"decoder.layers.{n}.encoder_attn.{name}_proj", vectors) for n in range(self.depth))
            return [split_heads(layer, self.heads).transpose(0, 1).contiguous() for layer in layers]

        return Memory(projected("k"), projected("v"), self.tensor(key_bias(len(vectors))), speech_frames)

    def cross_attention(self, number: int, queries: Tensor, memory: Memory, followed: list[Tensor]) -> Tensor:
        """Attend from (rows, width) queries. The alignment heads' (heads, rows, speech frames) go into `followed`."""
        queries = split_heads(queries, self.heads).transpose(0, 1)
        scale = queries.shape[-1] ** -0.5
        logits = torch.baddbmm(memory.bias, queries, memory.keys[number].transpose(1, 2), alpha=scale)
        if number in self._followed:
            followed.append(logits.detach()[self._followed[number], :, : memory.speech_frames].float().softmax(-1))
        return (logits.softmax(-1) @ memory.values[number]).transpose(0, 1).flatten(1)

    def cross_queries(self, layer: str, hidden: Tensor) -> Tensor:
        return self.linear(f"{layer}.encoder_attn.q_proj", self.norm(f"{layer}.encoder_attn_layer_norm", hidden))

    def embed(self, tokens: Tensor, positions: slice | int) -> Tensor:
        return self._weights[_EMBEDDINGS][tokens] + self._weights["decoder.embed_positions.weight"][positions]

    def next_token_logprobs(self, hidden: Tensor) -> Tensor:
        return self.linear(_OUTPUT, self.norm("decoder.layer_norm", hidden)).float().log_softmax(-1)

    def _after_start(self, encoded: Encoded, stretches: Sequence[tuple[int, int]]) -> Tensor:
        """Return the decoder's (stretches, width) output for the start token, as if it heard only those frames.

        With so few queries it is far cheaper to project the query and the result than every frame's key and value.
        """
        vectors, bias = self.tensor(encoded.vectors), np.tile(key_bias(len(encoded.vectors)), (len(stretches), 1, 1))
        for row, (start, end) in zip(bias, stretches, strict=True):
            row[0, :start] = row[0, end : encoded.speech_frames] = -np.inf
        hidden = self.embed(torch.full((len(stretches), 1), self.tokens.start, device=self.device), slice(1))
        for number in range(self.depth):
            layer = f"decoder.layers.{number}"
            hidden = self._self_attention(layer, hidden, self.heads, None)
            query = split_heads(self.cross_queries(layer, hidden)[:, 0], self.heads)
            to_keys, to_values = (
                self._weights[f"{layer}.encoder_attn.{name}_proj.weight"].view(*query.shape[1:], -1) for name in "kv"
            )
            logits = torch.einsum("shd,hdw->shw", query, to_keys).contiguous() @ vectors.T * query.shape[2] ** -0.5
            attended = torch.einsum("shw,hdw->shd", (logits + self.tensor(bias)).softmax(-1) @ vectors, to_values)
            attended = attended.flatten(1)[:, None] + self._weights[f"{layer}.encoder_attn.v_proj.bias"]
            hidden = self.feed_forward(layer, hidden + self.linear(f"{layer}.encoder_attn.out_proj", attended))
        return hidden[:, 0]

    @torch.no_grad()
    def language_probabilities(self, encoded: Encoded, stretches: Sequence[tuple[int, int]]) -> Array:
        """Return the (stretches, languages) probabilities of `tokens.languages` as the token after the start token."""
        rows = self._weights.stored[f"{_OUTPUT}.weight"][list(self.tokens.languages.values())].to(
            self.device, self.dtype
        )
        hidden = self.norm("decoder.layer_norm", self._after_start(encoded, stretches))
        return (hidden @ rows.T).float().softmax(-1).cpu().numpy()

    @torch.no_grad()
    def first_token_probabilities(self, encoded: Encoded) -> Array:
        """Return the (vocabulary,) probabilities after the start token: of each language, and of no speech."""
        return self.next_token_logprobs(self._after_start(encoded, [(0, encoded.speech_frames)]))[0].exp().cpu().numpy()

    def forced(self, memory: Memory, sentences: Sequence[Sequence[int]]) -> tuple[Tensor, Tensor]:
        """Run the decoder on whole sentences, each with its prompt.

        Returns the (sentences, positions, width) output and the (heads, sentences, positions, speech frames) attention.
        """
        length = max(map(len, sentences))
        padded = [[*sentence, *[self.tokens.end] * (length - len(sentence))] for sentence in sentences]
        hidden, followed = self.embed(torch.tensor(padded, device=self.device), slice(length)), list[Tensor]()
        for number in range(self.depth):
            layer = f"decoder.layers.{number}"
            hidden = self._self_attention(layer, hidden, self.heads, None)
            attended = self.cross_attention(number, self.cross_queries(layer, hidden).flatten(0, 1), memory, followed)
            hidden = hidden + self.linear(f"{layer}.encoder_attn.out_proj", attended).view_as(hidden)
            hidden = self.feed_forward(layer, hidden)
        return hidden, torch.cat(followed).reshape(-1, len(sentences), length, memory.speech_frames)

    def score(
        self, memory: Memory, prompt: Sequence[int], sentences: Sequence[Sequence[int]]
    ) -> list[tuple[Tensor, Tensor]]:
        """Return each sentence's (tokens,) log probabilities, and its (heads, tokens, speech frames) attention."""
        hidden, attention = self.forced(memory, [[*prompt, *sentence[:-1]] for sentence in sentences])
        results = []
        for i, sentence in enumerate(sentences):
            positions = slice(len(prompt) - 1, len(prompt) - 1 + len(sentence))
            logprobs = self.next_token_logprobs(hidden[i, positions])[range(len(sentence)), list(sentence)]
            results.append((logprobs, attention[:, i, positions]))
        return results


load_whisper = functools.lru_cache(maxsize=1)(WhisperNetwork)
