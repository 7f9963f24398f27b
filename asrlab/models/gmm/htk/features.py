"""HTK's MFCC front end, with the qualifiers _E _N _D _A _Z and _0."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note, some
from asrlab.models.gmm.frames import filtered, slope_filter
from asrlab.text.textfile import read_lines

# Keys of an HTK configuration that change no feature.
_HARMLESS = re.compile(r"(source|target)(format|label)|sourcekind|save.*|natural.*|byteorder|trace|.*filter|.*exp")
NOT_CONFIGURED = ("kind", "dimension", "strip")
_SILENT_RUN = 16  # samples
KINDS = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
QUALIFIERS = "ENDACZK0VT"  # in the order of their bits, from bit 6


def kind_name(code: int) -> str:
    return KINDS[code & 63] + "".join(f"_{letter}" for bit, letter in enumerate(QUALIFIERS, 6) if code >> bit & 1)


@dataclass(frozen=True)
class HtkFrontEnd:
    """Fields have the names of HTK's configuration, and Julius's defaults. Times are in units of 100 ns."""

    kind: str
    dimension: int
    sourcerate: float = 625.0
    windowsize: float = 250000.0
    targetrate: float = 100000.0
    preemcoef: float = 0.97
    usehamming: bool = True
    numchans: int = 24
    ceplifter: int = 22
    deltawindow: int = 2
    accwindow: int = 2
    lofreq: float = -1.0
    hifreq: float = -1.0
    rawenergy: bool = False
    enormalise: bool = False
    escale: float = 1.0
    silfloor: float = 50.0
    zmeansource: bool = False
    usepower: bool = False
    strip: bool = False  # whether digital silence is taken out first, as Julius does

    def configured(self, path: Path) -> HtkFrontEnd:
        """Return the front end with the settings of an HTK configuration file, and HTK's own defaults for those that it
        lacks.
        """
        values: dict[str, Any] = {
            "windowsize": 256000.0,
            "numchans": 20,
            "rawenergy": True,
            "enormalise": True,
            "escale": 0.1,
        }
        defaults = {name: value for name, value in vars(self).items() if name not in NOT_CONFIGURED}
        unused = []
        for number, line in read_lines(path):
            key, equals, value = (part.strip(' \t"') for part in line.partition("#")[0].partition("="))
            name = key.rpartition(":")[2].strip().lower()
            require(equals or not key, f"{path}:{number}: expected KEY = VALUE. Give an HTK configuration or a jconf.")
            try:
                if name in defaults:
                    is_flag = isinstance(defaults[name], bool)
                    values[name] = (
                        {"T": True, "F": False}[value[:1].upper()] if is_flag else type(defaults[name])(value)
                    )
                elif name in ("targetkind", "numceps"):
                    self._require_own(f"{path}:{number}", name, value)
                elif name and not _HARMLESS.fullmatch(name):
                    unused.append(name.upper())
            except (KeyError, ValueError):
                raise InputError(f'{path}:{number}: "{value}" is not a value for {key}. Mend it.') from None
        if "sourcerate" not in values:
            note(f"{path}: has no SOURCERATE, so the model is taken to be for {self.sample_rate:,} Hz. If not, add it.")
        if unused:
            note(f"{path}: these settings are not applied: {some(unused, 20)}.")
        return dataclasses.replace(self, **values).checked(str(path))

    def _require_own(self, origin: str, name: str, value: str) -> None:
        """Check a configured kind against the model's.

        The model's kind decides the qualifiers, since HTK adds some of them only when it reads the features.
        """
        if name == "targetkind":
            fits = value.upper().split("_")[0] == self.kind.split("_")[0]
        else:
            fits = int(value) == self.coefficients
        require(
            fits,
            f"{origin}: {name.upper()} is {value}, but the model takes {self.kind} with {self.coefficients} "
            "coefficients. Give the configuration that it was trained with.",
        )

    def checked(self, origin: str) -> HtkFrontEnd:
        sizes = self.sourcerate, self.numchans, self.deltawindow, self.accwindow
        require(
            min(sizes) > 0 and min(self.windowsize, self.targetrate) >= self.sourcerate,
            f"{origin}: a rate, window or channel count is not above 0. Mend it.",
        )
        return self

    def _has(self, letter: str) -> bool:
        return letter in self.kind.split("_")[1:]

    @property
    def sample_rate(self) -> int:
        return round(1e7 / self.sourcerate)

    @property
    def frame_seconds(self) -> float:
        return self.targetrate / 1e7

    @property
    def _statics(self) -> int:
        return (self.dimension + self._has("N")) // (1 + self._has("D") + self._has("A") + self._has("T"))

    @property
    def coefficients(self) -> int:
        return self._statics - self._has("0") - self._has("E")

    def _filterbank(self, size: int) -> Array:
        """Return (bins, channels) triangular filters that are evenly spaced on the mel scale."""

        def mel(hertz: Any) -> Array:
            return np.asarray(1127 * np.log1p(np.asarray(hertz) / 700))

        bins, spacing = np.arange(size // 2 + 1), self.sample_rate / size
        low, high = max(self.lofreq, 0), self.hifreq if self.hifreq >= 0 else self.sample_rate / 2
        centres = np.linspace(mel(low), mel(high), self.numchans + 2)
        weights = np.maximum(1 - np.abs(mel(bins * spacing)[:, None] - centres[1:-1]) / (centres[1] - centres[0]), 0)
        used = (bins >= int(low / spacing + 1.5)) & (bins < min(int(high / spacing + 0.5), size // 2))
        return np.asarray(weights * used[:, None])

    def cepstra(self, samples: Array) -> Array:
        """Return the columns c1 ... cN, then c0 and the log energy where the kind has them.

        Where digital silence is stripped, rows of NaN keep its place, so that the words' times stay right.
        """
        if not (self.strip and len(samples)):
            return self._cepstra(samples)
        edges = np.flatnonzero(np.diff((samples == 0) | (samples == -32767), prepend=False, append=False))
        kept = np.ones(len(samples), bool)
        for start, end in edges.reshape(-1, 2)[np.diff(edges)[::2] >= _SILENT_RUN]:
            kept[start:end] = False
        rows, shift = self._cepstra(samples[kept]), round(self.targetrate / self.sourcerate)
        places = np.flatnonzero(kept)[::shift][: len(rows)] // shift
        spaced = np.full((places.max(initial=-1) + 1, rows.shape[1]), np.nan, np.float32)
        spaced[places] = rows
        return spaced

    def _cepstra(self, samples: Array) -> Array:
        require(self.kind.startswith("MFCC"), f"the model takes {self.kind} features, and only MFCC can be computed.")
        window, shift = round(self.windowsize / self.sourcerate), round(self.targetrate / self.sourcerate)
        if len(samples) < window:
            return np.zeros((0, self._statics), np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(samples.astype(np.float64), window)[::shift]
        if self.zmeansource:
            frames = frames - frames.mean(axis=1, keepdims=True)
        shaped = frames - self.preemcoef * np.column_stack([frames[:, 0], frames[:, :-1]])
        if self.usehamming:
            shaped *= np.hamming(window)
        size = 1 << (window - 1).bit_length()
        spectrum = np.abs(np.fft.rfft(shaped, size)) ** (2 if self.usepower else 1)
        channels = np.log(np.maximum(spectrum @ self._filterbank(size), 1.0))
        orders = np.array([*range(1, self.coefficients + 1), *([0] if self._has("0") else [])])
        cosines = np.cos(np.pi / self.numchans * np.outer(np.arange(self.numchans) + 0.5, orders))
        lifter = 1 + self.ceplifter / 2 * np.sin(np.pi * orders / self.ceplifter) if self.ceplifter else 1
        columns = [channels @ cosines * np.sqrt(2 / self.numchans) * lifter]
        if self._has("E"):
            energy = np.log(np.maximum(((frames if self.rawenergy else shaped) ** 2).sum(axis=1), 1.0))
            if self.enormalise:
                energy = 1 - np.minimum(energy.max() - energy, self.silfloor * np.log(10) / 10) * self.escale
            columns.append(energy)
        return np.column_stack(columns).astype(np.float32)

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        return list(map(self._features, cepstra))

    def _features(self, statics: Array) -> Array:
        """Return one utterance's features. Its quietest frame stands in for those of stripped silence."""
        heard = ~np.isnan(statics[:, 0])
        rows = self._expand(statics[heard].astype(np.float64))
        if heard.all():
            return rows
        quietest = statics[heard, -1].argmin() if self._has("E") or self._has("0") else 0
        return np.asarray(rows[np.where(heard, np.cumsum(heard) - 1, quietest)])

    def _expand(self, statics: Array) -> Array:
        if self._has("Z") and len(statics):
            cepstral = slice(0, statics.shape[1] - self._has("E"))
            statics[:, cepstral] -= statics[:, cepstral].mean(axis=0)
        blocks = [statics]
        for letter, window in (("D", self.deltawindow), ("A", self.accwindow), ("T", 2)):
            if self._has(letter):
                blocks.append(filtered(blocks[-1], slope_filter(window)))
        blocks[0] = statics[:, : statics.shape[1] - self._has("N")]
        return np.hstack(blocks).astype(np.float32)
