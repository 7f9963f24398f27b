"""What a command's overrides sweep: lists of values, and intervals to search."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.errors import HydraException

from asrlab.config.files import choices_in
from asrlab.core.credentials import masked_option
from asrlab.core.errors import require

MOST_POINTS = 10_000
_MOST_BRACKETS = 60
_NUMBER = re.compile(r"(?<![^\[{,: ])[+-]?(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][+-]?\d+)?(?![^\]}, ])")


class Interval(NamedTuple):
    low: float
    high: float
    is_integer: bool
    log: bool


@dataclass(frozen=True)
class Axis:
    """One argument. An interval's `overrides` are its two ends."""

    overrides: Sequence[str]
    interval: Interval | None = None

    @property
    def key(self) -> str:
        return self.overrides[0].partition("=")[0]

    @property
    def is_swept(self) -> bool:
        return len(self.overrides) > 1


class Setting(NamedTuple):
    """One point."""

    name: str  # made of the overrides that differ
    overrides: list[str]
    values: dict[str, str]  # of the swept keys

    @classmethod
    def of(cls, axes: Sequence[Axis], overrides: Sequence[str]) -> Setting:
        swept = [
            masked_option(override.replace('"', ""))
            for axis, override in zip(axes, overrides, strict=True)
            if axis.is_swept
        ]
        values = {key.lstrip("+"): value for key, _, value in (swept_axis.partition("=") for swept_axis in swept)}
        return cls(" ".join(swept), list(overrides), values)


def _quoted(text: str) -> str:
    return '"' + re.sub(r'(\\*)("|$)', lambda m: m[1] * 2 + ("\\" + m[2] if m[2] else ""), text) + '"'


def _as_typed(number: re.Match[str]) -> str:
    """Quote a number that parsing would respell, such as 1.10. An option's own type then decides what it means."""
    is_plain = re.fullmatch(r"0|-?[1-9]\d*", number[0]) or ("_" not in number[0] and number[0] == str(float(number[0])))
    return number[0] if is_plain else _quoted(number[0])


def _interval(key: str, sweep: IntervalSweep, text: str) -> Axis:
    assert sweep.start is not None and sweep.end is not None
    interval = Interval(sweep.start, sweep.end, isinstance(sweep.start, int), "log" in sweep.tags)
    require(interval.low < interval.high, f"{key}={text}: the first number must be the lower.")
    require(interval.low > 0 or not interval.log, f"{key}={text}: a logarithmic interval must start above 0.")
    return Axis([f"{key}={interval.low}", f"{key}={interval.high}"], interval)


def _check_range(override: str, arguments: str) -> None:
    """Refuse a range that is empty or too long, before Hydra lists it."""
    try:
        numbers = [float(argument.rpartition("=")[2]) for argument in arguments.split(",")]
    except ValueError:
        return
    start, stop, step = [*([0] if len(numbers) == 1 else []), *numbers, 1][:3]
    count = (stop - start) / step if step else 0
    require(count > 0, f"{override}: the range is empty. Give its start, its end and a step that leads there.")
    require(count <= MOST_POINTS, f"{override}: a sweep has at most {MOST_POINTS:,} points. Give fewer values.")


def _axis(override: str, sweeping: bool, folders: Sequence[Path]) -> Axis:
    """Parse one override.

    Text that Hydra's grammar cannot take is quoted for it. `folders` hold the groups that glob() looks at.
    """
    key, equals, value = override.partition("=")
    require(equals or key.startswith("~"), f'"{override}" is not an override. Write key=value.')
    if not re.search("[\"'(]", value):
        value = _NUMBER.sub(_as_typed, value)
    for arguments in re.findall(r"range\(([^()]*)\)", value):
        _check_range(override, arguments)
    require(
        value.count("[") + value.count("{") + value.count("(") <= _MOST_BRACKETS,
        f"{key}: has over {_MOST_BRACKETS} brackets. Write it more simply.",
    )
    try:
        parsed = OverridesParser.create().parse_override(f"{key}={value}" if equals else key)
    except HydraException:
        require(re.fullmatch(r"[+~]*[A-Za-z_][\w./@]*", key, re.ASCII), f'"{key}" is not a key. Write key=value.')
        require(not value.startswith(("[", "{", '"', "'")), f"{override}: a bracket or quote is not closed. Mend it.")
        typed = override.partition("=")[2]
        return Axis([f"{key}={_quoted(part)}" for part in dict.fromkeys(typed.split(",") if sweeping else [typed])])
    if not parsed.is_sweep_override():
        return Axis([f"{key}={value}" if equals else key])
    if not sweeping and Path(typed := override.partition("=")[2]).exists():
        return Axis([f"{key}={_quoted(typed)}"])
    require(
        sweeping,
        f"{override} lists several values. Add -m or call run_sweep, or write {key}=[{value}] for a list.",
    )
    sweep = parsed.value()
    if isinstance(sweep, IntervalSweep):
        return _interval(key, sweep, value)
    if isinstance(sweep, Glob):
        names = sorted(choices_in(folders, key.lstrip("+")))
        require(sweep.filter(names), f"{override} matches no choice of a group. Check the key and the pattern.")
        choices: Iterator[str] = iter(sweep.filter(names))
    else:
        choices = itertools.islice(parsed.sweep_string_iterator(), MOST_POINTS + 1)
    listed = dict.fromkeys(choices)
    return Axis([f"{key}={choice}" for choice in (sorted(listed) if "shuffle(" in value else listed)])


def read_axes(overrides: Sequence[str], sweeping: bool, folders: Sequence[Path] = ()) -> list[Axis]:
    """Parse the overrides. Of two for one key, the later counts."""
    axes = [_axis(override, sweeping, folders) for override in overrides]
    last = {axis.key: axis for axis in axes}
    return [axis for axis in axes if last[axis.key] is axis]


def single(overrides: Sequence[str]) -> list[str]:
    """Return the overrides of one run, quoted where Hydra's grammar needs that."""
    return [axis.overrides[0] for axis in read_axes(overrides, sweeping=False)]


def grid(axes: Sequence[Axis]) -> list[Setting]:
    points = list(itertools.islice(itertools.product(*(axis.overrides for axis in axes)), MOST_POINTS + 1))
    require(0 < len(points) <= MOST_POINTS, f"a sweep needs from 1 to {MOST_POINTS:,} points. Change its values.")
    return [Setting.of(axes, point) for point in points]


def extremes(axes: Sequence[Axis]) -> list[Setting]:
    """Return points that together have each listed value and each end of an interval."""
    count = max((len(axis.overrides) for axis in axes), default=1)
    return [Setting.of(axes, [axis.overrides[min(i, len(axis.overrides) - 1)] for axis in axes]) for i in range(count)]


def title(overrides: Sequence[str], recipe: str) -> str:
    """Return what tells a run from others, in few words and the most telling first. The dashboard cuts off the rest."""
    options, files = [], []
    for override in overrides:
        key, _, value = masked_option(override.lstrip("+").replace('"', "")).partition("=")
        if re.match(r"(recipe|out|workspace|jobs|name|tracking|executor)\b", key):
            continue
        if re.fullmatch(r"(text|pairs)\.\w+|\w+\.(path|dev|\w*lexicon|teacher|files)", key):
            files.append("/".join(Path(value).parts[-2:]) if Path(value).is_dir() else Path(value).name)
        else:
            is_group = key in ("model", "decoder", "estimator", "corpus", "method", "adapt.schemes")
            options.append(value.strip("[]") if is_group else f"{key.rpartition('.')[2]}={value}")
    return " ".join([*options[::-1], *files, recipe])
