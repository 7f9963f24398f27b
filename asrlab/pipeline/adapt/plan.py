"""Which schemes a run adapts with, and how."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.adaptation.schemes import Control, Scheme
from asrlab.asr.engine import RunsWholePrograms
from asrlab.asr.learner import LearnerOptions
from asrlab.asr.lists.model import ListModel
from asrlab.asr.recogniser import Recogniser
from asrlab.core.errors import require
from asrlab.core.warnings import counted, note, some
from asrlab.pipeline.adapt.vtln import supports_vtln
from asrlab.pipeline.decode.cached import LATTICE_PASS_COST
from asrlab.pipeline.options import AdaptOptions
from asrlab.results.records import CONTROL
from asrlab.scoring.files import read_hypotheses
from asrlab.text.normalise import Normaliser

Teacher = Mapping[str, Sequence[str]]
"""Another system's words, by utterance."""


def read_teacher(path: Path, keys: Sequence[str], normalise: Normaliser, encoding: str | None) -> Teacher:
    given = read_hypotheses(path, encoding)
    teacher = {key: normalise(given[key]) for key in keys if key in given}
    require(teacher, f'adapt.teacher: {path} has none of the corpus\'s utterances, such as "{keys[0]}". Check its ids.')
    if lacking := [key for key in keys if key not in given]:
        note(
            f"adapt.teacher lacks {counted(lacking, 'utterance')}, for which the first pass stands: {some(lacking)}.",
            lacking,
        )
    if unused := [key for key in given if key not in teacher]:
        note(f"the corpus lacks {counted(unused, 'utterance')} of adapt.teacher: {some(unused)}.", unused)
    return teacher


def check_oracle(keys: Sequence[str], known: Collection[str]) -> None:
    """Refuse an oracle that lacks references.

    `known` are the utterances that have a reference and are decoded whole.
    """
    require(known, "the oracle needs transcripts, of utterances that are not cut. Take it out of adapt.schemes.")
    if lacking := [key for key in keys if key not in known]:
        note(f"the oracle learns from its first pass for {counted(lacking, 'utterance')}: {some(lacking)}.", lacking)


@dataclass(frozen=True)
class SchemeRun:
    """A scheme, and how it is run."""

    scheme: Scheme
    iterations: int
    in_lattices: bool = False
    refresh: tuple[int, ...] = ()  # iterations that make a full decode again, and leave new lattices
    pooled: int = 0  # how many of the first iterations learn from all speakers together
    warps: bool = False  # each speaker's frequency axis, first

    def searches_lattices(self, iteration: int) -> bool:
        return self.in_lattices and iteration not in self.refresh


@dataclass(frozen=True)
class Plan:
    jobs: Mapping[str, SchemeRun]  # by the name of the system
    estimator: LearnerOptions
    lattices: bool = False  # whether the first pass keeps them
    teacher: Teacher = field(default_factory=dict)
    references: Teacher = field(default_factory=dict)  # only for a scheme that is labelled an oracle
    pass_cost: float = 1.0  # of a pass with its statistics, against a search alone

    @property
    def pools(self) -> bool:
        return any(job.pooled for job in self.jobs.values())

    @property
    def has_control_as_baseline(self) -> bool:
        """Whether the schemes end in another search than the decoder's own, so that `control` is their peer."""
        schemes = [job for job in self.jobs.values() if job.scheme.adapts]
        return CONTROL in self.jobs and any(job.searches_lattices(job.iterations) for job in schemes)

    def estimator_of(self, job: SchemeRun) -> LearnerOptions:
        return self.estimator.for_scheme(job.scheme.with_map)

    def cost(self, job: SchemeRun, seconds: float, iterations: int) -> float:
        """Return the cost in seconds of searched speech, for the estimate of the time left."""
        each = LATTICE_PASS_COST if job.in_lattices else self.pass_cost
        return seconds * (job.scheme.passes(iterations) * each + len(job.refresh)) if iterations else 0.0


