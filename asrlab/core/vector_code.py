"""How numba compiles `vectors`. It is imported with numba, when the first kernel is called."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from asrlab.core import vectors
from asrlab.core.vectors import LANES

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_FUSED = ("contract",)  # a product and a sum may become one instruction


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Vector")


VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _defines(function: Callable[..., Any], result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], None]:
    """Let the decorated function write the instructions of `function`. A parameter `types.Array` takes any array."""

    def define(write: Callable[..., Any]) -> None:
        class Typing(AbstractTemplate):  # type: ignore[misc]
            def generic(self, given: Sequence[Any], _: object) -> Any:
                if [kind is VECTOR for kind in given] != [kind is VECTOR for kind in parameters]:
                    return None
                return signature(
                    result, *(a if b is types.Array else b for a, b in zip(given, parameters, strict=True))
                )

        def lower(context: Any, builder: Any, call: Any, values: Sequence[Any]) -> Any:
            arguments = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(call.args, values, strict=True)
            ]
            value = write(builder, *arguments)
            return context.get_dummy_value() if result is types.none else value

        infer_global(function)(Typing)
        lower_builtin(function, *parameters)(lower)

    return define


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [ir.Constant(ir.FloatType(), value)] * LANES)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * LANES)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Evaluate by Horner's rule. The constant term comes first."""
    value = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = builder.fadd(builder.fmul(value, x, flags=_FUSED), _floats(coefficient), flags=_FUSED)
    return value


def _pointer(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _FLOATS.as_pointer())


_defines(operator.add, VECTOR, VECTOR, VECTOR)(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_defines(operator.sub, VECTOR, VECTOR, VECTOR)(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_defines(operator.mul, VECTOR, VECTOR, VECTOR)(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_defines(vectors.maximum, VECTOR, VECTOR, VECTOR)(_larger)


@_defines(vectors.load, VECTOR, types.Array, types.intp)
def _load(builder: Any, data: Any, start: Any) -> Any:
    return builder.load(_pointer(builder, data, start), align=4, typ=_FLOATS)


@_defines(vectors.store, types.none, types.Array, types.intp, VECTOR)
def _store(builder: Any, data: Any, start: Any, vector: Any) -> None:
    builder.store(vector, _pointer(builder, data, start), align=4)


@_defines(vectors.repeated, VECTOR, types.float32)
def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_floats(0.0), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _integers(0))


@_defines(vectors.any_above, types.boolean, VECTOR, VECTOR)
def _any_above(builder: Any, first: Any, second: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", first, second), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_defines(vectors.exp, VECTOR, VECTOR)
def _exp(builder: Any, x: Any) -> Any:
    """With x / ln 2 = n + r for the nearest integer n, exp x is 2^r, by its series, with n added to the exponent."""
    in_bits = builder.fmul(_larger(builder, x, _floats(-80.0)), _floats(1 / math.log(2)))
    rint = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.rint.v{LANES}f32")
    rounded = builder.call(rint, [in_bits])
    rest = builder.fsub(in_bits, rounded)
    power = _polynomial(builder, rest, [math.log(2) ** k / math.factorial(k) for k in range(6)])
    exponent = builder.shl(builder.fptosi(rounded, _INTEGERS), _integers(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(power, _INTEGERS), exponent), _FLOATS)


@_defines(vectors.log, VECTOR, VECTOR)
def _log(builder: Any, x: Any) -> Any:
    """With x = 2^n m for m from 0.75 to 1.5, ln x is n ln 2 + 2 artanh((m - 1) / (m + 1)), by its series."""
    bits, shift = builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS)
    exponent = builder.ashr(builder.sub(bits, builder.bitcast(_floats(0.75), _INTEGERS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * k + 1) for k in range(4)])
    whole = builder.fmul(builder.sitofp(exponent, _FLOATS), _floats(math.log(2)))
    return builder.fadd(whole, builder.fmul(ratio, series))
