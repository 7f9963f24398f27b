"""Sphinx model folders, such as the US English one in the pocketsphinx wheel."""

from __future__ import annotations

import importlib.util
import shutil
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrlab.core.arrays import Array
from asrlab.core.errors import InputError, parsing, require
from asrlab.core.files import read_bytes
from asrlab.core.warnings import note, some
from asrlab.models.gmm.gaussians import VARIANCE_FLOOR, Gaussians, Mixtures
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.gmm.phones import mark_positions
from asrlab.models.gmm.sphinx.features import SphinxFrontEnd, read_params
from asrlab.wfst.phonetics import Hmm

_BYTE_ORDER = 0x11223344
_POSITIONS = "IBES"  # in the order of Sphinx's codes
_RUNNING_MEANS = ("live", "prior")
_SUPPORTED = {
    "-feat": ("1s_c_d_dd",),
    "-agc": ("none",),
    "-varnorm": ("no",),
    "-cmn": ("batch", "current", "none", *_RUNNING_MEANS),
}
# Applied here, or by the library when it computes the cepstra.
_APPLIED = {
    *("-samprate", "-frate", "-ncep", "-svspec", "-model", "-alpha", "-wlen", "-nfft", "-nfilt", "-lowerf", "-upperf"),
    *("-transform", "-lifter", "-doublebw", "-unit_area", "-round_filters", "-remove_dc", "-remove_noise"),
    *("-warp_type", "-warp_params", "-dither", "-seed", "-smoothspec", "-logspec", "-input_endian", "-ceplen"),
    *("-cmninit", "-agcthresh"),
}


def bundled(name: str) -> Path:
    """Return a file of the pocketsphinx wheel: en-us, cmudict-en-us.dict or en-us.lm.bin."""
    package = importlib.util.find_spec("pocketsphinx")
    if package is None or package.origin is None:
        raise InputError("the English model is missing. Run: pip install pocketsphinx")
    return Path(package.origin).parent / "model" / "en-us" / name


@dataclass(frozen=True, eq=False)
class SphinxPhonetics:
    """A row is a base phone (the first ones) or a triphone at a position in the word."""

    phones: tuple[str, ...]
    fillers: frozenset[str]
    silence: str
    triphones: Array  # (4, phone, left, right) row, or -1
    senones: Array  # (rows, states)
    matrix: Array  # (rows,)
    transitions: tuple[tuple[tuple[float, ...], ...], ...]

    @property
    def silences(self) -> tuple[str, str, str]:
        return self.silence, self.silence, self.silence

    @cached_property
    def _numbers(self) -> dict[str | None, tuple[int, int, int]]:
        """For each position-marked phone, this holds its number, its number as a neighbour, and its position."""
        quiet = self.phones.index(self.silence)
        numbers: dict[str | None, tuple[int, int, int]] = {None: (quiet, quiet, -1)}
        for i, phone in enumerate(self.phones):
            neighbour = quiet if phone in self.fillers else i
            numbers[phone] = i, neighbour, -1
            numbers |= {f"{phone}_{letter}": (i, neighbour, place) for place, letter in enumerate(_POSITIONS)}
        return numbers

    def mark(self, phones: Sequence[str]) -> tuple[str, ...]:
        return mark_positions(phones)

    def hmm(self, left: str | None, phone: str, right: str | None) -> Hmm:
        base, _, position = self._numbers[phone]
        before, after, quiet = self._numbers[left][1], self._numbers[right][1], self._numbers[None][0]
        row = base
        if position >= 0:
            # As PocketSphinx does: another position, then silence across the word's edges, then the base phone.
            relaxed = quiet if position in (1, 3) else before, quiet if position in (2, 3) else after
            for context in ((before, after), relaxed):
                rows = self.triphones[:, base, context[0], context[1]].tolist()
                if max(rows) >= 0:
                    row = next(candidate for candidate in (rows[position], *rows) if candidate >= 0)
                    break
        return Hmm(tuple(self.senones[row].tolist()), self.transitions[self.matrix[row]])


