"""A language model's perplexities: on the test text, its new sentences, the development text and another."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asrlab.core.files import write_text
from asrlab.lm.copies import original
from asrlab.lm.perplexity import Perplexity, perplexity, sentence_costs, unknown_costs
from asrlab.lm.text import EOS
from asrlab.pipeline.evaluate.repeats import Overlap
from asrlab.pipeline.lm.models import StoredLm
from asrlab.pipeline.lm.texts import load_lm, load_text
from asrlab.results.records import LanguageScores
from asrlab.results.stored import VOCABULARY_FILE, file_name
from asrlab.text.normalise import fold
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext


@dataclass(frozen=True)
class _Measured:
    scores: Perplexity
    sentences: Sequence[tuple[float, int]]  # each one's cost in log10, and its known tokens
    unknown: Sequence[tuple[int, str, float]]  # each unknown word's sentence, spelling and cost


def _measured(context: RunContext, lm: Stage, text: Stage) -> _Measured:
    def build(folder: Path) -> None:
        model, sentences = load_lm(lm), load_text(text)
        scores = dataclasses.asdict(perplexity(model, sentences))
        write_json(folder / "scores.json", [scores, sentence_costs(model, sentences), unknown_costs(model, sentences)])

    scores, sentences, unknown = context.stage("perplexity", [lm, text], build, version=5).json("scores.json")
    return _Measured(Perplexity(**scores), sentences, unknown)


def write_vocabulary(context: RunContext, lm: StoredLm) -> None:
    """Keep the words that a run's LMs share, so that its perplexities can be compared with another run's."""
    model = load_lm(lm.stage)
    words = {fold(original(word)) for word in model.words[EOS + 1 :]}
    write_text(context.file(VOCABULARY_FILE), "".join(f"{word}\n" for word in sorted(words)))


def score_lm(
    context: RunContext, lm: StoredLm, test: Stage, other: Stage | None, overlap: Overlap | None, dev: Stage | None
) -> LanguageScores:
    """Measure an LM's perplexity. `overlap` goes by the test sentences' numbers."""
    tested = _measured(context, lm.stage, test)
    developed = _measured(context, lm.stage, dev) if dev else None

    def on_part(numbers: Sequence[str]) -> float | None:
        assert overlap is not None
        costs = np.array([tested.sentences[int(number) - 1] for number in numbers if number not in overlap.passages])
        return float(10 ** (costs[:, 0].sum() / max(costs[:, 1].sum(), 1))) if len(costs) else None

    sentence_scores = f"perplexity/{file_name(lm.name)}.json"
    unknown_scores = f"perplexity/unknown/{file_name(lm.name)}.json"
    write_json(context.file(sentence_scores), tested.sentences)
    unknown: dict[str, object] = {"test": tested.unknown}
    if developed:
        unknown |= {"dev": developed.unknown, "dev_tokens": sum(tokens for _, tokens in developed.sentences)}
    write_json(context.file(unknown_scores), unknown)
    return LanguageScores(
        perplexity=tested.scores.perplexity,
        adjusted_perplexity=tested.scores.adjusted_perplexity,
        oov=tested.scores.oov,
        words=tested.scores.words,
        other_perplexity=_measured(context, lm.stage, other).scores.perplexity if other else None,
        weights=lm.weights,
        perplexity_repeats=overlap.figures(on_part) if overlap else None,
        dev_perplexity=developed.scores.perplexity if developed else None,
        dev_adjusted_perplexity=developed.scores.adjusted_perplexity if developed else None,
        dev_oov=developed.scores.oov if developed else None,
        sentence_scores=sentence_scores,
        unknown_scores=unknown_scores,
    )
