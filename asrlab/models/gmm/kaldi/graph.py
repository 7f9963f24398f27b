"""Checking that an existing HCLG was made for the model that is to search it."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from asrlab.core.errors import require
from asrlab.models.gmm.kaldi.folder import require_same_phones
from asrlab.models.gmm.kaldi.phonetics import KaldiPhonetics
from asrlab.models.hmm import AcousticModel
from asrlab.text.textfile import read_text
from asrlab.transcripts.keyed import read_symbols
from asrlab.wfst.frame_model import FrameModel
from asrlab.wfst.fst import Fst, read_fst
from asrlab.wfst.hclg import Graph

_REMEDY = "Give the model's own graph, or make it again."


def graph_files(folder: Path) -> list[Path]:
    optional = [folder / name for name in ("phones.txt", "num_pdfs") if (folder / name).exists()]
    return [folder / "HCLG.fst", folder / "words.txt", *optional]


def _follows_hmms(fst: Fst, phonetics: KaldiPhonetics) -> bool:
    """Return whether each transition starts where the one before it ended. Another tree numbers them differently."""
    leaves, enters = (table[fst.ilabel] for table in phonetics.hmm_positions())
    reached = np.full(len(fst.final), -1)
    reached[fst.target[enters >= 0]] = enters[enters >= 0]
    known = (leaves >= 0) & (reached[fst.source] >= 0)
    return bool((leaves[known] == reached[fst.source[known]]).all())


def check_graph(model: AcousticModel, folder: Path) -> None:
    phonetics, pdfs = model.phonetics, len(model.state_phones)
    assert isinstance(phonetics, KaldiPhonetics)
    if (folder / "num_pdfs").exists():
        listed = read_text(folder / "num_pdfs").strip()
        require(listed == str(pdfs), f"{folder / 'num_pdfs'}: is {listed}, and the model has {pdfs} pdfs. {_REMEDY}")
    require_same_phones(model.files["phones.txt"], phonetics.names, folder / "phones.txt", _REMEDY)
    fst, words = read_fst(folder / "HCLG.fst"), read_symbols(folder / "words.txt")
    require(
        fst.ilabel.max(initial=0) < len(phonetics.transition_ids.states) and _follows_hmms(fst, phonetics),
        f"{folder}: HCLG.fst does not belong to this model. {_REMEDY}",
    )
    used = [words[label] if label < len(words) else "" for label in np.unique(fst.olabel[fst.olabel > 0])]
    require(not {"", "#0"} & set(used), f"{folder}: HCLG.fst does not belong to this words.txt. Make the graph again.")


def read_graph(model: FrameModel, folder: Path) -> Graph:
    assert isinstance(model, AcousticModel) and isinstance(model.phonetics, KaldiPhonetics)
    transitions = model.phonetics.transition_ids
    return Graph.labelled(read_fst(folder / "HCLG.fst"), transitions.states, transitions.starts_word)