def _read_s3(path: Path) -> tuple[list[int], Array]:
    """Read a Sphinx-3 binary file: a text header, a byte-order mark, sizes that end with a count, and
    that many floats.
    """
    data = read_bytes(path)
    header, _, body = data.partition(b"endhdr\n")
    order = "<" if body[:4] == struct.pack("<I", _BYTE_ORDER) else ">"
    words = np.frombuffer(body, f"{order}i4")[: -1 if b"chksum0" in header else None]
    for count in range(4, min(len(words), 24)):
        if words[0] == _BYTE_ORDER and words[count] == len(words) - count - 1:
            return words[1:count].tolist(), words[count + 1 :].view(f"{order}f4").astype(np.float32)
    raise ValueError(f"{path.name} does not hold the numbers that its header promises")


def _read_streams(path: Path) -> list[Array]:
    """Read one (codebooks, gaussians, dimension) array for each stream."""
    (codebooks, _, size, *dimensions), values = _read_s3(path)
    parts = np.split(values.reshape(codebooks, size * sum(dimensions)), size * np.cumsum(dimensions)[:-1], axis=1)
    return [part.reshape(codebooks, size, -1) for part in parts]


def _read_transitions(path: Path) -> tuple[tuple[tuple[float, ...], ...], ...]:
    (count, states, _), values = _read_s3(path)
    counts = values.reshape(count, states, states + 1).astype(np.float64)
    if not ((counts >= 0).all() and (counts.sum(axis=2) > 0).all() and np.isfinite(counts).all()):
        raise ValueError("a row of transition counts is empty or negative")
    full = np.zeros((count, states + 2, states + 2), np.float32)
    full[:, 0, 1] = 1
    full[:, 1:-1, 1:] = counts / counts.sum(axis=2, keepdims=True)
    return tuple(tuple(map(tuple, matrix)) for matrix in full.tolist())


class _Definitions(NamedTuple):
    """What an mdef file holds. The base phones are its first rows."""

    phones: tuple[str, ...]
    fillers: frozenset[str]
    silence: str
    contexts: Array  # (triphones, 4) position, phone, left and right
    senones: Array  # (rows, states)
    matrix: Array  # (rows,)
    senone_count: int


def _text_definitions(text: str) -> _Definitions:
    """Parse rows of `base left right position attribute matrix states N`, below a version and some counts."""
    lines = [line.split() for line in text.split("\n") if line.strip() and not line.startswith("#")]
    counts = {line[1]: int(line[0]) for line in lines if len(line) == 2}
    rows, bases = [line for line in lines if len(line) > 2], counts["n_base"]
    if len(rows) != bases + counts["n_tri"] or not (0 < bases < 256 and 0 < counts["n_tied_state"] <= 1 << 16):
        raise ValueError("mdef does not hold the phones that it counts")
    numbers = {row[0]: number for number, row in enumerate(rows[:bases])}
    contexts = [[_POSITIONS.index(row[3].upper()), *(numbers[phone] for phone in row[:3])] for row in rows[bases:]]
    return _Definitions(
        tuple(numbers),
        frozenset(row[0] for row in rows[:bases] if row[4] == "filler"),
        tuple(numbers)[numbers["SIL"]],
        np.array(contexts, int).reshape(-1, 4),
        np.array([row[6:-1] for row in rows], np.uint16),
        np.array([row[5] for row in rows], np.uint32),
        counts["n_tied_state"],
    )


