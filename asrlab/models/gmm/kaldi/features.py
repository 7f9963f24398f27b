"""Kaldi's front end: MFCCs, speaker CMVN, then deltas or splicing with an LDA matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, nearest, parsing, require
from asrlab.models.gmm.frames import filtered, shifted, slope_filter
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.text.textfile import read_lines

Options = dict[str, Any]
OPTION_FILES = ("final.mat", "cmvn_opts", "splice_opts", "delta_opts")

# Kaldi's option: (kaldi-native-fbank's name for it, Kaldi's default)
_MFCC: dict[str, tuple[str | None, Any]] = {
    "sample-frequency": ("frame_opts.samp_freq", 16000.0),
    "frame-shift": ("frame_opts.frame_shift_ms", 10.0),
    "frame-length": ("frame_opts.frame_length_ms", 25.0),
    "preemphasis-coefficient": ("frame_opts.preemph_coeff", 0.97),
    "remove-dc-offset": ("frame_opts.remove_dc_offset", True),
    "window-type": ("frame_opts.window_type", "povey"),
    "round-to-power-of-two": ("frame_opts.round_to_power_of_two", True),
    "blackman-coeff": ("frame_opts.blackman_coeff", 0.42),
    "snip-edges": ("frame_opts.snip_edges", True),
    "num-mel-bins": ("mel_opts.num_bins", 23),
    "low-freq": ("mel_opts.low_freq", 20.0),
    "high-freq": ("mel_opts.high_freq", 0.0),
    "vtln-low": ("mel_opts.vtln_low", 100.0),
    "vtln-high": ("mel_opts.vtln_high", -500.0),
    "num-ceps": ("num_ceps", 13),
    "use-energy": ("use_energy", True),
    "energy-floor": ("energy_floor", 0.0),
    "raw-energy": ("raw_energy", True),
    "cepstral-lifter": ("cepstral_lifter", 22.0),
    "htk-compat": ("htk_compat", False),
    "dither": (None, 1.0),
    "allow-downsample": (None, False),
    "allow-upsample": (None, False),
}


_TRUTHS = dict.fromkeys(("", "true", "t", "1"), True) | dict.fromkeys(("false", "f", "0"), False)


def _flags(path: Path | None) -> Iterator[tuple[int, str, str]]:
    """Yield the line, name and value of each flag in a file."""
    for number, line in read_lines(path) if path is not None else ():
        for flag in line.partition("#")[0].split():
            name, _, value = flag.removeprefix("--").partition("=")
            yield number, name.replace("_", "-"), value


def included_options(path: Path | None) -> list[Path]:
    """Return the files that `--config` names in a file of options. Their paths start at the recipe's folder."""
    included = []
    for number, name, value in _flags(path if path and path.exists() else None):
        if name == "config" and path:
            copies = (path.parent / folder / Path(value).name for folder in (".", "conf", "ivector_extractor"))
            places = [*(folder / value for folder in path.absolute().parents[:4]), *copies]
            require(any(map(Path.is_file, places)), f"{path}:{number}: {value} is missing. Copy it beside this file.")
            included.append(next(filter(Path.is_file, places)))
    return included


def read_options(path: Path | None, defaults: Options) -> Options:
    """Read a file of Kaldi's flags. As in Kaldi, they come before those of a `--config` file, wherever that stands."""
    options = dict(defaults)
    for file in (*included_options(path), path):
        for number, name, value in _flags(file):
            if name == "config":
                continue
            if name not in defaults:
                raise InputError(f"{file}:{number}: --{name} is not supported. {nearest(name, defaults)}")
            kind = type(defaults[name])
            try:
                options[name] = _TRUTHS[value.lower()] if kind is bool else kind(value)
                if name == "skip-dims":
                    options[name] = [int(item) for item in value.split(":") if item]
            except (KeyError, ValueError):
                raise InputError(f'{file}:{number}: "{value}" is not a value for --{name}. Mend it.') from None
    return options


def as_flags(options: Options) -> list[str]:
    return [f"--{name}={str(value).lower()}" for name, value in options.items()]


def _read_mfcc(path: Path | None) -> Options:
    return read_options(path, {name: default for name, (_, default) in _MFCC.items()})


def _read_cmvn(path: Path | None) -> Options:
    cmvn = read_options(path, {"norm-means": True, "norm-vars": False, "skip-dims": ""})
    return {name: value for name, value in cmvn.items() if value or name != "skip-dims"}


