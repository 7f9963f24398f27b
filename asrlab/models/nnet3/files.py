"""Finding the parts of an nnet3 or chain system, in the folders of Kaldi's recipes or of Vosk."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from asrlab.core.errors import InputError, parsing, require
from asrlab.models.gmm.kaldi.features import KaldiFrontEnd, included_options, read_options
from asrlab.models.gmm.kaldi.files import read_phonetics
from asrlab.models.gmm.kaldi.folder import in_its_recipe
from asrlab.models.gmm.kaldi.phonetics import read_transitions
from asrlab.models.gmm.kaldi.stream import KaldiStream
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.models.nnet3 import ivectors
from asrlab.models.nnet3.features import Nnet3FrontEnd, OnlineCmvn
from asrlab.models.nnet3.model import Nnet3Model
from asrlab.text.textfile import read_text

_HEADER_BYTES = 1 << 24  # the transition model, and so the start of the network, lies within this
_INPUT_NODE = re.compile(rb"^input-node name=(\S+) dim=(\d+)", re.MULTILINE)
_OPTION_FILES = (
    *("cmvn_opts", "frame_subsampling_factor", "online_cmvn", "final.ie.id", "phones.txt", "den.fst"),
    *("conf/model.conf", "conf/ivector_extractor.conf", "conf/online_cmvn.conf"),
)
RESCORING_FILES = ("rescore/G.fst", "rescore/G.carpa")
"""A large Vosk model has the LM of its graph in the first, and in the second the LM that rescores its lattices."""
_VOSK_SUBSAMPLING, _VOSK_MAX_COUNT = 3, 100.0


def is_vosk(folder: Path) -> bool:
    return (folder / "am" / "final.mdl").is_file()


def has_rescoring_lm(folder: Path) -> bool:
    return all((folder / name).is_file() for name in RESCORING_FILES)


def _model_file(folder: Path) -> Path:
    return folder / "am" / "final.mdl" if is_vosk(folder) else folder / "final.mdl"


def network_inputs(folder: Path) -> dict[str, int]:
    """Return the dimension of each input of the folder's network. There is none unless it has an nnet3 model."""
    if not _model_file(folder).is_file():
        return {}
    with _model_file(folder).open("rb") as file:
        _, _, network = file.read(_HEADER_BYTES).partition(b"<Nnet3>")
    nodes = network.partition(b"<NumComponents>")[0]
    return {name.decode(errors="replace"): int(size) for name, size in _INPUT_NODE.findall(nodes)}


def _first(candidates: Iterable[Path]) -> Path | None:
    return next((path for path in candidates if path.exists()), None)


def _extractor_folder(folder: Path, roots: list[Path]) -> Path:
    """Return the extractor in the model's folder, or else the one in exp/nnet3* that the model was trained with."""
    if inside := _first([folder / "ivector_extractor", folder / "ivector"]):
        return inside
    candidates = sorted(path for root in roots for path in root.glob("exp/nnet3*/extractor*") if path.is_dir())
    matching = [path for path in candidates if _belong_together(folder, path)]
    cause = "several extractors fit" if matching else "its extractor is missing"
    require(
        len(matching) == 1,
        f"{folder}: the model takes i-vectors, and {cause}. "
        "Set model.extractor to the folder that has its final.ie, such as exp/nnet3/extractor.",
    )
    return matching[0]


def _belong_together(folder: Path, extractor: Path) -> bool:
    return len({read_text(path).strip() for p in (folder, extractor) if (path := p / "final.ie.id").exists()}) < 2


def _read_extractor(folder: Path, path: Path, dimension: int) -> ivectors.Extractor:
    remedy = "Set model.extractor to the one that the model was trained with."
    require(_belong_together(folder, path), f"{path}: its final.ie.id is not the model's. {remedy}")
    defaults = ivectors.EXTRACTION | ({"max-count": _VOSK_MAX_COUNT} if is_vosk(folder) else {})
    extractor = ivectors.Extractor.read(path, defaults, _first([folder / "conf/ivector_extractor.conf"]))
    require(
        extractor.dimension == dimension,
        f"{path}: gives i-vectors of {extractor.dimension} dimensions, and the network takes {dimension}. {remedy}",
    )
    return extractor