def _binary_definitions(data: bytes) -> _Definitions:
    at = 12 + struct.unpack_from("<I", data, 8)[0]
    bases, rows, states, _, senone_count, _, sequence_count, _, nodes, silence = struct.unpack_from("<10I", data, at)
    if not (0 < bases < 256 and 0 < senone_count <= 1 << 16):
        raise ValueError("the numbers of phones and senones are impossible")
    names = data[at + 40 :].split(b"\0", bases)[:bases]
    at += 40 + (sum(map(len, names)) + bases + 3) // 4 * 4 + 8 * nodes
    table = np.frombuffer(data, [("sequence", "<u4"), ("matrix", "<u4"), ("context", "u1", 4)], rows, at)
    sequences = np.frombuffer(data, "<u2", sequence_count * states, at + table.nbytes + 4).reshape(-1, states)
    phones = tuple(name.decode() for name in names)
    fillers = frozenset(phone for phone, flags in zip(phones, table["context"], strict=False) if flags[0])
    senones, matrix = sequences[table["sequence"]], table["matrix"].copy()
    return _Definitions(phones, fillers, phones[silence], table["context"][bases:], senones, matrix, senone_count)


def _read_mdef(path: Path, transitions: Path) -> tuple[SphinxPhonetics, Array]:
    """Return the phonetics, and the base phone of each senone."""
    data = read_bytes(path)
    definitions = _binary_definitions(data) if data.startswith(b"BMDF") else _text_definitions(data.decode())
    bases = len(definitions.phones)
    triphones = np.full((4, bases, bases, bases), -1, np.int32)
    triphones[tuple(definitions.contexts.T)] = np.arange(bases, len(definitions.senones))
    base_phone = np.zeros(definitions.senone_count, np.int64)
    base_phone[definitions.senones] = np.r_[np.arange(bases), definitions.contexts[:, 1]][:, None]
    matrices = _read_transitions(transitions)
    if definitions.matrix.max() >= len(matrices) or len(matrices[0]) != definitions.senones.shape[1] + 2:
        raise ValueError("mdef and transition_matrices do not match")
    return SphinxPhonetics(
        definitions.phones,
        definitions.fillers,
        definitions.silence,
        triphones,
        definitions.senones,
        definitions.matrix,
        matrices,
    ), base_phone


def _read_weights(path: Path, streams: int) -> Array:
    """Read the mixture weights as (streams, senones, gaussians)."""
    if path.name == "mixture_weights":
        shape, counts = _read_s3(path)
        counts = np.maximum(counts.reshape(shape), 1e-30)
        return np.asarray(np.maximum(counts / counts.sum(axis=2, keepdims=True), 1e-7).transpose(1, 0, 2))
    data, at = read_bytes(path), 0
    while length := struct.unpack_from("<I", data, at)[0]:
        at += 4 + length
    size, senones = struct.unpack_from("<II", data, at + 4)
    levels = np.frombuffer(data, np.uint8, offset=at + 12).reshape(streams, size, senones)
    return np.asarray((1.0001 ** (-1024.0 * np.arange(256))).astype(np.float32)[levels.transpose(0, 2, 1)])


def _stream_columns(svspec: str, widths: Sequence[int], total: int) -> tuple[int, ...] | None:
    """Parse a stream specification such as 0-12/13-25/26,28-39. Return None if the streams just follow each other."""
    streams = []
    for stream in svspec.split("/"):
        bounds = [list(map(int, part.split("-"))) for part in stream.split(",")]
        streams.append([column for bound in bounds for column in range(bound[0], min(bound[-1], total) + 1)])
    columns = tuple(column for stream in streams for column in stream)
    if list(map(len, streams)) != list(widths) or max(columns) >= total:
        raise ValueError(f"-svspec {svspec} in feat.params does not fit its streams")
    return None if columns == tuple(range(total)) else columns


