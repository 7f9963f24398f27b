"""Kaldi's topology, transitions and tree: which HMM a phone gets in a context."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.models.gmm.kaldi.folder import (
    ONLY_GMM,
)
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.models.gmm.phones import mark_positions
from asrlab.wfst.phonetics import Hmm

_PDF_CLASS = -1
POSITION = re.compile(r"_[BIES]$")


class _TopologyState(NamedTuple):
    pdf_class: int
    targets: tuple[int, ...]


Topology = dict[int, list[_TopologyState]]
Transitions = dict[tuple[int, int, int], tuple[float, ...]]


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
        if count == -1:
            raise InputError(f"this is a chain (neural) model, which is not supported. {ONLY_GMM}")
        entries = []
        for _ in range(count):
            states = []
            for _ in range(stream.integer()):
                pdf_class, arcs = stream.integer(), [(stream.integer(), stream.real()) for _ in range(stream.integer())]
                states.append(_TopologyState(pdf_class, tuple(target for target, _ in arcs)))
            entries.append(states)
        stream.expect("</Topology>")
        return {phone: entries[entry_of[phone]] for phone in phones}
    while stream.token() == "<TopologyEntry>":
        stream.expect("<ForPhones>")
        phones, states = list(map(int, iter(stream.token, "</ForPhones>"))), []
        while stream.token() == "<State>":
            fields = list(iter(stream.token, "</State>"))
            if "<ForwardPdfClass>" in fields:
                raise InputError(f"this is a chain (neural) model, which is not supported. {ONLY_GMM}")
            targets = tuple(int(fields[i + 1]) for i, name in enumerate(fields) if name == "<Transition>")
            states.append(_TopologyState(int(fields[2]) if "<PdfClass>" in fields else -1, targets))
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
    transitions: dict[tuple[int, int, int], tuple[float, ...]]  # by (phone, HMM state, pdf), in transition-id order
    tree: _Question | int | None
    width: int
    centre: int
    _hmms: dict[tuple[int, ...], Hmm] = field(default_factory=dict)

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
        emitting = self.topology[number][:-1]
        pdfs = tuple(self._pdf(window, state.pdf_class) for state in emitting)
        if (number, *pdfs) not in self._hmms:
            matrix = np.zeros((len(pdfs) + 2, len(pdfs) + 2), np.float32)
            matrix[0, 1] = 1
            for i, (state, pdf) in enumerate(zip(emitting, pdfs, strict=True)):
                require((number, i, pdf) in self.transitions, "tree and final.mdl do not belong together. Check them.")
                matrix[i + 1, np.add(state.targets, 1)] = self.transitions[number, i, pdf]
            self._hmms[number, *pdfs] = Hmm(pdfs, tuple(map(tuple, matrix.tolist())))
        return self._hmms[number, *pdfs]

    @cached_property
    def transition_ids(self) -> TransitionIds:
        rows = [(0, False)]
        for (phone, state, pdf), arcs in self.transitions.items():
            rows += [(pdf, state == 0 and self.names[phone].endswith(("_B", "_S")))] * len(arcs)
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
        for phone, state, _ in self.transitions:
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
    stream.expect("<Triples>")
    triples = [(stream.integer(), stream.integer(), stream.integer()) for _ in range(stream.integer())]
    stream.expect("</Triples>", "<LogProbs>")
    probabilities, transitions, at = np.exp(np.minimum(stream.vector(), 0)).tolist(), {}, 1
    for phone, state, pdf in triples:
        arcs = len(topology[phone][state].targets)
        transitions[phone, state, pdf] = tuple(probabilities[at : at + arcs])
        at += arcs
    if at != len(probabilities) or any(not 0 <= t < len(s) for s in topology.values() for x in s for t in x.targets):
        raise ValueError("the transitions do not match the topology")
    stream.expect("</LogProbs>", "</TransitionModel>")
    return topology, transitions
