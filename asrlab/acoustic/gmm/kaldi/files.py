"""Kaldi GMM systems: final.mdl and tree, in binary or text."""

from __future__ import annotations

import math
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.acoustic.gmm.gaussians import Gaussians, Mixtures
from asrlab.acoustic.gmm.kaldi.features import OPTION_FILES, KaldiFrontEnd
from asrlab.acoustic.gmm.kaldi.folder import (
    ONLY_GMM,
    is_sat,
    require_model_phones,
    require_plain_features,
    require_same_phones,
)
from asrlab.acoustic.gmm.kaldi.sat import Gmms, SatModel
from asrlab.acoustic.gmm.kaldi.stream import KaldiStream, encode
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.acoustic.phones import mark_positions
from asrlab.acoustic.protocol import Hmm
from asrlab.arrays import Array
from asrlab.errors import InputError, parsing, require
from asrlab.notes import note
from asrlab.text.textfile import read_text
from asrlab.text.transcripts import read_symbols

_PDF_CLASS = -1
_POSITION = re.compile(r"_[BIES]$")


class _TopologyState(NamedTuple):
    pdf_class: int
    targets: tuple[int, ...]


_Topology = dict[int, list[_TopologyState]]
_Transitions = dict[tuple[int, int, int], tuple[float, ...]]


class _Question(NamedTuple):
    """A node of the tree. Its key is a place in the context window, or the pdf class."""

    key: int
    branches: dict[int, _Question | int | None]
    otherwise: _Question | int | None


class TransitionIds(NamedTuple):
    states: Array  # the pdf of each transition id
    starts_word: Array


def _read_topology(stream: KaldiStream) -> dict[int, list[_TopologyState]]:
    stream.expect("<Topology>")
    topology: dict[int, list[_TopologyState]] = {}
    if stream.binary:
        phones, entry_of, count = stream.integers(), stream.integers(), stream.integer()
        if count == -1:
            raise InputError(f"this is a chain (neural) model, which is not supported. {ONLY_GMM}")
        entries = []
        for _ in range(count):
            states = []
            for _ in range(stream.integer()):
                pdf_class, arcs = stream.integer(), [(stream.integer(), stream.real()) for _ in range(stream.integer())]
                states.append(_TopologyState(pdf_class, tuple(target for target, _ in arcs)))
            entries.append(states)
        stream.expect("</Topology>")
        return {phone: entries[entry_of[phone]] for phone in phones}
    while stream.token() == "<TopologyEntry>":
        stream.expect("<ForPhones>")
        phones, states = list(map(int, iter(stream.token, "</ForPhones>"))), []
        while stream.token() == "<State>":
            fields = list(iter(stream.token, "</State>"))
            if "<ForwardPdfClass>" in fields:
                raise InputError(f"this is a chain (neural) model, which is not supported. {ONLY_GMM}")
            targets = tuple(int(fields[i + 1]) for i, name in enumerate(fields) if name == "<Transition>")
            states.append(_TopologyState(int(fields[2]) if "<PdfClass>" in fields else -1, targets))
        topology |= dict.fromkeys(phones, states)
    return topology


def _read_node(stream: KaldiStream) -> _Question | int | None:
    kind = stream.token()
    if kind in ("NULL", "CE"):
        return stream.integer() if kind == "CE" else None
    key = stream.integer()
    if kind == "TE":
        size = stream.integer()
        stream.expect("(")
        question = _Question(key, {value: _read_node(stream) for value in range(size)}, None)
        stream.expect(")")
        return question
    values = stream.integers()
    stream.expect("{")
    question = _Question(key, dict.fromkeys(values, _read_node(stream)), _read_node(stream))
    stream.expect("}")
    return question


