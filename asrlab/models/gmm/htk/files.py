"""HTK and Julius models: an hmmdefs or binhmm file, with an optional HMM list."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.core.errors import parsing, raise_all
from asrlab.core.files import read_bytes, write_text
from asrlab.core.warnings import note, some
from asrlab.models.gmm.htk import jconf
from asrlab.models.gmm.htk.binhmm import MAGIC, parse_binhmm
from asrlab.models.gmm.htk.features import NOT_CONFIGURED, HtkFrontEnd
from asrlab.models.gmm.htk.hmmdefs import gaussian_macros, read_hmmdefs, structure_macros
from asrlab.models.gmm.htk.model_set import HtkPhonetics, HtkSet
from asrlab.models.gmm.model import GmmHmm
from asrlab.text.textfile import read_lines


def _binary_rows(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """Read a binary HMM list.

    mkbinhmmlist writes a mark, a search tree's sizes and three tables, and then each leaf's two names.
    """
    nodes, leaves = struct.unpack_from("<II", data, 4)
    at = 12 + 12 * nodes
    for number in range(1, leaves + 1):
        names = []
        at += 1
        for _ in range(2):
            (size,) = struct.unpack_from("<I", data, at)
            names.append(data[at + 4 : at + 3 + size].decode())
            at += 4 + size
        yield number, names


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    data = read_bytes(path)
    if not data.startswith(bytes(4)):
        return [(number, line.split()) for number, line in read_lines(path)]
    with parsing(path, "binary HMM list"):
        return list(_binary_rows(data))


def _read_list(path: Path, hmms: HtkSet) -> dict[str, str]:
    logical, problems = {}, []
    for number, names in _rows(path):
        if len(names) > 2 or names[-1] not in hmms.hmms:
            problems.append(f'{path}:{number}: "{names[-1]}" is not an HMM of the model. Use the list made with it.')
        logical[names[0]] = names[-1]
    raise_all(problems, 5)
    return logical


def read_htk(
    path: Path | str, hmm_list: Path | str | None = None, config: Path | str | None = None, silences: Sequence[str] = ()
) -> GmmHmm:
    """Read an HTK model.

    `config` is the HTK configuration or jconf of the features; without one, Julius's defaults apply.
    """
    files = {"hmmdefs": Path(path)} | ({"hmm_list": Path(hmm_list)} if hmm_list else {})
    data = read_bytes(files["hmmdefs"])
    with parsing(files["hmmdefs"], "HTK or Julius model"):
        hmms = parse_binhmm(data) if data.startswith(MAGIC) else read_hmmdefs(files["hmmdefs"])
        logical = _read_list(files["hmm_list"], hmms) if hmm_list else {}
        model = hmms.model(logical, silences, files)
    if config is None:
        return model
    path, front_end = Path(config), model.front_end
    assert isinstance(front_end, HtkFrontEnd)
    if not jconf.is_jconf(path):
        return replace(model, front_end=front_end.configured(path), option_files=(path,))
    flags = jconf.read_jconf(path)
    if unused := [flag.name for flag in flags if flag.name not in (*jconf.FRONT_END_FLAGS, "-C")]:
        note(f"{path}: model.config takes only the front end from it, and not {some(unused, 20)}.")
    return replace(model, front_end=jconf.configured(front_end, flags), option_files=(path, *jconf.option_files(flags)))


def hmm_list_text(phonetics: HtkPhonetics) -> str:
    return "".join(
        f"{name}\n" if name == physical else f"{name} {physical}\n" for name, physical in phonetics.logical.items()
    )


def write_htk(model: GmmHmm, folder: Path) -> None:
    """Write hmmdefs, hmmlist, and the front end's settings as an HTK configuration."""
    phonetics, front_end = model.phonetics, model.front_end
    assert isinstance(phonetics, HtkPhonetics) and isinstance(front_end, HtkFrontEnd)
    write_text(folder / "hmmdefs", gaussian_macros(model, front_end.kind) + structure_macros(model, phonetics.physical))
    write_text(folder / "hmmlist", hmm_list_text(phonetics))
    settings = {"targetkind": front_end.kind, "numceps": front_end.coefficients, **vars(front_end)}
    lines = [
        f"{name.upper()} = {'FT'[value] if isinstance(value, bool) else value}\n"
        for name, value in settings.items()
        if name not in NOT_CONFIGURED
    ]
    write_text(folder / "config", "".join(lines))
