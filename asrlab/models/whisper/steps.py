"""Running Whisper's decoder one token at a time, for the beams of several utterances at once.

The utterances share only the matrix products. Each attends on its own, so none sees another's length or padding.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from asrlab.models.whisper.network import Memory, WhisperNetwork, split_heads
from asrlab.models.whisper.records import Extension, Prediction

_FIRST_ROOM = 32  # positions in an utterance's cache of keys and values; it doubles when full


class DecoderSteps:
    """Holds the self-attention's keys and values for each beam of each utterance."""

    def __init__(self, network: WhisperNetwork, memories: Sequence[Memory], beams: int) -> None:
        self._network, self._memories, self._position = network, dict(enumerate(memories)), 0
        shape = network.depth, 2, beams, network.heads, _FIRST_ROOM, network.config["d_model"] // network.heads
        self._caches = {i: torch.empty(shape, dtype=network.dtype, device=network.device) for i in self._memories}

    def _reorder(self, utterance: int, parents: Sequence[int]) -> None:
        cache, filled = self._caches[utterance], self._position
        if filled == cache.shape[4]:
            cache = self._caches[utterance] = torch.cat([cache, torch.empty_like(cache)], dim=4)
        if moved := [beam for beam, parent in enumerate(parents) if parent != beam]:
            cache[:, :, moved, :, :filled] = cache[:, :, [parents[beam] for beam in moved], :, :filled]

    def _self_attention(self, number: int, hidden: Tensor, rows: Mapping[int, slice]) -> Tensor:
        network, layer, position = self._network, f"decoder.layers.{number}", self._position
        normed = network.norm(f"{layer}.self_attn_layer_norm", hidden)
        projections = [network.linear(f"{layer}.self_attn.{name}_proj", normed) for name in "qkv"]
        stacked = split_heads(torch.stack(projections), network.heads)
        attended = []
        for utterance, beams in rows.items():
            cache = self._caches[utterance][number, :, : beams.stop - beams.start, :, : position + 1]
            cache[:, :, :, position] = stacked[1:, beams]
            attended.append(functional.scaled_dot_product_attention(stacked[0, beams, :, None], cache[0], cache[1]))
        return hidden + network.linear(f"{layer}.self_attn.out_proj", torch.cat(attended).flatten(1))

    @torch.no_grad()
    def step(self, extensions: Mapping[int, Extension], predict: bool = True) -> dict[int, Prediction]:
        """Feed a token to each beam. An utterance that is not listed has ended, and its memory is freed."""
        network, rows, tokens = self._network, dict[int, slice](), list[int]()
        for utterance in self._memories.keys() - extensions.keys():
            del self._memories[utterance], self._caches[utterance]
        for utterance, extension in extensions.items():
            self._reorder(utterance, extension.parents)
            rows[utterance] = slice(len(tokens), len(tokens) + len(extension.tokens))
            tokens += extension.tokens
        hidden = network.embed(torch.tensor(tokens, device=network.device), self._position)
        followed: dict[int, list[Tensor]] = {utterance: [] for utterance in rows}
        for number in range(network.depth):
            layer = f"decoder.layers.{number}"
            hidden = self._self_attention(number, hidden, rows)
            queries = network.cross_queries(layer, hidden)
            attended = [
                network.cross_attention(number, queries[beams], self._memories[utterance], followed[utterance])
                for utterance, beams in rows.items()
            ]
            hidden = hidden + network.linear(f"{layer}.encoder_attn.out_proj", torch.cat(attended))
            hidden = network.feed_forward(layer, hidden)
        self._position += 1
        if not predict:
            return {}
        logprobs = network.next_token_logprobs(hidden).cpu().numpy()
        return {
            utterance: Prediction(logprobs[beams], np.swapaxes(torch.cat(followed[utterance]).cpu().numpy(), 0, 1))
            for utterance, beams in rows.items()
        }
