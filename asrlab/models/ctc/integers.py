"""Linear layers in 8-bit integers, forwards and backwards. Each output and each frame has a scale of its own."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from asrlab.models.hub import has_avx2_only

Product = Callable[[Tensor], Tensor]
"""Maps (frames, inputs) to (frames, outputs), in float32."""


def _rounded(rows: Tensor, largest: int = 127) -> tuple[Tensor, Tensor]:
    scales = rows.abs().amax(dim=1, keepdim=True).clamp_(min=1e-30) / largest
    return (rows / scales).round_().to(torch.int8), scales


def _signed_product(weights: Tensor, bias: Tensor) -> Product:
    integers, scales = _rounded(weights)

    def product(rows: Tensor) -> Tensor:
        rounded, row_scales = _rounded(rows)
        return torch.addcmul(bias, torch._int_mm(rounded, integers.T) * row_scales, scales[:, 0])

    return product


def _avx2_product(weights: Tensor, bias: Tensor) -> Product:
    """AVX2 multiplies unsigned by signed bytes, and adds pairs in 16 bits. Only weights of 7 bits cannot overflow."""
    integers, scales = _rounded(weights, largest=63)
    packed, zero_points = torch.ops.onednn.qlinear_prepack(integers, None), torch.zeros(len(scales), dtype=torch.long)
    scales = scales[:, 0].contiguous()
    offsets = torch.stack([integers.sum(dim=1) * scales, bias])

    def product(rows: Tensor) -> Tensor:
        lowest = rows.amin(dim=1, keepdim=True)
        steps = (rows.amax(dim=1, keepdim=True) - lowest).clamp_(min=1e-30) / 255
        zeros = (-lowest / steps).round_()
        unsigned = torch.addcdiv(zeros + 0.5, rows, steps).clamp_(0, 255).to(torch.uint8)
        output: Tensor = torch.ops.onednn.qlinear_pointwise(
            unsigned, 1.0, 0, packed, scales, zero_points, None, 1.0, 0, torch.float32, "none", [], ""
        )
        return output.mul_(steps).addmm_(torch.cat([-zeros * steps, torch.ones_like(steps)], dim=1), offsets)

    return product


class _IntegerLayer:
    def __init__(self, layer: torch.nn.Linear) -> None:
        self._layer, self._product = layer, _avx2_product if has_avx2_only() else _signed_product
        bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias.float()
        self.forward = self._product(layer.weight.float(), bias)

    @functools.cached_property
    def backward(self) -> Product:
        return self._product(self._layer.weight.float().T.contiguous(), torch.zeros(self._layer.in_features))


def _apply(product: Product, values: Tensor) -> Tensor:
    return product(values.flatten(end_dim=-2).float()).to(values.dtype).reshape(*values.shape[:-1], -1)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: _IntegerLayer, hidden: Tensor) -> Tensor:
        context.layer = layer
        return _apply(layer.forward, hidden)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, _apply(context.layer.backward, gradient)


def use_integers(layers: torch.nn.Module) -> None:
    for module in layers.modules():
        if isinstance(module, torch.nn.Linear):
            vars(module)["forward"] = functools.partial(_Linear.apply, _IntegerLayer(module))
