"""The Sphinx front end: the library's own cepstra, then batch mean removal and two orders of differences."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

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
        if len(samples) < 0.025 * self.sample_rate:
            return np.zeros((0, self.coefficients), np.float32)
        decoder, folder = _logging_decoder(self, self.params.stat().st_mtime_ns, threading.get_ident())
        decoder.reinit_feat()  # or the noise estimate of one utterance would carry over to the next
        decoder.start_utt()
        decoder.process_raw(np.clip(np.rint(samples), -32768, 32767).astype("<i2").tobytes(), True, True)
        decoder.end_utt()
        (log,) = Path(folder.name).glob("*.mfc")
        values = np.fromfile(log, ">f4")[1:]
        log.unlink()
        return values.reshape(-1, self.coefficients).astype(np.float32)

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        columns = slice(None) if self.columns is None else list(self.columns)
        return [
            np.ascontiguousarray(_with_differences(utterance, self.removes_mean)[:, columns]) for utterance in cepstra
        ]


@lru_cache(maxsize=2)
def _logging_decoder(front_end: SphinxFrontEnd, *_unshared: int) -> tuple[Any, tempfile.TemporaryDirectory[str]]:
    """Return a decoder and its folder of logs. The library gives its cepstra only there, and only while it searches.

    So it gets the cheapest search: one word, with one Gaussian that is scored every thousandth frame.
    """
    import pocketsphinx

    folder, params = tempfile.TemporaryDirectory(ignore_cleanup_errors=True), front_end.params
    if front_end.warp != 1:
        params = Path(folder.name, "feat.params")
        write_text(params, front_end.warped_params)
    files = {"hmm": str(front_end.params.parent), "featparams": str(params), "mfclogdir": folder.name}
    decoder = pocketsphinx.Decoder(**files, lm=None, dict=None, loglevel="ERROR", ds=1000, topn=1)
    decoder.set_align_text("<sil>")
    return decoder, folder


def _with_differences(cepstra: Array, removes_mean: bool) -> Array:
    audible = cepstra[:, 0] >= 0
    if len(cepstra) and removes_mean:
        cepstra = cepstra - (cepstra[audible] if audible.any() else cepstra).mean(axis=0)
    c = {offset: shifted(cepstra, offset) for offset in range(-3, 4)}
    return np.hstack([cepstra, c[2] - c[-2], (c[3] - c[-1]) - (c[1] - c[-3])], dtype=np.float32)
