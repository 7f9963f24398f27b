"""What Julius prints for an utterance."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.core.process import ProgramError
from asrlab.engines.numbered_words import word_number
from asrlab.lm.text import BOS, EOS
from asrlab.models.gmm.model import GmmHmm
from asrlab.wfst.frame_model import word_spans

_SPAN = re.compile(r"^\[\s*(\d+)\s+(\d+)\]\s+\S+\s+(.*)$", re.MULTILINE)
_STATE = re.compile(r"(?:\S+\[)?([^\s\[\]]+)\]? #(\d+)( \(sp\))?")
_GRAPH_WORD = re.compile(r"^(\d+): .*$", re.MULTILINE)
# What Julius prints when its second pass gives up or loses hypotheses, and what that means for the result.
_TROUBLES = {
    "got no candidates, output 1st pass result": "got no result from Julius's second pass, so its first pass's stands",
    "num of popped hypotheses reached the limit": "overflowed Julius's second pass (raise -m in decoder.options)",
}
Hmms = Mapping[str, Sequence[int]]
"""The states of each physical HMM."""


def _between(text: str, opening: str) -> str:
    """Return the lines under a heading such as `-- state alignment --`."""
    return text.partition(opening)[2].partition("=== end")[0]


def _states(block: str, frames: int, hmms: Hmms, pause: str) -> tuple[int, ...]:
    states = np.full(frames, -1)
    for first, last, unit in _SPAN.findall(_between(block, "-- state alignment --")):
        if match := _STATE.match(unit):
            hmm_states, index = hmms.get(match[1], ()), int(match[2]) - 1
            if match[3]:  # a short pause's states are numbered on from the phone's
                hmm_states, index = hmms.get(pause, ()), index - len(hmm_states)
            if 0 <= index < len(hmm_states):
                states[int(first) : int(last) + 1] = hmm_states[index]
    return tuple(states.tolist()) if states.max() >= 0 else ()


def word_pairs(graph: str, best: Sequence[int]) -> Array | None:
    """Return the numbered words that follow each other in a word graph, with or without a pause between them."""
    numbers, following = {}, {}
    for match in _GRAPH_WORD.finditer(graph):
        name, right = re.search(r'name="([^"]*)"', match[0]), re.search(r"right=([\d,]+)", match[0])
        if name:
            numbers[match[1]], following[match[1]] = word_number(name[1]), right[1].split(",") if right else []

    def words_after(node: str) -> set[int]:
        nexts = [other for other in following[node] if other in numbers]
        return {word for other in nexts for word in ([numbers[other]] if numbers[other] else words_after(other))}

    pairs = [(numbers[node], word) for node in numbers if numbers[node] for word in sorted(words_after(node))]
    return np.array([*pairs, *itertools.pairwise([BOS, *best, EOS])]) if numbers else None


def parse_result(
    block: str, frames: int, model: GmmHmm, hmms: Hmms, pause: str, is_spoken: Callable[[str], bool]
) -> Hypothesis:
    """Parse one utterance's output, which uses the dictionary's names and outputs. `pause` is the HMM of -iwsp."""
    sentence = re.search(r"^wseq1:(.*)\n", block, re.MULTILINE)
    if sentence is None:
        if failed := re.search(r"^<(search failed|input rejected[^>]*)>|input too short", block, re.MULTILINE):
            return Hypothesis(failure=f"Julius: {failed[0].strip('<>')}")
        raise ProgramError("Julius gave no result for an utterance.")
    if "=== end forced alignment" not in block.partition("-- state alignment --")[2]:
        raise ProgramError("Julius's output was cut short.")
    names = [name for name in sentence[1].split(" ") if name]
    spoken = [i for i, name in enumerate(names) if is_spoken(name)]
    scores = re.search(r"^cmscore1:(.*)$", block, re.MULTILINE)
    confidences = [float(value) for value in scores[1].split()] if scores else []
    rows = _SPAN.findall(_between(block, "-- word alignment --"))
    states, is_aligned = _states(block, frames, hmms, pause), len(rows) == len(names)
    spans: tuple[tuple[int, int], ...] = ()
    if states and is_aligned:
        spans = word_spans(np.array([int(rows[i][0]) for i in spoken], int), model.silent[list(states)])
    return Hypothesis(
        tuple(names[i] for i in spoken),
        states,
        spans,
        tuple(confidences[i] for i in spoken) if len(confidences) == len(names) and any(confidences) else (),
        caveats=tuple(caveat for sign, caveat in _TROUBLES.items() if sign in block)[:1],
        outputs=tuple(rows[i][2].partition("[")[2].rpartition("]")[0] for i in spoken) if is_aligned else (),
    )
