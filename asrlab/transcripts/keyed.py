"""Tables of one id and one value a line: Kaldi's `text` and its kin, and sclite's `trn`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrlab.core.errors import raise_all
from asrlab.core.files import write_text
from asrlab.text.detect_format import looks_like_id
from asrlab.text.textfile import read_lines

_TRN_LINE = re.compile(r"(.*?)\s*\(\s*((?:[^()\s]|\([^()\s]*\))+)(?:\s+-?\d+)?\s*\)", re.DOTALL)


class Entry(NamedTuple):
    value: str
    origin: str  # file:line


def unique(path: Path, rows: Iterable[tuple[int, str, str]], problems: list[str]) -> dict[str, Entry]:
    table: dict[str, Entry] = {}
    for number, key, value in rows:
        if key in table:
            problems.append(f'{path}:{number}: "{key}" is already used at {table[key].origin}. Remove or rename one.')
        else:
            table[key] = Entry(value, f"{path}:{number}")
    return table


def _id_first(number: int, line: str) -> tuple[int, str, str]:
    key, *rest = line.split(maxsplit=1)
    return number, key, "".join(rest)


def read_table(path: Path, problems: list[str], encoding: str | None = None) -> dict[str, Entry]:
    return unique(path, (_id_first(*line) for line in read_lines(path, encoding)), problems)


def read_transcripts(path: Path, encoding: str | None = None) -> dict[str, Entry]:
    """Read `id words` lines, or `words (id)` lines when the file is named .trn or all its lines end in a new id."""
    lines = [(number, line) for number, line in read_lines(path, encoding) if not line.startswith(";;")]
    return parse_transcripts(path, lines, ".trn" in path.suffixes or is_trn([line for _, line in lines]))


def is_trn(lines: Sequence[str]) -> bool:
    keys = [match[2] for line in lines if line.endswith(")") and (match := _TRN_LINE.fullmatch(line))]
    if 2 * len(keys) <= len(lines):
        return False
    first_words = {line.split(maxsplit=1)[0] for line in lines}
    # "utt1 yes (laughs)" ends in brackets too, but there the first words differ and the bracketed ones repeat.
    remarks = len(first_words) == len(lines) > len(set(keys))
    ids_first = all(map(looks_like_id, first_words)) and not any(map(looks_like_id, keys))
    return not (remarks or ids_first)


def parse_transcripts(path: Path, lines: Sequence[tuple[int, str]], trn: bool) -> dict[str, Entry]:
    problems: list[str] = []
    if trn:
        matches = [_TRN_LINE.fullmatch(line) for _, line in lines]
        rows = [(number, match[2], match[1]) for (number, _), match in zip(lines, matches, strict=True) if match]
        for (number, _), match in zip(lines, matches, strict=True):
            if not match:
                problems.append(f'{path}:{number}: a trn line ends in "(utterance-id)". Add the id.')
        table = unique(path, rows, problems)
    else:
        table = unique(path, (_id_first(*line) for line in lines), problems)
    raise_all(problems, 20)
    return table


def read_symbols(path: Path) -> tuple[str, ...]:
    """Read an OpenFst symbol table, by number. Unused numbers get an empty name."""
    problems: list[str] = []
    table = read_table(path, problems)
    for entry in table.values():
        if not (entry.value.isdecimal() and len(entry.value) < 10 and int(entry.value) < 10 * len(table)):
            problems.append(f"{entry.origin}: expected a symbol and its number. Mend the line.")
    raise_all(problems, 10)
    names = {int(entry.value): name for name, entry in table.items()}
    return tuple(names.get(number, "") for number in range(max(names, default=0) + 1))


def write_transcripts(path: Path, transcripts: Mapping[str, Sequence[str]]) -> None:
    write_text(path, "".join(" ".join([key, *transcripts[key]]) + "\n" for key in sorted(transcripts)))


def trn_id(key: str) -> str:
    """Return an id as a trn file can hold it: sclite takes the last round bracket for the id's start."""
    return key.replace("(", "[").replace(")", "]")


def write_trn(path: Path, transcripts: Mapping[str, Sequence[str]]) -> None:
    write_text(path, "".join(" ".join([*transcripts[key], f"({trn_id(key)})"]) + "\n" for key in sorted(transcripts)))