@dataclass(frozen=True, eq=False)
class KaldiPhonetics:
    names: tuple[str, ...]  # by Kaldi's phone id
    silence: str
    topology: dict[int, list[_TopologyState]]
    transitions: dict[tuple[int, int, int], tuple[float, ...]]  # by (phone, HMM state, pdf), in transition-id order
    tree: _Question | int | None
    width: int
    centre: int
    _hmms: dict[tuple[int, ...], Hmm] = field(default_factory=dict)

    @cached_property
    def _ids(self) -> dict[str | None, int]:
        return {None: 0, **{self.names[phone]: phone for phone in self.topology}}

    @cached_property
    def phones(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_POSITION.sub("", name) for name in self._ids if name))

    @property
    def silences(self) -> tuple[str, str, str]:
        return self.silence, self.silence, self.silence

    def mark(self, phones: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            name if name in self._ids else bare for name, bare in zip(mark_positions(phones), phones, strict=True)
        )

    def _pdf(self, window: Sequence[int], pdf_class: int) -> int:
        node = self.tree
        while isinstance(node, _Question):
            node = node.branches.get(pdf_class if node.key == _PDF_CLASS else window[node.key], node.otherwise)
        return -1 if node is None else node

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        number = self._ids[phone]
        window = (self._ids[left], number, self._ids[right])[1 - self.centre :][: self.width]
        emitting = self.topology[number][:-1]
        pdfs = tuple(self._pdf(window, state.pdf_class) for state in emitting)
        if (number, *pdfs) not in self._hmms:
            matrix = np.zeros((len(pdfs) + 2, len(pdfs) + 2), np.float32)
            matrix[0, 1] = 1
            for i, (state, pdf) in enumerate(zip(emitting, pdfs, strict=True)):
                require((number, i, pdf) in self.transitions, "tree and final.mdl do not belong together. Check them.")
                matrix[i + 1, np.add(state.targets, 1)] = self.transitions[number, i, pdf]
            self._hmms[number, *pdfs] = Hmm(pdfs, tuple(map(tuple, matrix.tolist())))
        return self._hmms[number, *pdfs]

    @cached_property
    def transition_ids(self) -> TransitionIds:
        rows = [(0, False)]
        for (phone, state, pdf), arcs in self.transitions.items():
            rows += [(pdf, state == 0 and self.names[phone].endswith(("_B", "_S")))] * len(arcs)
        return TransitionIds(*map(np.array, zip(*rows, strict=True)))

    def hmm_positions(self) -> tuple[Array, Array]:
        """For each transition id, the HMM state that it leaves and the one that it enters, as numbers.

        The first state of any phone is 0, and so is the way out of a phone, which leads to one.
        """
        numbers: dict[tuple[int, int], int] = {}

        def number(phone: int, state: int) -> int:
            is_edge = state in (0, len(self.topology[phone]) - 1)
            return 0 if is_edge else numbers.setdefault((phone, state), len(numbers) + 1)

        rows = [(-1, -1)]
        for phone, state, _ in self.transitions:
            for target in self.topology[phone][state].targets:
                rows.append((-1, -1) if target == state else (number(phone, state), number(phone, target)))
        leaves, enters = np.array(rows).T
        return leaves, enters


def _tree_pdfs(node: _Question | int | None) -> int:
    if isinstance(node, _Question):
        children = {id(child): child for child in (*node.branches.values(), node.otherwise)}
        return max(map(_tree_pdfs, children.values()))
    return 0 if node is None else node + 1


def _read_transitions(stream: KaldiStream) -> tuple[_Topology, _Transitions]:
    stream.expect("<TransitionModel>")
    topology = _read_topology(stream)
    stream.expect("<Triples>")
    triples = [(stream.integer(), stream.integer(), stream.integer()) for _ in range(stream.integer())]
    stream.expect("</Triples>", "<LogProbs>")
    probabilities, transitions, at = np.exp(np.minimum(stream.vector(), 0)).tolist(), {}, 1
    for phone, state, pdf in triples:
        arcs = len(topology[phone][state].targets)
        transitions[phone, state, pdf] = tuple(probabilities[at : at + arcs])
        at += arcs
    if at != len(probabilities) or any(not 0 <= t < len(s) for s in topology.values() for x in s for t in x.targets):
        raise ValueError("the transitions do not match the topology")
    stream.expect("</LogProbs>", "</TransitionModel>")
    return topology, transitions


def _read_gmms(stream: KaldiStream) -> Gmms:
    if stream.token() != "<DIMENSION>":
        raise InputError(f"this is a neural or SGMM model, which is not supported. {ONLY_GMM}")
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


