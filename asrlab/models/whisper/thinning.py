"""Checking that a checkpoint hears the same with thinned padding as with the full window.

The check runs on two synthesised sentences (Piper, in its public-domain LJSpeech voice), so that no result depends on
which utterances come first.
"""

from __future__ import annotations

import functools
from pathlib import Path

import soundfile
import torch

from asrlab.models.whisper.mel import RATE
from asrlab.models.whisper.network import WhisperNetwork

_SPEECH = Path(__file__).with_name("sentence.opus")
_PARTS = (("Please read this.", 1.5), ("Please read this. The weather in the north was cold and wet all week.", 30))
_MOST_DIVERGENCE = 0.1  # in nats for each token; whisper-base and -small have under 0.02, and whisper-tiny 1


@torch.no_grad()
def divergence(network: WhisperNetwork, text: str, seconds: float) -> float:
    """Return how far thinning moves the next token's distribution along a sentence, as a mean KL divergence."""
    samples = soundfile.read(_SPEECH, round(seconds * RATE))[0]
    prompt = network.tokens.prompt(network.tokens.languages.get("en", 0))
    sentence = [*prompt, *network.tokens.encode(f" {text}")]
    logprobs = []
    for thinned in (False, True):
        encoded = network.encode(samples, thinned)
        hidden, _ = network.forced(network.memory(network.tensor(encoded.vectors), encoded.speech_frames), [sentence])
        logprobs.append(network.next_token_logprobs(hidden[0, len(prompt) - 1 :]))
    full, thin = logprobs
    return float((full.exp() * (full - thin)).sum(dim=1).mean())


@functools.lru_cache(maxsize=1)
def bears_thinning(network: WhisperNetwork) -> bool:
    return all(divergence(network, *part) < _MOST_DIVERGENCE for part in _PARTS)
