"""Linear layers whose weights are laid out once for a processor's matrix product.

A step of the decoder has few rows, so a product's time goes on reading the weights. For float32, FBGEMM holds them in
half precision, in which Whisper's were trained, and computes in float32. That is three times as fast. For bfloat16,
oneDNN saves a third.
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.backends import mkldnn

PackedLayer = Callable[[Tensor], Tensor]
_USUAL_ROWS = 32


def can_pack(dtype: torch.dtype) -> bool:
    if dtype is torch.bfloat16:
        return bool(mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported())  # type: ignore[no-untyped-call]
    return dtype is torch.float32 and "fbgemm" in torch.backends.quantized.supported_engines


def packed(weight: Tensor, bias: Tensor | None, dtype: torch.dtype) -> PackedLayer:
    """Return a layer that has its own copy of the weights. It gives no gradients."""
    own_bias = None if bias is None else bias.to(dtype, copy=True)
    if dtype is torch.bfloat16:
        blocks = torch.ops.mkldnn._reorder_linear_weight(weight.to(dtype), _USUAL_ROWS)
        return lambda inputs: torch.ops.mkldnn._linear_pointwise(inputs, blocks, own_bias, "none", [], "")
    halves = torch.ops.quantized.linear_prepack_fp16(weight.float(), own_bias)
    return lambda inputs: torch.ops.quantized.linear_dynamic_fp16(inputs, halves)
