"""The front end of an nnet3 model. A row of its features holds all the input for one output frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.models.gmm.kaldi.features import KaldiFrontEnd, Options, as_flags
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.models.nnet3.ivectors import PERIOD, PROGRAMS, Extractor

_CMVN_SECONDS = 3600


class OnlineCmvn(NamedTuple):
    global_statistics: Path
    options: Options


class NetworkInput(NamedTuple):
    frames: Array  # (input frames, dimension)
    raw_frames: Array  # the same before CMVN; it has no columns without an extractor
    ivectors: Array  # (input frames / PERIOD, i-vector dimension)


@dataclass(frozen=True, eq=False)
class Nnet3FrontEnd:
    mfcc: KaldiFrontEnd  # with CMVN or none
    dimension: int  # of the network's input
    subsampling: int  # input frames for each output frame
    online_cmvn: OnlineCmvn | None
    extractor: Extractor | None
    programs: KaldiPrograms

    @property
    def sample_rate(self) -> int:
        return self.mfcc.sample_rate

    @property
    def frame_seconds(self) -> float:
        return self.mfcc.frame_seconds * self.subsampling

    def program_version(self) -> str:
        """Check that Kaldi has all the programs that this model needs, and return their version."""
        for_ivectors = PROGRAMS if self.extractor else ()
        return self.programs.version("nnet3-compute", "apply-cmvn-online", *for_ivectors)

    def cepstra(self, samples: Array) -> Array:
        return self.mfcc.cepstra(samples)

    def _stacked(self, frames: Array) -> Array:
        """Put the frames of each output frame side by side. As in Kaldi, the last frame is repeated to fill up."""
        filled = np.vstack([frames, *[frames[-1:]] * (-len(frames) % self.subsampling)])
        return filled.reshape(-1, self.subsampling * frames.shape[1])

    def _normalised(self, cepstra: Sequence[Array]) -> list[Array]:
        if self.online_cmvn is None:
            return self.mfcc.features(cepstra)
        statistics, options = self.online_cmvn
        with self.programs.scratch(_CMVN_SECONDS, {"global.stats": statistics}) as folder:
            folder.write_matrices("raw.ark", cepstra)
            folder.write_spk2utt(len(cepstra))
            flags = " ".join(as_flags(options))
            folder.run(f"apply-cmvn-online {flags} --spk2utt=ark:spk2utt global.stats ark:raw.ark ark:cmvn.ark")
            return folder.read_matrices("cmvn.ark", len(cepstra))

    def _rows(self, cepstra: Sequence[Array]) -> list[Array]:
        for utterance in cepstra:
            require(
                utterance.shape[1] == self.dimension,
                f"the features have {utterance.shape[1]} coefficients, and the network takes {self.dimension}. "
                "Give the high-resolution data folder, or set model.mfcc_config to the model's own file.",
            )
        rows = [self._stacked(utterance) for utterance in self._normalised(cepstra)]
        if self.extractor is None:
            return rows
        for i, ivectors in enumerate(self.extractor.online(self.programs, cepstra)):
            last_frames = self.subsampling * np.arange(1, len(rows[i]) + 1) - 1
            latest = ivectors[np.minimum(last_frames // PERIOD, len(ivectors) - 1)]
            rows[i] = np.hstack([rows[i], self._stacked(cepstra[i]), latest])
        return rows

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        with_frames = [utterance for utterance in cepstra if len(utterance)]
        rows = iter(self._rows(with_frames) if with_frames else ())
        return [next(rows) if len(utterance) else utterance for utterance in cepstra]

    def with_cmvn(self, features: Array, statistics: Array, cepstra: Array) -> Array:
        if self.online_cmvn is not None:
            return features
        normalised = self._stacked(self.mfcc.with_cmvn(features, statistics, cepstra))
        return np.hstack([normalised, features[:, normalised.shape[1] :]])

    def network_input(self, features: Array) -> NetworkInput:
        """Take one utterance's features apart again."""
        width, count = self.subsampling * self.dimension, self.subsampling * len(features)
        frames, raw_frames, ivectors = np.split(features, [width, 2 * width], axis=1)
        rows = np.arange(0, count, PERIOD) // self.subsampling
        return NetworkInput(
            frames.reshape(count, -1),
            raw_frames.reshape(count, raw_frames.shape[1] // self.subsampling),
            ivectors[rows],
        )
