"""What a recipe's function is given: the config, the corpus and the builders of one run."""

from __future__ import annotations

import copy
import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from asrlab.asr.hypothesis import Weights
from asrlab.asr.languages import Multilingual
from asrlab.asr.lists.scorer import SentenceScorer
from asrlab.asr.recogniser import Recogniser
from asrlab.config.overrides import set_value
from asrlab.config.schema import Config
from asrlab.core.errors import InputError, require
from asrlab.core.progress import quietly
from asrlab.core.warnings import listening, note
from asrlab.corpus.model import Corpus
from asrlab.corpus.subsets import with_adaptation_minutes
from asrlab.execution.inputs import TEXT_ROLES, Inputs, Sources, with_usable_features
from asrlab.pipeline.adapt.plan import Plan, check_oracle, plan_adaptation, read_teacher
from asrlab.pipeline.assemble.builder import RecogniserBuilder
from asrlab.pipeline.decode.combiner import SECOND_SYSTEM, Combiner
from asrlab.pipeline.decode.features import features_of, in_batches, prepare_speakers
from asrlab.pipeline.decode.first_pass import SpeechSet
from asrlab.pipeline.decode.languages import detect_languages, most_spoken
from asrlab.pipeline.decode.segments import Segmentation, segment_corpus
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.pipeline.evaluate.scorer import SystemScorer
from asrlab.pipeline.lm.inputs import LanguageInputs
from asrlab.pipeline.options import Texts
from asrlab.results.records import Recognition, System
from asrlab.results.stored import flatten
from asrlab.scoring.wer import Scoring
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage
from asrlab.workspace.context import RunContext
from asrlab.workspace.meter import metered

_LANGUAGE_SAMPLE = 32  # utterances
_LANGUAGE_SECONDS = 1200

Deliver = Callable[[Path, Sequence[str]], None]
"""Takes a folder of transcripts, and the names of the recordings that are finished."""


