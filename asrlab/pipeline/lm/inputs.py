"""Reading the texts and the finished LM that the options name, and making language models from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from asrlab.core.errors import InputError, require
from asrlab.lm.adapt.method import Method
from asrlab.lm.estimate.training import is_model_file
from asrlab.lm.io.arpa import write_arpa
from asrlab.pipeline.lm.models import Domain, LanguageModels, StoredLm
from asrlab.pipeline.lm.texts import TextReader, check_direction, load_lm, load_text, read_lexicon_words, read_lm
from asrlab.pipeline.options import LmOptions, Texts
from asrlab.text.normalise import Normaliser
from asrlab.text.terms import read_terms
from asrlab.text.vocabulary_match import Speller
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext


@dataclass(frozen=True)
class LanguageInputs:
    """The options that decide a recogniser's language model. Each file is read when it is first needed."""

    context: RunContext
    texts: Texts = field(default_factory=Texts)
    options: LmOptions = field(default_factory=LmOptions)
    methods: Mapping[str, Method] = field(default_factory=dict)
    normaliser: Normaliser = field(default_factory=Normaliser)
    encoding: str | None = None
    # Gives ordinary sentences, which serve only to tell whether a finished LM runs backwards.
    sample_lines: Callable[[], Sequence[str]] = tuple
    lexicons: Callable[[], Sequence[Path]] = tuple  # gives the user's own, whose spelling the texts follow

    def file(self, role: str) -> Path | None:
        """Return the file for a key of `text`, such as "adapt"."""
        path = getattr(self.texts, role)
        return self.context.input_file(f"text.{role}", path) if path else None

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names and terms of `text.terms`, as they are written."""
        path = self.file("terms")
        return read_terms(path, self.normaliser, self.encoding) if path else ()

    def text(self, role: str) -> Stage | None:
        path = self.file(role)
        return self.reader.read(path) if path else None

    def required_text(self, role: str) -> Stage:
        text = self.text(role)
        if text is None:
            raise InputError(f"this recipe needs text.{role}=FILE, with one sentence a line.")
        return text

    @cached_property
    def _lm_file(self) -> Path | None:
        """The finished LM that stands in place of a general text."""
        if self.options.path:
            return self.context.input_file("lm.path", self.options.path)
        general = self.file("general")
        return general if general and is_model_file(general) else None

    @cached_property
    def _lexicon_words(self) -> list[dict[str, list[str]]]:
        return [read_lexicon_words(self.context, path, self.normaliser, self.encoding) for path in self.lexicons()]

    @property
    def _lexicon_spellings(self) -> tuple[str, ...]:
        return tuple(word for words in self._lexicon_words for word in words["unusual"])

    def export(self, lm: StoredLm, path: Path) -> None:
        """Write an ARPA file, with the words as the finished LM or else the user's lexicon spells them."""
        model, finished = load_lm(lm.stage), self.reader.spelt_as
        if finished:
            write_arpa(replace(model, markers=load_lm(finished).markers), path)
            return
        listed = [word for words in self._lexicon_words for word in words["all"]]
        speller = Speller(() if self.normaliser.keep_case else listed, self.normaliser)
        write_arpa(model, path, [speller.spelt(word) for word in model.words])

    @cached_property
    def reader(self) -> TextReader:
        """The reader of the texts. Beside a finished LM, it matches their words to that LM's vocabulary."""
        context, path = self.context, self._lm_file
        reader = TextReader(
            context, self.normaliser, self.encoding, prose=self.texts.prose, kept=self._lexicon_spellings
        )
        if path is None:
            return reader
        lm = read_lm(context, path, self.encoding, self.options.direction == "backward")
        reader = replace(reader, spelt_as=lm)
        if self.options.direction is None:
            if lines := self.sample_lines():
                check_direction(context, path, lm, reader.of_lines(lines))
            elif sample := self.file("adapt") or self.file("test"):
                check_direction(context, path, lm, reader.read(sample))
        return reader

    def seen_texts(self) -> dict[str, Stage]:
        """Return the texts that have reached an LM so far, by their keys, to be compared with the test text."""
        used = self.context.used_files
        roles = [role for role in ("adapt", "dev") if f"text.{role}" in used]
        texts = {f"text.{role}": self.text(role) for role in (roles if self._lm_file else [*roles, "general"])}
        if "text.phrases" in used and (phrases := self.file("phrases")):
            texts["text.phrases"] = Domain.of_phrases(self.context, self.reader.phrases(phrases), None).text
        return {key: text for key, text in texts.items() if text}

    def domain(self) -> Domain:
        return Domain(self.required_text("adapt"), self.text("dev"))

    def models(self, domain: Domain | None = None) -> LanguageModels:
        finished = self.reader.spelt_as
        domain = domain.with_generated(self.context, self.texts.generate) if domain else None
        general = finished or self.required_text("general")
        return LanguageModels(self.context, self.options, general, finished is None, domain)

    def adapted(self, models: LanguageModels) -> StoredLm:
        require(len(self.methods) == 1, "text.adapt needs exactly one LM method, such as method=[interpolate].")
        return models.adapted_anyhow(*next(iter(self.methods.items())))

    def commonest_words(self) -> list[str]:
        """Return the general text's or the finished LM's words, within lm.vocab_size."""
        if finished := self.reader.spelt_as:
            return load_lm(finished).likeliest_first[: self.options.vocab_size]
        general = self.text("general")
        return load_text(general).commonest()[: self.options.vocab_size] if general else []
