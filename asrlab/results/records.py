"""What a recipe finds, as typed values. result.json has them in a flat form."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from asrlab.results.flat_json import IF_ANY, merged
from asrlab.scoring.overlap import Repeated
from asrlab.scoring.significance import Comparison
from asrlab.scoring.wer import ErrorCounts, Scoring

Points = Sequence[tuple[float, float]]

CONTROL = "control"
"""The unadapted model in the adapted systems' search, where that is not the decoder's own."""


@dataclass(frozen=True)
class Test:
    against: str
    outcome: Comparison = field(metadata=merged("p_bootstrap"))
    speaker_interval: tuple[float, float] | None = field(default=None, metadata=IF_ANY)  # of the difference


@dataclass(frozen=True)
class Repeats:
    """How many test sentences are in the training or adaptation text, and a figure for the others."""

    sentences: int
    exact: int
    near: int  # within two word edits, the exact ones included
    without_exact: float | None
    without_near: float | None


@dataclass(frozen=True)
class Recognition:
    errors: ErrorCounts = field(metadata=merged("wer"))
    wer_interval: tuple[float, float] | None
    cer: float
    sentence_accuracy: float
    speakers: Mapping[str, ErrorCounts]
    comparisons: Sequence[Test]
    wer_repeats: Repeats | None = field(default=None, metadata=IF_ANY)
    speaker_interval: tuple[float, float] | None = field(default=None, metadata=IF_ANY)  # of the WER
    dev_wer: float | None = field(default=None, metadata=IF_ANY)
    lm_weight: float | None = field(default=None, metadata=IF_ANY)  # where it was tuned, as is the penalty
    insertion_penalty: float | None = field(default=None, metadata=IF_ANY)
    groups: Mapping[str, Mapping[str, ErrorCounts]] | None = field(default=None, metadata=IF_ANY)  # by column and value


@dataclass(frozen=True)
class Output:
    hypotheses: str  # their file in the result folder
    failed: Mapping[str, str]  # the cause, by utterance
    caveats: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the utterances, by cause
    output_words: int | None = field(default=None, metadata=IF_ANY)
    changed_words: int | None = field(default=None, metadata=IF_ANY)  # against the iteration or system before


@dataclass(frozen=True)
class TermScores:
    terms_found: Mapping[str, int]  # how often the hypotheses have each term
    term_recall: float | None = field(default=None, metadata=IF_ANY)
    term_precision: float | None = field(default=None, metadata=IF_ANY)


@dataclass(frozen=True)
class Timing:
    search_seconds: float
    real_time_factor: float
    scoring_seconds: float | None = field(default=None, metadata=IF_ANY)  # the part spent on likelihoods
    retry_seconds: float | None = field(default=None, metadata=IF_ANY)  # besides, after a search found no path


@dataclass(frozen=True)
class LanguageScores:
    perplexity: float
    adjusted_perplexity: float | None
    oov: int
    words: int | None = field(default=None, metadata=IF_ANY)  # of the test text, unless the system decodes
    other_perplexity: float | None = field(default=None, metadata=IF_ANY)
    weights: Mapping[str, Any] | None = field(default=None, metadata=IF_ANY)
    arpa: str | None = field(default=None, metadata=IF_ANY)
    perplexity_repeats: Repeats | None = field(default=None, metadata=IF_ANY)
    dev_perplexity: float | None = field(default=None, metadata=IF_ANY)
    dev_adjusted_perplexity: float | None = field(default=None, metadata=IF_ANY)
    dev_oov: int | None = field(default=None, metadata=IF_ANY)
    sentence_scores: str | None = field(default=None, metadata=IF_ANY)  # their file in the result folder
    unknown_scores: str | None = field(default=None, metadata=IF_ANY)  # likewise, the costs of unknown words


@dataclass(frozen=True)
class AdaptationFacts:
    fallbacks: Mapping[str, Sequence[str]]  # by speaker
    oracle: bool | None = field(default=None, metadata=IF_ANY)
    cross_system: bool | None = field(default=None, metadata=IF_ANY)
    pooled: bool | None = field(default=None, metadata=IF_ANY)  # whether this iteration learnt from all speakers
    step_lengths: Mapping[str, float] | None = field(default=None, metadata=IF_ANY)  # by speaker
    warps: Mapping[str, float] | None = field(default=None, metadata=IF_ANY)  # of each speaker's frequency axis
    folds: int | None = field(default=None, metadata=IF_ANY)
    harmed: Sequence[str] | None = field(default=None, metadata=IF_ANY)  # speakers with clearly more errors
    models: Sequence[str] | None = field(default=None, metadata=IF_ANY)  # their speakers, if not the scored ones
    figures: Mapping[str, float] | None = field(default=None, metadata=IF_ANY)  # that a plug-in gave, as their means


@dataclass(frozen=True)
class Coverage:
    coverage: float | None
    phrases: float | None = field(default=None, metadata=IF_ANY)
    outside: Sequence[str] | None = field(default=None, metadata=IF_ANY)
    effort_per_frame: float | None = field(default=None, metadata=IF_ANY)
    worth: float | None = field(default=None, metadata=IF_ANY)  # real phrases that cover as much as the generated
    p_sentences: float | None = field(default=None, metadata=IF_ANY)  # of the change in sentence accuracy
    coverage_repeats: Repeats | None = field(default=None, metadata=IF_ANY)


@dataclass(frozen=True)
class MeaningScores:
    sentence_accuracy: float | None
    token_error_rate: float
    well_formed: float | None
    seconds_per_sentence: float
    hypotheses: str
    answer_accuracy: float | None = field(default=None, metadata=IF_ANY)
    accuracy_repeats: Repeats | None = field(default=None, metadata=IF_ANY)


@dataclass(frozen=True)
class Training:
    coverage: float | None
    train_accuracy: float | None
    train_seconds: float
    states: int | None = field(default=None, metadata=IF_ANY)  # of the automata, as are the next three
    arcs: int | None = field(default=None, metadata=IF_ANY)
    output_states: int | None = field(default=None, metadata=IF_ANY)
    output_arcs: int | None = field(default=None, metadata=IF_ANY)
    weights: Mapping[str, float] | None = field(default=None, metadata=IF_ANY)


@dataclass(frozen=True)
class RecognitionEffect:
    accuracy_from_their_text: float | None
    misrecognised: int
    accuracy_when_misrecognised: float | None
    broken: int
    mended: int
    accuracy_from_best: float | None = field(default=None, metadata=IF_ANY)  # where N hypotheses vote


@dataclass(frozen=True)
class FromSpeech:
    speech_accuracy: float | None
    speech: RecognitionEffect


def label(name: str, iteration: int) -> str:
    """Return a system's name within its run: `unadapted`, or `cv.2` for the second iteration."""
    return f"{name}.{iteration}" if iteration else name


