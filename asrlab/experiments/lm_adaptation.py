"""recipe=lm_adaptation and recipe=phrase_adaptation: compare adapted LMs by perplexity, and by WER with a corpus."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.corpus.spelling import Speller
from asrlab.corpus.textfile import write_text
from asrlab.errors import require
from asrlab.experiments.decoding import SpeechBench
from asrlab.experiments.language import (
    LmBench,
    Spaces,
    given_lm,
    load_lm,
    load_text,
    reference_text,
    stored_text,
    text_stage,
)
from asrlab.experiments.run import Run
from asrlab.experiments.scorecard import require_some_success
from asrlab.lm.adapt.grammar import PhraseGrammar, read_phrases, stock_phrases
from asrlab.lm.arpa import write_arpa
from asrlab.lm.perplexity import perplexity
from asrlab.lm.text import Text
from asrlab.lm.training import is_model_file
from asrlab.notes import some
from asrlab.tracking.results import curve, file_name
from asrlab.workspace.cache import Stage, write_json

_STOCK_PHRASES = 200


def _perplexity(run: Run, lm: Stage, text: Stage) -> dict[str, Any]:
    def build(folder: Path) -> None:
        write_json(folder / "scores.json", dataclasses.asdict(perplexity(load_lm(lm), load_text(text))))

    return dict(run.stage("perplexity", [lm, text], build, version=2).json("scores.json"))


def _test_texts(run: Run) -> dict[str, Stage]:
    """Without text.test, the corpus's references are the test text."""
    given = given_lm(run)
    texts = {role: text_stage(run, path, given) for role in ("test", "other") if (path := run.text_file(role))}
    if "test" not in texts:
        require(run.corpus, f"recipe={run.config.settings.recipe} needs text.test=FILE or corpus.path=DIR to test on.")
        texts["test"] = reference_text(run, given)
    return texts


def _warn_of_overlap(run: Run, test: Stage, seen: dict[str, Stage | None]) -> None:
    sentences = {sentence for sentence in load_text(test).sentences() if len(sentence) >= 5}
    for role, stage in seen.items():
        if stage and (shared := len(sentences.intersection(load_text(stage).sentences()))):
            run.note(
                f"{shared} test sentences of five words or more are also in text.{role}, which flatters the figures."
            )


def _compare(run: Run, adapt: Stage, grammar: PhraseGrammar | None = None, dev: Stage | None = None) -> None:
    tests = _test_texts(run)
    speech = SpeechBench(run, Spaces(run)) if run.corpus else None
    bench = LmBench(run, adapt, grammar, dev)
    _warn_of_overlap(run, tests["test"], {"adapt": adapt, "dev": bench.dev})
    stages = {"base": bench.base()}
    if unknown := [name for name in run.config.lm.export if name not in ("base", "best", *run.config.method)]:
        run.note(f"lm.export names {some(unknown)}, which this run does not have.")
    for name, method in run.config.method.items():
        if bench.has_counts or not method.needs_counts:
            stages[name] = bench.adapted(name, method)
        else:
            run.note(f"{name} is left out: it needs the general text, and only a finished model was given.")

    for name, stage in stages.items():
        scores = _perplexity(run, stage, tests["test"])
        measures = {key: scores[key] for key in ("perplexity", "adjusted_perplexity", "oov")}
        if "other" in tests:
            measures["other_perplexity"] = _perplexity(run, stage, tests["other"])["perplexity"]
        if name != "base":
            tuning = stage.json("tuning.json")
            measures["weights"] = tuning["weights"]
            run.result["curves"] += [
                curve(f"tuning_{name}_{weight}", weight, "Development perplexity", {name: points}, log_x=True)
                for weight, points in tuning["curves"].items()
            ]
        if name in run.config.lm.export:
            measures["arpa"] = f"models/{file_name(name)}.arpa"
            write_arpa(load_lm(stage), run.file(measures["arpa"]))
        if speech is None:
            run.result["systems"].append({"name": name, "iteration": 0, "words": scores["words"], **measures})
        else:
            space = speech.spaces.of_lm(stage, None if bench.has_counts else run.config.lm.vocab_size)
            first = speech.first_pass(name, speech.prepare(space))
            require_some_success(first.hypotheses)
            speech.score(name, first, ["base", "merge", "interpolate"], **measures)


def lm_adaptation(run: Run) -> None:
    _compare(run, text_stage(run, run.required_text("adapt"), given_lm(run)))


def phrase_adaptation(run: Run) -> None:
    """Without text.phrases, they are drawn from text.adapt, or from half of the text that would tune the weights."""
    path, dev = run.text_file("phrases"), None
    if path is not None:
        lm, normalise = given_lm(run), run.config.normalise
        split = Speller(load_lm(lm).likeliest_first, normalise) if lm else normalise
        grammar = read_phrases(path, split, run.config.settings.encoding)
    else:
        given = [own for role in ("adapt", "dev") if (own := run.text_file(role))]
        source = text_stage(run, given[0] if given else run.required_text("phrases"))
        text = load_text(source)
        if len(given) == 1:
            whole, odd = text, np.arange(1, len(text), 2)
            text = whole.select(np.arange(0, len(text), 2))
            dev = stored_text(run, "text", [source, "odd sentences"], lambda: whole.select(odd))
        general = run.required_text("general")
        require(
            not is_model_file(general), "drawing phrases needs text.general to be a text. List them in text.phrases."
        )
        grammar = stock_phrases(text, load_text(text_stage(run, general)), _STOCK_PHRASES)
        require(grammar.phrases, f"{given[0]}: no phrase recurs in it. List the phrases in text.phrases=FILE.")
        write_text(run.file("phrases.txt"), "".join(" ".join(phrase) + "\n" for phrase in grammar.phrases))
    _compare(run, stored_text(run, "text", grammar, lambda: Text.of(grammar.phrases)), grammar, dev)
