"""The choices that depend on the model: those that a model brings with it, and the model that model=auto takes."""

from __future__ import annotations

import importlib.util
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrlab.asr.engine import BringsModel, Engine
from asrlab.asr.source import ModelSource
from asrlab.config.checking import build
from asrlab.core.errors import InputError, require

WHISPER = "openai/whisper-small"
_LM_TEXTS = ("general", "adapt", "terms")
_GMM_ESTIMATORS = ("auto", "mllr_map", "mllr", "map", "cmllr")
_UNCHOSEN_MODELS = ("sphinx", "auto")


def has_neural() -> bool:
    return all(importlib.util.find_spec(name) for name in ("torch", "transformers"))


def model_source(engine: Engine, configured: ModelSource) -> ModelSource:
    """Return where the model comes from: `model`, unless the decoder brings its own."""
    return engine.model_source(configured) if isinstance(engine, BringsModel) else configured


def suited_groups(values: Mapping[str, Any], choices: Mapping[str, Any], given: Collection[str]) -> dict[str, str]:
    """Return the choices of other groups that suit the model, where the user has `given` none."""
    try:
        engine = build(Engine, values["decoder"], "decoder.")
        suited = dict(model_source(engine, build(ModelSource, values["model"], "model.")).group_defaults())
    except (InputError, KeyError):  # checking the whole config reports it
        return {}
    require(
        not isinstance(engine, BringsModel) or choices.get("model") in _UNCHOSEN_MODELS,
        f"decoder={choices.get('decoder')} brings its own model. "
        f"Leave out either that or model={choices.get('model')}.",
    )
    if suited.get("decoder") == "julius_system" and choices.get("decoder") == "julius":
        given = set(given) - {"decoder"}
    texts = values["text"] or {}
    if suited.get("decoder") == "kaldi_bin" and any([(values["lm"] or {}).get("path"), *map(texts.get, _LM_TEXTS)]):
        del suited["decoder"]  # it serves to rescore the model's own graph
    # A recipe's own choice stands if it is a plug-in, or already suits the model.
    replaceable = {
        "decoder": () if values.get("recogniser") else ("kaldi", "native", "julius"),
        "estimator": _GMM_ESTIMATORS[:2] if suited.get("estimator") == "cmllr" else _GMM_ESTIMATORS,
        "adapt": ("unsupervised",),
    }
    return {g: name for g, name in suited.items() if g not in given and choices.get(g) in replaceable.get(g, ())}


class DefaultModel(NamedTuple):
    choices: dict[str, str]
    presets: dict[str, Any]  # values that the user's overrides may still change


def candidates(
    values: Mapping[str, Any], choices: Mapping[str, Any], given: Collection[str], keys: Sequence[str]
) -> Iterator[DefaultModel]:
    """Yield the networks that model=auto prefers to the bundled GMM, as far as they suit what the user has given.

    `given` are the groups that the user chose, and `keys` the values that they set.
    """
    if choices.get("model") != "auto":
        return
    groups = {key.partition(".")[0] for key in keys} | set(given)
    one_pass = {} if groups & {"adapt", "scheme", "combine"} or "adapt" not in values else {"adapt.iterations": 0}
    model, adapt, decoder = values["model"], values.get("adapt", {}), choices.get("decoder")
    asks_for_gmm = (
        any(key.endswith(("lexicon", "new_words", "unknown_phones")) for key in keys)
        or Path(str(model.get("path")), "mdef").is_file()
        or ("estimator" in given and choices["estimator"] in _GMM_ESTIMATORS)
        or adapt.get("vtln") is not None
        or "cv_map" in adapt.get("schemes", ())
    )
    if values.get("recogniser"):
        yield DefaultModel({}, one_pass)
    elif decoder == "whisper":
        is_default = values["decoder"]["name"] == "openai/whisper-base"
        yield DefaultModel({}, one_pass | ({"decoder.name": WHISPER} if is_default else {}))
    elif has_neural() and not asks_for_gmm and decoder in ("kaldi", "native"):
        if (
            "decoder" not in given
            and not any(key.startswith("model.") for key in keys)
            and choices["estimator"] != "entropy"
        ):
            yield DefaultModel({"decoder": "whisper"}, {"decoder.name": WHISPER, **one_pass})
        yield DefaultModel({"model": "ctc"}, {})
