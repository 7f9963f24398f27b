"""Giving a Vosk model another language model, within the words that its graph can pronounce."""

from __future__ import annotations

import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.errors import require
from asrlab.lm.estimate.pruning import commonest_words
from asrlab.lm.model import NgramModel
from asrlab.lm.text import EOS
from asrlab.text.normalise import fold
from asrlab.transcripts.keyed import read_symbols
from asrlab.wfst.fst import Fst, read_fst, read_header
from asrlab.wfst.word_graphs import lm_acceptor


class VoskWords(NamedTuple):
    """The labels of a Vosk model's words. HCLr.fst may number them differently from the words that are put out."""

    names: dict[int, str]  # by output label
    input_labels: dict[int, int]  # by output label


def _read_words(graph: Path) -> VoskWords:
    header = read_header(graph / "Gr.fst")
    names = (
        dict(enumerate(read_symbols(graph / "words.txt"))) if (graph / "words.txt").exists() else header.output_symbols
    )
    require(names, f"{graph / 'words.txt'}: is missing, and Gr.fst does not name its words. Copy the whole model.")
    if header.kind == "ngram":  # an acceptor
        return VoskWords(names, {label: label for label in names})
    grammar = read_fst(graph / "Gr.fst")
    return VoskWords(names, dict(zip(grammar.olabel.tolist(), grammar.ilabel.tolist(), strict=True)))


def write_vosk(model: Path, lm: NgramModel, folder: Path) -> list[str]:
    """Copy a Vosk model with `lm` in place of its own. Returns the LM's words that it lacks, which are left out."""
    require(
        (model / "am/final.mdl").is_file()
        and all((model / "graph" / name).is_file() for name in ("HCLr.fst", "Gr.fst")),
        f"{model}: is no Vosk model with am/final.mdl, graph/HCLr.fst and graph/Gr.fst. Only those take another LM.",
    )
    words = _read_words(model / "graph")
    usable = {name: label for label, name in words.names.items() if label and label in words.input_labels}
    labels = {fold(name): label for name, label in usable.items()} | usable
    outputs = {word: label for word in lm.words[EOS + 1 :] if (label := labels.get(word) or labels.get(fold(word)))}
    require(outputs, f"{model}: has none of the LM's words. Give an LM in the model's language.")
    known = commonest_words(lm, None, np.array([word in outputs for word in lm.words]))
    acceptor = lm_acceptor(known)
    olabel = np.array([outputs.get(word, 0) for word in known.words], np.int32)
    ilabel = np.array([label and words.input_labels[label] for label in olabel.tolist()], np.int32)
    grammar: Fst = replace(acceptor, ilabel=ilabel[acceptor.olabel], olabel=olabel[acceptor.olabel])
    order = np.lexsort((grammar.ilabel, grammar.source))
    arcs = [column[order] for column in (grammar.source, grammar.target, grammar.ilabel, grammar.olabel, grammar.cost)]

    # Vosk would rescore with these, against the LM that is replaced here.
    shutil.copytree(
        model,
        folder,
        ignore=shutil.ignore_patterns("Gr.fst", "HCLG.fst", "rescore", "rnnlm"),
        dirs_exist_ok=True,
        copy_function=shutil.copyfile,
    )
    (folder / "graph").chmod(0o755)
    (folder / "graph/Gr.fst").write_bytes(
        Fst.of(grammar.start, grammar.final, arcs).to_bytes(mutable=False, is_sorted=True)
    )
    (folder / "graph/words.txt").write_text(
        "".join(f"{name} {label}\n" for label, name in words.names.items() if name), "utf-8"
    )
    return [word for word in lm.words[EOS + 1 :] if word not in outputs]