@dataclass(frozen=True)
class System:
    """One row of a result, with the measures that apply to it."""

    name: str
    iteration: int = 0
    recognition: Recognition | None = field(default=None, metadata=merged("wer"))
    output: Output | None = field(default=None, metadata=merged("failed"))
    timing: Timing | None = field(default=None, metadata=merged("search_seconds"))
    language: LanguageScores | None = field(default=None, metadata=merged("perplexity"))
    adaptation: AdaptationFacts | None = field(default=None, metadata=merged("fallbacks"))
    constraint: Coverage | None = field(default=None, metadata=merged("coverage"))
    meanings: MeaningScores | None = field(default=None, metadata=merged("token_error_rate"))
    training: Training | None = field(default=None, metadata=merged("train_seconds"))
    from_speech: FromSpeech | None = field(default=None, metadata=merged("speech"))
    # What it cost to compute, from the features on, also where the cache had it.
    cpu_seconds: float | None = field(default=None, metadata=IF_ANY)
    synthesised: bool | None = field(default=None, metadata=IF_ANY)  # the speech
    dev_only: bool | None = field(default=None, metadata=IF_ANY)  # whether its figures are all of corpus.dev
    terms: TermScores | None = field(default=None, metadata=merged("terms_found"))

    @property
    def wer(self) -> float | None:
        return self.recognition.errors.wer if self.recognition else None

    @property
    def label(self) -> str:
        return label(self.name, self.iteration)

    @property
    def is_oracle(self) -> bool:
        return bool(self.adaptation and self.adaptation.oracle)

    @property
    def hypotheses(self) -> str | None:
        """The file of its words or meanings, in the result folder."""
        part = self.output or self.meanings
        return part.hypotheses if part else None


