"""Kaldi GMM systems: final.mdl and tree, in binary or text."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, parsing, require
from asrlab.core.warnings import note
from asrlab.models.gmm.gaussians import Gaussians, Mixtures
from asrlab.models.gmm.kaldi.features import OPTION_FILES, KaldiFrontEnd, included_options
from asrlab.models.gmm.kaldi.folder import (
    SUPPORTED,
    in_its_recipe,
    is_sat,
    require_model_phones,
    require_plain_features,
    require_same_phones,
    uses_mfcc,
)
from asrlab.models.gmm.kaldi.phonetics import (
    POSITION,
    KaldiPhonetics,
    Topology,
    Transitions,
    read_node,
    read_transitions,
    tree_pdfs,
)
from asrlab.models.gmm.kaldi.sat import Gmms, SatModel
from asrlab.models.gmm.kaldi.stream import KaldiStream, encode
from asrlab.models.gmm.model import GmmHmm
from asrlab.text.textfile import read_text
from asrlab.transcripts.keyed import read_symbols


def _read_gmms(stream: KaldiStream) -> Gmms:
    if stream.token() != "<DIMENSION>":
        raise InputError(f"this is an nnet1, nnet2 or SGMM model, which is not supported. {SUPPORTED}")
    stream.integer()
    stream.expect("<NUMPDFS>")
    weights, scaled_means, precisions = [], [], []
    for _ in range(stream.integer()):
        stream.expect("<DiagGMM>")
        if stream.peek() == "<GCONSTS>":
            stream.token(), stream.vector()
        stream.expect("<WEIGHTS>")
        weights.append(stream.vector())
        stream.expect("<MEANS_INVVARS>")
        scaled_means.append(stream.matrix())
        stream.expect("<INV_VARS>")
        precisions.append(stream.matrix())
        stream.expect("</DiagGMM>")
    with np.errstate(all="ignore"):
        variances = 1 / np.concatenate(precisions)
        gaussians = Gaussians.checked(np.concatenate(scaled_means) * variances, variances)
    if [len(w) for w in weights] != [len(m) for m in scaled_means]:
        raise ValueError("the weights and means of a pdf do not match")
    return Gmms(Mixtures.of([len(w) for w in weights], range(len(weights)), weights), gaussians)


def _read_model(path: Path) -> tuple[Topology, Transitions, Gmms]:
    stream = KaldiStream(path)
    with parsing(path, "Kaldi model"):
        try:
            return *read_transitions(stream), _read_gmms(stream)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _with_first_pass(model: GmmHmm, path: Path) -> SatModel:
    """Add the first-pass model. `path` is final.alimdl. Without it final.mdl does the first pass too, as in Kaldi."""
    independent = canonical = Gmms(model.mixtures[0], model.gaussians[0])
    files = dict(model.files)
    if path.exists():
        independent, files[path.name] = _read_model(path)[2], path
        require(
            np.array_equal(independent.mixtures.starts, canonical.mixtures.starts),
            f"{path}: does not have the Gaussians of final.mdl. Use the one that was trained with it.",
        )
    else:
        note(
            f"{path.parent}: is taken for a SAT model, but has no final.alimdl. So `unadapted` is poor, and the gain "
            "from adaptation is flattered. If it is not one, set model.sat=false."
        )
    parts = {model_field.name: getattr(replace(model, files=files), model_field.name) for model_field in fields(model)}
    return SatModel(**parts, independent=independent, canonical=canonical).with_gaussians([independent.gaussians])


def _first_existing(what: str, remedy: str, *candidates: Path) -> Path:
    for path in candidates:
        if path.exists():
            return path
    raise InputError(f"{candidates[0]}: the {what} is missing. {remedy}")


def _read_tree(path: Path) -> tuple[Any, int, int]:
    """Return a tree, the width of its context window, and the phone's own place in that."""
    require(path.exists(), f"{path}: no such file. Copy the tree that the model was trained with.")
    stream = KaldiStream(path)
    with parsing(path, "Kaldi tree"):
        stream.expect("ContextDependency")
        width, centre = stream.integer(), stream.integer()
        stream.expect("ToPdf")
        tree = read_node(stream)
    require(centre in (0, 1) and width - centre in (1, 2), f"{path}: contexts beyond triphones are not supported.")
    return tree, width, centre


def _read_silences(files: dict[str, Path]) -> tuple[set[int], int]:
    """Return the silence phones, and the optional one. A Vosk model names them only in word_boundary.int."""
    lists = files["phones.txt"].parent / "phones"
    candidates = lists / "silence.csl", lists / "word_boundary.int"
    files["silence"] = _first_existing("silence list", "Set model.lang.", *candidates)
    with parsing(lists.parent, "lang folder for this model"):
        if files["silence"].suffix == ".int":
            rows = [line.split() for line in read_text(files["silence"]).splitlines()]
            silent = {int(row[0]) for row in rows if row[1:] == ["nonword"]}
            return silent, min(silent)
        files["pause"] = _first_existing("optional silence", "Set model.lang.", lists / "optional_silence.csl")
        return set(map(int, read_text(files["silence"]).split(":"))), int(read_text(files["pause"]))