@dataclass(frozen=True, eq=False)
class KaldiFrontEnd:
    mfcc: Options
    cmvn: Options
    deltas: Options
    splice: Options
    lda: Array | None
    library: str = field(default_factory=lambda: version("kaldi-native-fbank"))
    has_mfcc: bool = True  # without mfcc.conf, only feats.scp can be used

    @classmethod
    def read(cls, folder: Path, mfcc_config: Path | None) -> KaldiFrontEnd:
        def options(name: str, defaults: Options) -> Options:
            return read_options(folder / name if (folder / name).exists() else None, defaults)

        lda = None
        if (folder / "final.mat").exists():
            with parsing(folder / "final.mat", "Kaldi matrix"):
                lda = KaldiStream(folder / "final.mat").matrix()
        return cls(
            _read_mfcc(mfcc_config),
            _read_cmvn(folder / "cmvn_opts" if (folder / "cmvn_opts").exists() else None),
            options("delta_opts", {"delta-order": 2, "delta-window": 2}),
            options("splice_opts", {"left-context": 4, "right-context": 4}),
            lda,
            has_mfcc=mfcc_config is not None,
        )

    @classmethod
    def without_context(cls, mfcc_config: Path | None, cmvn_options: Path | None) -> KaldiFrontEnd:
        """Return a front end without deltas or splicing. Without `cmvn_options`, it has no CMVN either."""
        cmvn = _read_cmvn(cmvn_options) if cmvn_options else {"norm-means": False, "norm-vars": False}
        return cls(_read_mfcc(mfcc_config), cmvn, {"delta-order": 0}, {}, None, has_mfcc=mfcc_config is not None)

    @property
    def sample_rate(self) -> int:
        return round(float(self.mfcc["sample-frequency"]))

    @property
    def frame_seconds(self) -> float:
        return float(self.mfcc["frame-shift"]) / 1000

    def cepstra(self, samples: Array) -> Array:
        import kaldi_native_fbank

        require(
            self.has_mfcc,
            "conf/mfcc.conf: the MFCC configuration is missing, or the model was trained on other features, such as "
            "PLP. Set model.mfcc_config, or give a data folder with feats.scp.",
        )
        options = kaldi_native_fbank.MfccOptions()
        for name, (target, _) in _MFCC.items():
            if target is not None:
                group, _, attribute = target.rpartition(".")
                setattr(getattr(options, group) if group else options, attribute, self.mfcc[name])
        # Kaldi's dither differs from run to run. The same noise from a fixed seed makes results repeat.
        options.frame_opts.dither = 0
        noise = np.random.default_rng(0).standard_normal(len(samples), np.float32) * self.mfcc["dither"]
        computer = kaldi_native_fbank.OnlineMfcc(options)
        computer.accept_waveform(self.sample_rate, (samples + noise).tolist())
        computer.input_finished()
        frames = [computer.get_frame(i) for i in range(computer.num_frames_ready)]
        return np.array(frames, np.float32).reshape(-1, self.mfcc["num-ceps"])

    def with_cmvn(self, features: Array, statistics: Array, cepstra: Array) -> Array:
        """Normalise one utterance by an entry of cmvn.scp, which has sums and the count, then sums of squares."""
        require(
            statistics.shape == (2, cepstra.shape[1] + 1) and statistics[0, -1] > 0,
            f"cmvn.scp does not hold statistics of {cepstra.shape[1]} coefficients. Compute them again, or remove it.",
        )
        mean, squares = statistics[:, :-1].astype(np.float64) / statistics[0, -1]
        return self._normalised(cepstra, mean, np.sqrt(np.maximum(squares - mean * mean, 1e-20)))

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        everything = np.concatenate(cepstra, dtype=np.float64)
        if not len(everything):
            everything = np.zeros((1, everything.shape[1]))
        mean, deviation = everything.mean(axis=0), np.maximum(everything.std(axis=0), 1e-10)
        return [self._normalised(utterance, mean, deviation) for utterance in cepstra]

    def _normalised(self, cepstra: Array, mean: Array, deviation: Array) -> Array:
        included = ~np.isin(np.arange(len(mean)), self.cmvn.get("skip-dims", []))
        mean = np.where(included & self.cmvn["norm-means"], mean, 0)
        deviation = np.where(included & self.cmvn["norm-vars"], deviation, 1)
        return self._expand((cepstra - mean) / deviation).astype(np.float32)

    def _expand(self, frames: Array) -> Array:
        if self.lda is None:
            filters = [np.ones(1)]
            for _ in range(self.deltas["delta-order"]):
                filters.append(np.convolve(filters[-1], slope_filter(self.deltas["delta-window"])))
            return np.hstack([filtered(frames, taps) for taps in filters])
        offsets = range(-self.splice["left-context"], self.splice["right-context"] + 1)
        spliced = np.hstack([shifted(frames, offset) for offset in offsets])
        width = spliced.shape[1]
        require(
            self.lda.shape[1] in (width, width + 1),
            f"final.mat takes {self.lda.shape[1]} values and the spliced features have {width}. "
            "Use the mfcc.conf and splice_opts that the model was trained with.",
        )
        return np.asarray(spliced @ self.lda[:, :width].T + self.lda[:, width:].sum(axis=1))
