"""A whole Julius system, as its jconf files name it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note
from asrlab.models.gmm.htk import jconf
from asrlab.models.gmm.htk.features import HtkFrontEnd
from asrlab.models.gmm.htk.files import read_htk
from asrlab.models.gmm.htk.jconf import Flag
from asrlab.models.gmm.htk.model_set import HtkPhonetics, centre_phone
from asrlab.models.gmm.model import GmmHmm


@dataclass(frozen=True)
class Parts:
    files: Sequence[Path]
    flags: Sequence[Flag]

    @classmethod
    def read(cls, files: Sequence[Path]) -> Parts:
        return cls(files, [flag for path in files for flag in jconf.read_jconf(path)])

    def last(self, name: str) -> Flag | None:
        """Return the last flag of this name. As in Julius, a later flag replaces an earlier one."""
        return next((flag for flag in reversed(self.flags) if flag.name == name), None)

    def file(self, name: str, what: str, key: str) -> Path:
        flag = self.last(name)
        if flag is None:
            raise InputError(f"{self.files[-1]}: names no {what} ({name}). Add the jconf that does, or set {key}=FILE.")
        require(flag.path.is_file(), f"{flag.origin}: {flag.path} does not exist. Mend it, or set {key}=FILE.")
        return flag.path

    def language_models(self) -> list[Flag]:
        """Return the LM flags, the second pass's first. A binary n-gram comes before any ARPA file."""
        names = ["-d"] if self.last("-d") else ["-nrl", "-nlr"]
        return [flag for name in names if (flag := self.last(name))]


@dataclass(frozen=True, eq=False)
class JuliusSystem(GmmHmm):
    parts: Parts = field(kw_only=True)
    dictionary: Path = field(kw_only=True)


def _with_list(parts: Parts, hmms: Path, silences: Sequence[str]) -> GmmHmm:
    """Read the model with its HMM list.

    Monophones need no list, so a list that is missing, or is another model's, does not stop them.
    """
    try:
        listed = parts.file("-hlist", "HMM list", "model.hmm_list") if parts.last("-hlist") else None
        return read_htk(hmms, listed, silences=silences)
    except InputError:
        model = read_htk(hmms, silences=silences)
        assert isinstance(model.phonetics, HtkPhonetics)
        if any(name != centre_phone(name) for name in model.phonetics.physical):
            raise
        note(f"the jconf's -hlist is not used: it is missing or does not fit, and {hmms.name} holds monophones.")
        return model


def read_system(
    parts: Parts, hmms: str | None, hmm_list: str | None, dictionary: str | None, silences: Sequence[str]
) -> JuliusSystem:
    """Read a Julius system. The three files, where they are given, replace the jconf's."""
    path = Path(hmms) if hmms else parts.file("-h", "acoustic model", "model.hmms")
    words = Path(dictionary) if dictionary else parts.file("-v", "dictionary", "model.lexicon")
    model = read_htk(path, hmm_list, silences=silences) if hmm_list else _with_list(parts, path, silences)
    assert isinstance(model.front_end, HtkFrontEnd)
    options = (*parts.files, *jconf.option_files(parts.flags))
    switches = [flag.name for flag in parts.flags if flag.name in ("-strip", "-nostrip")]
    front_end = replace(jconf.configured(model.front_end, parts.flags), strip=switches[-1:] != ["-nostrip"])
    model = replace(model, front_end=front_end, option_files=options)
    return JuliusSystem(
        **{model_field.name: getattr(model, model_field.name) for model_field in fields(model)},
        parts=parts,
        dictionary=words,
    )
