"""What Julius reads: an HMM list, a dictionary, two language models and HTK feature files.

Phones and words get plain numbered names. That keeps `+`, `-`, brackets and odd spellings out of its parsers.
"""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from asrlab.acoustic.gmm.htk.hmmdefs import structure_macros
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.acoustic.phones import contexts
from asrlab.acoustic.protocol import Hmm
from asrlab.arrays import Array
from asrlab.decoders.protocol import numbered_words
from asrlab.decoders.space import SearchSpace
from asrlab.errors import require
from asrlab.lm.arpa import write_arpa
from asrlab.lm.marginals import backward
from asrlab.lm.model import NgramModel
from asrlab.lm.text import BOS, EOS, UNK
from asrlab.text.textfile import write_text
from asrlab.workspace.cache import write_json

MOST_ENTRIES = 65_535
SHORT_PAUSE = "sp"
_LONGEST_LINE = 1000
_USER_KIND = 9
_SPARE_PHONES = 6


def write_features(path: Path, features: Array) -> None:
    header = struct.pack(">iihh", len(features), 100_000, 4 * features.shape[1], _USER_KIND)
    path.write_bytes(header + features.astype(">f4").tobytes())


def _skippable(hmm: Hmm) -> Hmm:
    """A short pause must let a path through without a frame."""
    entry = [p / 2 for p in hmm.transitions[0]]
    entry[-1] += 0.5
    return Hmm(hmm.states, (tuple(entry), *hmm.transitions[1:]))


def _write_model(model: GmmHmm, words: list[tuple[str, ...]], names: dict[str, str], folder: Path) -> None:
    phonetics, (start, pause, end) = model.phonetics, model.phonetics.silences
    physical = {_skippable(phonetics.hmm(None, pause, None)): SHORT_PAUSE}
    lines = [SHORT_PAUSE]
    for left, phone, right in sorted(contexts(words, start, end), key=str):
        logical = (f"{names[left]}-" if left else "") + names[phone] + (f"+{names[right]}" if right else "")
        lines.append(f"{logical} {physical.setdefault(phonetics.hmm(left, phone, right), f'h{len(physical)}')}")
    hmms = {name: hmm for hmm, name in physical.items()}
    write_text(folder / "hmmlist", "\n".join(lines) + "\n")
    write_text(folder / "structure", structure_macros(model, hmms))
    write_json(folder / "states.json", {name: hmm.states for name, hmm in hmms.items()})


def _with_bigrams(lm: NgramModel) -> NgramModel:
    """A unigram model crashes Julius, so it gets one bigram that changes no probability."""
    if lm.order > 1 and lm.sizes[1]:
        return lm
    grams, logprobs = [lm.trie.grams(1), np.array([[BOS, EOS]])], [lm.logprobs[0], lm.logprobs[0][[EOS]]]
    return NgramModel.from_grams(lm.words, grams, logprobs, [np.zeros(len(lm.words))])


def write_setup(model: GmmHmm, space: SearchSpace, folder: Path) -> None:
    """All but the Gaussians, which change with each adapted model."""
    start, _, end = model.phonetics.silences
    entries = [
        (word, model.phonetics.mark(way.phones)) for word, ways in space.pronunciations().items() for way in ways
    ]
    require(
        len(entries) + 3 <= MOST_ENTRIES,
        f"Julius takes at most {MOST_ENTRIES:,} pronunciations, and this has {len(entries):,}. Lower lm.vocab_size.",
    )
    # Julius sizes a buffer by its longest word, forgets the pauses and the next word's phone, and then exits with
    # "word too long". A longer entry that is never spoken makes the room.
    longest = max((marked for _, marked in entries), key=len)
    entries.append((UNK, longest + longest[-1:] * _SPARE_PHONES))
    phones = dict.fromkeys([start, end, *(phone for _, marked in entries for phone in marked)])
    names, words = {phone: f"p{i}" for i, phone in enumerate(phones)}, numbered_words(space.model)
    lines = []
    for word, marked in [(BOS, (start,)), (EOS, (end,)), *entries]:
        lines.append(f"{words[word]} [{words[word]}] {' '.join(names[phone] for phone in marked)}\n")
        require(
            len(lines[-1]) < _LONGEST_LINE, "a word has too many phones for a line of Julius's dictionary. Shorten it."
        )
    write_text(folder / "dictionary", "".join(lines))
    _write_model(model, [marked for _, marked in entries], names, folder)
    lm = _with_bigrams(space.model.with_sentence_ends())
    while not lm.sizes[-1]:
        lm = lm.truncated(lm.order - 1)
    reverse = backward(lm)
    write_arpa(reverse, folder / "backward.arpa", words)
    # Kneser-Ney's own bigrams only serve to back off to. Turned back, the backward bigrams are a true bigram model.
    write_arpa(backward(reverse.truncated(2)) if lm.order > 2 else lm, folder / "forward.arpa", words)