def read_phonetics(
    files: dict[str, Path], topology: Topology, transitions: Transitions, langs: Sequence[Path]
) -> tuple[KaldiPhonetics, Array]:
    """Read the tree, and the phones of the first of `langs` that has some. Their files are added to `files`.

    Also return each pdf's base phone.
    """
    tree, width, centre = _read_tree(files["tree"])
    pdfs, model_pdfs = tree_pdfs(tree), 1 + max(max(key[2:]) for key in transitions)
    require(
        pdfs == model_pdfs,
        f"{files['tree']}: has {pdfs} pdfs, and final.mdl has {model_pdfs}. Use the model's own tree.",
    )
    files["phones.txt"] = _first_existing("phone list", "Set model.lang.", *(lang / "phones.txt" for lang in langs))
    silent, pause = _read_silences(files)
    names = read_symbols(files["phones.txt"])
    remedy = "Set model.lang to the lang folder that the model was trained with."
    require_same_phones(files["phones.txt"], names, files["final.mdl"].with_name("phones.txt"), remedy)
    require_model_phones(files["phones.txt"], names, list(topology))
    with parsing(files["phones.txt"].parent, "lang folder for this model"):
        phonetics = KaldiPhonetics(names, names[pause], topology, transitions, tree, width, centre)
        state_phones = np.full(pdfs, -1)
        for phone, _, *state_pdfs in transitions:
            state_phones[state_pdfs] = -1 if phone in silent else phonetics.phones.index(POSITION.sub("", names[phone]))
        phonetics.hmm(None, names[pause], None)
    return phonetics, state_phones


def read_kaldi(
    folder: Path | str, lang: Path | str | None = None, mfcc_config: Path | str | None = None, sat: bool | None = None
) -> GmmHmm:
    """Read an experiment folder. By default the lang folder and mfcc.conf are found where Kaldi's recipes put them."""
    folder = in_its_recipe(Path(folder))
    files = {"final.mdl": folder / "final.mdl", "tree": folder / "tree"}
    require_plain_features(folder)
    topology, transitions, (mixtures, gaussians) = _read_model(files["final.mdl"])
    root = folder.parent.parent
    langs = [Path(lang)] if lang else [root / "data" / "lang", folder / "graph", folder]
    phonetics, state_phones = read_phonetics(files, topology, transitions, langs)
    require(len(state_phones) == len(mixtures.codebook), f"{files['final.mdl']}: is damaged, as it lacks some pdfs.")
    config = Path(mfcc_config) if mfcc_config else root / "conf" / "mfcc.conf"
    front_end = KaldiFrontEnd.read(folder, config if mfcc_config or (config.exists() and uses_mfcc(root)) else None)
    options = [path for path in (config, *(folder / name for name in (*OPTION_FILES, "phones.txt"))) if path.exists()]
    options += included_options(folder / "cmvn_opts")
    model = GmmHmm("kaldi", (mixtures,), (gaussians,), state_phones, phonetics, front_end, files, tuple(options))
    return _with_first_pass(model, folder / "final.alimdl") if is_sat(folder, sat) else model


def write_final_mdl(model: GmmHmm, path: Path) -> None:
    """Write the original's transition model, byte for byte, then these Gaussians in the same mode."""
    stream = KaldiStream(model.files["final.mdl"])
    read_transitions(stream)
    (mixtures,), (gaussians,) = model.mixtures, model.gaussians
    items: list[str | int | Array] = ["<DIMENSION>", gaussians.dimension, "<NUMPDFS>", len(mixtures.codebook)]
    for pdf in range(len(mixtures.codebook)):
        rows, weights = mixtures.gaussians_of(np.array([pdf])), mixtures.weights_of(np.array([pdf]))
        means, variances = gaussians.means[rows].astype(np.float64), gaussians.variances[rows].astype(np.float64)
        terms = np.log(2 * math.pi * variances) + means * means / variances
        constants = np.log(np.maximum(weights, 1e-30)) - 0.5 * terms.sum(axis=1)
        items += ["<DiagGMM>", "<GCONSTS>", constants, "<WEIGHTS>", weights]
        items += ["<MEANS_INVVARS>", means / variances, "<INV_VARS>", 1 / variances, "</DiagGMM>"]
    path.write_bytes(stream.data[: stream.at] + b"".join(encode(item, stream.binary) for item in items))


def write_kaldi(model: GmmHmm, folder: Path) -> None:
    """Write an experiment folder that Kaldi's decoding scripts take, with the original graph."""
    folder.mkdir(parents=True, exist_ok=True)
    source = model.files["final.mdl"].parent
    is_first_pass = isinstance(model, SatModel) and model.gaussians[0].transform is None
    for name in ("tree", "phones.txt", *OPTION_FILES, *model.files.keys() & {"final.alimdl"}):
        if (source / name).exists():
            shutil.copyfile(source / name, folder / name)
    if is_first_pass:
        shutil.copyfile(model.files["final.mdl"], folder / "final.mdl")
    else:
        write_final_mdl(model, folder / "final.mdl")
