"""What a recipe's function is given: it turns the config's keys into the values that stages take."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from asrlab.asr.model import AcousticModel, NetworkModel
from asrlab.config.inputs import Inputs, Sources, as_heard_by
from asrlab.config.schema import Config
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.corpus.model import Corpus
from asrlab.lm.estimate.training import is_model_file
from asrlab.models.ctc.tokens import Tokens
from asrlab.pipeline.adapt.iterations import Pooled, adapt_together
from asrlab.pipeline.adapt.plan import Plan, check_oracle, plan_adaptation, read_teacher
from asrlab.pipeline.build.prepare import PreparedDecoder, Setup
from asrlab.pipeline.build.pronunciations import with_entries, with_guesses
from asrlab.pipeline.build.spaces import (
    Constraint,
    Space,
    Spelling,
    StoredLexicon,
    no_lexicon,
    prepare_lexicon,
    space_for_rescoring,
    space_of_graph,
    space_of_lm,
)
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.decode.segments import cut_corpus
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.pipeline.evaluate.scorer import Scorecard
from asrlab.pipeline.lm.models import Domain, LanguageModels, StoredLm
from asrlab.pipeline.lm.texts import TextReader, check_direction, load_lm, load_text, read_lm
from asrlab.results.records import Recognition
from asrlab.scoring.wer import Scoring
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import Bench
from asrlab.workspace.hashing import file_hash
from asrlab.workspace.workers import Workers

_NETWORK_SECONDS = 60  # a backward pass holds all of an utterance's activations


@dataclass(frozen=True)
class Share:
    """A job's part of a run: it fills the cache for one speaker."""

    speaker: str
    pooled: Pooled
    on_dev: bool = False


@dataclass(frozen=True)
class Cluster:
    spread: Callable[[Sequence[Share]], None]
    workers: Callable[[int], Workers]  # that hand their calls to so many jobs at a time


