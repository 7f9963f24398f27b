"""Julius's configuration files, and what their flags say about the front end."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.core.errors import InputError, require
from asrlab.models.gmm.htk.features import HtkFrontEnd
from asrlab.text.textfile import read_lines

_DEEPEST = 10
_WORD = re.compile(r'"([^"]*)"|\'([^\']*)\'|(\S+)')
_VALUES = {
    "-preemph": ("preemcoef", float),
    "-fbank": ("numchans", int),
    "-ceplif": ("ceplifter", int),
    "-delwin": ("deltawindow", int),
    "-accwin": ("accwindow", int),
    "-lofreq": ("lofreq", float),
    "-hifreq": ("hifreq", float),
    "-lopass": ("lofreq", float),
    "-hipass": ("hifreq", float),
    "-escale": ("escale", float),
    "-silfloor": ("silfloor", float),
}
_SWITCHES = {"rawe": "rawenergy", "enormal": "enormalise", "zmeanframe": "zmeansource", "usepower": "usepower"}
_TIMING = ("-smpFreq", "-smpPeriod", "-fsize", "-fshift")
FRONT_END_FLAGS = frozenset(
    (*_VALUES, *_TIMING, "-htkconf", *(f"-{prefix}{name}" for name in _SWITCHES for prefix in ("", "no")))
)
_OTHER_FEATURES = ("-cvn", "-vtln", "-sscalc", "-ssload", "-cmnstatic", "-cvnstatic", "-dnnconf", "-lvscale")


class Flag(NamedTuple):
    name: str
    values: tuple[str, ...]
    origin: str  # file:line, or the option
    folder: Path  # where its paths start

    @property
    def path(self) -> Path:
        require(self.values, f"{self.origin}: {self.name} lacks its file. Add it.")
        return (self.folder / os.path.expandvars(re.sub(r"\$\((\w+)\)", r"${\1}", self.values[0]))).absolute()

    def number(self, kind: Any) -> Any:
        try:
            return kind(self.values[0])
        except (IndexError, ValueError):
            raise InputError(f"{self.origin}: {self.name} takes a number. Mend it.") from None


def parse_flags(words: Iterable[tuple[str, str]], folder: Path, depth: int = 0) -> list[Flag]:
    """Parse (word, origin) pairs into flags. The flags of a file that -C names follow that flag."""
    flags: list[Flag] = []
    for word, origin in words:
        if re.match(r"-(\d*[A-Za-z]|48$)", word) and not re.fullmatch(r"-\d+e-?\d+", word):
            flags.append(Flag(word, (), origin, folder))
        else:
            require(flags, f'{origin}: expected a flag such as -b, and found "{word}". Give a jconf.')
            flags[-1] = flags[-1]._replace(values=(*flags[-1].values, word))
    return [
        included
        for flag in flags
        for included in ([flag, *read_jconf(flag.path, depth + 1)] if flag.name == "-C" else [flag])
    ]


def _words(path: Path) -> Iterator[tuple[str, str]]:
    for number, line in read_lines(path):
        for match in _WORD.finditer(re.sub(r"(?<!\\)#.*", "", line)):
            yield match[match.lastindex or 0], f"{path}:{number}"


def read_jconf(path: Path, depth: int = 0) -> list[Flag]:
    require(depth < _DEEPEST, f"{path}: includes itself through -C. Remove that flag.")
    return parse_flags(_words(path), path.parent, depth)


def is_jconf(path: Path) -> bool:
    return next((word.startswith("-") for word, _ in _words(path)), False)


def option_files(flags: Sequence[Flag]) -> list[Path]:
    return [flag.path for flag in flags if flag.name in ("-C", "-htkconf")]


def configured(front_end: HtkFrontEnd, flags: Sequence[Flag]) -> HtkFrontEnd:
    """Return the configured front end.

    As in Julius, flags come before -htkconf, and that before the settings in the model's file.
    """
    for flag in flags:
        require(
            flag.name not in _OTHER_FEATURES,
            f"{flag.origin}: {flag.name} changes the features in a way that asrlab cannot. Remove it.",
        )
        if flag.name == "-htkconf":
            front_end = front_end.configured(flag.path)
    values: dict[str, Any] = {}
    # Julius counts a window in samples, whatever the rate.
    period = front_end.sourcerate
    window, shift = round(front_end.windowsize / period), round(front_end.targetrate / period)
    for flag in flags:
        switch = flag.name.removeprefix("-").removeprefix("no")
        if flag.name in _VALUES:
            values[_VALUES[flag.name][0]] = flag.number(_VALUES[flag.name][1])
        elif switch in _SWITCHES:
            values[_SWITCHES[switch]] = not flag.name.startswith("-no")
        elif flag.name in _TIMING:
            number = flag.number(int)
            require(number > 0, f"{flag.origin}: {flag.name} must be above 0.")
            period = {"-smpFreq": 1e7 / number, "-smpPeriod": float(number)}.get(flag.name, period)
            window = number if flag.name == "-fsize" else window
            shift = number if flag.name == "-fshift" else shift
            values |= {"sourcerate": period, "windowsize": window * period, "targetrate": shift * period}
    return dataclasses.replace(front_end, **values).checked(flags[0].origin if flags else "")