@dataclass(frozen=True)
class Curve:
    name: str
    x: str
    y: str
    lines: Mapping[str, Points]
    log_x: bool = False
    intervals: Mapping[str, Sequence[tuple[float, float]]] | None = field(default=None, metadata=IF_ANY)  # as `lines`
    title: str | None = field(default=None, metadata=IF_ANY)


@dataclass(frozen=True)
class SearchFacts:
    """The facts about the last search space that a run decoded with."""

    decoder: str
    oov_rate: float | None = field(default=None, metadata=IF_ANY)
    model_revision: str | None = field(default=None, metadata=IF_ANY)
    words_without_pronunciation: int | None = field(default=None, metadata=IF_ANY)
    lm_share_with_pronunciation: float | None = field(default=None, metadata=IF_ANY)
    precision: str | None = field(default=None, metadata=IF_ANY)  # of a network


@dataclass(frozen=True)
class Findings:
    """What a recipe's function returns."""

    systems: Sequence[System]
    curves: Sequence[Curve] = ()
    search: SearchFacts | None = field(default=None, metadata=merged("decoder"))
    show: Sequence[str] | None = field(default=None, metadata=IF_ANY)  # measures that the table has besides the usual
    recognition: System | None = field(default=None, metadata=IF_ANY)  # of the speech, if the systems are not about it
    baseline: str | None = None  # the system that the others must beat; by default the first
    scoring: Scoring = field(default_factory=Scoring)
    repeated: Repeated = field(default_factory=Repeated)  # of the test sentences that judge the systems

    @property
    def dev_only(self) -> bool:
        return any(system.dev_only for system in self.systems)

    @property
    def final_systems(self) -> list[System]:
        """The last iteration of each."""
        return list({system.name: system for system in self.systems}.values())

    def of_synthesised_speech(self) -> Findings:
        """Mark the findings as of synthesised speech, so that every table and plot says so."""
        return dataclasses.replace(
            self,
            systems=[dataclasses.replace(system, synthesised=True) for system in self.systems],
            curves=[dataclasses.replace(curve, title="Synthesised speech") for curve in self.curves],
            recognition=self.recognition and dataclasses.replace(self.recognition, synthesised=True),
        )


@dataclass(frozen=True)
class Counted:
    note: str
    count: int
    items: Sequence[str]


@dataclass(frozen=True)
class Provenance:
    """Where a run came from."""

    command: str
    user: str
    folder: str  # in which the command was given
    commit: str | None = None  # of the git repository that holds that folder
    diff: str | None = None  # the result's file of the changes since that commit
    # By a file's path, its copy in the result: the user's recipe and groups, plug-ins and corpus lists.
    copies: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Record:
    """All of result.json."""

    format: int
    recipe: str
    name: str
    id: str
    mlflow_run_id: str | None
    findings: Findings = field(metadata=merged("systems"))
    notes: Sequence[str]
    warnings: Sequence[str] = ()  # those of the notes that could change the answer
    counted: Sequence[Counted] = ()
    inputs: Mapping[str, str]
    stages: Sequence[Any]
    versions: Mapping[str, str]
    started: float
    seconds: float
    faults: Mapping[str, str] = field(default_factory=dict)  # by utterance, the crash or the hang that shaped it
    files: Sequence[str] = ()
    hashes: Mapping[str, str] = field(default_factory=dict)  # of those files
    environment: Mapping[str, Any] = field(default_factory=dict)  # by key, a path with its ${oc.env:NAME} in it
    automatic: Sequence[str] = ()  # the keys that were `auto`, and that config.yaml has as they were resolved
    title: str | None = field(default=None, metadata=IF_ANY)  # tells it from other runs of its recipe
    provenance: Provenance | None = field(default=None, metadata=IF_ANY)
    unused: Sequence[str] = ()  # the groups and keys of its config that had no part in it
