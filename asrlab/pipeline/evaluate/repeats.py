"""Counting the test sentences that repeat a run's own texts, and its figures without them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrlab.core.warnings import counted, note
from asrlab.pipeline.lm.texts import load_text
from asrlab.results.records import Repeats
from asrlab.scoring.overlap import NEAR, Passage, Repeated, edits_to_nearest, quoted_passages
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext


@dataclass(frozen=True)
class Overlap:
    """How near the test sentences are to the texts that a run learns from."""

    edits: Mapping[str, int]  # for each test sentence, to the nearest that was seen
    passages: Mapping[str, Sequence[Passage]]  # the seen sentences inside longer ones

    def _beyond(self, edits: int) -> list[str]:
        return [key for key, distance in self.edits.items() if distance > edits]

    @property
    def repeated(self) -> Repeated:
        return Repeated([key for key, distance in self.edits.items() if distance <= NEAR], self.passages)

    def figures(self, measure: Callable[[Sequence[str]], float | None]) -> Repeats:
        """Return the figures without the repeats. `measure` gives a figure for some of the sentences."""
        inexact, new, count = self._beyond(0), self._beyond(NEAR), len(self.edits)
        without_exact, without_near = (measure(keys) if keys else None for keys in (inexact, new))
        return Repeats(count, count - len(inexact), count - len(new), without_exact, without_near)


def _compared(
    context: RunContext, sentences: Sequence[Sequence[str]], text: Stage, normalise: Normaliser | None
) -> Any:
    def build(folder: Path) -> None:
        seen, tested = load_text(text), sentences
        if normalise:
            seen = seen.respelt(normalise)
            tested = [[part for word in words for part in normalise(word)] for words in sentences]
        passages = quoted_passages(tested, seen)
        edits = edits_to_nearest(tested, seen)
        for i, words in enumerate(tested):
            # A reference of several sentences is as far from the text as it has words outside the text's sentences.
            if passages[i]:
                edits[i] = min(edits[i], len(words) - sum(stop - start for start, stop in passages[i]))
        write_json(folder / "repeats.json", {"edits": edits, "passages": passages})

    key = [[" ".join(words) for words in sentences], text, normalise]
    return context.stage("repeats", key, build, version=3).json("repeats.json")


def find_repeats(
    context: RunContext,
    tested: Mapping[str, Sequence[str]],
    seen: Mapping[str, Stage],
    normalise: Normaliser | None = None,
) -> Overlap | None:
    """Find the test sentences that repeat a training text.

    `seen` has the texts that the run learns from, by their keys. `normalise` undoes the spelling of an LM or a lexicon.
    """
    if not (tested and seen):
        return None
    comparisons = {name: _compared(context, list(tested.values()), text, normalise) for name, text in seen.items()}
    edits, passages = {}, {}
    for i, key in enumerate(tested):
        edits[key] = min(comparison["edits"][i] for comparison in comparisons.values())
        spans = [(start, stop) for comparison in comparisons.values() for start, stop in comparison["passages"][i]]
        if spans and edits[key] > NEAR:
            passages[key] = spans
    overlap = Overlap(edits, passages)
    if near := overlap.repeated.sentences:
        where = " or ".join(name for name, comparison in comparisons.items() if min(comparison["edits"]) <= NEAR)
        note(
            f"{len(near)} of {len(tested)} test sentences also occurred in {where}, {list(edits.values()).count(0)} "
            'exactly and the rest within two word edits. The answer and "New" leave them out.',
            near,
            is_routine=len(near) < len(tested),
        )
    if passages:
        note(
            f"{counted(passages, 'longer reference')} held whole sentences of a training text. "
            f'The answer and "New" leave '
            "those out.",
            passages,
            is_routine=True,
        )
    return overlap
