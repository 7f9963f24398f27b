"""Linear layers in 8-bit integers, for decoding. Each output and each frame has a scale of its own."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator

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


class IntegerLayers:
    """Puts integer products in place of a module's linear layers. Their float weights stay, for `exact`."""

    def __init__(self, layers: torch.nn.Module) -> None:
        self._is_exact = False
        for layer in layers.modules():
            if isinstance(layer, torch.nn.Linear):
                bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
                product = (_avx2_product if has_avx2_only() else _signed_product)(layer.weight, bias)
                vars(layer)["forward"] = functools.partial(self._forward, layer.forward, product)

    def _forward(self, in_floats: Product, in_integers: Product, hidden: Tensor) -> Tensor:
        if self._is_exact:
            return in_floats(hidden)
        return in_integers(hidden.flatten(end_dim=-2)).reshape(*hidden.shape[:-1], -1)

    @contextlib.contextmanager
    def exact(self) -> Iterator[None]:
        """Compute in float32. Rounding changes few words, but turns an adaptation's step by about 60 degrees."""
        self._is_exact = True
        try:
            yield
        finally:
            self._is_exact = False
