"""What release 0.1 stored, seen from today."""

from __future__ import annotations

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asrlab.config.inputs import INPUTS_FILE, Inputs
from asrlab.config.moved import current_path, released_path
from asrlab.lm.estimate.training import is_model_file
from asrlab.results.stored import Result

# The keys that it lacked, with the values that do what it did where the LM was not pruned. But for model.new_words,
# these are the defaults.
LATER_KEYS: dict[str, Any] = {
    "corpus.optional_words": False,
    "corpus.cut": "long",
    "corpus.audio": None,
    "corpus.speaker_by": "auto",
    "corpus.channels": "mix",
    "corpus.ctm_times": "utterance",
    "normalise.numbers": "digits",
    "normalise.language": "en",
    "text.prose": False,
    "model.extra_lexicon": None,
    "model.new_words": "none",
    "model.unknown_phones": "error",
    "model.extractor": None,
    "lm.direction": None,
    "lm.rescore": True,
    "lm.share_graph": True,
    "decoder.favoured_states": None,
    "decoder.nbest": 1,
    "corpus.dev": None,
    "corpus.tiers": [],
    "search.phrase": "sentence",
    "search.train_size": None,
    "search.test_size": None,
    "model.sat": None,
    "decoder.spell_out": True,
    "decoder.spelling_weight": 0.7,
    "adapt.pool": False,
    "adapt.pooled_iterations": None,
    "adapt.teacher": None,
    "adapt.vtln": None,
    "combine.path": None,
    "corpus.train": None,
    "text.terms": None,
    "tracking.log_model": False,
}
_AS_IN_THE_PAPER = {"deletion": 1.0, "renumber": False, "flatten": False, "restrict": False, "word_votes": False}
_MLLR_MAP = {"classes": 64, "min_occupancy": 200.0}
_AFFINE_FOR_CTC = {"lengths": [0.0, 0.02, 0.035], "temperature": 2.4}
_FLOORS = {"emphasis.Emphasis": 0.0, "network.Network": 0.5}


