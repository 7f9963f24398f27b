"""The options of decoder=kaldi: Kaldi's decoders and graph tools, from the kaldi-decoder and kaldifst wheels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from asrlab.asr.engine import LmUse
from asrlab.asr.hypothesis import Weights
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.engines.kaldi.adapter import Decoder, FrameSearch
from asrlab.engines.kaldi.graph_search import GraphSearch, SearchSettings, compile_space
from asrlab.wfst.frame_model import FrameModel, SearchDefaults
from asrlab.wfst.hclg import Graph

_WEIGHT_FACTORS, _PENALTY_STEPS = (1.0, 1.15, 0.87, 1.35, 0.75), (0.0, -1.0, 1.0)
# Within this factor and this difference of the model's defaults, the defaults make the lattices.
_NEAR_WEIGHT, _NEAR_PENALTY = 2.0, 3.0


_M = TypeVar("_M", bound=FrameModel)


@dataclass(frozen=True)
class LatticeDecoder(Decoder[_M]):
    """A decoder with Kaldi's options, whose own state lattices give its words.

    An option that is None takes the model's default.
    """

    lm_weight: float | None = None
    insertion_penalty: float | None = None
    beam: float | None = None
    max_active: int = 7000
    lattice_beam: float | None = None
    nbest: int = 1

    lm_use: ClassVar[LmUse] = LmUse.PRUNED_THEN_RESCORED
    makes_lattices: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lm_weight", "beam", "lattice_beam"):
            require(getattr(self, name) is None or getattr(self, name) > 0, f"decoder.{name} must be above 0.")
        require(self.max_active > 20, "decoder.max_active must be above 20.")
        require(self.nbest >= 1, "decoder.nbest must be at least 1.")

    def settings(self, model: FrameModel) -> SearchSettings:
        given = {name: getattr(self, name, None) for name in (*SearchDefaults._fields, *SearchSettings._fields)}
        options = {name: value for name, value in given.items() if value is not None}
        return SearchSettings(**{**model.search_defaults._asdict(), **options})

    def with_defaults(self, model: FrameModel) -> Self:
        settings = self.settings(model)._asdict()
        return replace(self, **{name: settings[name] for name in vars(self) if name in settings})

    def for_lattices(self, model: FrameModel, may_share: bool) -> Self:
        defaults, weights = model.search_defaults, self.lattice_weights(model)
        has_near_weight = 1 / _NEAR_WEIGHT <= weights.lm_weight / defaults.lm_weight <= _NEAR_WEIGHT
        has_near_penalty = abs(weights.insertion_penalty - defaults.insertion_penalty) <= _NEAR_PENALTY
        if may_share and has_near_weight and has_near_penalty:
            return replace(self, lm_weight=None, insertion_penalty=None, nbest=1)
        return replace(self, nbest=1)

    def tuning_weights(self, model: FrameModel) -> tuple[Weights, ...]:
        """Return the weights to try. A weight or a penalty that the user set is not tuned."""
        weight, penalty = self.lattice_weights(model)
        factors = _WEIGHT_FACTORS if self.lm_weight is None else (1.0,)
        steps = _PENALTY_STEPS if self.insertion_penalty is None else (0.0,)
        grid = tuple(
            Weights(round(weight * factor, 3), round(penalty + step, 3)) for factor in factors for step in steps
        )
        return grid if len(grid) > 1 else ()

    @property
    def nbest_size(self) -> int:
        return self.nbest


@dataclass(frozen=True)
class KaldiDecoder(LatticeDecoder[FrameModel]):
    pause_probability: float | None = None
    count_effort: bool = False
    spell_out: bool = True
    spelling_weight: float = 0.7
    favoured_states: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.spelling_weight > 0, "decoder.spelling_weight must be above 0.")
        share, pause = self.favoured_states, self.pause_probability
        require(share is None or 0 < share <= 1, "decoder.favoured_states must be above 0 and at most 1.")
        require(pause is None or 0 < pause < 1, "decoder.pause_probability must lie between 0 and 1.")

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        """Kaldi's decoder takes any model that scores frames, and any search space."""

    def has_open_vocabulary(self, model: FrameModel) -> bool:
        return self.spell_out and not model.units.phones

    def version(self) -> str:
        return self.library_versions()

    def graph_options(self) -> Any:
        spelling = self.spell_out, self.spelling_weight
        is_default = spelling == (KaldiDecoder.spell_out, KaldiDecoder.spelling_weight)
        return self.pause_probability if is_default else [self.pause_probability, spelling]

    def prepare(self, model: FrameModel, space: SearchSpace, folder: Path) -> None:
        compile_space(model, space, self.settings(model)).save(folder / "graph.npz")

    def open(self, model: FrameModel, space: SearchSpace, folder: Path) -> FrameSearch[FrameModel]:
        graph = Graph.load(folder / "graph.npz")
        return GraphSearch.with_kaldi(self.settings(model), graph, space.words, space.may_end_midway)
