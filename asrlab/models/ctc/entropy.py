"""Single-utterance test-time adaptation (SUTA; Lin, Li and Lee, 2022), of the layer norms."""

from __future__ import annotations

import torch
from torch import Tensor

from asrlab.core.arrays import Array
from asrlab.models.affine.model import EntropySteps
from asrlab.models.ctc.network import CtcNetwork


def _objective(logits: Tensor, blank: int, options: EntropySteps) -> Tensor:
    """Return the entropy of the frames that are not blank, and the confusion between classes."""
    logs = (logits / options.temperature).log_softmax(dim=1)
    posteriors = logs.exp()
    entropies = -(posteriors * logs).sum(dim=1)
    spoken = logits.argmax(dim=1) != blank
    entropy = (entropies * spoken).sum() / spoken.sum().clamp(min=1)
    certainty = 1 + (-entropies.detach()).exp()
    confusion = (posteriors * (certainty / certainty.mean())[:, None]).T @ posteriors
    confusion = confusion / confusion.sum(dim=1, keepdim=True).clamp(min=1e-12)
    between = (confusion.sum() - confusion.trace()) / len(confusion)
    return options.entropy_share * entropy + (1 - options.entropy_share) * between


def adapted_logits(network: CtcNetwork, features: Array, blank: int, options: EntropySteps) -> Tensor:
    """Return the logits after minimising their entropy. The network is left as it was."""
    norms = [module for module in network.layers.modules() if isinstance(module, torch.nn.LayerNorm)]
    # A step is too small for bfloat16 weights, so each norm's change is kept apart, in float32.
    changes = [
        torch.zeros(2, *norm.normalized_shape, device=network.model.device, requires_grad=True) for norm in norms
    ]
    optimiser = torch.optim.AdamW(changes, lr=options.rate, weight_decay=0)

    def changed(norm: torch.nn.LayerNorm, change: Tensor) -> object:
        def forward(hidden: Tensor) -> Tensor:
            weight, bias = norm.weight.float() + change[0], change[1] + (0 if norm.bias is None else norm.bias.float())
            result = torch.nn.functional.layer_norm(hidden.float(), norm.normalized_shape, weight, bias, norm.eps)
            return result.to(hidden.dtype)

        return forward

    for norm, change in zip(norms, changes, strict=True):
        vars(norm)["forward"] = changed(norm, change)
    try:
        for _ in range(options.steps):
            optimiser.zero_grad()
            with network.exact():
                torch.autograd.backward(_objective(network.logits(features, {}), blank, options))
            optimiser.step()
        with torch.no_grad():
            return network.logits(features, {})
    finally:
        for norm in norms:
            del vars(norm)["forward"]
