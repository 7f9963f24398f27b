"""Kaldi's topology, transitions and tree: which HMM a phone gets in a context."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array, offsets_of
from asrlab.core.errors import require
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.models.gmm.phones import mark_positions
from asrlab.wfst.phonetics import Hmm

_PDF_CLASS = -1
POSITION = re.compile(r"_[BIES]$")


class _TopologyState(NamedTuple):
    pdf_class: int
    self_loop_class: int  # in a chain model, the frames after a state's first have another pdf
    targets: tuple[int, ...]

    @property
    def has_two_pdfs(self) -> bool:
        return self.pdf_class != self.self_loop_class


Topology = dict[int, list[_TopologyState]]
Transitions = dict[tuple[int, int, int, int], tuple[float, ...]]
"""The probabilities by phone, HMM state, pdf and self-loop pdf, in the order of the transition ids."""


class _Question(NamedTuple):
    """A node of the tree. Its key is a place in the context window, or the pdf class."""

    key: int
    branches: dict[int, _Question | int | None]
    otherwise: _Question | int | None


class TransitionIds(NamedTuple):
    states: Array  # the pdf of each transition id
    starts_word: Array


def _read_topology(stream: KaldiStream) -> dict[int, list[_TopologyState]]:
    stream.expect("<Topology>")
    topology: dict[int, list[_TopologyState]] = {}
    if stream.binary:
        phones, entry_of, count = stream.integers(), stream.integers(), stream.integer()
        has_self_loop_classes = count == -1
        count = stream.integer() if has_self_loop_classes else count
        entries = []
        for _ in range(count):
            states = []
            for _ in range(stream.integer()):
                pdf_class = stream.integer()
                self_loop_class = stream.integer() if has_self_loop_classes else pdf_class
                arcs = [(stream.integer(), stream.real()) for _ in range(stream.integer())]
                states.append(_TopologyState(pdf_class, self_loop_class, tuple(target for target, _ in arcs)))
            entries.append(states)
        stream.expect("</Topology>")
        return {phone: entries[entry_of[phone]] for phone in phones}
    while stream.token() == "<TopologyEntry>":
        stream.expect("<ForPhones>")
        phones, states = list(map(int, iter(stream.token, "</ForPhones>"))), []
        while stream.token() == "<State>":
            fields = list(iter(stream.token, "</State>"))
            classes = [int(fields[i + 1]) for i, name in enumerate(fields) if name.endswith("PdfClass>")] or [-1]
            targets = tuple(int(fields[i + 1]) for i, name in enumerate(fields) if name == "<Transition>")
            states.append(_TopologyState(classes[0], classes[-1], targets))
        topology |= dict.fromkeys(phones, states)
    return topology


def read_node(stream: KaldiStream) -> _Question | int | None:
    kind = stream.token()
    if kind in ("NULL", "CE"):
        return stream.integer() if kind == "CE" else None
    key = stream.integer()
    if kind == "TE":
        size = stream.integer()
        stream.expect("(")
        question = _Question(key, {value: read_node(stream) for value in range(size)}, None)
        stream.expect(")")
        return question
    values = stream.integers()
    stream.expect("{")
    question = _Question(key, dict.fromkeys(values, read_node(stream)), read_node(stream))
    stream.expect("}")
    return question


@dataclass(frozen=True, eq=False)
class KaldiPhonetics:
    names: tuple[str, ...]  # by Kaldi's phone id
    silence: str
    topology: dict[int, list[_TopologyState]]
    transitions: Transitions
    tree: _Question | int | None
    width: int
    centre: int
    _hmms: dict[tuple[int, tuple[tuple[int, int], ...]], Hmm] = field(default_factory=dict)

    @cached_property
    def _ids(self) -> dict[str | None, int]:
        return {None: 0, **{self.names[phone]: phone for phone in self.topology}}

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(POSITION.sub("", name) for name in self._ids if name))

    @property
    def silences(self) -> tuple[str, str, str]:
        return self.silence, self.silence, self.silence

    def mark(self, phones: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            name if name in self._ids else bare for name, bare in zip(mark_positions(phones), phones, strict=True)
        )

    def _pdf(self, window: Sequence[int], pdf_class: int) -> int:
        node = self.tree
        while isinstance(node, _Question):
            node = node.branches.get(pdf_class if node.key == _PDF_CLASS else window[node.key], node.otherwise)
        return -1 if node is None else node

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        number = self._ids[phone]
        window = (self._ids[left], number, self._ids[right])[1 - self.centre :][: self.width]
        pdfs = []
        for state in self.topology[number][:-1]:
            pdf = self._pdf(window, state.pdf_class)
            pdfs.append((pdf, self._pdf(window, state.self_loop_class) if state.has_two_pdfs else pdf))
        if (key := (number, tuple(pdfs))) not in self._hmms:
            self._hmms[key] = self._build_hmm(*key)
        return self._hmms[key]

    def _build_hmm(self, phone: int, pdfs: Sequence[tuple[int, int]]) -> Hmm:
        """Build a phone's HMM. A state with two pdfs becomes two: one for its first frame, and one that loops."""
        states = self.topology[phone][:-1]
        rows = offsets_of(np.array([1 + state.has_two_pdfs for state in states])) + 1
        matrix, emitted = np.zeros((rows[-1] + 1, rows[-1] + 1), np.float32), list[int]()
        matrix[0, 1] = 1
        for i, (state, pair) in enumerate(zip(states, pdfs, strict=True)):
            require((phone, i, *pair) in self.transitions, "tree and final.mdl do not belong together. Check them.")
            targets = [rows[i + 1] - 1 if target == i else rows[target] for target in state.targets]
            matrix[rows[i] : rows[i + 1], targets] = self.transitions[phone, i, *pair]
            emitted += pair if state.has_two_pdfs else pair[:1]
        return Hmm(tuple(emitted), tuple(map(tuple, matrix.tolist())))

    @cached_property
    def transition_ids(self) -> TransitionIds:
        rows = [(0, False)]
        for phone, number, pdf, self_loop_pdf in self.transitions:
            state, starts_word = self.topology[phone][number], number == 0 and self.names[phone].endswith(("_B", "_S"))
            looping = (self_loop_pdf, starts_word and not state.has_two_pdfs)
            rows += [looping if target == number else (pdf, starts_word) for target in state.targets]
        return TransitionIds(*map(np.array, zip(*rows, strict=True)))

    def hmm_positions(self) -> tuple[Array, Array]:
        """The HMM state that each transition id leaves, and the one that it enters, as numbers.

        The first state of any phone is 0, and so is the way out of a phone, which leads to one.
        """
        numbers: dict[tuple[int, int], int] = {}

        def number(phone: int, state: int) -> int:
            is_edge = state in (0, len(self.topology[phone]) - 1)
            return 0 if is_edge else numbers.setdefault((phone, state), len(numbers) + 1)

        rows = [(-1, -1)]
        for phone, state, *_ in self.transitions:
            for target in self.topology[phone][state].targets:
                rows.append((-1, -1) if target == state else (number(phone, state), number(phone, target)))
        leaves, enters = np.array(rows).T
        return leaves, enters


