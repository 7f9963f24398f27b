"""Writing an adapted GMM-HMM in its own toolkit's format."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from asrlab.core.warnings import some
from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.models.gmm.htk.files import write_htk
from asrlab.models.gmm.kaldi.files import write_kaldi
from asrlab.models.gmm.kaldi.stream import encode
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.sphinx.files import write_sphinx

_WRITERS = {"sphinx": write_sphinx, "htk": write_htk, "kaldi": write_kaldi}


def export_transforms(models: Iterable[tuple[str, GmmHmm]], folder: Path) -> str:
    """Write each speaker's feature transform, as Kaldi's scripts take them."""
    transforms, unadapted = [], []
    for speaker, model in models:
        transform = model.gaussians[0].transform
        transforms.append((speaker, np.eye(model.dimension, model.dimension + 1) if transform is None else transform))
        unadapted += [speaker] if transform is None else []
    folder.mkdir(parents=True, exist_ok=True)
    write_archive(folder / "trans.1", sorted(transforms, key=lambda pair: pair[0].encode()))
    (folder / "num_jobs").write_text("1\n")
    advice = f"Give Kaldi's scripts --transform-dir {folder}."
    return f"{advice} With too little speech, these got the identity: {some(unadapted)}." if unadapted else advice


def export_gmm(model: GmmHmm, folder: Path) -> str:
    """Write the model for its own toolkit, and return what the user must know to use it."""
    from scipy.linalg import block_diag

    _WRITERS[model.family](model, folder)
    if all(stream.transform is None for stream in model.gaussians):
        return ""
    parts = [np.eye(s.dimension, s.dimension + 1) if s.transform is None else s.transform for s in model.gaussians]
    linear = block_diag(*(part[:, :-1] for part in parts))
    offset = np.concatenate([part[:, -1] for part in parts])
    (folder / "feature_transform.mat").write_bytes(encode(np.column_stack([linear, offset]), binary=False))
    return "Constrained MLLR changes the features, not the model: apply feature_transform.mat, [A b], to them."