def _plan_for_lists(
    schemes: Mapping[str, Scheme], options: AdaptOptions, estimator: LearnerOptions, recogniser: Recogniser, pooled: int
) -> Plan:
    """Plan the schemes of an outside recogniser. They adapt the LM, and every pass chooses from the same lists."""
    for name, scheme in schemes.items():
        require(not scheme.adapts_lm, f"every scheme adapts the LM of an outside recogniser. Write cv for {name}.")
    if recogniser.rescoring_lm is None:
        note(
            "the recogniser's own words stand. To rescore them and adapt, set text.general or lm.path.", is_routine=True
        )
        return Plan({}, estimator)
    variants = {name: variant for group, scheme in schemes.items() for name, variant in scheme.variants(group).items()}
    jobs = {name: SchemeRun(variant, options.iterations, True, pooled=pooled) for name, variant in variants.items()}
    return Plan(jobs, estimator, lattices=True)


def plan_adaptation(
    schemes: Mapping[str, Scheme],
    options: AdaptOptions,
    estimator: LearnerOptions,
    recogniser: Recogniser,
    pools: bool,
) -> Plan:
    """Plan the schemes' runs. `pools` says whether there are several speakers."""
    if not (schemes and options.iterations):
        return Plan({}, estimator)
    model, decoder = recogniser.model, recogniser.engine
    estimator.check(model)
    pooled = 0
    if options.pool and model.is_speaker_adaptive:
        note("adapt.pool is not used: each speaker's transform for a SAT model is estimated afresh.")
    elif options.pool and pools and estimator.learns_from_hypotheses:
        pooled = min(options.pooled_iterations or max(options.iterations - 1, 1), options.iterations)
    if isinstance(model, ListModel):
        return _plan_for_lists(schemes, options, estimator, recogniser, pooled)
    with_lm = [name for name, scheme in schemes.items() if scheme.adapts_lm]
    lattices_pay = not model.has_costly_passes and (
        recogniser.rescoring_lm is not None or not isinstance(decoder, RunsWholePrograms)
    )
    wants_lattices = options.fast and (lattices_pay or bool(with_lm))
    fast = wants_lattices and decoder.makes_lattices
    for name in with_lm:
        require(fast, f"the scheme {name} needs lattices, which this decoder does not give.")
        require(recogniser.unpronounced or recogniser.rescoring_lm, f"the scheme {name} needs lm.path or text.general.")
    if wants_lattices and not fast:
        note("this decoder gives no lattices, so every pass is a full decode.", is_routine=True)

    usual = (1,) if recogniser.has_large_lm and not model.has_costly_passes else ()
    again = usual if options.refresh is None else tuple(options.refresh)
    warps = (estimator.vtln_by_default if options.vtln is None else options.vtln) and supports_vtln(model)
    if warps and recogniser.is_adapted:
        warps = False
        if options.vtln:
            note("adapt.vtln is not used: the model has been adapted already, at another warp factor.")
    elif options.vtln and not warps:
        note("adapt.vtln is not used: VTLN needs a Sphinx model that has no warp factor of its own.")
    jobs = {}
    for group, scheme in schemes.items():
        # A bound must not be held back by the words that the first pass lost.
        in_lattices = fast and not scheme.supervised and (scheme.adapts_lm or lattices_pay)
        refresh = again if in_lattices else ()
        if in_lattices and model.is_speaker_adaptive and not scheme.adapts_lm:
            refresh = tuple(sorted({1, *refresh}))  # the first pass's lattices are another model's
        for name, variant in scheme.variants(group).items():
            # If every pass is a full decode, no pass would search the lattices.
            is_all_fresh = not variant.adapts_lm and variant.passes(options.iterations) == 1 and 1 in refresh
            search = (False, ()) if is_all_fresh else (in_lattices, refresh)
            jobs[name] = SchemeRun(variant, options.iterations, *search, pooled, warps)
    if not decoder.lm_use.rescores and any(job.in_lattices for job in jobs.values()):
        jobs = {CONTROL: SchemeRun(Control(), 1, in_lattices=True), **jobs}
    if model.is_speaker_adaptive or not (recogniser.has_large_lm or estimator.confidence):
        # The first pass needs no lattices if every scheme makes its own before it searches any.
        fast = any(job.in_lattices and 1 not in job.refresh for job in jobs.values())
    return Plan(jobs, estimator, fast, pass_cost=3.0 if model.has_costly_passes else 1.0)
