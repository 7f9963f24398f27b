"""recipe=transcribe: adapt to the recordings, and write each one's transcripts."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.asr.hypothesis import Hypotheses
from asrlab.asr.lists.engine import ListEngine
from asrlab.core.progress import progress, quietly
from asrlab.core.warnings import listening
from asrlab.corpus.model import Corpus
from asrlab.execution.development import with_development
from asrlab.execution.run import Deliver, Run
from asrlab.execution.supervision import learnt_recogniser
from asrlab.experiments.speaker_adaptation import UNADAPTED, recognise
from asrlab.pipeline.adapt.iterations import adapt
from asrlab.pipeline.decode.decoder import RunningDecoder
from asrlab.pipeline.decode.features import prepare_speakers
from asrlab.pipeline.decode.first_pass import FirstPass
from asrlab.pipeline.decode.languages import languages_of
from asrlab.pipeline.evaluate.transcripts import file_stem, write_recordings
from asrlab.pipeline.evaluate.word_times import timed_words, written_words
from asrlab.results.records import Findings


def _write(run: Run, corpus: Corpus, first: FirstPass, hypotheses: Hypotheses) -> None:
    words = first.decoder.words
    written = written_words(corpus, hypotheses, words)
    scored = timed_words(corpus, hypotheses, words.scored, words.frame_seconds)
    languages = languages_of(speaker.speech for speaker in first.speakers)
    write_recordings(run.context, corpus, written, scored, languages, deliver=run.deliver)


def _independent_parts(corpus: Corpus) -> list[Corpus]:
    """Divide a corpus so that no two parts share a speaker or a recording."""
    by_speaker = corpus.by_speaker().values()
    parts = [list(group) for _, group in itertools.groupby(by_speaker, lambda utterances: file_stem(utterances[0]))]
    corpora = [Corpus(tuple(itertools.chain(*part)), {}) for part in parts]
    recordings = [name for part in corpora for name in set(map(file_stem, part.utterances))]
    return corpora if len(recordings) == len(set(recordings)) else [corpus]


def _paced(deliver: Deliver) -> Deliver:
    """Gather deliveries once they take over a tenth of a second, as they do in a folder of thousands."""
    waiting, lock, due = list[str](), threading.Lock(), 0.0

    def paced(source: Path, names: Sequence[str]) -> None:
        nonlocal due
        with lock:
            waiting.extend(names)
            if (began := time.monotonic()) >= due:
                deliver(source, waiting)
                waiting.clear()
                due = began + 10 * (time.monotonic() - began) - 1

    return paced


def _one_by_one(run: Run, parts: Sequence[Corpus]) -> None:
    """Deliver each part's transcripts when it is done. The run as a whole then finds its stages in the cache."""
    recogniser, starts = learnt_recogniser(run)[:2] if run.config.corpus.train else (run.recogniser, {})
    plan = run.plan(recogniser)
    if plan.pools:
        return
    decoder, language = RunningDecoder(run.context, recogniser), run.usual_language

    def transcribe_part(part: Corpus) -> None:
        corpus = run.segmented(part)
        speakers = prepare_speakers(run.context, corpus, recogniser.model, language)
        first = FirstPass(UNADAPTED, decoder, speakers, starts, makes_lattices=plan.lattices).run()
        hypotheses = dict(first.hypotheses)
        for result in [[], *adapt(first, plan).values()][-1]:
            hypotheses |= result.hypotheses(len(result.rounds))
        _write(run, corpus, first, hypotheses)
        advance(sum(utterance.seconds for utterance in part.utterances))

    seconds = sum(utterance.seconds for part in parts for utterance in part.utterances)
    with progress("Transcribing", seconds) as advance, quietly(), listening(lambda _: None):
        run.context.workers.map(transcribe_part, parts)


def _finds_scale(run: Run) -> bool:
    engine = run.config.decoder
    return isinstance(engine, ListEngine) and engine.scale is None and run.recogniser.rescoring_lm is not None


@with_development
def transcribe(run: Run) -> Findings:
    """Adapt, and write each recording's transcripts by the last system that is no oracle."""
    config, corpus = run.config, run.required_corpus()
    needs_all = (
        corpus.references or config.corpus.dev or config.combine.path or config.adapt.teacher or config.adapt.rover
    )
    needs_all = needs_all or config.rescore.list_size > 0 or _finds_scale(run)
    if run.deliver and not needs_all and len(parts := _independent_parts(corpus)) > 1:
        _one_by_one(replace(run, deliver=_paced(run.deliver)), parts)
    if not run.segmented_corpus.utterances:
        write_recordings(run.context, run.segmented_corpus, {}, {}, {}, deliver=run.deliver)
        return Findings([])
    findings, speech, first = recognise(run)
    honest = [system for system in findings.systems if not system.is_oracle]
    _write(run, run.segmented_corpus, first, speech.scorer.latest[honest[-1].name])
    return findings
