"""Counting the test sentences that repeat a run's own texts, and its figures without them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.notes import note
from asrlab.scoring.repeats import NEAR, edits_to_nearest
from asrlab.stages.bench import Bench
from asrlab.stages.texts import load_text
from asrlab.tracking.records import Repeats
from asrlab.workspace.cache import Stage, write_json


@dataclass(frozen=True)
class Repeated:
    edits: Mapping[str, int]  # for each test sentence, to the nearest that was seen

    def beyond(self, edits: int) -> list[str]:
        return [key for key, own in self.edits.items() if own > edits]

    def figures(self, measure: Callable[[Sequence[str]], float | None]) -> Repeats:
        """`measure` gives a figure for some of the sentences."""
        inexact, new, count = self.beyond(0), self.beyond(NEAR), len(self.edits)
        without_exact, without_near = (measure(keys) if keys else None for keys in (inexact, new))
        return Repeats(count, count - len(inexact), count - len(new), without_exact, without_near)


def find_repeats(bench: Bench, tested: Mapping[str, Sequence[str]], seen: Mapping[str, Stage]) -> Repeated | None:
    """`seen` has the texts that the run learns from, by their keys."""
    if not (tested and seen):
        return None
    sentences = [" ".join(words) for words in tested.values()]

    def edits_to(text: Stage) -> list[int]:
        def build(folder: Path) -> None:
            write_json(folder / "edits.json", edits_to_nearest(list(tested.values()), load_text(text)))

        return list(bench.stage("repeats", [sentences, text], build).json("edits.json"))

    edits = {name: edits_to(text) for name, text in seen.items()}
    repeated = Repeated({key: min(own) for key, *own in zip(tested, *edits.values(), strict=True)})
    if near := [key for key, own in repeated.edits.items() if own <= NEAR]:
        where = " or ".join(name for name, own in edits.items() if min(own) <= NEAR)
        note(
            f"{len(near)} of {len(tested)} test sentences are also in {where}, {len(tested) - len(repeated.beyond(0))} "
            'exactly and the rest within two word edits. That flatters the figures; "New" leaves them out.',
            near,
        )
    return repeated
