"""The base of the acoustic models whose units are phones with HMMs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from asrlab.asr.learner import Aligned, Summary
from asrlab.wfst.frame_model import FrameModel
from asrlab.wfst.phone_units import PhoneUnits
from asrlab.wfst.phonetics import Phonetics


class AcousticModel(FrameModel):
    """An HMM-based model. A subclass gives the likelihoods, the statistics and the `phonetics`."""

    phonetics: Phonetics  # the context dependency and the topology

    @property
    def units(self) -> PhoneUnits:
        return PhoneUnits(self.phonetics, self.self_loop_scale)

    @property
    def self_loop_scale(self) -> float:
        """The scale of the HMMs' self-loop costs in a graph."""
        return 0.1

    @property
    def identity(self) -> Sequence[Any]:
        return self.files, self.phonetics.silences, type(self)

    @abstractmethod
    def statistics(self, aligned: Iterable[Aligned], wanted: Any) -> Summary:
        """Return the statistics of these utterances, of which there may be none. `wanted` comes from the estimator."""
