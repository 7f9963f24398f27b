"""Feature extraction: from samples to what an acoustic model reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol, runtime_checkable

from asrlab.core.arrays import Array
from asrlab.workspace.arrays import StoredArray

Speech = Mapping[str, Array | StoredArray]
"""(frames, dimension) features by utterance id. It holds no transcript, so nothing that takes it can see one."""


class FrontEnd(Protocol):
    """A front end is a frozen dataclass, so that its options go into the hash of the features."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def frame_seconds(self) -> float: ...

    def cepstra(self, samples: Array) -> Array:
        """Return one utterance's (frames, coefficients) raw features, from samples on the 16-bit scale."""

    def features(self, cepstra: Sequence[Array]) -> list[Array]:
        """Return the final features of all of a speaker's utterances, for example after CMVN and deltas."""


@runtime_checkable
class TakesKaldiFeatures(Protocol):
    """A front end whose raw features may come from feats.scp."""

    def with_cmvn(self, features: Array, statistics: Array, cepstra: Array) -> Array:
        """Return one utterance's final `features`, normalised by an entry of cmvn.scp and not by its speaker's mean."""


@runtime_checkable
class PerUtterance(Protocol):
    """A front end whose features do not depend on the speaker's other utterances."""

    is_per_utterance: ClassVar[bool]


@runtime_checkable
class SupportsVtln(Protocol):
    """A front end that can apply vocal-tract length normalisation (VTLN)."""

    @property
    def is_warped(self) -> bool: ...

    def warped(self, factor: float) -> FrontEnd:
        """Return the front end for a warp factor. It gives the same number of frames."""
