"""The Sphinx front end: the library's own cepstra, then batch mean removal and two orders of differences."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.files import write_text
from asrlab.models.gmm.frames import shifted
from asrlab.text.textfile import read_text

_BAND = {"-lowerf": 133.33334, "-upperf": 6855.4976}  # the library's defaults


def read_params(path: Path) -> dict[str, str]:
    fields = [word for line in read_text(path).split("\n") for word in line.partition("#")[0].split()]
    return dict(zip(fields[::2], fields[1::2], strict=True))


@dataclass(frozen=True)
class SphinxFrontEnd:
    params: Path  # the model's feat.params
    sample_rate: int = 16000
    frame_seconds: float = 0.01
    coefficients: int = 13
    library: str = field(default_factory=lambda: version("pocketsphinx"))
    columns: tuple[int, ...] | None = None  # in the order of -svspec, if it has its own
    removes_mean: bool = True
    warp: float = 1.0

    @property
    def is_warped(self) -> bool:
        return self.warp != 1 or "-warp_params" in read_params(self.params)

    @cached_property
    def warped_params(self) -> str:
        """The text of feat.params, with each filter's frequencies multiplied by `warp`.

        The library's own warp leaves the ends of the band where they are, so those are moved too.
        """
        params = read_params(self.params)
        for name, default in _BAND.items():
            params[name] = f"{min(float(params.get(name, default)) * self.warp, self.sample_rate / 2):.2f}"
        params |= {"-warp_type": "affine", "-warp_params": f"{1 / self.warp:.5f}"}
        return "".join(f"{name} {value}\n" for name, value in params.items())

    def warped(self, factor: float) -> SphinxFrontEnd:
        return replace(self, warp=factor)

    def cepstra(self, samples: Array) -> Array:
        import pocketsphinx

        if len(samples) < 0.025 * self.sample_rate:
            return np.zeros((0, self.coefficients), np.float32)
        # The library gives its cepstra only as a log file, and only while it searches, so it gets a one-word search.
        # A new decoder for each utterance keeps one noise estimate from carrying over to the next.
        with tempfile.TemporaryDirectory() as folder:
            params = self.params
            if self.warp != 1:
                write_text(params := Path(folder, "feat.params"), self.warped_params)
            decoder = pocketsphinx.Decoder(
                hmm=str(self.params.parent),
                featparams=str(params),
                lm=None,
                dict=None,
                mfclogdir=folder,
                loglevel="ERROR",
            )
            decoder.set_align_text("<sil>")
            decoder.start_utt()
            decoder.process_raw(np.clip(np.rint(samples), -32768, 32767).astype("<i2").tobytes(), True, True)
            decoder.end_utt()
            values = np.fromfile(next(Path(folder).glob("*.mfc")), ">f4")[1:]
        return values.reshape(-1, self.coefficients).astype(np.float32)

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        columns = slice(None) if self.columns is None else list(self.columns)
        return [
            np.ascontiguousarray(_with_differences(utterance, self.removes_mean)[:, columns]) for utterance in cepstra
        ]


def _with_differences(cepstra: Array, removes_mean: bool) -> Array:
    audible = cepstra[:, 0] >= 0
    if len(cepstra) and removes_mean:
        cepstra = cepstra - (cepstra[audible] if audible.any() else cepstra).mean(axis=0)
    c = {offset: shifted(cepstra, offset) for offset in range(-3, 4)}
    return np.hstack([cepstra, c[2] - c[-2], (c[3] - c[-1]) - (c[1] - c[-3])], dtype=np.float32)
