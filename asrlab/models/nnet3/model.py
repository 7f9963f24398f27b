"""An nnet3 or chain model. Adaptation gives it one i-vector for the speaker, in place of the online ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from asrlab.asr.learner import Aligned
from asrlab.core.arrays import Array, load_arrays, save_arrays
from asrlab.core.migrations import require_known_format
from asrlab.core.warnings import some
from asrlab.models.gmm.kaldi.phonetics import KaldiPhonetics
from asrlab.models.hmm import AcousticModel
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.models.nnet3.features import Nnet3FrontEnd
from asrlab.models.nnet3.ivectors import PERIOD, IvectorStatistics
from asrlab.wfst.frame_model import Scorer, SearchDefaults

_FORMAT = 1
# These are the defaults of steps/nnet3/decode.sh, with the acoustic scale that chain recipes give it.
_NNET3_SEARCH = SearchDefaults(lm_weight=10.0, beam=15.0, lattice_beam=8.0)
_CHAIN_SEARCH = _NNET3_SEARCH._replace(lm_weight=1.0)
_LOADING_SECONDS, _SLOWEST = 300, 20


@dataclass(frozen=True, eq=False)
class Nnet3Model(AcousticModel):
    state_phones: Array
    phonetics: KaldiPhonetics
    front_end: Nnet3FrontEnd
    files: Mapping[str, Path]
    is_chain: bool
    option_files: tuple[Path, ...] = ()
    ivector: Array | None = None
    family: str = "nnet3"

    has_costly_passes: ClassVar[bool] = True

    @property
    def identity(self) -> Sequence[Any]:
        return self.files, self.phonetics.silences, self.front_end, self.front_end.program_version()

    @property
    def search_defaults(self) -> SearchDefaults:
        return _CHAIN_SEARCH if self.is_chain else _NNET3_SEARCH

    @property
    def self_loop_scale(self) -> float:
        return 1.0 if self.is_chain else super().self_loop_scale

    @property
    def parameters(self) -> Array | None:
        return self.ivector

    def with_parameters(self, parameters: Array | None) -> Nnet3Model:
        return replace(self, ivector=parameters)

    def with_programs(self, programs: KaldiPrograms) -> Nnet3Model:
        return replace(self, front_end=replace(self.front_end, programs=programs))

    def check_programs(self) -> None:
        self.front_end.program_version()

    def save(self, path: Path) -> None:
        save_arrays(path, {"format": np.array(_FORMAT), **({} if self.ivector is None else {"ivector": self.ivector})})

    def restored(self, path: Path) -> Nnet3Model:
        arrays = load_arrays(path)
        require_known_format(path, arrays["format"], _FORMAT)
        return self.with_parameters(arrays.get("ivector"))

    def all_scores(self, features: Sequence[Array]) -> list[Array]:
        """Return the utterances' pseudo log-likelihoods, for which the network is loaded once."""
        front_end = self.front_end
        inputs = [front_end.network_input(utterance) for utterance in features]
        timeout = _LOADING_SECONDS + _SLOWEST * front_end.frame_seconds * sum(map(len, features))
        with front_end.programs.scratch(timeout, {"final.mdl": self.files["final.mdl"]}) as folder:
            folder.write_matrices("feats.ark", (utterance.frames for utterance in inputs))
            flags = f"--use-gpu=no --use-priors=true --frame-subsampling-factor={front_end.subsampling}"
            if front_end.extractor:
                ivectors = [utterance.ivectors for utterance in inputs]
                if self.ivector is not None:
                    ivectors = [np.broadcast_to(self.ivector, online.shape) for online in ivectors]
                folder.write_matrices("ivectors.ark", ivectors)
                flags += f" --online-ivectors=ark:ivectors.ark --online-ivector-period={PERIOD}"
            folder.run(f"nnet3-compute {flags} final.mdl ark:feats.ark ark:scores.ark")
            return folder.read_matrices("scores.ark", len(inputs))

    def scorer(self, states: Array) -> Scorer:
        return lambda features, scale: np.ascontiguousarray(
            self.all_scores([features])[0][:, states] * np.float32(scale)
        )

    def statistics(self, aligned: Iterable[Aligned], wanted: Any) -> IvectorStatistics:
        front_end, utterances = self.front_end, list(aligned)
        assert front_end.extractor is not None, "the estimator's check refuses a model without i-vectors"
        cepstra = [front_end.network_input(utterance.features).raw_frames for utterance in utterances]
        weights = [np.repeat(utterance.weights, front_end.subsampling) for utterance in utterances]
        return front_end.extractor.statistics(front_end.programs, cepstra, weights)


def export_ivectors(models: Iterable[tuple[str, Nnet3Model]], folder: Path) -> str:
    """Write each speaker's i-vector as a Kaldi text archive, and return what the user must know to use it."""
    ivectors = {speaker: model.ivector for speaker, model in models}
    lines = [
        f"{speaker} [ {' '.join(f'{value:.9g}' for value in ivector)} ]\n"
        for speaker, ivector in sorted(ivectors.items(), key=lambda pair: pair[0].encode())
        if ivector is not None
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ivectors.ark").write_text("".join(lines), "utf-8")
    advice = f"Give Kaldi's nnet3 programs --ivectors=ark:{folder / 'ivectors.ark'} and --utt2spk."
    lacking = [speaker for speaker, ivector in ivectors.items() if ivector is None]
    return f"{advice} With too little speech, these have none: {some(lacking)}." if lacking else advice