def _front_end(path: Path, widths: Sequence[int]) -> SphinxFrontEnd:
    params = read_params(path)
    for name, allowed in _SUPPORTED.items():
        value = params.get(name, allowed[0])
        require(value in allowed, f"{path}: {name} {value} is not supported. Use a model with {name} {allowed[0]}.")
    has_lda = "-lda" in params or path.with_name("feature_transform").exists()
    require(not has_lda, f"{path.parent}: Sphinx LDA models cannot be read.")
    if unused := sorted(params.keys() - _APPLIED - _SUPPORTED.keys()):
        note(f"{path}: these flags are not applied: {some(unused, 20)}.")
    if params.get("-cmn") in _RUNNING_MEANS:
        note(f"{path}: in place of -cmn {params['-cmn']}, each utterance's own mean is removed.")
    coefficients = int(params.get("-ncep", 13))
    columns = _stream_columns(params["-svspec"], widths, 3 * coefficients) if "-svspec" in params else None
    rate, frames = float(params.get("-samprate", 16000)), float(params.get("-frate", 100))
    return SphinxFrontEnd(
        path, round(rate), 1 / frames, coefficients, columns=columns, removes_mean=params.get("-cmn") != "none"
    )


def read_sphinx(folder: Path | str | None = None) -> GmmHmm:
    """Read a tied or continuous model. The default is the English one in the pocketsphinx wheel."""
    folder = bundled("en-us") if folder is None else Path(folder)
    weights_name = "sendump" if (folder / "sendump").exists() else "mixture_weights"
    names = ("mdef", "means", "variances", "transition_matrices", "feat.params", weights_name)
    files = {name: folder / name for name in names}
    with parsing(folder, "Sphinx model"):
        phonetics, base_phone = _read_mdef(files["mdef"], files["transition_matrices"])
        means, variances = _read_streams(files["means"]), _read_streams(files["variances"])
        front_end = _front_end(files["feat.params"], [stream.shape[2] for stream in means])
        count, size, _ = means[0].shape
        senones = np.arange(len(base_phone))
        codebook = {len(phonetics.phones): base_phone, 1: senones * 0, len(senones): senones}[count]
        weights = _read_weights(files[weights_name], len(means))
        if weights.shape != (len(means), len(senones), size):
            raise ValueError(f"{weights_name} does not match mdef and means")
        mixtures = tuple(Mixtures.of([size] * count, codebook.tolist(), list(stream)) for stream in weights)
        gaussians = tuple(
            Gaussians.checked(np.concatenate(mean), np.maximum(np.concatenate(variance), np.float32(VARIANCE_FLOOR)))
            for mean, variance in zip(means, variances, strict=True)
        )
        silent = np.array([phone in phonetics.fillers for phone in phonetics.phones])[base_phone]
        state_phones, noises = np.where(silent, -1, base_phone), tuple(folder.glob("noisedict"))
        return GmmHmm("sphinx", mixtures, gaussians, state_phones, phonetics, front_end, files, noises)


def write_sphinx_gaussians(model: GmmHmm, folder: Path) -> None:
    codebooks, size = len(model.mixtures[0].starts) - 1, model.mixtures[0].weights.shape[1]
    dimensions = [stream.dimension for stream in model.gaussians]
    for name in ("means", "variances"):
        values = np.hstack([getattr(stream, name).reshape(codebooks, -1) for stream in model.gaussians])
        sizes = np.array([_BYTE_ORDER, codebooks, len(dimensions), size, *dimensions, values.size], "<i4")
        (folder / name).write_bytes(b"s3\nversion 1.0\n  endhdr\n" + sizes.tobytes() + values.astype("<f4").tobytes())


def write_sphinx(model: GmmHmm, folder: Path) -> None:
    """Write a complete model folder: the original files, with these means and variances."""
    folder.mkdir(parents=True, exist_ok=True)
    source = model.files["mdef"].parent
    for name in (*model.files, "noisedict", "README"):
        if (source / name).exists():
            shutil.copyfile(source / name, folder / name)
    assert isinstance(model.front_end, SphinxFrontEnd)
    if model.front_end.warp != 1:
        (folder / "feat.params").write_text(model.front_end.warped_params, encoding="utf-8")
    write_sphinx_gaussians(model, folder)
