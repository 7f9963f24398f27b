"""A small automaton as SVG."""

from __future__ import annotations

from collections import Counter
from html import escape

import numpy as np

from asrlab.understanding.ecgi import FINAL, START, Automaton

_ROW, _GAP, _LETTER = 46, 30, 7.5
_TIP = (
    '<marker id="tip" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto">'
    '<path d="M0,0 7,3 0,6" fill="#667"/></marker>'
)


def draw(automaton: Automaton) -> str:
    """Draw an automaton. Each state stands in the column of the longest path to it."""
    column = np.zeros(len(automaton.labels), int)
    for _ in automaton.labels:
        np.maximum.at(column, automaton.targets, column[automaton.sources] + 1)
    symbols = list(automaton.symbols)
    names = [
        {START: "start", FINAL: "end"}.get(state) or symbols[label] for state, label in enumerate(automaton.labels)
    ]
    widths = np.zeros(column.max() + 1)
    np.maximum.at(widths, column, [_LETTER * len(name) + 14 for name in names])
    left, filled = np.cumsum(widths + _GAP) - widths - _GAP / 2, Counter[int]()
    boxes = []
    for state_column in column.tolist():
        filled[state_column] += 1
        boxes.append((left[state_column], filled[state_column] * _ROW, widths[state_column]))
    parts = []
    for source, target in zip(automaton.sources, automaton.targets, strict=True):
        (x1, y1, width), (x2, y2, _) = boxes[source], boxes[target]
        lift = 34 if column[target] - column[source] > 1 and y1 == y2 else 0
        bend = f"{x1 + width + 20},{y1 - lift} {x2 - 20},{y2 - lift}"
        parts.append(
            f'<path d="M{x1 + width},{y1} C{bend} {x2},{y2}" fill="none" stroke="#667" marker-end="url(#tip)"/>'
        )
    for name, (x, y, width) in zip(names, boxes, strict=True):
        parts.append(f'<rect x="{x}" y="{y - 11}" width="{width}" height="22" rx="9" fill="#e3f0fa" stroke="#0072B2"/>')
        parts.append(f'<text x="{x + width / 2}" y="{y + 4}" text-anchor="middle">{escape(name)}</text>')
    size = f'width="{(widths + _GAP).sum():.0f}" height="{(max(filled.values()) + 1) * _ROW}"'
    font = 'font-family="monospace" font-size="12"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{_TIP}{"".join(parts)}</svg>\n'
