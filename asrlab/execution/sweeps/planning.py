"""Which points a sweep has: those of this command, those that its folder has finished, and the default ones."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.config.axes import Axis, Setting
from asrlab.config.schema import Config
from asrlab.core.credentials import masked_option
from asrlab.core.errors import InputError
from asrlab.execution.sweeps.folder import DEFAULT
from asrlab.execution.sweeps.points import Identity, Places, Point
from asrlab.results.stored import FORMAT
from asrlab.results.study.loose_runs import value_text
from asrlab.results.study.points import Roles, StudyOptions, assign_roles

Compose = Callable[[list[str]], Config]
_WITHOUT_DEFAULT = re.compile(r"\+|recipe$|(text|pairs)\.|\w+\.(path|dev|files|\w*lexicon)$")
_CHOOSES_PROGRAM = re.compile(r"\b(program|command|allow_commands|function|url|_target_|experiment)\b *[=:]")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


class Member(NamedTuple):
    """A point of the sweep. It is known by its `identity`, however its overrides are spelt."""

    overrides: Sequence[str]
    config: Config
    identity: Identity

    def value(self, key: str) -> str:
        """Return a key's value as it was typed, or else as the config has it."""
        for override in self.overrides:
            if key_of(override) == key:
                return masked_option(override.replace('"', "")).partition("=")[2]
        try:
            return value_text(functools.reduce(lambda group, name: group[name], key.split("."), self.config.stored))
        except (KeyError, TypeError):
            return DEFAULT


class Membership:
    """`earlier` is the folder's record, whose finished points stay as long as today's fixed options give them."""

    def __init__(self, folder: Path, axes: Sequence[Axis], compose: Compose, earlier: Mapping[str, Any]) -> None:
        self._axes = axes
        self._compose = compose
        self._places = Places(folder)
        self._swept = [key_of(axis.key) for axis in axes if axis.is_swept]
        self._ever_swept = list(dict.fromkeys([*earlier.get("swept", ()), *self._swept]))
        self._earlier: Mapping[str, Sequence[str]] = earlier.get("overrides", {})
        self.members: dict[str, Member] = {}
        self.defaults: dict[str, Member] = {}
        self.keys = self._swept
        self.roles = Roles()

    def member(self, overrides: Sequence[str], config: Config | None = None) -> Member:
        config = config or self._compose(list(overrides))
        return Member(overrides, config, self._places.identity(config))

    def add(self, members: Iterable[Member]) -> list[Member]:
        """Add points, and return those that are new."""
        return [each for each in members if self.members.setdefault(each.identity.key, each) is each]

    def earlier_members(self, current: Sequence[Member]) -> list[Member]:
        """Return the folder's points that are still the same run, whether or not they are finished."""
        known = {member.identity.key: member for member in current}
        typed = [override for axis in self._axes for override in axis.overrides]
        fixed = [axis.overrides[0] for axis in self._axes if key_of(axis.key) not in self._ever_swept]
        members = []
        for key, overrides in self._earlier.items():
            varied = [override for override in overrides if key_of(override) in self._ever_swept]
            if key in known:
                members.append(known[key])
            elif all(override in typed for override in varied if _CHOOSES_PROGRAM.search(override)):
                with contextlib.suppress(InputError):
                    member = self.member([*fixed, *varied])
                    members += [member] if member.identity.key == key else []
        return members

    def assign_roles(self, others: Sequence[Member], options: StudyOptions) -> None:
        """Settle the keys that tell the points apart, and their roles. `others` stand for points that are to come."""
        members = [*self.members.values(), *others]
        self.keys = [key for key in self._ever_swept if key in self._swept or len({m.value(key) for m in members}) > 1]
        self.roles = assign_roles([(self.values(m), m.identity.traits) for m in members if m.identity.traits], options)

    def values(self, member: Member) -> dict[str, str]:
        return {key: member.value(key) for key in self.keys}

    def name(self, member: Member) -> str:
        if member.identity.key not in self.members:
            return DEFAULT
        return " ".join(map("=".join, self.values(member).items())) or member.config.settings.recipe

    def point(self, member: Member) -> Point:
        return self._places.point(self.name(member), member.config, member.identity)

    def _unset(self, member: Member, keys: Sequence[str], first: Member) -> Member | None:
        """Return the point without these keys, and with the first point's values of any other rows."""
        if any(_WITHOUT_DEFAULT.match(o.partition("=")[0]) for o in member.overrides if key_of(o) in keys):
            return None
        kept = [override for override in member.overrides if key_of(override) not in (*keys, *self.roles.rows)]
        rows = [override for override in first.overrides if key_of(override) in set(self.roles.rows) - set(keys)]
        with contextlib.suppress(InputError):
            return self.member([*rows, *kept])
        return None

    def find_defaults(self, members: Sequence[Member]) -> None:
        """Find the default point of each test set and replicate. One that the sweep lacks needs development data."""
        roles = self.roles
        repeated = [*roles.columns, *roles.axes, *roles.replicates]
        for member in {tuple(map(member.value, repeated)): member for member in members}.values():
            default = self._unset(member, [*roles.tuned, *roles.rows], members[0])
            if default is None or default.identity.key not in self.members:
                default = self._unset(member, roles.tuned, members[0]) if roles.tuned else None
            if default and not default.identity.problem:
                key, config = default.identity.key, default.config
                if key in self.members or config.corpus.dev or config.text.dev:
                    self.defaults[key] = self.members.get(key, default)

    def record(self, title: str, options: StudyOptions) -> dict[str, Any]:
        """Return the contents of sweep.json."""
        members = self.members.values()
        defaults = {self.point(member).folder.name: self.values(member) for member in self.defaults.values()}
        return {
            "format": FORMAT,
            "title": title,
            "points": {self.name(member): self.point(member).folder.name for member in members},
            "values": {self.name(member): self.values(member) for member in members},
            DEFAULT: next(iter(defaults), None),
            "defaults": defaults,
            "swept": self._ever_swept,
            "overrides": {key: list(map(masked_option, member.overrides)) for key, member in self.members.items()},
            "roles": dataclasses.asdict(self.roles),
            "study": {option.name: getattr(options, option.name) for option in dataclasses.fields(StudyOptions)},
        }


def single_changes(axes: Sequence[Axis]) -> list[Setting]:
    """Return the first point, and each that differs from it in one key. They show what each key of a search does."""
    first = [axis.overrides[0] for axis in axes]
    changed = ([[*first[:i], value, *first[i + 1 :]] for value in axis.overrides[1:]] for i, axis in enumerate(axes))
    return [Setting.of(axes, overrides) for overrides in (first, *itertools.chain(*changed))]
