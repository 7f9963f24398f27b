"""What a recipe's function is given: the config, the corpus and the builders of one run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from asrlab.config.inputs import TEXT_ROLES, Inputs, Sources, with_usable_features
from asrlab.config.schema import Config
from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.corpus.model import Corpus
from asrlab.pipeline.adapt.iterations import Pooled
from asrlab.pipeline.build.builder import RecogniserBuilder
from asrlab.pipeline.build.prepare import Setup
from asrlab.pipeline.decode.combiner import SECOND_SYSTEM, Combiner
from asrlab.pipeline.decode.features import main_language, prepare_speakers
from asrlab.pipeline.decode.first_pass import SpeechSet
from asrlab.pipeline.decode.segments import Segmentation, segment_corpus
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.pipeline.evaluate.scorer import SystemScorer
from asrlab.pipeline.lm.inputs import LanguageInputs
from asrlab.pipeline.options import Texts
from asrlab.results.records import Recognition, System
from asrlab.scoring.wer import Scoring
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext
from asrlab.workspace.workers import Workers

Deliver = Callable[[Path, Sequence[str]], None]
"""Takes a folder of transcripts, and the names of the recordings that are finished."""


@dataclass(frozen=True)
class Share:
    """A cluster job's part of a run: it fills the cache for one speaker."""

    speaker: str
    pooled: Pooled
    on_dev: bool = False


@dataclass(frozen=True)
class Cluster:
    """The two ways in which a run hands work to an executor's jobs."""

    spread: Callable[[Sequence[Share]], None]
    workers: Callable[[int], Workers]  # gives workers that send their calls to so many jobs at a time


