"""ROVER: align several hypotheses word by word and let them vote."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

_Slot = list[str | None]  # each system's word at one place


def _add(slots: list[_Slot], words: Sequence[str], systems: int) -> list[_Slot]:
    """Align one more hypothesis at the least cost. A word is free in a slot that already has it."""
    steps = np.arange(len(words) + 1)
    costs = [steps]
    for slot in slots:
        row = costs[-1] + (None not in slot)
        row[1:] = np.minimum(row[1:], costs[-1][:-1] + np.array([word not in slot for word in words], int))
        costs.append(np.minimum.accumulate(row - steps) + steps)
    merged: list[_Slot] = []
    i, j = len(slots), len(words)
    while i or j:
        if i and j and costs[i][j] == costs[i - 1][j - 1] + (words[j - 1] not in slots[i - 1]):
            i, j = i - 1, j - 1
            merged.append([*slots[i], words[j]])
        elif i and costs[i][j] == costs[i - 1][j] + (None not in slots[i - 1]):
            i -= 1
            merged.append([*slots[i], None])
        else:
            j -= 1
            merged.append([*[None] * systems, words[j]])
    return merged[::-1]


def rover_choices(hypotheses: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
    """Return each winning word as (hypothesis, place in it). A tie goes to the earlier hypothesis."""
    slots: list[_Slot] = []
    for systems, words in enumerate(hypotheses):
        slots = _add(slots, words, systems)
    choices, places = [], [0] * len(hypotheses)
    for slot in slots:
        winner = Counter(slot).most_common(1)[0][0]
        if winner is not None:
            choices.append((slot.index(winner), places[slot.index(winner)]))
        places = [place + (word is not None) for place, word in zip(places, slot, strict=True)]
    return choices


def rover(hypotheses: Sequence[Sequence[str]]) -> tuple[str, ...]:
    return tuple(hypotheses[system][place] for system, place in rover_choices(hypotheses))