def tree_pdfs(node: _Question | int | None) -> int:
    if isinstance(node, _Question):
        children = {id(child): child for child in (*node.branches.values(), node.otherwise)}
        return max(map(tree_pdfs, children.values()))
    return 0 if node is None else node + 1


def read_transitions(stream: KaldiStream) -> tuple[Topology, Transitions]:
    stream.expect("<TransitionModel>")
    topology = _read_topology(stream)
    kind = stream.token()
    if kind not in ("<Triples>", "<Tuples>"):
        raise ValueError(f"expected <Triples> and found {kind[:30]!r}")
    rows = [[stream.integer() for _ in range(4 if kind == "<Tuples>" else 3)] for _ in range(stream.integer())]
    stream.expect(kind.replace("<", "</"), "<LogProbs>")
    probabilities, transitions, at = np.exp(np.minimum(stream.vector(), 0)).tolist(), {}, 1
    for phone, state, *pdfs in rows:
        arcs = len(topology[phone][state].targets)
        transitions[phone, state, pdfs[0], pdfs[-1]] = tuple(probabilities[at : at + arcs])
        at += arcs
    if at != len(probabilities) or any(not 0 <= t < len(s) for s in topology.values() for x in s for t in x.targets):
        raise ValueError("the transitions do not match the topology")
    stream.expect("</LogProbs>", "</TransitionModel>")
    return topology, transitions
