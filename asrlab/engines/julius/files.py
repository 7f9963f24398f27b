"""What Julius reads: an HMM list, a dictionary and two language models.

Phones and words get plain numbered names. That keeps `+`, `-`, brackets and odd spellings out of its parsers.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asrlab.asr.space import SearchSpace
from asrlab.core.errors import require
from asrlab.core.files import write_text
from asrlab.engines.julius.program import has_wide_word_ids
from asrlab.engines.numbered_words import numbered_words
from asrlab.lm.estimate.marginals import true_bigram
from asrlab.lm.estimate.reversal import backward
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, UNK
from asrlab.models.gmm.htk.hmmdefs import structure_macros
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.phones import contexts
from asrlab.workspace.cache import write_json

VERSION = 2
MOST_ENTRIES = 65_535
PAUSE_WORD = "<pause>"
_PAUSE_LOGPROB = -0.3
SHORT_PAUSE = "sp"
_LONGEST_LINE = 1000
_SPARE_PHONES = 6


def has_pause_word(model: GmmHmm) -> bool:
    """Return whether the pause can be a word.

    As a word, a pause gives its neighbours their contexts beside silence. It must take at least a frame.
    """
    return not model.phonetics.hmm(None, model.phonetics.silences[1], None).transitions[0][-1]


def _write_model(model: GmmHmm, words: list[tuple[str, ...]], names: dict[str, str], folder: Path) -> None:
    phonetics, (start, pause, end) = model.phonetics, model.phonetics.silences
    physical = {phonetics.hmm(None, pause, None): SHORT_PAUSE}
    lines = [SHORT_PAUSE]
    for left, phone, right in sorted(contexts(words, start, end), key=str):
        logical = (f"{names[left]}-" if left else "") + names[phone] + (f"+{names[right]}" if right else "")
        lines.append(f"{logical} {physical.setdefault(phonetics.hmm(left, phone, right), f'h{len(physical)}')}")
    hmms = {name: hmm for hmm, name in physical.items()}
    write_text(folder / "hmmlist", "\n".join(lines) + "\n")
    write_text(folder / "structure", structure_macros(model, hmms))
    write_json(folder / "states.json", {name: hmm.states for name, hmm in hmms.items()})


def _with_bigrams(lm: NgramModel) -> NgramModel:
    """Return an LM with bigrams. A unigram model crashes Julius, so it gets one bigram that changes no probability."""
    if lm.order > 1 and lm.sizes[1]:
        return lm
    grams, logprobs = [lm.trie.grams(1), np.array([[BOS, EOS]])], [lm.logprobs[0], lm.logprobs[0][[EOS]]]
    return NgramModel.from_grams(lm.words, grams, logprobs, [np.zeros(len(lm.words))])


def write_language_models(lm: NgramModel, spellings: Sequence[str], folder: Path) -> None:
    """Write forward.arpa for the first pass and backward.arpa for the second. Both also get `PAUSE_WORD`."""
    lm = _with_bigrams(lm.with_sentence_ends())
    while not lm.sizes[-1]:
        lm = lm.truncated(lm.order - 1)
    reverse = backward(lm)
    # Julius keeps one table of unigrams, the backward model's. Kneser-Ney's own bigrams only serve to back off to.
    unigrams = reverse.logprobs[0].copy()
    unigrams[[BOS, EOS]] = unigrams[[EOS, BOS]]
    for name, model in (("backward", reverse), ("forward", true_bigram(lm, unigrams))):
        wider = model.over([*model.words, PAUSE_WORD])
        wider.logprobs[0][-1] = _PAUSE_LOGPROB
        write_arpa(wider, folder / f"{name}.arpa", [*spellings, PAUSE_WORD])


def require_room(pronunciations: int, program: str | None) -> None:
    require(
        pronunciations + 4 <= MOST_ENTRIES or has_wide_word_ids(program),
        f"this Julius takes at most {MOST_ENTRIES:,} pronunciations, and there are {pronunciations:,}. "
        "Lower lm.vocab_size, or use a Julius that was built with --enable-words-int.",
    )


def write_setup(model: GmmHmm, space: SearchSpace, folder: Path, program: str | None = None) -> None:
    """Write all but the Gaussians, which change with each adapted model."""
    start, pause, end = model.phonetics.silences
    entries = [
        (word, model.phonetics.mark(pronunciation.phones))
        for word, pronunciations in space.pronunciations().items()
        for pronunciation in pronunciations
    ]
    require_room(len(entries), program)
    # Julius sizes a buffer by its longest word, forgets the pauses and the next word's phone, and then exits with
    # "word too long". A longer entry that is never spoken makes the room.
    longest = max((marked for _, marked in entries), key=len)
    entries.append((UNK, longest + longest[-1:] * _SPARE_PHONES))
    phones = dict.fromkeys([start, end, pause, *(phone for _, marked in entries for phone in marked)])
    names, words = {phone: f"p{i}" for i, phone in enumerate(phones)}, numbered_words(space.model)
    lines = []
    for word, marked in [(BOS, (start,)), (EOS, (end,)), *entries]:
        lines.append(f"{words[word]} [{words[word]}] {' '.join(names[phone] for phone in marked)}\n")
        require(
            len(lines[-1]) < _LONGEST_LINE, "a word has too many phones for a line of Julius's dictionary. Shorten it."
        )
    spoken = [marked for _, marked in entries]
    if has_pause_word(model):  # the braces hide it from the LM
        lines.append(f"{PAUSE_WORD} {{{PAUSE_WORD}}} {names[pause]}\n")
        spoken.append((pause,))
    write_text(folder / "dictionary", "".join(lines))
    _write_model(model, spoken, names, folder)
    write_language_models(space.model, words, folder)
