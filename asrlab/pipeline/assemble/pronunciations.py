"""Widening a lexicon: by the user's own entries, and by G2P for the words that it still lacks."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from asrlab.asr.space import SearchSpace
from asrlab.core.files import write_text
from asrlab.core.warnings import counted, note, some
from asrlab.lexicon.g2p import G2pModel
from asrlab.lexicon.model import Lexicon, Pronunciation, is_word
from asrlab.pipeline.assemble.spaces import load_lexicon
from asrlab.pipeline.lm.texts import LM_FILE, load_lm
from asrlab.text.normalise import fold
from asrlab.text.vocabulary_match import untagged
from asrlab.workspace.cache import Stage, write_json
from asrlab.workspace.context import RunContext

GUESSES_FILE = "new_pronunciations.txt"
_LEAST_ENTRIES = 1000
_TRAINING_SECONDS = 3600


def with_entries(context: RunContext, lexicon: Stage, extra: Stage) -> Stage:
    """Add entries to a lexicon. The extra entries replace a word's earlier ones."""

    def build(folder: Path) -> None:
        SearchSpace(load_lexicon(lexicon).updated(load_lexicon(extra))).save(folder)

    return context.stage("lexicon", [lexicon, extra], build)


def _train(lexicon: Path, folder: Path) -> None:
    entries = SearchSpace.load(lexicon).lexicon.entries
    plain = [word for word in entries if untagged(word) == word]
    G2pModel.train((fold(word), pronunciation.phones) for word in plain for pronunciation in entries[word]).model.save(
        folder / LM_FILE
    )


def _g2p_model(context: RunContext, lexicon: Stage) -> Stage:
    def build(folder: Path) -> None:
        context.workers.call(_train, lexicon.path, folder, timeout=_TRAINING_SECONDS, retire=True)

    return context.stage("graphones", lexicon, build, "Learning to pronounce new words")


def with_g2p(context: RunContext, lexicon: Stage, teacher: Stage, words: Iterable[str]) -> Stage:
    """Add G2P pronunciations, trained on the model's own lexicon `teacher`. They are also written to the result."""
    lacking = sorted({word for word in words if is_word(word) and word not in load_lexicon(lexicon)})
    if not lacking:
        return lexicon
    if len(load_lexicon(teacher).entries) < _LEAST_ENTRIES:
        note(f"G2P is not used: it needs a lexicon of at least {_LEAST_ENTRIES:,} words to learn from.")
        return lexicon

    def build(folder: Path) -> None:
        guesses = G2pModel(load_lm(_g2p_model(context, teacher))).pronounce(map(fold, lacking))
        new = Lexicon({word: tuple(map(Pronunciation, pronunciations)) for word, pronunciations in guesses.items()})
        SearchSpace(load_lexicon(lexicon).updated(new)).save(folder)
        write_json(folder / "guesses.json", guesses)

    stage = context.stage("guesses", [lexicon, teacher, lacking], build)
    guesses = stage.json("guesses.json")
    if not guesses:
        return lexicon
    lines = (
        f"{word} {' '.join(pronunciation)}\n"
        for word, pronunciations in guesses.items()
        for pronunciation in pronunciations
    )
    write_text(context.file(GUESSES_FILE), "".join(lines))
    note(
        f"{counted(guesses, 'word')} got a pronunciation from G2P: {some(list(guesses))}. To correct any, "
        f"edit a copy of {GUESSES_FILE} and give it as model.extra_lexicon=FILE.",
        guesses,
        is_routine=True,
    )
    return stage