@dataclass(frozen=True)
class Run:
    config: Config
    context: RunContext
    inputs: Inputs
    cluster: Cluster | None = None  # set where the executor runs jobs
    share: Share | None = None  # set inside such a job
    sources: Sources = field(default_factory=Sources)
    on_dev: bool = False  # whether the corpus is the development speech
    tuned: Mapping[str, Recognition] | None = None  # the systems on the development speech, once they are known

    deliver: Deliver | None = None

    def lacks(self, what: str) -> InputError:
        return InputError(f"recipe={self.config.settings.recipe} needs {what}.")

    @cached_property
    def scoring(self) -> Scoring:
        config = self.config
        references = self.corpus.references.values() if self.corpus else ()
        normalise = replace(config.normalise, language=self._spoken_language if references else "en")
        return Scoring.of(references, normalise, config.scoring.unit, config.corpus.optional_words)

    @cached_property
    def texts(self) -> Texts:
        """The user's texts, and those that come with the corpus where the user gave none."""
        config, roles = self.config, [role for role in TEXT_ROLES if getattr(self.config.text, role) is None]
        paths = {role: config.corpus.text(role, self.context.workspace) for role in roles}
        return replace(config.text, **{role: str(path) for role, path in paths.items() if path})  # type: ignore[arg-type]

    @cached_property
    def _spoken_language(self) -> str:
        """The language that the user gave, or else the one that the model detects."""
        config = self.config
        if config.resolved["normalise"].get("language", "en") or not self.corpus:
            return config.normalise.language
        model = self.sources.model(config)
        language = main_language(self.context, self.segmented_corpus, model, self.sources.speech_hash)
        return language or config.normalise.language

    @cached_property
    def normaliser(self) -> Normaliser:
        """The normaliser of texts and of a decoder's words. A style of scoring applies only to the scored words."""
        plain = replace(self.config.normalise, style="plain")
        return replace(plain, language=self._spoken_language) if plain.numbers == "spoken" else plain

    def _users_lexicons(self) -> list[Path]:
        """Return the lexicons whose spelling the texts follow."""
        source = self.config.model_source
        given = {"model.lexicon": source.lexicon, "model.extra_lexicon": source.extra_lexicon}
        paths = [self.context.input_file(key, path) for key, path in given.items() if path]
        if self.corpus and not (source.lexicon or source.uses_bundled_english):
            model = self.sources.model(self.config)
            paths += (
                [source.lexicon_file(model)] if model.units and model.units.phones and not self.config.saved else []
            )
        return [path for path in paths if path.is_file()]

    @cached_property
    def language(self) -> LanguageInputs:
        config = self.config
        options = config.lm, config.method, self.normaliser, config.settings.encoding
        return LanguageInputs(self.context, self.texts, *options, self.reference_lines, self._users_lexicons)

    @cached_property
    def builder(self) -> RecogniserBuilder:
        config, tunes = self.config, self.on_dev or self.tuned is not None
        if config.model_source is config.model:
            self.context.used_options.add("model")
        return RecogniserBuilder(
            config.model_source, self.sources.model(config), config.decoder, self.language, tunes, config.saved
        )

    @cached_property
    def corpus(self) -> Corpus | None:
        corpus = self.sources.corpus(self.config, self.context.workspace)
        for warning in corpus.notes if corpus else ():
            note(warning.message, warning.items)
        return corpus

    def required_corpus(self) -> Corpus:
        if self.corpus is None:
            raise self.lacks("speech. Set corpus.path to a folder of audio, a Kaldi data directory or a manifest")
        return self.corpus

    def reference_lines(self) -> list[str]:
        return [self.scoring.plain(text) for text in self.corpus.references.values()] if self.corpus else []

    @cached_property
    def segmented_corpus(self) -> Corpus:
        """What is decoded: no utterance of it is too long. A cluster job has only its own speaker's."""
        model, options = self.sources.model(self.config), self.config.corpus
        corpus = with_usable_features(model, self.required_corpus())
        if self.share:
            corpus = corpus.of_speakers([self.share.speaker, self.share.speaker.rpartition(".part")[0]])
        rules = Segmentation.of(options.cut, options.max_seconds, model, self.config.decoder)
        corpus = segment_corpus(self.context, corpus, rules, self.sources.speech_hash)
        return corpus.of_speakers([self.share.speaker]) if self.share else corpus

    def speech(self, setup: Setup, seen: Mapping[str, Stage] | None = None, corpus: Corpus | None = None) -> SpeechSet:
        """Compute the features, and set up the scoring. `seen` and `corpus` stand in for the run's own."""
        corpus = corpus or self.segmented_corpus
        require(corpus.utterances, "no speech was found in the recordings. Check that they are the right files.")
        normalise = self.config.normalise
        scorer = SystemScorer(
            self.context.folder,
            corpus,
            setup.normaliser,
            self.scoring,
            seed=self.config.settings.seed,
            styled=replace(normalise, language=self._spoken_language) if normalise.style != "plain" else None,
            partial=self.share is not None,
            ctm_by_recording=self.config.corpus.ctm_times == "recording",
            tuned=None if self.on_dev else self.tuned or {},
        )
        if scorer.references and not (self.share or self.on_dev):
            seen = self.language.seen_texts() if seen is None else seen
            scorer.overlap = find_repeats(self.context, scorer.references, seen, self.normaliser)
        speakers = prepare_speakers(self.context, corpus, setup.model, self.sources.speech_hash)
        return SpeechSet(self.context, setup, speakers, scorer)

    def combined(self, speech: SpeechSet) -> tuple[SpeechSet, list[System]]:
        """Decode with the second recogniser of `combine`, if there is one.

        Returns speech whose every pass is combined with that one, and the second recogniser's own system.
        """
        if self.config.second_recogniser is None:
            return speech, []
        self.context.used_options.add("combine")
        (source, engine), model = self.config.second_recogniser, self.sources.second_model(self.config)
        setup, space = RecogniserBuilder(source, model, engine, self.language).default_space()
        speakers = prepare_speakers(self.context, speech.scorer.corpus, model, self.sources.speech_hash)
        second = SpeechSet(self.context, setup, speakers, speech.scorer)
        first_pass = second.decode(SECOND_SYSTEM, space)
        combiner = Combiner(self.config.combine, first_pass.decoder, first_pass.hypotheses, speakers)
        return replace(speech, combiner=combiner), [second.score(first_pass)]
