"""Detecting the language of each recording, for a model that must be told it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.asr.model import Multilingual
from asrlab.core.arrays import Array
from asrlab.core.warnings import note, some
from asrlab.corpus.model import Utterance
from asrlab.workspace.arrays import StoredArray
from asrlab.workspace.cache import write_json
from asrlab.workspace.context import RunContext

Probabilities = Mapping[Utterance, dict[str, float]]
"""Each utterance's probability of each likely language. An utterance without frames has none."""
# A strong accent passes for the speaker's first language. So a recording leaves the majority's only on clear evidence.
_SURE, _RULED_OUT = 0.9, 0.005
_IN_DOUBT, _NEGLIGIBLE = 0.6, 1e-4
_TIMEOUT_SECONDS = 600


@dataclass(frozen=True, slots=True, eq=False)
class _InLanguage(StoredArray):
    """Features that are marked with their language as they are read."""

    model: Multilingual
    language: str

    def load(self, rows: int | None = None) -> Array:
        return self.model.in_language(StoredArray.load(self, rows), self.language)


def _detect(model: Multilingual, features: StoredArray, folder: Path) -> None:
    probabilities = model.language_probabilities(features.load()) if len(features) else {}
    write_json(folder / "languages.json", {code: value for code, value in probabilities.items() if value > _NEGLIGIBLE})


def detect_languages(
    context: RunContext, model: Multilingual, utterances: Sequence[Utterance], speech: Mapping[str, StoredArray]
) -> Probabilities:
    def detect(utterance: Utterance) -> dict[str, float]:
        def build(folder: Path) -> None:
            context.workers.call(_detect, model, speech[utterance.id], folder, timeout=_TIMEOUT_SECONDS)

        return dict(context.stage("languages", [speech[utterance.id]], build, version=2).json("languages.json"))

    return dict(zip(utterances, context.workers.map(detect, utterances), strict=True))


def _shares(probabilities: Probabilities) -> dict[str, float]:
    """Return each language's mean probability, with the utterances weighed by their length."""
    seconds = sum(utterance.seconds for utterance, row in probabilities.items() if row)
    shares = defaultdict[str, float](float)
    for utterance in sorted(probabilities, key=lambda utterance: utterance.id):
        for language, probability in probabilities[utterance].items():
            shares[language] += probability * utterance.seconds / seconds
    return shares


def most_spoken(probabilities: Probabilities) -> str:
    """Return the likeliest language of all this speech together, or English if it has no frames."""
    shares = _shares(probabilities)
    return max(shares, key=shares.__getitem__, default="en")


def choose_languages(probabilities: Probabilities, usual: str | None = None) -> dict[Utterance, str]:
    """Return the language in which to decode each utterance. The segments of a recording share one."""
    majority, recordings = (
        usual or most_spoken(probabilities),
        defaultdict[str, dict[Utterance, dict[str, float]]](dict),
    )
    for utterance, row in probabilities.items():
        recordings[utterance.parent or utterance.id][utterance] = row
    chosen = {}
    for name, segments in sorted(recordings.items()):
        shares, best = _shares(segments), most_spoken(segments)
        is_clear = shares.get(best, 0) > _SURE and shares.get(majority, 0) < _RULED_OUT
        chosen[name] = best if is_clear else majority
    if set(chosen.values()) != {"en"}:
        counts = ", ".join(f"{language} in {count:,}" for language, count in Counter(chosen.values()).most_common())
        others = [f"{name} ({language})" for name, language in chosen.items() if language != majority]
        examples = f" The exceptions: {some(others)}." if others else ""
        note(f"the language was detected as {counts} recordings.{examples} decoder.language sets it.", others)
    elif 0 < _shares(probabilities).get("en", 0) < _IN_DOUBT:
        note("the language was detected as English, but not clearly. decoder.language sets it.")
    return {utterance: chosen[utterance.parent or utterance.id] for utterance in probabilities}


def with_languages(
    context: RunContext,
    model: Multilingual,
    utterances: Sequence[Utterance],
    speech: Mapping[str, StoredArray],
    usual: str | None,
) -> dict[str, StoredArray]:
    """Return the features, marked with the language in which each utterance is to be decoded."""
    if model.language:
        chosen = dict.fromkeys(utterances, model.language)
    else:
        chosen = choose_languages(detect_languages(context, model, utterances, speech), usual)
    marked: dict[str, StoredArray] = {}
    for utterance, code in chosen.items():
        stored = speech[utterance.id]
        value = f"{stored.content_hash} {code}"
        marked[utterance.id] = _InLanguage(stored.path, stored.offset, stored.shape, stored.dtype, value, model, code)
    return marked


def languages_of(speakers: Iterable[Mapping[str, StoredArray]]) -> dict[str, str]:
    """Return the language of each utterance that has one."""
    return {
        key: frames.language for speech in speakers for key, frames in speech.items() if type(frames) is _InLanguage
    }
