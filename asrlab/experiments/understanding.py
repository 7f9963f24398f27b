"""recipe=understanding: translate sentences into meanings, from text and, with a corpus, from recognised speech."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.corpus.textfile import write_text
from asrlab.corpus.transcripts import write_transcripts
from asrlab.errors import InputError, raise_all
from asrlab.experiments.decoding import SpeechBench
from asrlab.experiments.language import LM_FILE, Spaces, default_space
from asrlab.experiments.run import Run
from asrlab.experiments.scorecard import require_some_success
from asrlab.lm.text import Text
from asrlab.lm.training import train
from asrlab.scoring.errors import Scoring
from asrlab.tracking.results import curve
from asrlab.understanding.answers import answer, check_database
from asrlab.understanding.classes import read_classes
from asrlab.understanding.drawing import draw
from asrlab.understanding.ecgi import infer
from asrlab.understanding.merged import is_well_formed
from asrlab.understanding.nearest import NearestNeighbour
from asrlab.understanding.pairs import Pair, Tokens, read_pairs
from asrlab.understanding.system import load_system, train_system
from asrlab.understanding.translation import ArcTranslator
from asrlab.workspace.cache import write_json
from asrlab.workspace.hashing import digest

_DRAWN_PAIRS = 6
Understand = Callable[[Sequence[str]], Tokens]


def _share(outcomes: Sequence[bool]) -> float | None:
    return sum(outcomes) / len(outcomes) if outcomes else None


def _read(run: Run, split: str) -> list[Pair]:
    path = getattr(run.config.pairs, split)
    if path is None:
        raise InputError(
            f"recipe=understanding needs pairs.{split}=FILE, with a sentence, a tab and its meaning on each line."
        )
    return read_pairs(run.input(f"pairs.{split}", path), split, run.config.normalise, run.config.settings.encoding)


def _recognise(run: Run, training: Sequence[Pair], test: Sequence[Pair]) -> list[tuple[Pair, Tokens]]:
    """Each utterance's test pair and its recognised words. Unless an LM is given, the training sentences make one."""
    corpus, by_sentence = run.required_corpus(), {pair.sentence: pair for pair in test}
    said = {u.id: tuple(run.config.normalise(corpus.references[u.id])) for u in corpus.utterances}
    unknown = [u for u in corpus.utterances if said[u.id] not in by_sentence]
    raise_all(
        [f'{u.origin}: the words of "{u.id}" are not a sentence of pairs.test. Add them there.' for u in unknown], 10
    )
    options = run.config.lm
    if options.path or run.config.text.general:
        spaces, space = default_space(run)
    else:
        spaces, sentences = Spaces(run), [pair.sentence for pair in training]
        key = [sentences, options.order, options.smoothing]
        lm = run.stage(
            "lm", key, lambda to: train(Text.of(sentences), options.order, options.smoothing).save(to / LM_FILE)
        )
        space = spaces.of_lm(lm)
    bench = SpeechBench(run, spaces)
    first = bench.first_pass("speech", bench.prepare(space))
    require_some_success(first.hypotheses)
    run.result["recognition"] = bench.score("speech", first)
    run.result["systems"].clear()
    run.file("reference").rename(run.folder / "speech_reference")
    run.note(f"the speech was recognised with {100 * run.result['recognition']['wer']:.1f}% WER.")
    return [(by_sentence[words], tuple(first.decoder.spoken(first.hypotheses[key]))) for key, words in said.items()]


def _from_speech(understand: Understand, heard: Sequence[tuple[Pair, Tokens]]) -> dict[str, Any]:
    outcomes = [
        (words == p.sentence, understand(p.sentence) == p.meaning, understand(words) == p.meaning) for p, words in heard
    ]
    return {
        "speech_accuracy": _share([from_speech for _, _, from_speech in outcomes]),
        "speech": {
            "accuracy_from_their_text": _share([from_text for _, from_text, _ in outcomes]),
            "misrecognised": sum(not recognised for recognised, _, _ in outcomes),
            "accuracy_when_misrecognised": _share(
                [from_speech for recognised, _, from_speech in outcomes if not recognised]
            ),
            "broken": sum(from_text and not from_speech for _, from_text, from_speech in outcomes),
            "mended": sum(from_speech and not from_text for _, from_text, from_speech in outcomes),
        },
    }


