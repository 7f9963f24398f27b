"""asrlab export."""

from __future__ import annotations

from argparse import Namespace

import numpy as np
from scipy.linalg import block_diag

from asrlab.acoustic.htk import write_htk
from asrlab.acoustic.kaldi import write_kaldi
from asrlab.acoustic.kaldi_stream import encode
from asrlab.acoustic.model import load_gaussians
from asrlab.acoustic.sphinx import write_sphinx
from asrlab.cli.review import found_runs
from asrlab.decoders.julius import JuliusDecoder
from asrlab.errors import nearest, require
from asrlab.experiments.config import build
from asrlab.experiments.sources import ModelSource
from asrlab.tracking.results import file_name
from asrlab.workspace.hashing import digest

_WRITERS = {"sphinx": write_sphinx, "htk": write_htk, "kaldi": write_kaldi}


def export(options: Namespace) -> None:
    with found_runs([options.run], options) as (result,):
        folder = result.folder / "models"
        systems = [s for s in result.final_systems() if "speakers" in s and (folder / file_name(s["name"])).is_dir()]
        require(
            systems, f"{options.run}: holds no adapted acoustic model. Give the result folder of an adaptation run."
        )
        names = [system["name"] for system in systems]
        name = options.system or ("cv" if "cv" in names else names[0])
        require(name in names, f'--system: "{name}" has no model. {nearest(name, names)}')
        speakers = list(systems[0]["speakers"])
        require(options.speaker or len(speakers) == 1, f"which speaker? Add --speaker, one of: {', '.join(speakers)}.")
        speaker = options.speaker or speakers[0]
        require(speaker in speakers, f'--speaker: "{speaker}" is not in the run. {nearest(speaker, speakers)}')
        base = build(ModelSource, result.config["model"], "model.").load()  # type: ignore[type-abstract]
        require(
            digest(base.files) == result.data["inputs"]["model"],
            "the model's files have changed since that run. Restore them.",
        )
        if result.config["decoder"].get("jconf") or result.config["decoder"].get("options"):
            base = build(JuliusDecoder, result.config["decoder"], "decoder.").configured(base)
        model = base.with_gaussians(load_gaussians(folder / file_name(name) / f"{file_name(speaker)}.npz"))
    empty = not options.output.exists() or (options.output.is_dir() and not any(options.output.iterdir()))
    require(empty, f"{options.output}: exists and is not empty. Choose a new folder.")
    _WRITERS[model.family](model, options.output)
    print(f"Wrote the {name} model of {speaker} to {options.output}, in {model.family} format.")
    if any(stream.transform is not None for stream in model.gaussians):
        parts = [np.eye(s.dimension, s.dimension + 1) if s.transform is None else s.transform for s in model.gaussians]
        matrix = np.column_stack(
            [block_diag(*(part[:, :-1] for part in parts)), np.concatenate([part[:, -1] for part in parts])]
        )
        (options.output / "feature_transform.mat").write_bytes(encode(matrix, binary=False))
        print("Constrained MLLR changes the features, not the model: apply feature_transform.mat, [A b], to them.")
