"""An HTK model set as its two file formats give it, and the GMM-HMM that it makes."""

from __future__ import annotations

import bisect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.models.gmm.gaussians import Gaussians, Mixtures
from asrlab.models.gmm.htk.features import HtkFrontEnd
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.phones import contexts
from asrlab.wfst.phonetics import Hmm

_CENTRE = re.compile(r"(?:[^-]*-)?([^+]*)")


def centre_phone(name: str) -> str:
    match = _CENTRE.match(name)
    assert match is not None
    return match[1]


@dataclass(frozen=True, eq=False)
class HtkPhonetics:
    physical: dict[str, Hmm]
    logical: dict[str, str]  # left-phone+right, a biphone or a phone: the physical HMM's name
    silences: tuple[str, str, str]

    @cached_property
    def _any_context(self) -> dict[str, str]:
        return {centre_phone(name): name for name in reversed(self.logical)}

    @property
    def phones(self) -> list[str]:
        return sorted(self._any_context)

    def mark(self, phones: Sequence[str]) -> tuple[str, ...]:
        return tuple(phones)

    def _name(self, left: str | None, phone: str, right: str | None) -> str | None:
        start, pause, end = self.silences
        lefts, rights = ([start] if left in (None, pause) else []), ([end] if right in (None, pause) else [])
        names = [f"{a}-{phone}+{b}" for a in (left, *lefts) for b in (right, *rights)]
        names += [f"{phone}+{right}", f"{left}-{phone}", phone]
        return next((name for name in names if name in self.logical), None)

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        """Return the triphone; failing that a biphone, the phone alone, or the phone in some other context."""
        return self.physical[self.logical[self._name(left, phone, right) or self._any_context[phone]]]

    def lacking(self, words: Sequence[tuple[str, ...]], listed: bool) -> list[str]:
        """Return the triphones that these words need, and for which another HMM has to stand in.

        Where an HMM list was given, biphones at a word's edges do not count: a word-internal model has just those.
        """
        dependent = {centre_phone(name) for name in self.logical if "-" in name and "+" in name}
        dependent -= {*self.silences, "sp"}
        inner = {triple for word in words for triple in zip(word, word[1:], word[2:], strict=False)}
        names = []
        for left, phone, right in contexts(words, self.silences[0], self.silences[2]):
            stand_in = self._name(left, phone, right)
            spoken = not {left, right} & {None, "sp", *self.silences}
            within = spoken and ((left, phone, right) in inner or not listed)
            if phone in dependent and (stand_in is None or (within and not ("-" in stand_in and "+" in stand_in))):
                names.append(f"{left}-{phone}+{right}")
        return sorted(names)


class Mixture(NamedTuple):
    gaussians: tuple[int, ...]
    weights: Array


class State(NamedTuple):
    streams: list[Mixture]
    exponents: Array | None


@dataclass
class HtkSet:
    """What a parser fills in. Its methods raise ValueError or LookupError for a set that makes no sense."""

    kind: str = "USER"
    widths: list[int] = field(default_factory=list)  # of the streams
    gaussians: list[tuple[Array, Array]] = field(default_factory=list)  # (mean, variance)
    states: list[State] = field(default_factory=list)
    hmms: dict[str, Hmm] = field(default_factory=dict)
    analysis: dict[str, Any] = field(default_factory=dict)  # front-end settings that the file holds

    def add_hmm(self, name: str, states: Sequence[int], transitions: Array) -> None:
        if (
            not states
            or transitions.shape != (len(states) + 2,) * 2
            or not all(0 <= s < len(self.states) for s in states)
        ):
            raise ValueError(f'the states and transitions of "{name}" do not match')
        if not ((transitions >= 0) & (transitions < 1.001)).all() or not transitions[0, 1:-1].any():
            raise ValueError(f'the transitions of "{name}" are not probabilities')
        self.hmms[name] = Hmm(tuple(states), tuple(map(tuple, transitions.astype(np.float32).tolist())))

    def _stream(self, index: int) -> tuple[Mixtures, Gaussians]:
        """Return one stream's mixtures. States that mix the same Gaussians share a codebook."""
        stream_states = [state.streams[index] for state in self.states]
        codebooks = {
            members: i for i, members in enumerate(dict.fromkeys(mixture.gaussians for mixture in stream_states))
        }
        used = [self.gaussians[i] for members in codebooks for i in members]
        exponents = np.array([1 if state.exponents is None else state.exponents[index] for state in self.states])
        mixtures = Mixtures.of(
            list(map(len, codebooks)),
            [codebooks[m.gaussians] for m in stream_states],
            [m.weights for m in stream_states],
            exponents,
        )
        return mixtures, Gaussians.checked(
            np.stack([mean for mean, _ in used]), np.stack([variance for _, variance in used])
        )

    def model(self, logical: dict[str, str], silences: Sequence[str], files: dict[str, Path]) -> GmmHmm:
        if not self.hmms:
            raise ValueError("it defines no HMM")
        mixtures, gaussians = zip(*map(self._stream, range(len(self.states[0].streams))), strict=True)
        logical = logical or {name: name for name in self.hmms}
        phones = sorted({centre_phone(name) for name in logical})
        phonetics = HtkPhonetics(self.hmms, logical, _choose_silences(phones, silences))
        state_phones = np.zeros(len(self.states), np.int64)
        for name, hmm in sorted(self.hmms.items(), key=lambda item: centre_phone(item[0]) in phonetics.silences):
            phone = centre_phone(name)
            quiet = phone in (*phonetics.silences, "sp")
            state_phones[list(hmm.states)] = -1 if quiet else bisect.bisect_left(phones, phone)
        front_end = HtkFrontEnd(self.kind, sum(stream.dimension for stream in gaussians), **self.analysis)
        return GmmHmm("htk", mixtures, gaussians, state_phones, phonetics, front_end, files)


def _choose_silences(phones: Sequence[str], given: Sequence[str]) -> tuple[str, str, str]:
    if given:
        require(len(given) in (1, 3), "model.silences takes one phone, or three: start, pause and end.")
        require(set(given) <= set(phones), f"model.silences names a phone that the model lacks: {' '.join(given)}")
    for start, pause, end in (
        [(*given, *given, *given)[:3]] if given else [("silB", "sp", "silE"), ("sil",) * 3, ("SIL",) * 3]
    ):
        if {start, pause, end} <= set(phones):
            return start, pause, end
    raise InputError("the model has no phone named sil, SIL, or silB, sp and silE. Name its own in model.silences.")
