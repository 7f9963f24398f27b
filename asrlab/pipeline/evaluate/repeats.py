"""Counting the test sentences that repeat a run's own texts, and its figures without them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab.core.warnings import note
from asrlab.pipeline.lm.texts import load_text
from asrlab.results.records import Repeats
from asrlab.scoring.overlap import NEAR, edits_to_nearest, quoted_words
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext

_FEW_WORDS = 0.05  # as a share of the test words


@dataclass(frozen=True)
class Repeated:
    edits: Mapping[str, int]  # for each test sentence, to the nearest that was seen

    def beyond(self, edits: int) -> list[str]:
        return [key for key, distance in self.edits.items() if distance > edits]

    def figures(self, measure: Callable[[Sequence[str]], float | None]) -> Repeats:
        """Return the figures on repeated and on new sentences. `measure` gives a figure for some of the sentences."""
        inexact, new, count = self.beyond(0), self.beyond(NEAR), len(self.edits)
        without_exact, without_near = (measure(keys) if keys else None for keys in (inexact, new))
        return Repeats(count, count - len(inexact), count - len(new), without_exact, without_near)


def find_repeats(
    context: RunContext, tested: Mapping[str, Sequence[str]], seen: Mapping[str, Stage]
) -> Repeated | None:
    """Find the test sentences that repeat a training text.

    `seen` has the texts that the run learns from, by their keys.
    """
    if not (tested and seen):
        return None
    sentences = [" ".join(words) for words in tested.values()]

    def compare(text: Stage) -> Any:
        def build(folder: Path) -> None:
            references, sentences = list(tested.values()), load_text(text)
            quoted = quoted_words(references, sentences)
            # A reference of several sentences is as far from the text as it has words outside the text's sentences.
            edits = [
                min(nearest, len(words) - count) if count else nearest
                for words, nearest, count in zip(
                    references, edits_to_nearest(references, sentences), quoted, strict=True
                )
            ]
            write_json(folder / "repeats.json", {"edits": edits, "quoted": quoted})

        return context.stage("repeats", [sentences, text], build, version=2).json("repeats.json")

    comparisons = {name: compare(text) for name, text in seen.items()}
    edits = {name: comparison["edits"] for name, comparison in comparisons.items()}
    repeated = Repeated({key: min(distances) for key, *distances in zip(tested, *edits.values(), strict=True)})
    if near := [key for key, distance in repeated.edits.items() if distance <= NEAR]:
        where = " or ".join(name for name, distances in edits.items() if min(distances) <= NEAR)
        note(
            f"{len(near)} of {len(tested)} test sentences are also in {where}, {len(tested) - len(repeated.beyond(0))} "
            'exactly and the rest within two word edits. That flatters the figures; "New" leaves them out.',
            near,
            # The answer itself gives the figures without them.
            is_routine=len(near) < len(tested) / 2,
        )
    for name, comparison in comparisons.items():
        quoted = {key: n for key, n in zip(tested, comparison["quoted"], strict=True) if n and key not in near}
        if quoted:
            note(
                f"{len(quoted)} longer references hold whole sentences of {name}: {sum(quoted.values()):,} of the "
                f"{sum(map(len, tested.values())):,} test words. That flatters the figures.",
                quoted,
                is_routine=sum(quoted.values()) < _FEW_WORDS * sum(map(len, tested.values())),
            )
    return repeated
