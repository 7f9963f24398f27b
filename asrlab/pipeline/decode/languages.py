"""The language of each segment, for a model that must be told it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from asrlab.asr.languages import LanguageEvidence, Multilingual, language_of
from asrlab.core.arrays import Array
from asrlab.core.warnings import note, some
from asrlab.corpus.model import Utterance
from asrlab.workspace.arrays import StoredArray
from asrlab.workspace.cache import write_json
from asrlab.workspace.context import RunContext

Probabilities = Mapping[Utterance, Mapping[str, float]]
"""Each utterance's probability of each likely language. An utterance without frames has none."""
_IN_DOUBT, _NEGLIGIBLE = 0.6, 1e-4
_TIMEOUT_SECONDS = 600


@dataclass(frozen=True, slots=True, eq=False)
class _InLanguage(StoredArray):
    """Features that are marked with their language as they are read."""

    model: Multilingual
    language: str

    def load(self, rows: int | None = None) -> Array:
        return self.model.in_language(StoredArray.load(self, rows), self.language)


def _detect(model: Multilingual, features: StoredArray, finds_changes: bool, folder: Path) -> None:
    probabilities, changes = model.detect_language(features.load(), finds_changes) if len(features) else ({}, ())
    likely = {code: value for code, value in probabilities.items() if value > _NEGLIGIBLE}
    write_json(folder / "languages.json", [likely, changes])


def detect_language(
    context: RunContext, model: Multilingual, utterance: Utterance, features: StoredArray
) -> LanguageEvidence:
    """Listen to one utterance, in a cached stage. Only a segment of a recording is searched for changes."""
    inputs = features, utterance.parent is not None

    def build(folder: Path) -> None:
        context.workers.call(_detect, model, *inputs, folder, timeout=_TIMEOUT_SECONDS)

    return LanguageEvidence(*context.stage("languages", inputs, build, version=3).json("languages.json"))


def detect_languages(
    context: RunContext, model: Multilingual, utterances: Sequence[Utterance], speech: Mapping[str, StoredArray]
) -> Probabilities:
    evidence = context.workers.map(lambda u: detect_language(context, model, u, speech[u.id]), utterances)
    return {utterance: probabilities for utterance, (probabilities, _) in zip(utterances, evidence, strict=True)}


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
    """Return the language in which to decode each utterance.

    A recording leaves the corpus's language, and a segment its recording's, only where the detector is sure.
    """
    usual = usual or most_spoken(probabilities)
    recordings = defaultdict[str, dict[Utterance, Mapping[str, float]]](dict)
    for utterance, row in probabilities.items():
        recordings[utterance.parent or utterance.id][utterance] = row
    defaults = {name: language_of(_shares(segments), usual) for name, segments in recordings.items()}
    chosen = {u: language_of(row, defaults[u.parent or u.id]) for u, row in probabilities.items()}
    if set(chosen.values()) - {"en"}:
        counts = ", ".join(f"{language} in {count:,}" for language, count in Counter(chosen.values()).most_common())
        others = [f"{utterance.id} ({language})" for utterance, language in chosen.items() if language != usual]
        examples = f" The exceptions: {some(others)}." if others else ""
        note(f"the language was detected as {counts} of the utterances.{examples} decoder.language sets it.", others)
    elif 0 < _shares(probabilities).get("en", 0) < _IN_DOUBT:
        note("the language was detected as English, but not clearly. decoder.language sets it.")
    return chosen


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
