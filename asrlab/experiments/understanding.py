"""recipe=understanding: translate sentences into meanings, from text and, with a corpus, from recognised speech."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from asrlab.notes import note
from asrlab.running.run import Run
from asrlab.stages.language import lm_of_sentences
from asrlab.stages.understanding import Examiner, Trainer, draw_automata, spoken_pairs
from asrlab.stages.word_times import listed_words
from asrlab.tracking.records import Findings
from asrlab.understanding.answers import check_database
from asrlab.understanding.classes import read_classes
from asrlab.understanding.nearest import NearestNeighbour
from asrlab.understanding.pairs import Pair, Tokens, read_pairs


def _read(run: Run, split: str) -> list[Pair]:
    path = getattr(run.config.pairs, split)
    if path is None:
        raise run.lacks(f"pairs.{split}=FILE, with a sentence, a tab and its meaning on each line")
    return read_pairs(run.file(f"pairs.{split}", path), split, run.config.normalise, run.config.settings.encoding)


def _recognise(run: Run, training: Sequence[Pair], test: Sequence[Pair]) -> tuple[Findings, list[tuple[Pair, Tokens]]]:
    """Also each utterance's test pair with its recognised words. Unless an LM is given, the training text makes one."""
    config = run.config
    pairs = spoken_pairs(run.required_corpus(), test, config.normalise)
    if config.lm.path or config.text.general:
        setup, space = run.default_space()
    else:
        setup = run.setup()
        space = run.space(setup, lm_of_sentences(run.bench, [pair.sentence for pair in training], config.lm))
    speech = run.speech(setup)
    first = speech.decode("speech", speech.prepare(space))
    system = speech.score(first)
    run.bench.file("reference").rename(run.bench.file("speech_reference"))
    note(f"the speech was recognised with {system.wer:.1%} WER.")
    words = listed_words(speech.card.corpus, speech.card.heard["speech"])
    heard = [(pair, tuple(words[key])) for key, pair in pairs.items()]
    return Findings([], search=first.facts, recognition=system), heard


def understanding(run: Run) -> Findings:
    config, training, tested = run.config, _read(run, "train"), _read(run, "test")
    classes, database = {}, None
    if config.pairs.classes:
        path = run.file("pairs.classes", config.pairs.classes)
        classes = read_classes(path, config.normalise, config.settings.encoding)
    if config.pairs.database:
        database = run.file("pairs.database", config.pairs.database)
        check_database(database)
    findings, heard = _recognise(run, training, tested) if run.corpus else (Findings([]), [])
    draw_automata(run.bench, training, config.understanding.order)

    examiner = Examiner(run.bench, tested, database, heard)
    trainer = Trainer(run.bench, training, classes, config.understanding, config.normalise, config.settings.seed)
    systems, curves = [examiner.examine("nearest", NearestNeighbour(training).understand)], []
    for name in config.understanding.systems:
        trained = trainer.train(name, tested)
        systems.append(examiner.examine(name, trained.understand, trained.facts))
        curves += trained.curves
    return replace(findings, systems=systems, curves=curves, show=["sentence_accuracy"])
