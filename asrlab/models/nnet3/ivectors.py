"""A system's i-vector extractor: online i-vectors, and a speaker's one i-vector from weighted frames."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import parsing, require
from asrlab.models.gmm.kaldi.features import Options, as_flags, read_options
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.models.kaldi_programs import KaldiFolder, KaldiPrograms

PERIOD = 10
"""The number of frames that share an online i-vector."""
PROGRAMS = (
    *("ivector-extract-online2", "ivector-extract", "apply-cmvn-online"),
    *("splice-feats", "transform-feats", "gmm-global-get-post"),
)
ONLINE_CMVN = {"norm-means": True, "norm-vars": False, "cmn-window": 600, "global-frames": 200, "speaker-frames": 600}
_MODELS = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats")
_OPTION_FILES = ("online_cmvn.conf", "splice_opts", "splice.conf", "online_cmvn_iextractor", "final.ie.id")
# These are the defaults of steps/online/nnet2/extract_ivectors_online.sh and extract_ivectors.sh.
EXTRACTION: Options = {
    "num-gselect": 5,
    "min-post": 0.025,
    "posterior-scale": 0.1,
    "max-remembered-frames": 1000.0,
    "max-count": 0.0,
    "online-cmvn-iextractor": False,  # whether the statistics come from features after CMVN, as the posteriors do
}
# An `_online` folder's conf/ivector_extractor.conf also names the extractor's files, and how often it is asked.
_NOT_EXTRACTION = (
    *("splice-config", "cmvn-config", "lda-matrix", "global-cmvn-stats", "diag-ubm", "ivector-extractor"),
    *("ivector-period", "use-most-recent-ivector", "greedy-ivector-extractor"),
)
_SECONDS, _SECONDS_PER_FRAME = 300, 0.05
_LEAST_OCCUPANCY = 1e-3


@dataclass(frozen=True, eq=False)
class IvectorStatistics:
    moments: Array  # (gaussians, 1 + d) each Gaussian's occupancy, and its sum of frames

    def __add__(self, other: IvectorStatistics) -> IvectorStatistics:
        return IvectorStatistics(self.moments + other.moments)

    def __sub__(self, other: IvectorStatistics) -> IvectorStatistics:
        return IvectorStatistics(self.moments - other.moments)

    def __truediv__(self, divisor: float) -> IvectorStatistics:
        return IvectorStatistics(self.moments / divisor)


def option_files(folder: Path) -> list[Path]:
    return [folder / name for name in _OPTION_FILES if (folder / name).exists()]


@dataclass(frozen=True, eq=False)
class Extractor:
    files: Mapping[str, Path]
    cmvn: Options
    splice: Options
    options: Options  # those of `EXTRACTION`
    dimension: int
    gaussians: int
    feature_dimension: int  # after the LDA

    @classmethod
    def read(cls, folder: Path, defaults: Options = EXTRACTION, config: Path | None = None) -> Extractor:
        files = {name: folder / name for name in _MODELS}
        for path in files.values():
            require(
                path.is_file(), f"{path}: is missing. Set model.extractor to the i-vector extractor's whole folder."
            )
        with parsing(files["final.ie"], "i-vector extractor"):
            stream = KaldiStream(files["final.ie"])
            stream.expect("<IvectorExtractor>")
            stream.at = stream.data.index(b"<M> ", stream.at) + 4
            gaussians, (feature_dimension, dimension) = stream.integer(), stream.matrix().shape
        given = {path.name: path for path in option_files(folder)}
        cmvn = read_options(given.get("online_cmvn.conf"), ONLINE_CMVN)
        splice = read_options(
            given.get("splice_opts") or given.get("splice.conf"), {"left-context": 4, "right-context": 4}
        )
        defaults = defaults | {"online-cmvn-iextractor": "online_cmvn_iextractor" in given}
        options = read_options(config, defaults | dict.fromkeys(_NOT_EXTRACTION, ""))
        options = {name: options[name] for name in EXTRACTION}
        return cls(files, cmvn, splice, options, dimension, gaussians, feature_dimension)

    @property
    def normalises(self) -> bool:
        return bool(self.options["online-cmvn-iextractor"])

    @contextlib.contextmanager
    def _with_speech(self, programs: KaldiPrograms, cepstra: Sequence[Array]) -> Iterator[KaldiFolder]:
        with programs.scratch(_SECONDS + _SECONDS_PER_FRAME * sum(map(len, cepstra)), self.files) as folder:
            for name, options in (("cmvn.conf", self.cmvn), ("splice.conf", self.splice)):
                (folder.path / name).write_text("\n".join(as_flags(options)) + "\n")
            folder.write_matrices("raw.ark", cepstra)
            folder.write_spk2utt(len(cepstra))
            yield folder

    def online(self, programs: KaldiPrograms, cepstra: Sequence[Array]) -> list[Array]:
        """Return an i-vector for every `PERIOD` frames of one speaker's utterances. Each goes on from the last."""
        with self._with_speech(programs, cepstra) as folder:
            folder.run(
                "ivector-extract-online2 --cmvn-config=cmvn.conf --splice-config=splice.conf --lda-matrix=final.mat "
                "--global-cmvn-stats=global_cmvn.stats --diag-ubm=final.dubm --ivector-extractor=final.ie "
                f"--ivector-period={PERIOD} {' '.join(as_flags(self.options))} ark:spk2utt ark:raw.ark ark:ivectors.ark"
            )
            return folder.read_matrices("ivectors.ark", len(cepstra))

    def statistics(
        self, programs: KaldiPrograms, cepstra: Sequence[Array], weights: Sequence[Array]
    ) -> IvectorStatistics:
        """Gather the statistics of some utterances. `weights` has one for each of their frames."""
        moments = np.zeros((self.gaussians, 1 + self.feature_dimension))
        if not cepstra:
            return IvectorStatistics(moments)
        projection = "splice-feats --config=splice.conf ark:{} ark:- | transform-feats final.mat ark:- ark:{}"
        with self._with_speech(programs, cepstra) as folder:
            folder.run(
                "apply-cmvn-online --config=cmvn.conf --spk2utt=ark:spk2utt global_cmvn.stats ark:raw.ark ark:cmvn.ark"
            )
            folder.run(projection.format("cmvn.ark", "normalised.ark"))
            table = folder.run(
                f"gmm-global-get-post --n={self.options['num-gselect']} --min-post={self.options['min-post']} "
                "final.dubm ark:normalised.ark ark,t:-"
            )
            if not self.normalises:
                folder.run(projection.format("raw.ark", "plain.ark"))
            projected = folder.read_matrices("normalised.ark" if self.normalises else "plain.ark", len(cepstra))
        for line, frames, frame_weights in zip(table.decode().splitlines(), projected, weights, strict=True):
            # A line reads: KEY [ GAUSSIAN POSTERIOR GAUSSIAN POSTERIOR ] [ ... ], with a bracket for each frame.
            by_frame = [part.strip(" ]").split() for part in line.split("[")[1:]]
            pairs = np.array([value for values in by_frame for value in values], float).reshape(-1, 2)
            times = np.repeat(np.arange(len(frames)), [len(values) // 2 for values in by_frame])
            extended = np.column_stack([np.ones(len(frames)), frames]) * frame_weights[:, None]
            np.add.at(moments, pairs[:, 0].astype(int), pairs[:, 1:] * extended[times])
        return IvectorStatistics(moments)

    def estimate(self, programs: KaldiPrograms, statistics: IvectorStatistics, max_count: float) -> Array | None:
        """Return the i-vector of these statistics, or None if they hold no frames."""
        occupancies = statistics.moments[:, 0]
        seen = np.flatnonzero(occupancies > _LEAST_OCCUPANCY)
        if not len(seen):
            return None
        # Kaldi takes only frames. Each Gaussian's mean frame, weighted by its occupancy, has the same statistics.
        with programs.scratch(_SECONDS, self.files) as folder:
            folder.write_matrices("means.ark", [statistics.moments[seen, 1:] / occupancies[seen, None]])
            folder.write_spk2utt(1)
            posteriors = " ".join(f"[ {gaussian} {occupancies[gaussian]:.7g} ]" for gaussian in seen)
            (folder.path / "posteriors").write_text(f"0 {posteriors}\n")
            vector = folder.run(
                f"ivector-extract --acoustic-weight={self.options['posterior-scale']} --max-count={max_count} "
                "--spk2utt=ark:spk2utt --compute-objf-change=false final.ie ark:means.ark ark:posteriors ark,t:-"
            )
        return np.array(vector.split()[2:-1], np.float32)
