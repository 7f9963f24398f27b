"""What the files around a Kaldi model say about it, and whether they belong together."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.errors import InputError, require
from asrlab.text.textfile import read_start
from asrlab.transcripts.keyed import read_symbols

SUPPORTED = "Give the folder of a GMM, nnet3 or chain system, such as exp/tri3b or exp/chain/tdnn."
_SAT_SIGNS = ("final.alimdl", "trans.[0-9]*", "fmllr.basis", "log/fmllr.*.log", "decode*.si", "decode*/pre_trans.*")
_OTHER_FEATURES = {
    "final.fmpe": "fMPE or fMMI features",
    "final.lvtln": "linear VTLN",
    "online_cmvn": "online CMVN",
    "final.ie.id": "i-vectors",
    "raw_trans.1": "fMLLR before the LDA",
}
_DOUBTFUL_NAME = re.compile(r"(?<![a-z])(sat|fmllr|b?mmi|mpe|smbr)(?![a-z])")


def require_plain_features(folder: Path) -> None:
    for name, what in _OTHER_FEATURES.items():
        require(not (folder / name).exists(), f"{folder / name}: a model on {what} is not supported. {SUPPORTED}")
    for meta in (folder / "meta.json", folder / "meta.yaml"):
        require(
            not (meta.exists() and (folder / "final.mdl").exists()),
            f"{folder}: is a model of the Montreal Forced Aligner ({meta.name}), whose front end and phone tables are "
            f"its own. It cannot be read. {SUPPORTED}",
        )


def uses_mfcc(recipe: Path) -> bool:
    """Return whether a recipe's GMMs take MFCCs, as far as the names of its archives and logs tell."""
    lists = sorted(recipe.glob("data/train*/feats.scp"))
    names = [read_start(lists[0])[:1000]] if lists else [path.name for path in recipe.glob("exp/make_*")]
    kinds = set(re.findall(r"(?:raw|make)_(mfcc|plp|fbank)", " ".join(names)))
    return "mfcc" in kinds or not kinds


def shows_sat(folder: Path) -> bool:
    return os.path.lexists(folder / "final.alimdl") or any(any(folder.glob(pattern)) for pattern in _SAT_SIGNS)


def is_sat(folder: Path, sat: bool | None) -> bool:
    """Return whether the model is speaker-adaptively trained.

    `sat` is what the user knows: discriminative training leaves a SAT model without any sign of it.
    """
    return shows_sat(folder) if sat is None else sat


def require_known_training(folder: Path) -> None:
    """Refuse a model whose name hints at SAT, and whose files do not tell. Adapting it could show a false gain."""
    require(
        shows_sat(folder) or not _DOUBTFUL_NAME.search(folder.resolve().name.lower()),
        f"{folder}: its files do not show whether it was trained on fMLLR features. Set model.sat=true or false.",
    )


def _phones(names: Sequence[str]) -> list[tuple[int, str]]:
    """Return the phone symbols without the disambiguation symbols, whose number depends on the lexicon."""
    return [(number, name) for number, name in enumerate(names) if number and name and not name.startswith("#")]


def require_same_phones(path: Path, names: Sequence[str], other: Path, remedy: str) -> None:
    """Refuse a phone table that differs from the one at `other`, if that exists."""
    if other.exists() and (theirs := _phones(read_symbols(other))) != _phones(names):
        number, name = min(set(theirs) ^ set(_phones(names)))
        raise InputError(f'{path}: differs from {other}, first at phone {number} ("{name}"). {remedy}')


def require_model_phones(path: Path, names: Sequence[str], numbers: Sequence[int]) -> None:
    listed = [number for number, _ in _phones(names)]
    require(
        listed == sorted(numbers),
        f"{path}: lists {len(listed)} phones, and the model has {len(numbers)}. Set model.lang to its own lang folder.",
    )


def in_its_recipe(folder: Path) -> Path:
    """Return a model's folder by a path that leads through its recipe's, where conf/ and data/lang lie.

    Either `exp` is a link to another disk, and the path as typed does so, or the link stands for the model itself.
    """
    typed = Path(os.path.abspath(folder))
    is_recipe = any((root / name).is_dir() for root in list(typed.parents)[1:3] for name in ("conf", "data/lang"))
    return typed if is_recipe else folder.resolve()
