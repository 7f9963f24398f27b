"""Building a recogniser from plain options. This needs neither Hydra nor a corpus."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from asrlab.asr.engine import Engine, LmUse
from asrlab.asr.model import Model
from asrlab.asr.recogniser import Recogniser
from asrlab.asr.source import ModelSource
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.pipeline.build.prepare import Setup, prepare_recogniser
from asrlab.pipeline.build.pronunciations import with_entries, with_g2p
from asrlab.pipeline.build.spaces import (
    Constraint,
    Space,
    SpeltLexicon,
    StoredLexicon,
    no_lexicon,
    prepare_lexicon,
    space_of_graph,
    space_of_lm,
)
from asrlab.pipeline.lm.inputs import LanguageInputs
from asrlab.pipeline.lm.models import Domain, StoredLm
from asrlab.pipeline.lm.texts import load_text


@dataclass(frozen=True)
class RecogniserBuilder:
    """The steps of `build_recogniser`, for the recipes that compare several LMs with one model."""

    source: ModelSource
    model: Model
    engine: Engine
    language: LanguageInputs
    tunes: bool = False  # whether development speech chooses the LM weight and the penalty

    def _lexicon_file(self, key: str, path: Path | str) -> StoredLexicon:
        language, skip_unknown = self.language, self.source.unknown_phones == "skip"
        path = language.context.input_file(key, path)
        keep_case = language.normaliser.keep_case
        return prepare_lexicon(language.context, path, self.model, language.encoding, keep_case, skip_unknown)

    def _new_words(self, domain: Domain | None) -> list[str]:
        """Return the words that get a pronunciation by G2P if the lexicon lacks them."""
        choice = self.source.new_words
        words = load_text(domain.text).commonest() if domain and choice != "none" else []
        return [*words, *self.language.commonest_words()] if choice == "all" else words

    def _lexicon(self, graph: bool, domain: Domain | None) -> StoredLexicon | SpeltLexicon:
        source, model, context = self.source, self.model, self.language.context
        if model.units is None:
            return no_lexicon(context)
        if not model.units.phones:
            return SpeltLexicon(model.units, [model.files, "spelling", 2])
        path = source.lexicon_file(model)
        if graph and not (source.lexicon or path.exists()):
            note(f"{path}: is missing, so the oracle and adapt.teacher cannot align their words.")
            return no_lexicon(context)
        lexicon = main_lexicon = self._lexicon_file("model.lexicon", path)
        if source.extra_lexicon:
            lexicon = with_entries(context, lexicon, self._lexicon_file("model.extra_lexicon", source.extra_lexicon))
        is_given = source.lexicon or source.extra_lexicon
        if is_given and graph:
            note("model.lexicon serves only to align: the search has the pronunciations that its graph was built with.")
        elif is_given:
            self.engine.check_lexicon(model, lexicon.entries)
        if graph:
            return lexicon
        return with_g2p(context, lexicon, main_lexicon, self.engine.addable_words(self._new_words(domain)))

    def setup(self, graph: bool = False, tuples: bool = False, domain: Domain | None = None) -> Setup:
        """Check the engine and read the lexicon. Call this before any long work."""
        self.engine.check(self.model, graph, tuples)
        version = self.engine.version()
        lexicon = self._lexicon(graph, domain)
        return Setup(self.model, self.engine, version, lexicon, self.language.normaliser, self.tunes)

    def space(self, setup: Setup, lm: StoredLm, constraint: Constraint | None = None) -> Space:
        context, options = self.language.context, self.language.options
        return space_of_lm(context, lm, setup.lexicon, options, self.engine.lm_use, constraint)

    def _without_users_lm(self, adapts: bool) -> tuple[Setup, Space] | None:
        """Return the space that the model or the engine brings, if it can be searched as it is."""
        context, graph = self.language.context, self.source.graph_folder()
        if adapts:
            return None
        if self.engine.lm_use is LmUse.RESCORED_ONLY:
            return self.setup(), Space(no_lexicon(context).stage)
        if graph is not None:
            setup = self.setup(graph=True)
            context.input_file("model.graph", graph / "HCLG.fst")
            assert isinstance(setup.lexicon, StoredLexicon)
            return setup, space_of_graph(context, graph, setup.lexicon, self.source, self.model)
        if self.engine.lm_use is LmUse.FROM_SYSTEM:
            self._default_lm()
            if self.source.extra_lexicon:
                note("model.extra_lexicon serves only to align: the search has the system's own dictionary.")
            setup = self.setup()
            assert isinstance(setup.lexicon, StoredLexicon)
            return setup, Space(setup.lexicon.stage)
        return None

    def _default_lm(self) -> Path:
        path = self.source.default_lm()
        if path is None:
            raise InputError("this model needs a language model. Set lm.path=FILE.arpa or text.general=FILE.")
        require(path.is_file(), f"{path}: the model's own LM is missing. Set lm.path or text.general.")
        return path

    def default_space(self, domain: Domain | None = None) -> tuple[Setup, Space]:
        """Use the user's LM or text, or else the model's own graph or LM. Adapt it to `domain` or to text.adapt."""
        language = self.language
        adapts = domain is not None or language.file("adapt") is not None
        if not language.options.path and language.file("general") is None:
            if ready := self._without_users_lm(adapts):
                return ready
            path = str(self._default_lm())
            direction = language.options.direction or self.source.default_lm_direction()
            language = replace(language, options=replace(language.options, path=path, direction=direction))
            return replace(self, language=language).default_space(domain)
        domain = domain or (language.domain() if adapts else None)
        setup = self.setup(domain=domain)
        lm = language.adapted(language.models(domain)) if adapts else language.models().base()
        return setup, self.space(setup, lm)


def build_recogniser(source: ModelSource, engine: Engine, language: LanguageInputs) -> Recogniser:
    """Load the model, make its LM, lexicon and graph in cached stages, and return the recogniser."""
    source = engine.model_source(source)
    builder = RecogniserBuilder(source, engine.configured(source.load()), engine, language)
    return prepare_recogniser(language.context, *builder.default_space())
