"""From a text to a model, and from a file to a model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from asrlab.core.errors import require, require_choice
from asrlab.core.files import open_bytes
from asrlab.lm.estimate import pruning
from asrlab.lm.estimate.counts import MAX_ORDER, check_memory, count_ngrams
from asrlab.lm.estimate.reversal import backward
from asrlab.lm.estimate.smoothing import SMOOTHINGS, estimate
from asrlab.lm.io import bingram, packed, sphinx_trie
from asrlab.lm.io.arpa import read_arpa
from asrlab.lm.model import NgramModel
from asrlab.lm.text import Text, choose_vocabulary
from asrlab.text.detect_format import Format, text_format
from asrlab.text.textfile import read_start

_CUT_OFF_BYTES, _PRUNING_BYTES = 45, 90  # measured peaks for each n-gram


def check_options(order: int, smoothing: str, vocab_size: int | None, cutoffs: Sequence[float], prune: float) -> None:
    require(1 <= order <= MAX_ORDER, f"the LM order is {order}. Choose one from 1 to {MAX_ORDER}.")
    require_choice("smoothing", smoothing, SMOOTHINGS)
    require(vocab_size is None or vocab_size > 0, "the vocabulary size must be at least 1.")
    require(all(cutoff >= 0 for cutoff in cutoffs), "cut-offs must not be negative.")
    require(0 <= prune < 1, "the pruning threshold must be at least 0 and below 1; 1e-8 is typical.")


def train(
    text: Text,
    order: int = 3,
    smoothing: str = "kneser-ney",
    *,
    vocab_size: int | None = None,
    cutoffs: Sequence[float] = (),
    prune: float = 0.0,
    memory: int | None = None,
) -> NgramModel:
    """Count, smooth, then apply the cut-offs (least counts, from bigrams up) and entropy pruning."""
    check_options(order, smoothing, vocab_size, cutoffs, prune)
    if vocab_size is not None:
        text = text.over(choose_vocabulary(text, vocab_size))
    counts = count_ngrams(text, order, memory)
    del text
    if cutoffs or prune:
        check_memory(memory, 0, sum(map(len, counts.values)), _PRUNING_BYTES if prune else _CUT_OFF_BYTES)
    model = estimate(counts, smoothing)
    return pruning.prune(pruning.cut_off(model, counts, cutoffs) if cutoffs else model, prune)


def is_model_file(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    if packed.is_packed(path):
        return True
    start = read_start(path)
    return start.startswith((sphinx_trie.MAGIC.decode(), bingram.MAGIC.decode())) or text_format(start) is Format.ARPA


def is_arpa_file(path: Path) -> bool:
    return path.is_file() and not packed.is_packed(path) and text_format(read_start(path)) is Format.ARPA


def read_model(path: Path | str, encoding: str | None = None, reverse: bool = False) -> NgramModel:
    """Read an ARPA file, or asrlab's, PocketSphinx's or Julius's binary form. `reverse` says that it is backward."""
    if packed.is_packed(Path(path)):
        model = packed.read_packed(Path(path))
        return backward(model) if reverse else model
    if Path(path).is_file():
        with open_bytes(Path(path)) as file:
            start = file.read(len(sphinx_trie.MAGIC))
        if start == sphinx_trie.MAGIC:
            return sphinx_trie.read_sphinx_trie(Path(path))
        if start.startswith(bingram.MAGIC):
            return bingram.read_bingram(Path(path), encoding)
    return read_arpa(path, encoding, reverse)
