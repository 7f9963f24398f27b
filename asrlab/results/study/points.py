"""A study's points, and the role of each key in which they differ."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asrlab.core.errors import nearest, require
from asrlab.results.stored import Result

SEED = "seed"
AXES = {"adapt.minutes": "Minutes of each speaker", "corpus.train_minutes": "Minutes of transcribed speech"}
CHOOSES_RECOGNISER = re.compile(r"recipe|recogniser|(model|decoder|combine)(\.(path|name|url|function|command))?")
_NEVER_TUNED = ("corpus.dev", "text.dev")
_TEST_INPUTS = ("corpus.audio", "corpus.text", "text.test", "pairs.test")


@dataclass(frozen=True)
class StudyOptions:
    """The keys of `sweep` that shape the table."""

    columns: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    replicates: list[str] = field(default_factory=list)
    baseline: str | None = None
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        keys = [*self.columns, *self.rows, *self.replicates]
        require(len(set(keys)) == len(keys), "sweep.columns, sweep.rows and sweep.replicates name one key twice.")


class Traits(NamedTuple):
    """What tells whether a key changes the test data or the recogniser."""

    test_data: str
    recogniser: str

    @classmethod
    def of(cls, inputs: Mapping[str, str], config: Mapping[str, Any]) -> Traits:
        tested = [inputs.get(role) for role in _TEST_INPUTS]
        if tested[0]:
            tested[2] = None  # a test text that comes with speech judges no system
        rules = {name: value for name, value in config.get("normalise", {}).items() if name != "language"}
        recogniser = inputs.get("model"), inputs.get("recogniser"), config.get("decoder", {}).get("_target_")
        return cls(repr([tested, rules, config.get("scoring")]), repr(recogniser))


class Outcome(NamedTuple):
    """A finished point."""

    name: str
    values: Mapping[str, str]  # of the swept keys
    result: Result

    @property
    def is_tested(self) -> bool:
        return not self.result.findings.dev_only

    @property
    def traits(self) -> Traits:
        return Traits.of(self.result.record.inputs, self.result.config)

    def at(self, keys: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.values.get(key, "") for key in keys)

    def setting(self, replicates: Collection[str]) -> str:
        """Return its name without the keys that only repeat it."""
        name = self.name
        for key in replicates:
            name = re.sub(rf"(^| )\+*{re.escape(key)}={re.escape(self.values.get(key, ''))}", "", name)
        return name.strip() or self.result.record.recipe


@dataclass(frozen=True)
class Roles:
    """The swept keys, by what happens to them."""

    columns: Sequence[str] = ()  # each value is a test set
    rows: Sequence[str] = ()  # the values are shown side by side
    axes: Sequence[str] = ()  # amounts of speech, which give rows and a curve
    replicates: Sequence[str] = ()  # the values give a mean and a spread
    tuned: Sequence[str] = ()  # the best value is chosen within each cell

    @property
    def keys(self) -> list[str]:
        return [*self.columns, *self.rows, *self.axes, *self.replicates, *self.tuned]


def _follows(values: Sequence[object], groups: Sequence[object]) -> bool:
    """Return whether points of the same group always have the same value."""
    return len(set(zip(groups, values, strict=True))) == len(set(groups))


def assign_roles(points: Sequence[tuple[Mapping[str, str], Traits]], options: StudyOptions) -> Roles:
    """Give each swept key the role that the options name, or else its usual one."""
    keys = list(dict.fromkeys(key for values, _ in points for key in values))
    for option in ("columns", "rows", "replicates"):
        for key in getattr(options, option):
            require(key in keys, f"sweep.{option}: the points do not differ in {key}. {nearest(key, keys)}")
    named_rows = [key for key in keys if CHOOSES_RECOGNISER.fullmatch(key)]
    by_named_rows = [tuple(map(values.get, named_rows)) for values, _ in points]
    test_data = [traits.test_data for _, traits in points]
    recognisers = [traits.recogniser for _, traits in points]

    def role(key: str) -> str:
        if given := next((name for name in ("columns", "rows", "replicates") if key in getattr(options, name)), None):
            return given
        if key == SEED or key in AXES or key in named_rows:
            return "replicates" if key == SEED else "axes" if key in AXES else "rows"
        values = [point_values.get(key) for point_values, _ in points]
        if len(set(test_data)) > 1 and _follows(values, test_data):
            return "columns"
        changes_recogniser = not _follows(recognisers, by_named_rows) and _follows(values, recognisers)
        return "rows" if changes_recogniser or key in _NEVER_TUNED else "tuned"

    by_role: dict[str, list[str]] = {}
    for key in keys:
        by_role.setdefault(role(key), []).append(key)
    return Roles(**by_role)


@dataclass(frozen=True)
class Points:
    """All that a study is made from."""

    outcomes: Sequence[Outcome]
    roles: Roles
    options: StudyOptions = field(default_factory=StudyOptions)
    defaults: Sequence[Outcome] = ()  # with no tuned key set; they need not be among the outcomes
    title: str = "study"

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], options: StudyOptions | None = None, **others: Any) -> Points:
        options = options or StudyOptions()
        roles = assign_roles([(point.values, point.traits) for point in outcomes], options)
        return cls(outcomes, roles, options, **others)

    @property
    def results(self) -> list[Result]:
        return list({point.result.folder: point.result for point in (*self.outcomes, *self.defaults)}.values())
