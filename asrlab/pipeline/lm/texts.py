"""Texts and finished language models, read into the cache."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from asrlab.asr.recogniser import LM_FILE as LM_FILE
from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.lexicon.files import lexicon_words
from asrlab.lm.adapt.grammar import PhraseGrammar, read_phrases
from asrlab.lm.estimate.training import read_model
from asrlab.lm.model import NgramModel
from asrlab.lm.perplexity import fits_better_reversed
from asrlab.lm.text import Text, Written, read_sentences
from asrlab.text.documents import LIBRARIES, document_kind
from asrlab.text.normalise import Normaliser, fold
from asrlab.text.vocabulary_match import Speller
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext

TEXT_FILE = "text.npz"


@functools.cache
def _library_versions() -> dict[str, str]:
    """Return the versions of the installed libraries that turn a file into words."""
    versions = {}
    for name in (*LIBRARIES, "num2words", "sentencex", "fugashi", "unidic-lite"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def load_lm(stage: Stage) -> NgramModel:
    return NgramModel.load(stage.path / LM_FILE)


def load_text(stage: Stage) -> Text:
    return Text.load(stage.path / TEXT_FILE)


def stored_text(context: RunContext, name: str, inputs: object, make: Callable[[], Text]) -> Stage:
    return context.stage(name, inputs, lambda to: make().save(to / TEXT_FILE))


@dataclass(frozen=True)
class TextReader:
    context: RunContext
    normalise: Normaliser
    encoding: str | None
    spelt_as: Stage | None = None  # a finished LM, whose spelling the texts follow
    prose: bool | None = None
    kept: tuple[str, ...] = ()  # the words of a lexicon that the normaliser would change

    def _vocabulary(self) -> list[str]:
        return [*(load_lm(self.spelt_as).likeliest_first if self.spelt_as else ()), *self.kept]

    def read(self, path: Path) -> Stage:
        def build(folder: Path) -> None:
            read_sentences(path, self.normalise, self.encoding, self._vocabulary(), self.prose).save(folder / TEXT_FILE)

        key = [
            self.normalise,
            self.encoding,
            self.spelt_as,
            self.kept,
            self.prose,
            document_kind(path, bool(self.prose)),
        ]
        return self.context.reading("text", path, [key, _library_versions()], build, version=4)

    def of_lines(self, lines: Sequence[str]) -> Stage:
        def make() -> Text:
            written = Written.of(["\n".join([*lines, ""]).encode()], self.normalise)
            return written.text(self._vocabulary() or None)

        return stored_text(
            self.context, "text", [lines, self.normalise, self.spelt_as, self.kept, _library_versions()], make
        )

    def phrases(self, path: Path) -> PhraseGrammar:
        split = Speller(self._vocabulary(), self.normalise) if self.spelt_as or self.kept else self.normalise
        return read_phrases(path, split, self.encoding)


def read_lexicon_words(
    context: RunContext, path: Path, normalise: Normaliser, encoding: str | None
) -> dict[str, list[str]]:
    """Return `all` of a lexicon's words as it spells them, and as `unusual` those that the normaliser would change."""

    def build(folder: Path) -> None:
        words = lexicon_words(path, encoding)
        spelt = words if normalise.keep_case else list(map(fold, words))
        unusual = [word for word in spelt if normalise(word) != [word]]
        write_json(folder / "words.json", {"all": words, "unusual": unusual})

    return dict(context.reading("lexicon_words", path, [path.name, normalise, encoding], build).json("words.json"))


def read_lm(context: RunContext, path: Path, encoding: str | None, reverse: bool) -> Stage:
    def build(folder: Path) -> None:
        model = read_model(path, encoding, reverse)
        if not model.ends_sentences:
            note(f"{path}: has no sentence ends, so a search lets a sentence end after any word.")
        model.save(folder / LM_FILE)

    return context.reading("lm", path, [encoding, reverse], build, f"Reading {path.name}", version=4)


def check_direction(context: RunContext, path: Path, lm: Stage, text: Stage) -> None:
    """Refuse a backward LM.

    A model of reversed sentences need not show it in its file, but it does on any ordinary text.
    """

    def build(folder: Path) -> None:
        write_json(folder / "reversed.json", fits_better_reversed(load_lm(lm), load_text(text)))

    require(
        not context.stage("lm_check", [lm, text], build).json("reversed.json"),
        f"{path}: fits your sentences far better when they are read from the end. "
        "If it is a backward model, set lm.direction=backward, and otherwise lm.direction=forward.",
    )