def _with_targets(values: Any, rename: Callable[[str], str]) -> Any:
    if not isinstance(values, dict):
        return copy.deepcopy(values)
    return {
        key: rename(str(value)) if key == "_target_" else _with_targets(value, rename) for key, value in values.items()
    }


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a stored config with today's dotted paths, and without the G2P and the rescoring that
    it did not make.
    """
    values = dict(_with_targets(stored, current_path))
    values.get("model", {}).setdefault("new_words", LATER_KEYS["model.new_words"])
    values.get("lm", {}).setdefault("rescore", False)
    if "understanding" in values:
        values["understanding"] = _AS_IN_THE_PAPER | values["understanding"]
    for method in values.get("method", {}).values():
        if (floor := _FLOORS.get(method["_target_"].removeprefix("asrlab.lm.adapt."))) is not None:
            method.setdefault("floor", floor)
    if values.get("decoder", {}).get("_target_", "").endswith(".KaldiDecoder"):
        values["decoder"].setdefault("favoured_states", 1.0)
    return values


def _may_use_g2p(values: dict[str, Any]) -> bool:
    """Return whether it decodes with adaptation text."""
    corpus, text = values.get("corpus", {}), values.get("text", {})
    has_text = text.get("adapt") or text.get("phrases") or values.get("recipe") == "phrase_adaptation"
    return bool(
        corpus.get("_target_", "").endswith("Prompts") or (has_text and (corpus.get("path") or "part" in corpus))
    )


def as_released(resolved: dict[str, Any]) -> dict[str, Any]:
    """Return a config as release 0.1 would have stored it, as far as it does nothing new."""
    values = dict(_with_targets(resolved, lambda path: released_path(current_path(path))))
    if values.get("model", {}).get("new_words") == "adapt" and not _may_use_g2p(values):
        del values["model"]["new_words"]
    adapt, estimator = values.get("adapt", {}), values.get("estimator", {})
    is_auto = estimator.get("_target_", "").endswith(".map.Auto")
    is_sphinx = values.get("model", {}).get("_target_", "").endswith("SphinxModel")
    if is_auto and is_sphinx and adapt.get("iterations") and adapt.get("vtln") is None:
        adapt["vtln"] = True
    if values.get("decoder", {}).get("lattice_beam", 0) is None:
        values["decoder"]["lattice_beam"] = 10.0
    if adapt.get("refresh", []) is None:
        adapt["refresh"] = []
    if is_auto and not {"batch", "aggregated"} & set(adapt.get("schemes", ())):
        estimator |= {name: value for name, value in _MLLR_MAP.items() if estimator[name] is None}
        estimator["_target_"] = released_path("asrlab.models.gmm.estimators.map.MllrMap")
    if estimator.get("_target_", "").endswith(".Affine") and "whisper" not in values["decoder"]["_target_"]:
        estimator |= {name: value for name, value in _AFFINE_FOR_CTC.items() if estimator[name] is None}
    best = values.get("method", {}).get("best", {})
    if best.get("gamma", 0) is None and best.get("floor", 0) is None and values["recipe"] != "phrase_adaptation":
        del best["gamma"], best["floor"]
    for key, default in LATER_KEYS.items():
        group, name = key.split(".")
        if values.get(group, {}).get(name, default) == default:
            values.get(group, {}).pop(name, None)
    for options, name in [(values, "recogniser"), (values.get("corpus", {}), "transcript")]:
        if options.get(name) is None:
            options.pop(name, None)
    if "path" not in values.get("combine", {}):
        values.pop("combine", None)
    schemes = values.get("scheme", {})
    set_options = [value for scheme in schemes.values() for name, value in scheme.items() if name != "_target_"]
    if all(scheme["_target_"].startswith("asrlab.") for scheme in schemes.values()) and set_options.count(None) == len(
        set_options
    ):
        values.pop("scheme", None)
    return values


def is_released(result: Result) -> bool:
    return INPUTS_FILE not in result.data.get("files", ())


def _was_corrected(config: dict[str, Any]) -> bool:
    """Return whether it used something for which release 0.1 could give wrong figures."""
    general = config["text"]["general"]
    finished_lm = config["lm"]["path"] or (general and is_model_file(Path(general)))
    oracle = "oracle" in config.get("adapt", {}).get("schemes", ())
    return bool(finished_lm or oracle or "Julius" in config["decoder"]["_target_"])


def still_holds(result: Result, inputs: Inputs, program: str | None) -> bool:
    """Return whether a result of an earlier release is what its config gives now, on these inputs and this decoder.

    A file whose hash release 0.1 did not record must be older than the result.
    """
    recorded, config = result.data["inputs"], result.config
    if "decoder" in result.data and config["model"]["_target_"].endswith("SphinxModel"):
        return False  # its search now selects Gaussians, and has a narrower lattice beam
    if result.data["versions"]["asrlab"] == "0.2.0":
        is_neural = "CtcSource" in config["model"]["_target_"] or "Whisper" in config["decoder"]["_target_"]
        was_corrected = is_neural or config["normalise"]["numbers"] == "spoken" or config["text"]["prose"]
        has_same_inputs = all(recorded.get(role) == value for role, value in inputs.hashes.items())
        return has_same_inputs and result.data.get("decoder") == program and not was_corrected
    if not is_released(result):
        return False
    for role, value in inputs.hashes.items():
        if role in recorded:
            if recorded[role] != value:
                return False
        elif role.endswith(".plugin") or any(
            not Path(name).exists() or Path(name).stat().st_mtime > result.data["started"]
            for name in inputs.files[role]
        ):
            return False
    was_pruned = any("(lm.max_ngrams)" in note for note in result.data["notes"])
    return not (was_pruned or _was_corrected(result.config))