@dataclass(frozen=True)
class Run:
    config: Config
    bench: Bench
    inputs: Inputs
    cluster: Cluster | None = None  # where the executor runs jobs
    share: Share | None = None  # in such a job
    sources: Sources = field(default_factory=Sources)
    used: set[str] = field(default_factory=set)  # the keys whose files were read
    on_dev: bool = False  # its corpus is the development speech
    tuned: Mapping[str, Recognition] | None = None  # the systems on that speech, once they are known

    def file(self, key: str, path: Path | str) -> Path:
        """A file that the run is about to read, once it is known to exist."""
        self.used.add(key)
        try:
            self.inputs.hashes.setdefault(key, file_hash(Path(path)))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return Path(path)

    def lacks(self, what: str) -> InputError:
        return InputError(f"recipe={self.config.settings.recipe} needs {what}.")

    # Texts and language models

    def text_file(self, role: str) -> Path | None:
        """The file for a key of `text`: the user's, or the one that comes with the corpus."""
        path = getattr(self.config.text, role) or self.config.corpus.text(role, self.bench.workspace)
        return self.file(f"text.{role}", path) if path else None

    def text(self, role: str) -> Stage | None:
        path = self.text_file(role)
        return self.reader.read(path) if path else None

    def required_text(self, role: str) -> Stage:
        text = self.text(role)
        if text is None:
            raise self.lacks(f"text.{role}=FILE, with one sentence a line")
        return text

    def reference_lines(self) -> list[str]:
        return [self.scoring.plain(text) for text in self.required_corpus().references.values()]

    @cached_property
    def _lm_file(self) -> Path | None:
        """The finished model that stands in place of a general text."""
        if self.config.lm.path:
            return self.file("lm.path", self.config.lm.path)
        if general := self.text_file("general"):
            return general if is_model_file(general) else None
        return None

    @cached_property
    def reader(self) -> TextReader:
        """Beside a finished model, it spells as that model does."""
        config, path = self.config, self._lm_file
        reader = TextReader(self.bench, config.normalise, config.settings.encoding, prose=config.text.prose)
        if path is None:
            return reader
        lm = read_lm(self.bench, path, config.settings.encoding, config.lm.direction == "backward")
        reader = replace(reader, spelt_as=lm)
        if config.lm.direction is None:
            if self.corpus and self.corpus.references:
                check_direction(self.bench, path, lm, reader.of_lines(self.reference_lines()))
            elif sample := self.text_file("adapt") or self.text_file("test"):
                check_direction(self.bench, path, lm, reader.read(sample))
        return reader

    def seen_texts(self) -> dict[str, Stage]:
        """The general text, and those that the recipe has taken up to adapt or tune on."""
        roles = [role for role in ("adapt", "dev") if f"text.{role}" in self.used]
        texts = {f"text.{role}": self.text(role) for role in (roles if self._lm_file else [*roles, "general"])}
        if "text.phrases" in self.used and (phrases := self.text_file("phrases")):
            texts["text.phrases"] = Domain.of_phrases(self.bench, self.reader.phrases(phrases), None).text
        return {key: text for key, text in texts.items() if text}

    def domain(self) -> Domain:
        return Domain(self.required_text("adapt"), self.text("dev"))

    def language_models(self, domain: Domain | None = None) -> LanguageModels:
        given = self.reader.spelt_as
        domain = domain.with_generated(self.bench, self.config.text.generate) if domain else None
        general = given or self.required_text("general")
        return LanguageModels(self.bench, self.config.lm, general, given is None, domain)

    def adapted_lm(self, models: LanguageModels) -> StoredLm:
        require(len(self.config.method) == 1, "text.adapt needs exactly one LM method, such as method=[interpolate].")
        return models.adapted_anyhow(*next(iter(self.config.method.items())))

    # Speech

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.config.corpus.optional_words)

    @cached_property
    def corpus(self) -> Corpus | None:
        corpus = self.sources.corpus(self.config, self.bench.workspace)
        if corpus is None:
            return None
        for own in corpus.notes:
            note(own.message, own.items)
        return corpus

    def required_corpus(self) -> Corpus:
        if self.corpus is None:
            raise self.lacks("speech. Set corpus.path to a folder of audio, a Kaldi data directory or a manifest")
        return self.corpus

    @cached_property
    def cut_corpus(self) -> Corpus:
        """What is decoded: no utterance of it is too long for the decoder. A job has its own speaker's alone."""
        corpus, options = as_heard_by(self.model, self.required_corpus()), self.config.corpus
        if self.share:
            corpus = corpus.of_speakers([self.share.speaker, self.share.speaker.rpartition(".part")[0]])
        if options.cut != "never":
            limits = [options.max_seconds, self.config.decoder.longest_seconds]
            if isinstance(self.model, NetworkModel):
                limits.append(_NETWORK_SECONDS)
            corpus = cut_corpus(self.bench, corpus, min(limits), options.cut == "all", self.sources.speech_hash)
        return corpus.of_speakers([self.share.speaker]) if self.share else corpus

    @cached_property
    def model(self) -> AcousticModel:
        if not self.config.decoder.rescores:
            self.used.add("model")
        return self.sources.model(self.config)

    def _lexicon(self, key: str, path: Path | str) -> StoredLexicon:
        encoding, keep_case = self.config.settings.encoding, self.config.normalise.keep_case
        skip = self.config.model.unknown_phones == "skip"
        return prepare_lexicon(self.bench, self.file(key, path), self.model, encoding, keep_case, skip)

    def _new_words(self, domain: Domain | None) -> list[str]:
        """Those that get a guessed pronunciation if they have none."""
        choice = self.config.model.new_words
        words = load_text(domain.text).commonest() if domain and choice != "none" else []
        if choice == "all" and (given := self.reader.spelt_as):
            words += load_lm(given).likeliest_first[: self.config.lm.vocab_size]
        elif choice == "all" and (general := self.text("general")):
            words += load_text(general).commonest()[: self.config.lm.vocab_size]
        return words

    def setup(self, graph: bool = False, tuples: bool = False, domain: Domain | None = None) -> Setup:
        """This checks the lexicon and the decoder, so call it before long work."""
        return replace(self._setup(graph, tuples, domain), tunes=self.on_dev or self.tuned is not None)

    def _setup(self, graph: bool, tuples: bool, domain: Domain | None) -> Setup:
        config, model = self.config, self.model
        config.decoder.check(model, graph, tuples)
        version = config.decoder.version()
        if isinstance(model.phonetics, Tokens):
            spelling = Spelling(model.phonetics, [model.files, "spelling"])
            return Setup(model, config.decoder, version, spelling, config.normalise)
        path = config.model.lexicon_file(model)
        if graph and not (config.model.lexicon or path.exists()):
            note(f"{path}: is missing, so the oracle and adapt.teacher cannot align their words.")
            return Setup(model, config.decoder, version, no_lexicon(self.bench), config.normalise)
        lexicon = own = self._lexicon("model.lexicon", path)
        if config.model.extra_lexicon:
            lexicon = with_entries(self.bench, own, self._lexicon("model.extra_lexicon", config.model.extra_lexicon))
        is_given = config.model.lexicon or config.model.extra_lexicon
        if is_given and graph:
            note("model.lexicon serves only to align: the search has the pronunciations that its graph was built with.")
        elif is_given:
            config.decoder.check_lexicon(model, lexicon.entries)
        if config.decoder.takes_new_words and not graph:
            lexicon = with_guesses(self.bench, lexicon, own, self._new_words(domain))
        return Setup(model, config.decoder, version, lexicon, config.normalise)

    def speech(self, setup: Setup, seen: Mapping[str, Stage] | None = None, corpus: Corpus | None = None) -> SpeechSet:
        """`seen` stands in for the texts that the run learns from, and `corpus` for its corpus."""
        corpus = corpus or self.cut_corpus
        require(corpus.utterances, "no speech was found in the recordings. Check that they are the right files.")
        card = Scorecard(
            self.bench.folder,
            corpus,
            setup.normalise,
            self.scoring,
            frame_seconds=setup.model.front_end.frame_seconds,
            seed=self.config.settings.seed,
            partial=self.share is not None,
            ctm_by_recording=self.config.corpus.ctm_times == "recording",
            tuned=None if self.on_dev else self.tuned or {},
        )
        if card.said and not (self.share or self.on_dev):
            card.repeated = find_repeats(self.bench, card.said, self.seen_texts() if seen is None else seen)
        speakers = prepare_speakers(self.bench, corpus, setup.model, self.sources.speech_hash)
        return SpeechSet(self.bench, setup, speakers, card)

    def space(self, setup: Setup, lm: StoredLm, constraint: Constraint | None = None) -> Space:
        if setup.decoder.rescores:
            return space_for_rescoring(lm, self.bench)
        return space_of_lm(self.bench, lm, setup.lexicon, self.config.lm, setup.decoder, constraint)

    def default_space(self, domain: Domain | None = None) -> tuple[Setup, Space]:
        """The user's LM or text, adapted to `domain` or to the adaptation text; else the model's own graph or LM."""
        config, adapts = self.config, domain is not None or self.text_file("adapt") is not None
        if not config.lm.path and self.text_file("general") is None:
            if config.decoder.rescores and not adapts:
                return self.setup(), space_for_rescoring(None, self.bench)
            graph = config.model.graph_folder()
            if graph is not None and not adapts:
                setup = self.setup(graph=True)
                self.file("model.graph", graph / "HCLG.fst")
                assert isinstance(setup.lexicon, StoredLexicon)
                return setup, space_of_graph(self.bench, graph, setup.lexicon, setup.model)
            own = config.model.default_lm()
            require(own, "this model needs a language model. Set lm.path=FILE.arpa or text.general=FILE.")
            require(own and own.is_file(), f"{own}: the model's own LM is missing. Set lm.path or text.general.")
            if config.decoder.has_own_lm and not adapts:
                if config.model.extra_lexicon:
                    note("model.extra_lexicon serves only to align: the search has the system's own dictionary.")
                setup = self.setup()
                assert isinstance(setup.lexicon, StoredLexicon)
                return setup, Space(setup.lexicon.stage)
            direction = config.lm.direction or config.model.default_lm_direction()
            with_own = replace(config, lm=replace(config.lm, path=str(own), direction=direction))
            return replace(self, config=with_own).default_space(domain)
        domain = domain or (self.domain() if adapts else None)
        setup = self.setup(domain=domain)
        lm = self.adapted_lm(self.language_models(domain)) if adapts else self.language_models().base()
        return setup, self.space(setup, lm)

    # Adaptation

    def plan(self, setup: Setup, space: Space) -> Plan:
        config, corpus, wholes = self.config, self.required_corpus(), {own.id for own in self.cut_corpus.wholes}
        several = len(corpus.by_speaker()) > 1
        plan = plan_adaptation(config.scheme, config.adapt, config.estimator, setup, space, several)
        if any(job.scheme.supervised for job in plan.jobs.values()):
            check_oracle([own.id for own in corpus.utterances], corpus.references.keys() - wholes)
        if not (config.adapt.teacher and plan.jobs and config.estimator.learns_from_hypotheses):
            return plan
        path = self.file("adapt.teacher", config.adapt.teacher)
        keys = [own.id for own in corpus.utterances if own.id not in wholes]
        keys += [own.id for own in self.cut_corpus.utterances if own.whole]
        teacher = read_teacher(path, keys, config.normalise, config.settings.encoding)
        return replace(plan, teacher=teacher)

    def shared_work(self, speech: SpeechSet, decoder: PreparedDecoder, plan: Plan) -> tuple[FirstPass, Pooled]:
        """The first pass, and what all speakers learn together. An executor's jobs also do each speaker's own work."""
        pooled: Pooled = self.share.pooled if self.share else {}
        if plan.pools and not self.share:
            bench = (
                replace(self.bench, workers=self.cluster.workers(len(speech.speakers))) if self.cluster else self.bench
            )
            first = speech.decode("unadapted", decoder.on(bench), plan.lattices)
            pooled = adapt_together(speech, first, plan)
            if not self.cluster:
                return first, pooled
        if self.cluster:
            self.cluster.spread([Share(speaker.name, pooled, self.on_dev) for speaker in speech.speakers])
        return speech.decode("unadapted", decoder, plan.lattices), pooled
