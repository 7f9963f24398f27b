"""Sentences with their meanings: a two-column table, or the JSON of the text2sql-data collection (GeoQuery)."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.corpus.normalise import Normaliser
from asrlab.corpus.textfile import read_lines, read_text
from asrlab.errors import InputError, parsing, raise_all

Tokens = tuple[str, ...]
LONGEST = 1000
_HEADINGS = {"sentence", "text", "question", "input", "utterance"}, {"meaning", "query", "output", "sql", "target"}


@dataclass(frozen=True)
class Pair:
    sentence: Tokens
    meaning: Tokens
    values: Mapping[str, str] = field(default_factory=dict, compare=False)  # of the placeholders, to run a query with


def _cells(line: str, delimiter: str) -> list[str]:
    """A spreadsheet quotes a whole cell; a meaning's own quotes stay as they are."""
    quoted = delimiter != "\t" or any(re.fullmatch(r'"(?:[^"]|"")*"', cell.strip()) for cell in line.split("\t"))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quoted else line.split("\t")
    except csv.Error:
        return []
    return [cell.strip() for cell in cells if cell.strip()]


def _is_header(cells: list[str]) -> bool:
    return len(cells) == 2 and all(cell.lower() in names for cell, names in zip(cells, _HEADINGS, strict=True))


def _read_table(path: Path, normalise: Normaliser, encoding: str | None) -> list[Pair]:
    lines = list(read_lines(path, encoding))
    # Commas and semicolons also occur inside meanings, so they separate only under a header that uses them.
    headers = (
        (i, sign) for i, (_, line) in enumerate(lines[:20]) for sign in "\t,;|" if _is_header(_cells(line, sign))
    )
    header, delimiter = next(headers, (-1, "\t"))
    pairs, problems = [], []
    for number, line in lines[header + 1 :]:
        cells = _cells(line, delimiter)
        if len(cells) == 2 and (sentence := normalise(cells[0])):
            pairs += [Pair(tuple(sentence), tuple(cells[1].split()))] * (not _is_header(cells))
            if max(len(sentence), len(cells[1].split())) > LONGEST:
                problems.append(f"{path}:{number}: has over {LONGEST:,} tokens. Put one pair on each line.")
        elif line.strip(f'{delimiter}" '):
            problems.append(f"{path}:{number}: expected a sentence, a tab and its meaning. Mend the line.")
    raise_all(problems, 10)
    return pairs


def _read_text2sql(path: Path, split: str, normalise: Normaliser, encoding: str | None) -> list[Pair]:
    with parsing(path, "text2sql-data file"):
        try:
            return [
                Pair(tuple(normalise(asked["text"])), tuple(query["sql"][0].split()), dict(asked["variables"]))
                for query in json.loads(read_text(path, encoding))
                for asked in query["sentences"]
                if (asked["question-split"] == "test") == (split == "test")
            ]
        except (TypeError, AttributeError) as error:
            raise ValueError(error) from error


def read_pairs(
    path: Path | str, split: str = "train", normalise: Normaliser | None = None, encoding: str | None = None
) -> list[Pair]:
    """A .json file holds both splits: `test` is its test questions, and `train` is all the others."""
    path, normalise = Path(path), normalise or Normaliser()
    pairs = (
        _read_text2sql(path, split, normalise, encoding)
        if ".json" in path.suffixes
        else _read_table(path, normalise, encoding)
    )
    if not pairs:
        raise InputError(f"{path}: holds no pair. Put a sentence, a tab and its meaning on each line.")
    return pairs
