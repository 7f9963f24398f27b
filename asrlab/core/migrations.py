"""What earlier releases stored, in today's form. Results and configs pass through here as they are read."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping
from typing import Any

from asrlab.core.errors import require

_BASELINES = ("control", "unadapted", "base", "none", "nearest")
_REPEATS_NOTE = re.compile(r"test sentences? (is|are) also in")


def _release(version: str) -> tuple[int, int]:
    major, minor = version.split(".")[:2]
    return int(major), int(minor)


def _repeated_sentences(stored: Mapping[str, Any]) -> list[str]:
    """Return the repeats of the measure that judges the run. Before 0.4, only a warning listed them."""
    figures = (
        system.get(f"{name}_repeats") for name in ("accuracy", "wer", "perplexity") for system in stored["systems"]
    )
    count = next((figure["near"] for figure in figures if figure), 0)
    lists = (note["items"] for note in stored.get("counted", ()) if _REPEATS_NOTE.search(note["note"]))
    return next((list(items) for items in lists if len(items) == count), [])


def current_result(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the contents of a result.json with all the fields that it has today."""
    if _release(stored["versions"]["asrlab"]) >= (0, 4):
        return stored
    names = [system["name"] for system in stored["systems"]]
    is_literal = "optional_words" not in stored or any("token_error_rate" in system for system in stored["systems"])
    return {
        **stored,
        "baseline": next((name for name in _BASELINES if name in names), None),
        "scoring": {
            "optional_words": stored.get("optional_words", False),
            "literal": is_literal,
            "number_language": None,
        },
        "repeated": {"sentences": _repeated_sentences(stored)},
    }


_UNDERSTANDING_AS_IN_THE_PAPER = {
    "deletion": 1.0,
    "renumber": False,
    "flatten": False,
    "restrict": False,
    "word_votes": False,
}
_PHRASE_FLOORS = {"Emphasis": 0.0, "Network": 0.5}


def _kind(group: Mapping[str, Any]) -> str:
    """Return the last name of one of asrlab's own classes, which has stayed the same in every release."""
    target = str(group.get("_target_", ""))
    return target.rpartition(".")[2] if target.startswith("asrlab.") else ""


def _without_later_methods(config: dict[str, Any]) -> None:
    """Switch off what releases 0.1 and 0.2 did not have, and later ones do by default."""
    config.get("model", {}).setdefault("new_words", "none")
    config.get("lm", {}).setdefault("rescore", False)
    if "understanding" in config:
        config["understanding"] = _UNDERSTANDING_AS_IN_THE_PAPER | config["understanding"]
    for method in config.get("method", {}).values():
        if _kind(method) in _PHRASE_FLOORS:
            method.setdefault("floor", _PHRASE_FLOORS[_kind(method)])
    if _kind(config.get("decoder", {})) == "KaldiDecoder":
        config["decoder"].setdefault("favoured_states", 1.0)


def _with_map_as_it_was(config: dict[str, Any]) -> None:
    """Give MAP to the schemes to which estimator=auto gave it in release 0.3."""
    if _kind(config.get("estimator", {})) == "Auto":
        for scheme in config.get("scheme", {}).values():
            scheme["with_map"] = _kind(scheme) not in ("Batch", "Aggregated")


def current_config(stored: Mapping[str, Any], version: str) -> dict[str, Any]:
    """Return a config that asks today's code for what it asked of the release `version`."""
    config = copy.deepcopy(dict(stored))
    if _release(version) < (0, 3):
        _without_later_methods(config)
    if _release(version) < (0, 4):
        _with_map_as_it_was(config)
        for scheme in config.get("scheme", {}).values():
            if _kind(scheme).startswith("CrossValidation"):
                scheme["seed"] = 0  # no seed redrew the folds
        config.get("text", {}).setdefault("prose", False)
    return config


def require_known_format(path: object, stored: object, latest: int) -> None:
    """Refuse a file whose format is later than this release's."""
    require(stored in range(1, latest + 1), f"{path}: format {stored} comes from a later asrlab. Upgrade.")
