"""Sentences with their meanings: a two-column table, or the JSON of the text2sql-data collection (GeoQuery)."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from asrlab.core.errors import InputError, parsing, raise_all
from asrlab.core.warnings import note, some
from asrlab.text.normalise import Normaliser
from asrlab.text.table import Columns, split_rows
from asrlab.text.textfile import LARGEST_LIST, read_composed, read_text

Tokens = tuple[str, ...]
LONGEST = 1000
_COLUMNS = Columns(
    {"sentence": "sentence text question input utterance", "meaning": "meaning query output sql target"},
    needed=("sentence", "meaning"),
    stand_ins={
        "sentence": "source src utt nl transcript transcription command request prompt query",
        "meaning": "logical_form lf mr parse semantic_parse semantics frame tgt intent label annotation answer",
    },
)
_PLAIN_BRACKETS = str.maketrans("（）", "()")


@dataclass(frozen=True)
class Pair:
    sentence: Tokens
    meaning: Tokens
    values: Mapping[str, str] = field(default_factory=dict, compare=False)  # of the placeholders, to run a query with


def _is_header(first: str, second: str) -> bool:
    """Return whether a row is a header: two single words, of which one is a known heading."""
    return len(f"{first} {second}".split()) == 2 and any(_COLUMNS.names([first, second]))


def _read_table(path: Path, normalise: Normaliser, encoding: str | None) -> list[Pair]:
    lines, pairs, problems = read_composed(path, encoding, LARGEST_LIST).split("\n"), [], list[str]()
    # Commas and semicolons also occur inside meanings, so they separate only under a header that uses them.
    if table := _COLUMNS.table(path, lines, problems):
        rows = [(number, [row["sentence"], row["meaning"]]) for number, row in table.rows]
        if table.unused:
            note(f"{path}: these columns are not used: {some(table.unused, 20)}.")
    else:
        rows = list(split_rows(lines, "\t"))
        if rows and len(rows[0][1]) == 2 and _is_header(*rows[0][1]):
            note(f"{path}:{rows[0][0]}: is taken for a header, of sentences and then meanings.")
            del rows[0]
    for number, row in rows:
        cells = list(filter(None, row))
        if len(cells) == 2 and "\t" not in cells[1] and (sentence := normalise(cells[0])):
            pairs.append(Pair(tuple(sentence), tuple(cells[1].translate(_PLAIN_BRACKETS).split())))
            if max(len(sentence), len(pairs[-1].meaning)) > LONGEST:
                problems.append(f"{path}:{number}: has over {LONGEST:,} tokens. Put one pair on each line.")
        else:
            problems.append(
                f"{path}:{number}: expected a sentence, a tab and its meaning. "
                "Mend the line, or add a header that names the columns sentence and meaning."
            )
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
    """Read sentences with their meanings.

    A .json file holds both splits: `test` is its test questions, and `train` is all the others.
    """
    path, normalise = Path(path), normalise or Normaliser()
    pairs = (
        _read_text2sql(path, split, normalise, encoding)
        if ".json" in path.suffixes
        else _read_table(path, normalise, encoding)
    )
    if not pairs:
        raise InputError(f"{path}: holds no pair. Put a sentence, a tab and its meaning on each line.")
    return pairs
