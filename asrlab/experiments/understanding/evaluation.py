"""Training understanding systems, and testing them on text and on recognised speech."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import raise_all
from asrlab.core.files import write_text
from asrlab.core.warnings import note
from asrlab.corpus.model import Corpus
from asrlab.pipeline.evaluate.repeats import find_repeats
from asrlab.results.records import Curve, FromSpeech, MeaningScores, RecognitionEffect, System, Training
from asrlab.scoring.wer import Scoring
from asrlab.text.normalise import Normaliser
from asrlab.transcripts.keyed import write_transcripts
from asrlab.understanding.answers import answer
from asrlab.understanding.drawing import draw
from asrlab.understanding.ecgi import infer
from asrlab.understanding.merged import is_well_formed
from asrlab.understanding.options import UnderstandingOptions
from asrlab.understanding.pairs import Pair, Tokens
from asrlab.understanding.system import load_system, train_system
from asrlab.understanding.translation import ArcTranslator
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext
from asrlab.workspace.hashing import digest

_DRAWN_PAIRS = 6
_MOST_TRAINING_TRIALS = 200  # pairs on which the training accuracy is measured
Understand = Callable[[Sequence[str]], Tokens]


def _share(outcomes: Sequence[bool]) -> float | None:
    return sum(outcomes) / len(outcomes) if outcomes else None


def spoken_pairs(corpus: Corpus, test: Sequence[Pair], normalise: Normaliser) -> dict[str, Pair]:
    """Return each utterance's test pair."""
    by_sentence = {pair.sentence: pair for pair in test}
    references = {u.id: tuple(normalise(corpus.references.get(u.id, ""))) for u in corpus.utterances}
    unknown = [u for u in corpus.utterances if references[u.id] not in by_sentence]
    problems = [f'{u.origin}: the words of "{u.id}" are not a sentence of pairs.test. Add them there.' for u in unknown]
    raise_all(problems, 10)
    return {key: by_sentence[words] for key, words in references.items()}


def draw_automata(context: RunContext, training: Sequence[Pair], order: str) -> None:
    short = [pair for pair in dict.fromkeys(training) if 4 <= len(pair.sentence) <= 6 and len(pair.meaning) <= 22]
    chosen = (short or list(training))[:_DRAWN_PAIRS]
    for side in ("sentence", "meaning"):
        automaton = infer([getattr(pair, side) for pair in chosen], order)
        write_text(context.file(f"automaton_{side}s.svg"), draw(automaton))


class Trained(NamedTuple):
    understand: Understand
    facts: Training
    curves: list[Curve]


@dataclass(frozen=True)
class Trainer:
    context: RunContext
    pairs: Sequence[Pair]
    classes: dict[str, str]
    options: UnderstandingOptions
    normalise: Normaliser
    seed: int

    def _build(self, name: str, folder: Path) -> None:
        began = time.perf_counter()
        trained = train_system(name, self.pairs, self.options, self.classes, self.normalise, self.seed)
        seconds = time.perf_counter() - began
        sample = self.pairs[:: math.ceil(len(self.pairs) / _MOST_TRAINING_TRIALS)]
        trained.save(folder / "model.npz")
        exact = _share([trained.understand(pair.sentence) == pair.meaning for pair in sample])
        write_json(folder / "training.json", {"train_accuracy": exact, "train_seconds": round(seconds, 1)})

    def train(self, name: str, tested: Sequence[Pair]) -> Trained:
        """Train one system. `tested` serves only to report how many of its sentences the system covers."""
        options = {"renumber": self.options.renumber} if name == "best" else {**vars(self.options), "systems": None}
        pairs = digest([(pair.sentence, pair.meaning) for pair in self.pairs])
        key = [name, pairs, options, self.classes, self.normalise, self.seed]
        stage = self.context.stage(
            "understanding", key, lambda to: self._build(name, to), f"Training {name}", version=3
        )
        shutil.copyfile(stage.path / "model.npz", self.context.file(f"models/{name}.npz"))

        system = load_system(stage.path / "model.npz")
        translator, weights = system.translator, None
        if isinstance(translator, ArcTranslator):
            weights = {"alpha": translator.alpha, "kappa": translator.kappa}
        covered = _share([system.covers(pair.sentence) for pair in tested])
        facts = Training(covered, **stage.json("training.json"), **translator.sizes(), weights=weights)
        lines: dict[str, list[tuple[float, float]]] = {}
        for alpha, kappa, accuracy in system.tuning:
            lines.setdefault(f"kappa {kappa:g}", []).append((alpha, 100 * accuracy))
        curves = [Curve(f"tuning_{name}_alpha", "alpha", "Held-out exact (%)", lines)] if lines else []
        return Trained(system.understand, facts, curves)


