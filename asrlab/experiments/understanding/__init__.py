"""recipe=understanding: translate sentences into meanings, from text and, with a corpus, from recognised speech."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from asrlab.core.warnings import note
from asrlab.execution.run import Run
from asrlab.experiments.search_space.constraints import stored_phrases
from asrlab.experiments.understanding.evaluation import Examiner, SpokenPair, Trainer, draw_automata, spoken_pairs
from asrlab.pipeline.lm.models import Domain, lm_of_sentences
from asrlab.results.records import Findings
from asrlab.scoring.overlap import Repeated
from asrlab.scoring.wer import Scoring
from asrlab.understanding.answers import check_database
from asrlab.understanding.classes import read_classes, with_other_members
from asrlab.understanding.pairs import Pair, Tokens, read_pairs
from asrlab.understanding.system import baseline

_VARIED_COPIES = 3  # of each training sentence, with other class members, for the LM


def _read(run: Run, split: str) -> list[Pair]:
    path = getattr(run.config.pairs, split)
    if path is None:
        raise run.lacks(f"pairs.{split}=FILE, with a sentence, a tab and its meaning on each line")
    return read_pairs(
        run.context.input_file(f"pairs.{split}", path), split, run.config.normalise, run.config.settings.encoding
    )


def _recognise(
    run: Run, training: Sequence[Tokens], test: Sequence[Pair], classes: dict[str, str]
) -> tuple[Findings, list[SpokenPair]]:
    """Recognise the spoken test sentences.

    The training sentences make the LM, or adapt that of text.general. One in lm.path is used as it is.
    """
    config = run.config
    pairs = spoken_pairs(run.required_corpus(), test, config.normalise)
    varied = with_other_members(training, classes, _VARIED_COPIES, config.settings.seed)
    domain = Domain(stored_phrases(run.context, varied), run.language.text("dev"))
    if config.lm.path or config.text.general:
        adapts = config.method and not (config.lm.path or config.text.adapt)
        recogniser = run.builder.recogniser(domain if adapts else None)
    else:
        recogniser = run.builder.with_lm(
            run.builder.bare(domain=domain), lm_of_sentences(run.context, varied, config.lm)
        )
    speech = run.speech({"pairs.train": stored_phrases(run.context, training)})
    first = speech.decode("speech", recogniser)
    system = speech.score(first)
    run.context.file("reference").rename(run.context.file("speech_reference"))
    note(f"the speech was recognised with {system.wer:.1%} WER.")
    words = speech.scorer.words["speech"]
    spoken = []
    for key, pair in pairs.items():
        nbest = first.hypotheses[key].alternatives.nbest if key in first.hypotheses else ()
        shares = [
            (tuple(itertools.chain(*first.decoder.words.scored(sentence))), posterior) for sentence, posterior in nbest
        ]
        spoken.append(SpokenPair(pair, tuple(words[key]), shares))
    return Findings([], search=speech.facts(first), recognition=system), spoken


def understanding(run: Run) -> Findings:
    config, training, tested = run.config, _read(run, "train"), _read(run, "test")
    classes, database = {}, None
    if config.pairs.classes:
        path = run.context.input_file("pairs.classes", config.pairs.classes)
        classes = read_classes(path, config.normalise, config.settings.encoding)
    if config.pairs.database:
        database = run.context.input_file("pairs.database", config.pairs.database)
        check_database(database)
    sentences = [pair.sentence for pair in training]
    findings, spoken = _recognise(run, sentences, tested, classes) if run.corpus else (Findings([]), [])
    draw_automata(run.context, training, config.understanding.order)

    examiner = Examiner(run.context, tested, database, spoken, stored_phrases(run.context, sentences))
    trainer = Trainer(run.context, training, classes, config.understanding, config.normalise, config.settings.seed)
    systems, curves = [examiner.examine("nearest", baseline(training, config.understanding))], []
    if classes:
        systems.append(examiner.examine("nearest_classes", baseline(training, config.understanding, classes)))
    for name in config.understanding.systems:
        trained = trainer.train(name, tested)
        systems.append(examiner.examine(name, trained.understand, trained.facts))
        curves += trained.curves
    findings = replace(findings, systems=systems, curves=curves, show=["sentence_accuracy"], baseline="nearest")
    repeated = examiner.overlap.repeated if examiner.overlap else Repeated()
    return replace(findings, scoring=Scoring(literal=True), repeated=repeated)
