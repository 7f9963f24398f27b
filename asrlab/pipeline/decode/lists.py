"""The stages of an outside recogniser's lists: the LM's scale, and their oracle."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.lists.lattice import SentenceList, matching_scale
from asrlab.asr.lists.sentences import as_hypothesis
from asrlab.core.warnings import note
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.workspace.cache import write_json

_SAMPLE = 400  # lists, whose medians are near enough those of all


def _scale(loaded: LoadedRecogniser, _: Any, files: Sequence[Path], language: str | None) -> float:
    assert loaded.lm is not None
    lists = (replace(SentenceList.load(file), language=language).with_lm(loaded.lm) for file in files)
    return matching_scale((each.own_scores, each.lm_scores[:, 0]) for each in lists)


def found_scale(decoder: RunningDecoder, lattices: Mapping[str, Path], language: str | None) -> float:
    """Return the scale at which the decoder's LM joins the scores of these lists."""
    files = [lattices[key] for key in sorted(lattices)][:: math.ceil(len(lattices) / _SAMPLE) or 1]

    def build(folder: Path) -> None:
        write_json(folder / "scale.json", decoder.call(_scale, decoder.model, 100 * len(files), files, language))

    recogniser = decoder.recogniser
    key = [recogniser.rescoring_lm, recogniser.normaliser, files, language]
    scale = float(decoder.context.stage("scale", key, build).json("scale.json"))
    note(f"the lists' own spread gives the LM the scale {scale:g}. decoder.scale sets another.", is_routine=True)
    return scale


def oracle_of(lattices: Mapping[str, Path], first: Hypotheses, errors: Callable[[str, str], int]) -> Hypotheses | None:
    """Return the sentence of each list with the fewest `errors(key, text)`, or None if no list offers a choice."""
    lists = {key: SentenceList.load(file).sentences for key, file in lattices.items()}
    if all(len(sentences) == 1 for sentences in lists.values()):
        return None
    best = {key: min(sentences, key=lambda each: errors(key, each.text)) for key, sentences in lists.items()}
    return {**first, **{key: as_hypothesis(sentence) for key, sentence in best.items()}}