def _subsampling(folder: Path, is_chain: bool) -> int:
    if is_vosk(folder):
        options = read_text(folder / "conf/model.conf") if (folder / "conf/model.conf").exists() else ""
        given = re.search(r"--frame-subsampling-factor=(\d+)", options)
        return int(given[1]) if given else _VOSK_SUBSAMPLING
    path = folder / "frame_subsampling_factor"
    if not path.exists():
        require(not is_chain, f"{path}: is missing. Write the chain model's factor into it, which is usually 3.")
        return 1
    factor = read_text(path).strip()
    require(factor in map(str, range(1, ivectors.PERIOD)), f"{path}: must hold a number from 1 to 9. Mend it.")
    return int(factor)


def _read_cmvn(folder: Path, config: Path | None) -> tuple[KaldiFrontEnd, OnlineCmvn | None]:
    """Return the MFCCs' front end with its CMVN, or without it and the online CMVN. Without cmvn_opts there is none."""
    options, statistics = _first([folder / "cmvn_opts"]), _model_file(folder).with_name("global_cmvn.stats")
    if not (statistics if is_vosk(folder) else folder / "online_cmvn").exists():
        return KaldiFrontEnd.without_context(config, options), None
    require(statistics.is_file(), f"{statistics}: is missing, and the model uses online CMVN. Copy the whole folder.")
    cmvn = read_options(options, ivectors.ONLINE_CMVN)
    return KaldiFrontEnd.without_context(config, None), OnlineCmvn(statistics, cmvn)


def read_nnet3(
    folder: Path | str,
    lang: Path | str | None = None,
    mfcc_config: Path | str | None = None,
    extractor: Path | str | None = None,
) -> Nnet3Model:
    """Read a system. By default its other parts are found where Kaldi's recipes, or Vosk, put them."""
    folder = in_its_recipe(Path(folder))
    inputs, model_file = network_inputs(folder), _model_file(folder)
    require(
        "input" in inputs and inputs.keys() <= {"input", "ivector"},
        f"{model_file}: is no nnet3 model whose inputs are `input` and perhaps `ivector`. Give the system's final.mdl.",
    )
    roots = [] if is_vosk(folder) else list(folder.parents)[1:3]
    files = {"final.mdl": model_file, "tree": model_file.with_name("tree")}
    langs = [Path(lang)] if lang else [*(root / "data/lang" for root in roots), *sorted(folder.glob("graph*")), folder]
    if is_vosk(folder) and not (files["tree"].exists() and _first(path / "phones.txt" for path in langs)):
        raise InputError(
            f"{folder}: is a Vosk model without am/tree and graph/phones.txt, so no graph can be built for it. "
            f"To give it another LM within its own words, run: asrlab lm vosk {folder} LM.arpa -o DIR"
        )
    stream = KaldiStream(model_file)
    with parsing(model_file, "Kaldi model"):
        topology, transitions = read_transitions(stream)
        if b"</Nnet3>" not in stream.data:
            raise ValueError("it ends too soon")
    phonetics, state_phones = read_phonetics(files, topology, transitions, langs)
    # The chain topology of before November 2016 has two plain states, so the topology alone does not tell.
    has_chain_states = any(state.has_two_pdfs for states in topology.values() for state in states)
    is_chain = has_chain_states or (folder / "den.fst").exists()
    subsampling = _subsampling(folder, is_chain)

    names = ("mfcc_hires.conf", "mfcc.conf")
    config = Path(mfcc_config) if mfcc_config else _first(p / "conf" / name for p in (folder, *roots) for name in names)
    mfcc, online_cmvn = _read_cmvn(folder, config)
    options = [*filter(None, [config]), *(folder / name for name in _OPTION_FILES if (folder / name).exists())]
    front_end = Nnet3FrontEnd(mfcc, inputs["input"], subsampling, online_cmvn, None, KaldiPrograms())
    options += included_options(folder / "cmvn_opts")
    if online_cmvn:
        files["global_cmvn.stats"] = online_cmvn.global_statistics
    if has_rescoring_lm(folder):
        files |= {name: folder / name for name in RESCORING_FILES}
    if "ivector" in inputs:
        path = Path(extractor) if extractor else _extractor_folder(folder, roots)
        ivector_extractor = _read_extractor(folder, path, inputs["ivector"])
        front_end = replace(front_end, extractor=ivector_extractor)
        files |= {f"extractor/{name}": file for name, file in ivector_extractor.files.items()}
        options += ivectors.option_files(path)
    else:
        require(not extractor, f"model.extractor: the network of {folder} takes no i-vectors. Leave it out.")
    return Nnet3Model(state_phones, phonetics, front_end, files, is_chain or subsampling > 1, tuple(options))
