"""Building a recogniser from plain options. This needs neither Hydra nor a corpus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from asrlab.asr.engine import Engine, LmUse, RunsWholePrograms
from asrlab.asr.hypothesis import Weights
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.asr.source import ModelSource
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import counted, note, some
from asrlab.pipeline.assemble import spaces
from asrlab.pipeline.assemble.pronunciations import with_entries, with_g2p
from asrlab.pipeline.lm.inputs import LanguageInputs
from asrlab.pipeline.lm.models import Domain, LanguageModels, StoredLm, with_terms
from asrlab.pipeline.lm.texts import load_text
from asrlab.pipeline.saved.folder import SavedRecogniser
from asrlab.text.normalise import fold
from asrlab.text.terms import TermList
from asrlab.workspace.cache import Stage


@dataclass(frozen=True)
class RecogniserBuilder:
    """Makes a model's lexicon, and the search space of each LM that it is to be tried with."""

    source: ModelSource
    model: Model
    engine: Engine
    language: LanguageInputs
    tuning_weights: tuple[Weights, ...] = ()  # that development speech chooses among
    saved: SavedRecogniser | None = None  # it gives the lexicon and the LM, unless others are named
    transcripts: tuple[str, ...] = ()  # of training speech; the LM is adapted to them as to text.adapt
    may_be_english: Callable[[], bool] = lambda: True  # asked of the speech before the bundled LM is used

    def without_terms(self) -> RecogniserBuilder:
        language = replace(self.language, texts=replace(self.language.texts, terms=None))
        saved = self.saved and replace(self.saved, description=replace(self.saved.description, terms=[]))
        return replace(self, language=language, saved=saved)

    @property
    def _terms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.language.terms, *(self.saved.terms if self.saved else ())]))

    def _term_text(self) -> Stage | None:
        """Return the terms that the LM has yet to favour, each as a sentence in the LM's spelling."""
        saved, language = self.saved, self.language
        has_saved_lm = saved and language.options.path and language.options.path == saved.settings["lm"]["path"]
        terms = language.terms if has_saved_lm else self._terms
        return language.reader.of_lines(list(map(TermList((), language.normaliser).read_out, terms))) if terms else None

    def _name_unpronounced(self, lexicon: Stage | None) -> None:
        """Warn of the terms that the search can never find."""
        units, terms = self.model.units, TermList(self._terms, self.language.normaliser)
        if units is None or not (text := self._term_text()):
            return
        words = load_text(text).commonest()
        known = spaces.load_lexicon(lexicon) if lexicon else units.lexicon(words)
        lacking = {fold(word) for word in words if word not in known}
        if lost := [term for term in terms.terms if lacking.intersection(terms.spoken(term))]:
            remedy = "Spell them as they are spoken, or give their words in model.extra_lexicon."
            note(f"{counted(lost, 'term')} cannot be pronounced, or so recognised: {some(lost)}. {remedy}", lost)

    def _lexicon_file(self, key: str, path: Path | str) -> Stage:
        language, skip_unknown = self.language, self.source.unknown_phones == "skip"
        path = language.context.input_file(key, path)
        keep_case = language.normaliser.keep_case
        return spaces.prepare_lexicon(language.context, path, self.model, language.encoding, keep_case, skip_unknown)

    def _new_words(self, domain: Domain | None) -> list[str]:
        """Return the words that get a pronunciation by G2P if the lexicon lacks them."""
        choice = self.source.new_words
        words = load_text(domain.text).commonest() if domain and choice != "none" else []
        if terms := self._term_text():
            words += load_text(terms).commonest()
        return [*words, *self.language.commonest_words()] if choice == "all" else words

    @property
    def _has_saved_lexicon(self) -> bool:
        return self.saved is not None and self.source.lexicon == self.saved.settings["model"].get("lexicon")

    def _lexicon(self, graph: bool, domain: Domain | None) -> Stage | None:
        source, model, context = self.source, self.model, self.language.context
        if model.units is None:
            return spaces.empty_space(context)
        if not model.units.phones:
            return None
        if self.saved and self._has_saved_lexicon:
            lexicon = main_lexicon = self.saved.part("lexicon")
        else:
            path = source.lexicon_file(model)
            if graph and not (source.lexicon or path.exists()):
                note(f"{path}: is missing, so the oracle and adapt.teacher cannot align their words.")
                return spaces.empty_space(context)
            lexicon = main_lexicon = self._lexicon_file("model.lexicon", path)
            if not graph and (transducer := source.lexicon_transducer(model)):
                lexicon = spaces.with_probabilities(context, lexicon, transducer, source, model)
        if source.extra_lexicon:
            lexicon = with_entries(context, lexicon, self._lexicon_file("model.extra_lexicon", source.extra_lexicon))
        is_given = source.lexicon or source.extra_lexicon
        if is_given and graph:
            note("model.lexicon serves only to align: the search has the pronunciations that its graph was built with.")
        elif is_given:
            self.engine.check_lexicon(model, spaces.load_lexicon(lexicon))
        if graph or isinstance(self.engine, RunsWholePrograms):
            return lexicon
        return with_g2p(context, lexicon, main_lexicon, self._new_words(domain))

    def bare(self, graph: bool = False, tuples: bool = False, domain: Domain | None = None) -> Recogniser:
        """Return a recogniser that has its lexicon, but no LM yet. This checks the engine, before any long work."""
        self.engine.check(self.model, graph, tuples)
        version, lexicon = self.engine.version(), self._lexicon(graph, domain)
        self._name_unpronounced(lexicon)
        needs_no_lm = self.engine.lm_use is LmUse.RESCORED_ONLY
        space = spaces.empty_space(self.language.context, self._terms) if needs_no_lm or not lexicon else lexicon
        is_adapted = bool(self.saved and self.saved.is_adapted)
        parts = self.model, self.engine, version, self.language.normaliser, lexicon, space
        return Recogniser(*parts, tuning_weights=self.tuning_weights, terms=self._terms, is_adapted=is_adapted)

    def with_lm(self, bare: Recogniser, lm: StoredLm, constraint: spaces.Constraint | None = None) -> Recogniser:
        """Return the recogniser with an LM, in which the terms are favoured."""
        context = self.language.context
        if terms := self._term_text():
            lm = with_terms(context, lm, terms)
        if self.engine.lm_use is LmUse.RESCORED_ONLY:
            return replace(bare, may_rescore=True, rescoring_lm=lm.stage)
        return spaces.with_lm(context, lm, bare, self.language.options, constraint)

    def _without_users_lm(self) -> Recogniser | None:
        """Return the recogniser that the model or the engine brings, if it can search as it is."""
        context, graph = self.language.context, self.source.graph_folder()
        if self.engine.lm_use is LmUse.RESCORED_ONLY:
            return self.bare()
        if self.language.terms:
            return None
        if graph is not None:
            bare = self.bare(graph=True)
            context.input_file("model.graph", graph / "HCLG.fst")
            return spaces.with_given_graph(context, bare, graph, self.source, self.language.options)
        if self.engine.lm_use is LmUse.FROM_SYSTEM:
            self._default_lm()
            if self.source.extra_lexicon:
                note("model.extra_lexicon serves only to align: the search has the system's own dictionary.")
            return self.bare()
        return None

    def _as_saved(self) -> Recogniser | None:
        """Return the saved recogniser with its graph, unless the options ask for another."""
        saved, language = self.saved, self.language
        if saved is None or language.terms or language.file("general") or not saved.has_lm_options(language.options):
            return None
        if self.source.extra_lexicon or not self._has_saved_lexicon:
            return None
        return replace(
            saved.recogniser(self.model, self.engine, language.normaliser), tuning_weights=self.tuning_weights
        )

    @property
    def has_lm(self) -> bool:
        """Whether there is an LM to adapt. A Kaldi system may come with nothing but its graph."""
        return bool(self.language.options.path or self.language.texts.general or self.source.default_lm())

    @property
    def _suits_default_lm(self) -> bool:
        return not self.source.uses_bundled_english or self.may_be_english()

    def _default_lm(self) -> Path:
        require(
            self._suits_default_lm,
            "the default LM is English, and this model or speech is not. Set text.general=FILE or lm.path=FILE.arpa. "
            f"If the speech is English, set lm.path={self.source.default_lm()}",
        )
        path = self.source.default_lm()
        if path is None:
            raise InputError("this model needs a language model. Set lm.path=FILE.arpa or text.general=FILE.")
        require(path.is_file(), f"{path}: the model's own LM is missing. Set lm.path or text.general.")
        return path

    def with_default_lm(self) -> RecogniserBuilder:
        """Return the builder with the model's own LM, unless it has the user's LM or general text."""
        language = self.language
        if language.options.path or language.texts.general:
            return self
        path, direction = self._default_lm(), language.options.direction or self.source.default_lm_direction()
        options = replace(language.options, path=str(path), direction=direction)
        return replace(self, language=replace(language, options=options))

    def _domain(self) -> Domain:
        language = self.language
        if not self.transcripts:
            return language.domain()
        text = language.reader.of_lines(self.transcripts)
        if language.file("adapt"):
            return language.domain().joined(language.context, text)
        return Domain(text, language.text("dev"))

    def recogniser(self, domain: Domain | None = None) -> Recogniser:
        """Use the user's LM or text, or else the model's own graph or LM. Adapt it to `domain` or to text.adapt."""
        language = self.language
        adapts = domain is not None or language.file("adapt") is not None or bool(self.transcripts)
        if not adapts and (ready := self._as_saved()):
            return ready
        if not language.options.path and language.file("general") is None:
            if adapts and not self._suits_default_lm:
                domain = domain or self._domain()
                own = LanguageModels(language.context, language.options, domain.text, True, None)
                return self.with_lm(self.bare(domain=domain), own.base())
            return (None if adapts else self._without_users_lm()) or self.with_default_lm().recogniser(domain)
        domain = domain or (self._domain() if adapts else None)
        bare = self.bare(domain=domain)
        return self.with_lm(bare, language.adapted(language.models(domain)) if adapts else language.models().base())
