"""A language model's perplexities: on the test text, its new sentences, the development text and another."""

from __future__ import annotations

import dataclasses
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.perplexity import Perplexity, perplexity, sentence_costs
from asrlab.pipeline.evaluate.repeats import Repeated
from asrlab.pipeline.lm.models import StoredLm
from asrlab.pipeline.lm.texts import load_lm, load_text, stored_text
from asrlab.results.records import LanguageScores
from asrlab.results.stored import file_name
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext


def _measured(context: RunContext, lm: Stage, text: Stage) -> Stage:
    def build(folder: Path) -> None:
        model, sentences = load_lm(lm), load_text(text)
        write_json(folder / "scores.json", dataclasses.asdict(perplexity(model, sentences)))
        write_json(folder / "sentences.json", sentence_costs(model, sentences))

    return context.stage("perplexity", [lm, text], build, version=3)


def score_lm(
    context: RunContext,
    lm: StoredLm,
    test: Stage,
    other: Stage | None,
    export: bool,
    repeated: Repeated | None = None,
    dev: Stage | None = None,
) -> LanguageScores:
    """Measure an LM's perplexity.

    With `export`, the result also gets the model as an ARPA file. `repeated` goes by the sentences' numbers.
    """

    def on(text: Stage) -> Perplexity:
        return Perplexity(**_measured(context, lm.stage, text).json("scores.json"))

    def on_part(numbers: Sequence[str]) -> float:
        if len(numbers) == len(load_text(test)):
            return on(test).perplexity
        chosen = np.array(numbers, int) - 1
        return on(stored_text(context, "text", [test, numbers], lambda: load_text(test).select(chosen))).perplexity

    arpa = f"models/{file_name(lm.name)}.arpa" if export else None
    if arpa:
        write_arpa(load_lm(lm.stage), context.file(arpa))
    scores, sentences = on(test), f"perplexity/{file_name(lm.name)}.json"
    shutil.copyfile(_measured(context, lm.stage, test).path / "sentences.json", context.file(sentences))
    developed = on(dev) if dev else None
    return LanguageScores(
        perplexity=scores.perplexity,
        adjusted_perplexity=scores.adjusted_perplexity,
        oov=scores.oov,
        words=scores.words,
        other_perplexity=on(other).perplexity if other else None,
        weights=lm.weights,
        arpa=arpa,
        perplexity_repeats=repeated.figures(on_part) if repeated else None,
        dev_perplexity=developed.perplexity if developed else None,
        dev_adjusted_perplexity=developed.adjusted_perplexity if developed else None,
        dev_oov=developed.oov if developed else None,
        sentence_scores=sentences,
    )