class _Outcome(NamedTuple):
    recognised: bool
    right_from_text: bool
    right_from_speech: bool


class SpokenPair(NamedTuple):
    """A spoken test pair."""

    pair: Pair
    words: Tokens
    nbest: Sequence[tuple[Tokens, float]] = ()  # the N best hypotheses, with their shares


def voted_meaning(understand: Understand, spoken: SpokenPair) -> Tokens:
    """Return the meaning whose hypotheses have the most weight."""
    votes: dict[Tokens, float] = {}
    for words, share in spoken.nbest or [(spoken.words, 1.0)]:
        meaning = understand(words)
        votes[meaning] = votes.get(meaning, 0.0) + share
    return max(votes, key=lambda meaning: votes[meaning])


def _from_speech(understand: Understand, spoken: Sequence[SpokenPair]) -> FromSpeech:
    outcomes, from_best = [], []
    for spoken_pair in spoken:
        pair, voted = spoken_pair.pair, voted_meaning(understand, spoken_pair)
        from_text = understand(pair.sentence) == pair.meaning
        outcomes.append(_Outcome(spoken_pair.words == pair.sentence, from_text, voted == pair.meaning))
        from_best.append(understand(spoken_pair.words) == pair.meaning)
    effect = RecognitionEffect(
        accuracy_from_best=_share(from_best) if any(spoken_pair.nbest for spoken_pair in spoken) else None,
        accuracy_from_their_text=_share([outcome.right_from_text for outcome in outcomes]),
        misrecognised=sum(not outcome.recognised for outcome in outcomes),
        accuracy_when_misrecognised=_share(
            [outcome.right_from_speech for outcome in outcomes if not outcome.recognised]
        ),
        broken=sum(outcome.right_from_text and not outcome.right_from_speech for outcome in outcomes),
        mended=sum(outcome.right_from_speech and not outcome.right_from_text for outcome in outcomes),
    )
    return FromSpeech(_share([outcome.right_from_speech for outcome in outcomes]), effect)


class Examiner:
    def __init__(
        self,
        context: RunContext,
        tested: Sequence[Pair],
        database: Path | None,
        spoken: Sequence[SpokenPair],
        training: Stage,
    ) -> None:
        self._context, self._database, self._heard = context, database, spoken
        self._test = {f"{i:05d}": pair for i, pair in enumerate(tested, 1)}
        self._meanings = {key: pair.meaning for key, pair in self._test.items()}
        sentences = {key: pair.sentence for key, pair in self._test.items()}
        self.overlap = find_repeats(context, sentences, {"pairs.train": training})
        self.overlap = self.overlap and replace(self.overlap, passages={})  # a longer sentence has a meaning of its own
        write_transcripts(context.file("reference/text"), self._meanings)
        write_transcripts(context.file("reference/sentences"), sentences)

    def _answer_accuracy(self, database: Path, outputs: Mapping[str, Tokens]) -> float | None:
        wanted = {key: answer(database, pair.meaning, pair.values) for key, pair in self._test.items()}
        running = [key for key, rows in wanted.items() if rows is not None]
        if failing := len(wanted) - len(running):
            note(
                f"{failing} of the reference queries did not run on the database, "
                f"and will be left out of the answer accuracy."
            )
        return _share([answer(database, outputs[key], self._test[key].values) == wanted[key] for key in running])

    def examine(self, name: str, understand: Understand, training: Training | None = None) -> System:
        understand(next(iter(self._test.values())).sentence)  # loads the compiled loops, no part of a sentence's time
        began = time.perf_counter()
        outputs = {key: understand(pair.sentence) for key, pair in self._test.items()}
        seconds = (time.perf_counter() - began) / len(outputs)
        write_transcripts(self._context.file(f"{name}.0/text"), outputs)

        def accuracy(keys: Sequence[str]) -> float | None:
            return _share([outputs[key] == self._meanings[key] for key in keys])

        scores = MeaningScores(
            sentence_accuracy=accuracy(list(outputs)),
            accuracy_repeats=self.overlap.figures(accuracy) if self.overlap else None,
            token_error_rate=Scoring(literal=True).count(self._meanings, outputs).wer,
            well_formed=_share([is_well_formed(output) for output in outputs.values()]),
            seconds_per_sentence=round(seconds, 5),
            hypotheses=f"{name}.0/text",
            answer_accuracy=self._answer_accuracy(self._database, outputs) if self._database else None,
        )
        from_speech = _from_speech(understand, self._heard) if self._heard else None
        return System(name, meanings=scores, training=training, from_speech=from_speech)