def _read_model(path: Path) -> tuple[_Topology, _Transitions, Gmms]:
    stream = KaldiStream(path)
    with parsing(path, "Kaldi model"):
        try:
            return *_read_transitions(stream), _read_gmms(stream)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _with_first_pass(model: GmmHmm, path: Path) -> SatModel:
    """`path` is final.alimdl. Without it final.mdl does the first pass too, as in Kaldi."""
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
    parts = {own.name: getattr(replace(model, files=files), own.name) for own in fields(model)}
    return SatModel(**parts, independent=independent, canonical=canonical).with_gaussians([independent.gaussians])


def _first_existing(what: str, remedy: str, *candidates: Path) -> Path:
    for path in candidates:
        if path.exists():
            return path
    raise InputError(f"{candidates[0]}: the {what} is missing. {remedy}")


def read_kaldi(
    folder: Path | str, lang: Path | str | None = None, mfcc_config: Path | str | None = None, sat: bool | None = None
) -> GmmHmm:
    """Read an experiment folder. By default the lang folder and mfcc.conf are found where Kaldi's recipes put them."""
    folder = Path(folder)
    files = {"final.mdl": folder / "final.mdl", "tree": folder / "tree"}
    require_plain_features(folder)
    topology, transitions, (mixtures, gaussians) = _read_model(files["final.mdl"])
    stream = KaldiStream(files["tree"])
    with parsing(files["tree"], "Kaldi tree"):
        stream.expect("ContextDependency")
        width, centre = stream.integer(), stream.integer()
        stream.expect("ToPdf")
        tree = _read_node(stream)
        pdfs = _tree_pdfs(tree)
    require(
        pdfs == len(mixtures.codebook),
        f"{files['tree']}: has {pdfs} pdfs, and final.mdl has {len(mixtures.codebook)}. Use the model's own tree.",
    )
    require(
        centre in (0, 1) and width - centre in (1, 2), f"{files['tree']}: contexts beyond triphones are not supported."
    )

    root = folder.resolve().parent.parent
    places = [Path(lang)] if lang else [root / "data" / "lang", folder / "graph", folder]
    files["phones.txt"] = _first_existing("phone list", "Set model.lang.", *(p / "phones.txt" for p in places))
    lists = files["phones.txt"].parent / "phones"
    files["silence"] = _first_existing("silence list", "Set model.lang.", lists / "silence.csl")
    files["pause"] = _first_existing("optional silence", "Set model.lang.", lists / "optional_silence.csl")
    config = Path(mfcc_config) if mfcc_config else root / "conf" / "mfcc.conf"
    front_end = KaldiFrontEnd.read(folder, config if mfcc_config or config.exists() else None)
    names = read_symbols(files["phones.txt"])
    remedy = "Set model.lang to the lang folder that the model was trained with."
    require_same_phones(files["phones.txt"], names, folder / "phones.txt", remedy)
    require_model_phones(files["phones.txt"], names, list(topology))
    options = [path for path in (config, *(folder / name for name in (*OPTION_FILES, "phones.txt"))) if path.exists()]
    with parsing(lists.parent, "lang folder for this model"):
        silent = set(map(int, read_text(files["silence"]).split(":")))
        silence = names[int(read_text(files["pause"]))]
        phonetics = KaldiPhonetics(names, silence, topology, transitions, tree, width, centre)
        state_phones = np.full(len(mixtures.codebook), -1)
        for phone, _, pdf in transitions:
            state_phones[pdf] = -1 if phone in silent else phonetics.phones.index(_POSITION.sub("", names[phone]))
        phonetics.hmm(None, silence, None)
    model = GmmHmm("kaldi", (mixtures,), (gaussians,), state_phones, phonetics, front_end, files, tuple(options))
    return _with_first_pass(model, folder / "final.alimdl") if is_sat(folder, sat) else model


def write_final_mdl(model: GmmHmm, path: Path) -> None:
    """The original's transition model, byte for byte, then these Gaussians in the same mode."""
    stream = KaldiStream(model.files["final.mdl"])
    _read_transitions(stream)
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
    """An experiment folder that Kaldi's decoding scripts take, with the original graph."""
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
