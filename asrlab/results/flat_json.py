"""Nested records as the flat JSON of result.json, and back."""

from __future__ import annotations

import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

from asrlab.scoring.wer import ErrorCounts

_T = TypeVar("_T")

IF_ANY = {"sparse": True}
"""Metadata for a field that is left out while it is None."""


def merged(sign: str) -> dict[str, Any]:
    """Return metadata for a field whose own fields stand beside those of its holder. The key `sign` shows it there."""
    return {**IF_ANY, "sign": sign}


def to_json(value: Any) -> Any:
    if isinstance(value, ErrorCounts):
        return value.to_json()
    if dataclasses.is_dataclass(value):
        stored: dict[str, Any] = {}
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            if item is not None or "sparse" not in field.metadata:
                stored |= to_json(item) if "sign" in field.metadata else {field.name: to_json(item)}
        return stored
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    return [to_json(item) for item in value] if isinstance(value, list | tuple) else value


_field_types: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def _value(kind: Any, stored: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if stored is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _value(arguments[0], stored)
    if origin is Mapping:
        return {key: _value(arguments[1], item) for key, item in stored.items()}
    if origin in (Sequence, Collection):
        return [_value(arguments[0], item) for item in stored]
    if origin is tuple:
        return tuple(stored)
    return from_json(kind, stored) if isinstance(kind, type) and dataclasses.is_dataclass(kind) else stored


def from_json(kind: type[_T], stored: Mapping[str, Any]) -> _T:
    """Return the record that `to_json` stored. A field that is absent takes its default."""
    values = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        sign = field.metadata.get("sign")
        if (sign or field.name) in stored:
            values[field.name] = _value(_field_types(kind)[field.name], stored if sign else stored[field.name])
    return kind(**values)
