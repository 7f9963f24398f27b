"""Linear layers in 8-bit integers, forwards and backwards. Each output and each frame has a scale of its own."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor


def _rounded(rows: Tensor) -> tuple[Tensor, Tensor]:
    scales = rows.abs().amax(dim=1, keepdim=True).clamp_(min=1e-30) / 127
    return (rows / scales).round_().to(torch.int8), scales


def _product(rows: Tensor, integers: Tensor) -> Tensor:
    rounded, scales = _rounded(rows)
    return torch._int_mm(rounded, integers) * scales


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, hidden: Tensor, integers: Tensor, scales: Tensor, bias: Tensor) -> Tensor:
        context.weights = integers, scales
        output = torch.addcmul(bias, _product(hidden.flatten(end_dim=-2).float(), integers.T), scales)
        return output.to(hidden.dtype).reshape(*hidden.shape[:-1], -1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        integers, scales = context.weights
        passed = _product(gradient.flatten(end_dim=-2) * scales, integers)
        return passed.to(gradient.dtype).reshape(*gradient.shape[:-1], -1), None, None, None


def use_integers(layers: torch.nn.Module) -> None:
    for module in layers.modules():
        if isinstance(module, torch.nn.Linear):
            integers, scales = _rounded(module.weight.float())
            bias = torch.zeros(len(scales)) if module.bias is None else module.bias.float()
            weights = integers, scales[:, 0], bias
            vars(module)["forward"] = lambda hidden, weights=weights: _Linear.apply(hidden, *weights)  # type: ignore[no-untyped-call]