def _evaluate(run: Run, name: str, understand: Understand, test: Mapping[str, Pair]) -> dict[str, Any]:
    understand(next(iter(test.values())).sentence)  # loads the compiled loops, which is no part of a sentence's time
    began = time.perf_counter()
    outputs = {key: understand(pair.sentence) for key, pair in test.items()}
    seconds = (time.perf_counter() - began) / len(test)
    write_transcripts(run.file(f"{name}.0/text"), outputs)
    system = {
        "name": name,
        "iteration": 0,
        "sentence_accuracy": _share([outputs[key] == pair.meaning for key, pair in test.items()]),
        "token_error_rate": Scoring(literal=True).count({key: pair.meaning for key, pair in test.items()}, outputs).wer,
        "well_formed": _share([is_well_formed(output) for output in outputs.values()]),
        "seconds_per_sentence": round(seconds, 5),
        "hypotheses": f"{name}.0/text",
    }
    if database := run.config.pairs.database:
        answers = [
            [answer(Path(database), query, p.values) for query in (p.meaning, outputs[key])] for key, p in test.items()
        ]
        system["answer_accuracy"] = _share([wanted == found for wanted, found in answers if wanted is not None])
        if failing := sum(wanted is None for wanted, _ in answers):
            run.note(
                f"{failing} reference queries do not run on the database, and are left out of the answer accuracy."
            )
    return system


def _draw(run: Run, training: Sequence[Pair]) -> None:
    short = [pair for pair in dict.fromkeys(training) if 4 <= len(pair.sentence) <= 6 and len(pair.meaning) <= 22]
    chosen = (short or list(training))[:_DRAWN_PAIRS]
    for side in ("sentence", "meaning"):
        automaton = infer([getattr(pair, side) for pair in chosen], run.config.understanding.order)
        write_text(run.file(f"automaton_{side}s.svg"), draw(automaton))


def understanding(run: Run) -> None:
    config, training, tested = run.config, _read(run, "train"), _read(run, "test")
    listed = {}
    if config.pairs.classes:
        listed = read_classes(
            run.input("pairs.classes", config.pairs.classes), config.normalise, config.settings.encoding
        )
    if config.pairs.database:
        check_database(run.input("pairs.database", config.pairs.database))
    heard = _recognise(run, training, tested) if run.corpus else []
    test = {f"{i:05d}": pair for i, pair in enumerate(tested, 1)}
    write_transcripts(run.file("reference/text"), {key: pair.meaning for key, pair in test.items()})
    write_transcripts(run.file("reference/sentences"), {key: pair.sentence for key, pair in test.items()})
    run.result["show"] = ["sentence_accuracy"]
    _draw(run, training)

    def report(name: str, understand: Understand, **more: Any) -> None:
        system = _evaluate(run, name, understand, test) | more | (_from_speech(understand, heard) if heard else {})
        run.result["systems"].append(system)

    report("nearest", NearestNeighbour(training).understand)
    for name in config.understanding.systems:

        def build(folder: Path, name: str = name) -> None:
            began = time.perf_counter()
            trained = train_system(name, training, config.understanding, listed, config.normalise, config.settings.seed)
            seconds = time.perf_counter() - began
            outputs = {sentence: trained.understand(sentence) for sentence in {pair.sentence for pair in training}}
            trained.save(folder / "model.npz")
            exact = _share([outputs[pair.sentence] == pair.meaning for pair in training])
            write_json(folder / "training.json", {"train_accuracy": exact, "train_seconds": round(seconds, 1)})

        options = {} if name == "best" else {**vars(config.understanding), "systems": None}
        key = [
            name,
            digest([(p.sentence, p.meaning) for p in training]),
            options,
            listed,
            config.normalise,
            config.settings.seed,
        ]
        stage = run.stage("understanding", key, build, f"Training {name}")
        shutil.copyfile(stage.path / "model.npz", run.file(f"models/{name}.npz"))
        system = load_system(stage.path / "model.npz")
        covered = _share([system.covers(pair.sentence) for pair in tested])
        more = system.translator.sizes() | stage.json("training.json")
        if isinstance(system.translator, ArcTranslator):
            more["weights"] = {"alpha": system.translator.alpha, "kappa": system.translator.kappa}
        report(name, system.understand, coverage=covered, **more)
        if system.tuning:
            lines: dict[str, list[tuple[float, float]]] = {}
            for alpha, kappa, accuracy in system.tuning:
                lines.setdefault(f"kappa {kappa:g}", []).append((alpha, 100 * accuracy))
            run.result["curves"].append(curve(f"tuning_{name}_alpha", "alpha", "Held-out exact (%)", lines))
