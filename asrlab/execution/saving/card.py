"""The card of a saved recogniser: what it is, and what it learnt from."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path

from asrlab.results.records import System
from asrlab.results.stored import Result, flatten
from asrlab.results.wording import percent

_SOURCES = {
    "recogniser": "An earlier recogniser",
    "corpus.train": "Transcribed speech",
    "text.general": "General text",
    "lm.path": "Language model",
    "text.adapt": "Text of the domain",
    "text.phrases": "Phrases",
    "corpus.dev": "Speech on which its weights were tuned",
}


def _as_code(name: object) -> str:
    """Return Markdown that shows a name as it is."""
    return "`" + " ".join(str(name).replace("`", "'").split()) + "`"


def recogniser_card(result: Result, system: System, model: str, parameters: str, terms: int) -> str:
    """Return the card as Markdown. It names files without their folders."""
    config, date = dict(flatten(result.config)), datetime.fromtimestamp(result.record.started, UTC)
    facts = [
        f"Acoustic model: {_as_code(model)}",
        f"System: {_as_code(system.name)} of the run {_as_code(result.record.name)}, {date:%Y-%m-%d}",
        f"New audio gets: {_as_code(parameters)}",
    ]
    if system.recognition:
        errors = system.recognition.errors
        rate, unit = ("CER", "characters") if result.scoring.characters else ("WER", "words")
        label = " It learnt from the references of that speech." if system.is_oracle else ""
        facts.append(f"{rate} in that run: {percent(errors.wer)}% of {errors.words:,} {unit}.{label}")
    learnt = [f"{title}: {_as_code(Path(config[key]).name)}" for key, title in _SOURCES.items() if config.get(key)]
    if system.iteration:
        names = [Path(name).name for name in config.get("corpus.files") or [config.get("corpus.path") or "its corpus"]]
        learnt.append(f"The speech that it recognised: {', '.join(map(_as_code, names[:20]))}")
    if terms:
        learnt.append(f"Names and terms: {terms:,}")
    return "\n".join(
        [
            "# An asrlab recogniser\n",
            *(f"- {fact}" for fact in facts),
            "\n## What it learnt from\n",
            *(f"- {source}" for source in learnt or ["Nothing beyond the model's own training"]),
            "\n## Using it\n",
            "    asrlab transcribe AUDIO -o OUT --recogniser THIS_FOLDER\n",
        ]
    )