@dataclass(frozen=True)
class Run:
    config: Config
    context: RunContext
    inputs: Inputs
    sources: Sources = field(default_factory=Sources)
    on_dev: bool = False  # whether the corpus is the development speech
    tuned: Mapping[str, Recognition] | None = None  # the systems on the development speech, once they are known

    tuning_weights: tuple[Weights, ...] = ()  # those that are tried there, or here those that were chosen
    deliver: Deliver | None = None

    def lacks(self, what: str) -> InputError:
        return InputError(f"recipe={self.config.settings.recipe} needs {what}.")

    @cached_property
    def scoring(self) -> Scoring:
        config = self.config
        references = self.corpus.references.values() if self.corpus else ()
        normalise = replace(config.normalise, language=self._spoken_language if references else "en")
        return Scoring.of(references, normalise, config.scoring.unit, config.corpus.optional_words)

    @property
    def automatic_values(self) -> dict[str, str]:
        """What this machine and this speech made of the keys that were `auto`."""
        config = self.config
        if not self.corpus:
            return {}
        owner = "model" if config.model_source is config.model else "decoder"
        values = {"scoring.unit": "character" if self.scoring.characters else "word"}
        values[f"{owner}.precision"] = self.sources.model(config).precision or "auto"
        return {key: value for key, value in values.items() if dict(flatten(config.stored)).get(key) == "auto"}

    def settled_config(self) -> dict[str, Any]:
        """Return the config to store, with which another machine computes the same."""
        values = copy.deepcopy(self.config.stored)
        for key, value in self.automatic_values.items():
            set_value(values, key, value)
        return values

    @cached_property
    def texts(self) -> Texts:
        """The user's texts, and those that come with the corpus where the user gave none."""
        config, roles = self.config, [role for role in TEXT_ROLES if getattr(self.config.text, role) is None]
        paths = {role: config.corpus.text(role, self.context.workspace) for role in roles}
        return replace(config.text, **{role: str(path) for role, path in paths.items() if path})  # type: ignore[arg-type]

    @cached_property
    def usual_language(self) -> str | None:
        """The language of most of the speech, judged on a sample of it. It is None if the model cannot tell."""
        model, listed = self.sources.model(self.config), self.required_corpus().utterances
        if not isinstance(model, Multilingual) or model.language:
            return getattr(model, "language", None)
        sample = in_batches(listed[:: math.ceil(len(listed) / _LANGUAGE_SAMPLE)], _LANGUAGE_SECONDS)[0]
        with quietly(), listening(lambda _: None):
            segments = self.segmented(Corpus(tuple(sample), {})).utterances
            segments = segments[:: math.ceil(len(segments) / _LANGUAGE_SAMPLE) or 1]
            parts = self.context.workers.map(lambda u: features_of(self.context, model.front_end, [u]), segments)
        return most_spoken(detect_languages(self.context, model, segments, dict(ChainMap(*parts))))

    @property
    def _spoken_language(self) -> str:
        """The language that the user gave, or else the one that the model detects."""
        is_open = self.config.resolved["normalise"]["language"] is None and self.corpus
        return (self.usual_language if is_open else None) or self.config.normalise.language

    def _may_be_english(self) -> bool:
        return self._spoken_language == "en" and self.sources.model(self.config).may_be_english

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
        config = self.config
        if config.model_source is config.model:
            self.context.used_options.add("model")
        parts = config.model_source, self.sources.model(config), config.decoder, self.language
        return RecogniserBuilder(*parts, self.tuning_weights, config.saved, may_be_english=self._may_be_english)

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
    def recogniser(self) -> Recogniser:
        """The recogniser that the config describes."""
        return self.builder.recogniser()

    def segmented(self, corpus: Corpus) -> Corpus:
        """Return what is decoded of a corpus: no utterance of it is too long."""
        model, options = self.sources.model(self.config), self.config.corpus
        rules = Segmentation.of(options.cut, options.max_seconds, model, self.config.decoder)
        return segment_corpus(self.context, with_usable_features(model, corpus), rules)

    @cached_property
    def segmented_corpus(self) -> Corpus:
        corpus, minutes = self.segmented(self.required_corpus()), self.config.adapt.minutes
        return corpus if minutes is None else with_adaptation_minutes(corpus, minutes, self.config.settings.seed)

    def speech(
        self,
        seen: Mapping[str, Stage] | None = None,
        corpus: Corpus | None = None,
        normaliser: Normaliser | None = None,
    ) -> SpeechSet:
        """Compute the features, and set up the scoring. The arguments stand in for the run's own."""
        corpus = corpus or self.segmented_corpus
        require(corpus.utterances, "no speech was found in the recordings. Check that they are the right files.")
        normalise = self.config.normalise
        scorer = SystemScorer(
            self.context.folder,
            corpus,
            normaliser or self.normaliser,
            self.scoring,
            seed=self.config.settings.seed,
            styled=replace(normalise, language=self._spoken_language) if normalise.style != "plain" else None,
            ctm_by_recording=self.config.corpus.ctm_times == "recording",
            tuned=None if self.on_dev else self.tuned or {},
        )
        if scorer.references and not self.on_dev:
            seen = self.language.seen_texts() if seen is None else seen
            scorer.overlap = find_repeats(self.context, scorer.references, seen, self.normaliser)
        language = self.usual_language
        with metered() as meter:
            speakers = prepare_speakers(self.context, corpus, self.builder.model, language)
        return SpeechSet(self.context, speakers, scorer, meter.of_stages)

    def plan(self, recogniser: Recogniser, scorer: SystemScorer | None = None) -> Plan:
        """Plan the schemes. An oracle and a teacher need the `scorer`, which knows how the speech was cut."""
        config, corpus = self.config, self.required_corpus()
        plan = plan_adaptation(config.scheme, config.adapt, config.estimator, recogniser, len(corpus.by_speaker()) > 1)
        if plan.jobs:
            config.model_source.check_adaptable()
        if scorer is None or not plan.jobs:
            return plan
        require(
            not config.tracking.log_model or plan.pools or len(scorer.corpus.by_group()) == 1,
            "tracking.log_model needs one model for new audio, and each speaker gets another. Add adapt.pool=true.",
        )
        if any(job.scheme.supervised for job in plan.jobs.values()):
            cut = {recording.id for recording in scorer.corpus.segmented}
            check_oracle([utterance.id for utterance in corpus.utterances], corpus.references.keys() - cut)
            plan = replace(plan, references=scorer.references)
        if config.adapt.teacher and config.estimator.learns_from_hypotheses:
            path = self.context.input_file("adapt.teacher", config.adapt.teacher)
            keys = [utterance.id for utterance in scorer.corpus.utterances]
            plan = replace(plan, teacher=read_teacher(path, keys, self.normaliser, config.settings.encoding))
        return plan

    @cached_property
    def sentence_scorer(self) -> SentenceScorer:
        """The model of `rescore`, which is checked before any speech is decoded."""
        scorer = self.config.rescore
        if scorer.list_size:
            self.context.used_options.add("rescore")
            require(
                self.config.decoder.lm_use.rescores,
                "rescore needs the N best sentences, which this decoder does not list. Use decoder=kaldi or native.",
            )
            require(
                scorer.language in (None, self._spoken_language),
                f'the speech is in "{self._spoken_language}", and rescore.language is "{scorer.language}". '
                "Set that, with an LM for it as rescore.name.",
            )
            scorer.version()
        return scorer

    def second_recogniser(self, speech: SpeechSet) -> tuple[Combiner | None, list[System]]:
        """Decode with the recogniser of `combine`, if any. Returns what combines with it, and its own system."""
        if self.config.second_recogniser is None:
            return None, []
        self.context.used_options.add("combine")
        (source, engine), model = self.config.second_recogniser, self.sources.second_model(self.config)
        recogniser = RecogniserBuilder(source, model, engine, self.language).recogniser()
        with metered() as meter:
            speakers = prepare_speakers(self.context, speech.scorer.corpus, model)
        second = SpeechSet(self.context, speakers, speech.scorer, meter.of_stages)
        first = second.decode(SECOND_SYSTEM, recogniser)
        return Combiner(self.config.combine, first.decoder, first.hypotheses, speakers), [second.score(first)]
