"""HTK's text model files: macros, tied states, mixtures, TMIX and streams."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError
from asrlab.models.gmm.htk.features import KINDS
from asrlab.models.gmm.htk.model_set import HtkSet, Mixture, State
from asrlab.models.gmm.model import GmmHmm
from asrlab.text.textfile import read_text
from asrlab.wfst.phonetics import Hmm

_TOKEN = re.compile(r'<[^<>\s]*>|"[^"\n]*"|[^\s<]+')
_IGNORED = {"<DIAGC>": 0, "<NULLD>": 0, "<HMMSETID>": 1}
_UNSUPPORTED = ("<FULLC>", "<LLTC>", "<XFORMC>", "<INVDIAGC>", "<INVCOVAR>", "<DPROB>", "<INPUTXFORM>", "~j")
_LARGEST_MIXTURE = 1 << 16


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens, self.at, self.set = _TOKEN.findall(text), 0, HtkSet()
        self._macros: dict[tuple[str, str], Any] = {}
        self._codebooks: dict[tuple[str, int], tuple[int, ...]] = {}
        self._bodies: dict[str, Callable[[], Any]] = {
            "~u": lambda: self._vector("<MEAN>"),
            "~v": lambda: self._vector("<VARIANCE>"),
            "~w": lambda: self._vector("<SWEIGHTS>"),
            "~m": self._gaussian,
            "~t": self._transitions,
            "~s": self._state,
        }

    def _peek(self) -> str:
        token: str = self.tokens[self.at] if self.at < len(self.tokens) else "the end"
        return token.upper() if token[0] == "<" else token

    def _take(self) -> str:
        if self.at >= len(self.tokens):
            raise ValueError("the file ends too soon")
        self.at += 1
        return str(self.tokens[self.at - 1]).strip('"')

    def _accept(self, keyword: str) -> bool:
        is_next = self._peek() == keyword
        self.at += is_next
        return is_next

    def _count(self, keyword: str) -> int:
        if not self._accept(keyword):
            cause = (
                "is not supported: only diagonal GMMs are" if self._peek() in _UNSUPPORTED else f"stands for {keyword}"
            )
            raise ValueError(f"{self._peek()[:30]} {cause}")
        return int(self._take())

    def _floats(self, count: int) -> Array:
        if not 0 < count <= len(self.tokens) - self.at:
            raise ValueError(f"{count} numbers cannot follow here")
        values = np.array(self.tokens[self.at : self.at + count], np.float32)
        self.at += count
        return values

    def _vector(self, keyword: str) -> Array:
        return self._floats(self._count(keyword))

    def _defined(self, kind: str, name: str) -> Any:
        if (kind, name) not in self._macros:
            raise ValueError(f'{kind} "{name}" is not defined above; join macro files before the HMMs into one file')
        return self._macros[kind, name]

    def _part(self, kind: str) -> Any:
        """Parse a reference to a macro, or the thing itself."""
        return self._defined(kind, self._take()) if self._accept(kind) else self._bodies[kind]()

    def _gaussian(self) -> int:
        if self._accept("<RCLASS>"):
            self._take()
        self.set.gaussians.append((self._part("~u"), self._part("~v")))
        if self._accept("<GCONST>"):
            self._take()
        return len(self.set.gaussians) - 1

    def _transitions(self) -> Array:
        size = self._count("<TRANSP>")
        return self._floats(size * size).reshape(size, size)

    def _tied_mixture(self, size: int) -> Mixture:
        name, weights = self._take(), self.tokens[self.at : self.at + size]
        if len(weights) == size and "*" not in "".join(weights):
            self.at += size
        else:
            weights = []
            while len(weights) < size:
                weight, _, repeats = self._take().partition("*")
                weights += [weight] * min(int(repeats or 1), size - len(weights))
        if (name, size) not in self._codebooks:
            self._codebooks[name, size] = tuple(self._defined("~m", f"{name}{i + 1}") for i in range(size))
        return Mixture(self._codebooks[name, size], np.array(weights, np.float32))

    def _mixture(self, size: int) -> Mixture:
        if not 0 < size <= _LARGEST_MIXTURE:
            raise ValueError(f"a state cannot have {size} mixture components")
        if self._accept("<TMIX>"):
            return self._tied_mixture(size)
        components = []
        while self._accept("<MIXTURE>"):
            self._take()
            components.append((float(self._take()), self._part("~m")))
        weights, members = zip(*components or [(1.0, self._part("~m"))], strict=True)
        return Mixture(members, np.array(weights, np.float32))

    def _state(self) -> int:
        count = len(self.set.widths) or 1
        if self._accept("<SID>"):
            self._take()
        sizes = [int(self._take()) for _ in range(count)] if self._accept("<NUMMIXES>") else [1] * count
        exponents = self._part("~w") if self._peek() in ("~w", "<SWEIGHTS>") else None
        streams: dict[int, Mixture] = {}
        for default in range(count):
            index = int(self._take()) - 1 if self._accept("<STREAM>") else default
            streams[index] = self._mixture(sizes[index])
        self.set.states.append(State([streams[index] for index in range(count)], exponents))
        return len(self.set.states) - 1

    def _options(self) -> None:
        while True:
            token = self._peek()
            if token in _IGNORED:
                self.at += 1 + _IGNORED[token]
            elif token == "<VECSIZE>":
                self._count(token)
            elif token == "<STREAMINFO>":
                self.set.widths = [int(self._take()) for _ in range(self._count(token))]
            elif token.strip("<>").split("_")[0] in KINDS:
                self.set.kind = self._take().strip("<>").upper()
            else:
                return

    def _hmm(self, name: str) -> None:
        if not self._accept("<BEGINHMM>"):
            self._count("<BEGINHMM>")
        self._options()
        size = self._count("<NUMSTATES>")
        self._options()
        states = {self._count("<STATE>"): self._part("~s") for _ in range(size - 2)}
        self.set.add_hmm(name, [states[i] for i in range(2, size)], self._part("~t"))
        if not self._accept("<ENDHMM>"):
            self._count("<ENDHMM>")

    def parse(self) -> HtkSet:
        while self.at < len(self.tokens):
            kind = self._peek()
            if self._accept("~o"):
                self._options()
            elif self._accept("~h"):
                self._hmm(self._take())
            elif kind in ("~r", "~b"):  # HTK's own regression tree and classes
                self.at += 1
                while self.at < len(self.tokens) and not self._peek().startswith("~"):
                    self.at += 1
            elif kind in self._bodies:
                self.at += 1
                name = self._take()
                self._macros[kind, name] = self._bodies[kind]()
            else:
                self._count("a macro such as ~h")
        return self.set


def read_hmmdefs(path: Path) -> HtkSet:
    try:
        text = read_text(path)
    except InputError as error:
        hint = " For HTK's binary form, write it as text with HHEd and no -B." if path.exists() else ""
        raise InputError(f"{error}{hint}") from None
    parser = _Parser(text)
    try:
        return parser.parse()
    except (ValueError, LookupError) as error:
        token = next(itertools.islice(_TOKEN.finditer(text), parser.at, None), None)
        line = text.count("\n", 0, token.start() if token else len(text) - 1) + 1
        raise InputError(f"{path}:{line}: not a valid hmmdefs file: {error}. Mend it.") from None


def _numbers(values: Array) -> list[str]:
    """Return each row, with the nine digits that keep a float32 exact."""
    layout = " ".join(["%.9g"] * values.shape[1])
    return [layout % tuple(row) for row in values.tolist()]


def gaussian_macros(model: GmmHmm, kind: str) -> str:
    """Return the start of an hmmdefs file: all that adaptation changes."""
    widths = " ".join(str(stream.dimension) for stream in model.gaussians)
    parts = [f"~o <STREAMINFO> {len(model.gaussians)} {widths} <VECSIZE> {model.dimension} <NULLD><{kind}><DIAGC>\n"]
    for s, (mixtures, stream) in enumerate(zip(model.mixtures, model.gaussians, strict=True)):
        names = (f"s{s}c{c}m{m + 1}" for c, size in enumerate(np.diff(mixtures.starts)) for m in range(size))
        parts += [
            f'~m "{name}"\n<MEAN> {stream.dimension}\n{mean}\n<VARIANCE> {stream.dimension}\n{variance}\n'
            for name, mean, variance in zip(names, _numbers(stream.means), _numbers(stream.variances), strict=True)
        ]
    return "".join(parts)


def _state_macros(model: GmmHmm) -> Iterator[str]:
    for state in range(len(model.state_phones)):
        yield f'~s "state{state}"\n<NUMMIXES> {" ".join(str(stream.sizes[state]) for stream in model.mixtures)}\n'
        exponents = np.array([[stream.exponents[state] for stream in model.mixtures]])
        if (exponents != 1).any():
            yield f"<SWEIGHTS> {exponents.size} {_numbers(exponents)[0]}\n"
        for s, stream in enumerate(model.mixtures):
            name, weights = f"s{s}c{stream.codebook[state]}m", stream.weights[state, : stream.sizes[state]]
            if len(model.mixtures) > 1:
                yield f"<STREAM> {s + 1}\n"
            if stream.tied:
                # Julius reads lines of limited length.
                yield f"<TMIX> {name}\n" + "".join(
                    _numbers(weights[None, i : i + 32])[0] + "\n" for i in range(0, len(weights), 32)
                )
            else:
                yield "".join(f'<MIXTURE> {m} {w:.9g}\n~m "{name}{m}"\n' for m, w in enumerate(weights.tolist(), 1))


def structure_macros(model: GmmHmm, hmms: Mapping[str, Hmm]) -> str:
    """Return the rest of the file: states, transitions and HMMs."""
    matrices = {matrix: i for i, matrix in enumerate(dict.fromkeys(hmm.transitions for hmm in hmms.values()))}
    parts = list(_state_macros(model))
    parts += [f'~t "t{i}"\n<TRANSP> {len(m)}\n' + "\n".join(_numbers(np.array(m))) + "\n" for m, i in matrices.items()]
    for name, (states, transitions) in hmms.items():
        body = "".join(f'<STATE> {i} ~s "state{state}"\n' for i, state in enumerate(states, 2))
        parts.append(
            f'~h "{name}"\n<BEGINHMM>\n<NUMSTATES> {len(states) + 2}\n{body}~t "t{matrices[transitions]}"\n<ENDHMM>\n'
        )
    return "".join(parts)
