"""rescore=neural: a causal language model scores whole sentences."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asrlab.asr.lists.scorer import SentenceScorer
from asrlab.core.arrays import Array, spans
from asrlab.core.errors import require
from asrlab.models.hub import CAUSAL_LM, Checkpoint
from asrlab.workspace.hashing import NAME_OR_FOLDER, digest

_VERSION = 1
_ENDS = ".?!"
_MOST_NODES = 1024  # of one pass through the network


def as_prose(text: str) -> str:
    """Return a sentence as the model's training texts would have it, without its last stop. Capitals confuse it."""
    if text.isupper() or text.islower():
        text = re.sub(r"\bi\b(?!\.)", "I", text.lower())
    return (text[:1].upper() + text[1:]).rstrip(_ENDS)


def prefix_tree(sentences: Sequence[Sequence[int]]) -> tuple[list[int], list[list[int]]]:
    """Return the token at each node, and each sentence's nodes. Sentences that begin alike share those."""
    nodes, paths = dict[tuple[int, int], int](), []
    for tokens in sentences:
        path = [-1]
        for token in tokens:
            path.append(nodes.setdefault((path[-1], token), len(nodes)))
        paths.append(path[1:])
    return [token for _, token in nodes], paths


class CausalNetwork:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._network, self._tokenizer = checkpoint.network("AutoModelForCausalLM"), checkpoint.tokenizer()
        start = self._tokenizer.bos_token_id
        self._start = self._tokenizer.eos_token_id if start is None else start
        self._ends = sorted({self._tokens(f"a{sign}")[-1] for sign in _ENDS})
        self._longest = min(getattr(self._network.config, "max_position_embeddings", _MOST_NODES), _MOST_NODES)

    def _tokens(self, text: str) -> list[int]:
        return list(self._tokenizer(text, add_special_tokens=False, split_special_tokens=True).input_ids)

    def _in_one_pass(self, sentences: Sequence[Sequence[int]]) -> list[float]:
        """Score a tree of sentences: a token attends to its ancestors, and its position is its depth."""
        import torch

        tokens, paths = prefix_tree(sentences)
        sees, depths = np.zeros((len(tokens), len(tokens)), bool), np.zeros(len(tokens), int)
        for path in paths:
            sees[np.ix_(path, path)], depths[path] = np.tri(len(path), dtype=bool), range(len(path))
        network, tensor = self._network, functools.partial(torch.tensor, device=self._network.device)
        mask = tensor(np.where(sees, 0, torch.finfo(network.dtype).min)[None, None], dtype=network.dtype)
        inputs: dict[str, Any] = {"position_ids": tensor(depths[None]), "attention_mask": mask, "use_cache": False}
        logprobs = network(tensor([tokens]), **inputs).logits[0].float().log_softmax(-1)
        return [
            float(logprobs[path[:-1], list(sentence[1:])].sum() + logprobs[path[-1], self._ends].logsumexp(0))
            for sentence, path in zip(sentences, paths, strict=True)
        ]

    def logprobs(self, texts: Sequence[str], context: str = "") -> Array:
        """Return each sentence's log probability, with the context and any stop. A list that is too long gets zeros."""
        before = [self._start, *self._tokens(f"{as_prose(context)}." if context else "")]
        sentences = [[*before, *self._tokens(" " * bool(context) + as_prose(text))] for text in texts]
        if (longest := max(map(len, sentences))) > self._longest:
            return np.zeros(len(texts))
        parts = spans(len(sentences), (_MOST_NODES - len(before)) // max(longest - len(before), 1))
        return np.concatenate([self._in_one_pass(sentences[part]) for part in parts])


_network = functools.lru_cache(maxsize=1)(CausalNetwork)


@dataclass(frozen=True)
class NeuralLm(SentenceScorer):
    name: str = field(default="HuggingFaceTB/SmolLM2-135M", metadata=NAME_OR_FOLDER)
    revision: str | None = None
    device: str = "auto"
    precision: str = "auto"

    @functools.cached_property
    def _checkpoint(self) -> Checkpoint:
        options = self.revision, self.device, self.precision
        checkpoint = Checkpoint.find(self.name, *options, "rescore.name", integers=False)
        kinds = " ".join(checkpoint.config().get("architectures", ["model"]))
        require(re.search(CAUSAL_LM, kinds), f"rescore.name: {self.name} is a {kinds}. Give a causal LM.")
        return checkpoint

    def version(self) -> str:
        return digest(_VERSION, self._checkpoint)

    def logprobs(self, lists: Sequence[Sequence[str]], contexts: Sequence[str]) -> list[Array]:
        return list(map(_network(self._checkpoint).logprobs, lists, contexts))
