"""The stage that chooses again among any system's N best sentences, with a further model's scores."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrlab.asr.hypothesis import Alternatives, Hypotheses, Hypothesis, Weights
from asrlab.asr.lists.engine import usual_grid
from asrlab.asr.lists.lattice import matching_scale
from asrlab.asr.lists.scorer import SentenceScorer
from asrlab.asr.tuning import widened
from asrlab.core.arrays import Array, spans
from asrlab.core.progress import progress
from asrlab.pipeline.decode import cached
from asrlab.pipeline.decode.first_pass import FirstPass, SpeechSet
from asrlab.pipeline.decode.languages import languages_of
from asrlab.results.records import System
from asrlab.workspace.cache import write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.meter import metered

RESCORED = "neural"
_BATCH_LISTS = 32
_BATCH_SECONDS = 1800
_LEAST_POSTERIOR = 1e-300


def _write_scores(
    scorer: SentenceScorer, lists: Sequence[Sequence[str]], contexts: Sequence[str], folder: Path
) -> None:
    write_json(folder / "scores.json", [list(map(float, scores)) for scores in scorer.logprobs(lists, contexts)])


def _scores(
    context: RunContext, scorer: SentenceScorer, lists: Mapping[str, Sequence[str]], said_before: Mapping[str, str]
) -> dict[str, Array]:
    """Score the lists in cached batches, which do not depend on how the sentences are ranked."""
    version, texts = [type(scorer), scorer.version()], [sorted(sentences) for sentences in lists.values()]
    contexts = [said_before[key] for key in lists]
    with progress("Rescoring", len(texts)) as advance:

        def score(part: slice) -> list[list[float]]:
            def build(folder: Path) -> None:
                context.workers.call(_write_scores, scorer, texts[part], contexts[part], folder, timeout=_BATCH_SECONDS)

            stage = context.stage("sentence_scores", [version, texts[part], contexts[part]], build)
            advance(len(texts[part]))
            return list(stage.json("scores.json"))

        found = [scores for part in context.workers.map(score, spans(len(texts), _BATCH_LISTS)) for scores in part]
    by_text = (dict(zip(*pair, strict=True)) for pair in zip(texts, found, strict=True))
    return {key: np.array([own[text] for text in lists[key]]) for key, own in zip(lists, by_text, strict=True)}


def _written(first: FirstPass, hypothesis: Hypothesis) -> list[str]:
    return [word for words in first.decoder.words.written(hypothesis) for word in words]


def _contexts(first: FirstPass, count: int) -> dict[str, str]:
    """Return the last `count` words that the first pass has before each utterance, in its speaker's order of ids."""
    contexts = {}
    for speaker in first.speakers:
        history = deque[str](maxlen=count)
        for key in speaker.speech:
            contexts[key] = " ".join(history)
            history += _written(first, first.hypotheses[key])
    return contexts


def _own_scores(hypothesis: Hypothesis) -> Array:
    return np.log([max(posterior, _LEAST_POSTERIOR) for _, posterior in hypothesis.alternatives.nbest])


def _chosen(hypothesis: Hypothesis, scores: Array, scale: float, grid: Sequence[Weights]) -> Hypothesis:
    """Return the best sentence at the grid's first setting, with the best at each setting as its alternatives."""
    sentences = [hypothesis if each.words == hypothesis.words else each for each, _ in hypothesis.alternatives.nbest]
    sentences = [replace(each, alternatives=Alternatives()) for each in sentences]
    terms = np.column_stack([scores, [-len(each.words) for each in sentences]])
    best: list[Hypothesis] = [
        sentences[i] for i in (_own_scores(hypothesis) + scale * np.array(grid) @ terms.T).argmax(axis=1)
    ]
    return replace(best[0], caveats=hypothesis.caveats).with_alternatives(
        by_weights=tuple(zip(grid, best, strict=True))
    )


def _with_times(first: FirstPass, hypotheses: Hypotheses) -> Hypotheses:
    """Align the sentences that came from a state lattice without their times."""
    lacking = {key for key, each in hypotheses.items() if each.words and not each.spans}
    if first.decoder.model.units is None or not lacking:
        return hypotheses
    speech = {key: frames for speaker in first.speakers for key, frames in speaker.speech.items() if key in lacking}
    aligned = cached.align(first.decoder, first.decoder.model, speech, hypotheses)
    timed = {key: each.spans for key, each in aligned.items() if each.words == hypotheses[key].words}
    return {key: replace(each, spans=timed.get(key, each.spans)) for key, each in hypotheses.items()}


def rescored(speech: SpeechSet, first: FirstPass, systems: Sequence[System], scorer: SentenceScorer) -> System:
    """Rescore the cross-validated system if there is one, and otherwise the first pass."""
    latest = {system.name: system for system in systems}
    source = next(latest[name] for name in ("cv_map", "cv", first.name) if name in latest)
    hypotheses = speech.scorer.latest[source.name]
    languages = languages_of(speaker.speech for speaker in first.speakers) if scorer.language else {}
    lists = {
        key: [" ".join(_written(first, each)) for each, _ in nbest]
        for key, hypothesis in sorted(hypotheses.items())
        if len(nbest := hypothesis.alternatives.nbest) > 1 and languages.get(key, scorer.language) == scorer.language
    }
    with metered() as meter:
        scores = _scores(speech.context, scorer, lists, _contexts(first, scorer.context))
    scale = matching_scale((_own_scores(hypotheses[key]), scores[key]) for key in lists)
    grid = widened(usual_grid(scorer.weight), usual_grid(scorer.weight))
    chosen = {
        key: _chosen(each, scores[key], scale, grid) if key in lists else each.with_alternatives(by_weights=())
        for key, each in hypotheses.items()
    }
    system = speech.score_pass(RESCORED, 0, _with_times(first, chosen), first, [source.label, first.name])
    return replace(system, cpu_seconds=(source.cpu_seconds or 0.0) + meter.of_stages)
