"""Reading the one-best and N-best files that other toolkits write."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from asrlab.asr.lists.sentences import NBest, Sentence
from asrlab.core.errors import InputError, parsing, raise_all, require
from asrlab.corpus.layouts.manifest import COLUMNS, row_id
from asrlab.engines.outside.json_forms import Fields, json_values, sentences_in
from asrlab.scoring.files import HYPOTHESIS_HEADINGS, read_hypotheses
from asrlab.text.table import Columns
from asrlab.text.textfile import read_composed
from asrlab.transcripts.keyed import Entry, read_symbols, read_table

Lists = dict[str, NBest]
"""By utterance id, or by the name of a recording."""
_Ranked = tuple[str, float, Sentence]
"""An utterance's id, a sentence's rank, and the sentence."""

_KALDI_FILES = ("words", "lm_cost", "ac_cost")
_SPEECHBRAIN_HEADING = re.compile(r"(.+), %WER [\d.]+ \[.*\]")
_TENSOR = re.compile(r"tensor\(([^,)]+).*")
_AUDIO_SUFFIX = re.compile(r"\.(wav|flac|mp3|ogg|opus|m4a)$", re.IGNORECASE)
_NAMES = {name: COLUMNS.spellings[name] for name in ("id", "audio", "start")}
_TABLE = Columns(
    _NAMES | {"rank": "rank n nbest", "score": "score logprob log_prob"}, ("text",), {"text": HYPOTHESIS_HEADINGS}
)


def _number(text: str, origin: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(_TENSOR.sub(r"\1", text).replace(",", ".").replace("\u2212", "-"))):
            return number
    raise InputError(f'{origin}: "{text}" is not a number. Mend the line.')


def _gathered(sentences: Iterable[_Ranked]) -> Lists:
    ranked = defaultdict[str, list[Sentence]](list)
    for key, _, sentence in sorted(sentences, key=lambda each: each[1]):
        ranked[key].append(sentence)
    return dict(ranked)


def _table(path: Path) -> dict[str, Entry]:
    problems: list[str] = []
    table = read_table(path, problems)
    raise_all(problems, 5)
    return table


def _numbers(path: Path, texts: Mapping[str, Entry]) -> dict[str, float]:
    table = _table(path)
    raise_all(
        [f'{e.origin}: "{key}" has no line in {path}. Add it.' for key, e in texts.items() if key not in table], 5
    )
    return {key: _number(entry.value, entry.origin) for key, entry in table.items()}


def _espnet_texts(folder: Path) -> list[Path]:
    return sorted(folder.rglob("[0-9]*best_recog/text"))


def _of_espnet(paths: Sequence[Path]) -> Iterator[_Ranked]:
    for path in paths:
        texts, rank = _table(path), int(path.parent.name.partition("best")[0])
        scores = _numbers(path.with_name("score"), texts) if path.with_name("score").exists() else {}
        yield from ((key, rank, Sentence(entry.value, scores.get(key))) for key, entry in texts.items())


def _of_kaldi(folder: Path, acoustic_scale: float) -> Iterator[_Ranked]:
    """Read what `nbest-to-linear` wrote as text. Words that are still numbers are spelt by words.txt."""
    texts = _table(folder / "words")
    graph, acoustic = (_numbers(folder / name, texts) for name in _KALDI_FILES[1:])
    are_numbers = all(word.isdecimal() for entry in texts.values() for word in entry.value.split())
    require(not are_numbers or (folder / "words.txt").exists(), f"{folder}: lacks words.txt. Copy the graph's into it.")
    symbols = read_symbols(folder / "words.txt") if are_numbers else ()
    for key, entry in texts.items():
        utterance, _, rank = key.rpartition("-")
        require(rank.isdecimal(), f'{entry.origin}: "{key}" does not end in a rank. Give what nbest-to-linear wrote.')
        with parsing(folder / "words.txt", "table of these words"):
            text = " ".join(symbols[int(word)] for word in entry.value.split()) if symbols else entry.value
        yield utterance, int(rank), Sentence(text, -graph[key] - acoustic_scale * acoustic[key])


def _of_speechbrain(lines: Sequence[str]) -> Lists:
    """Read a WER report, in which the third line under each heading is the hypothesis."""
    found = (
        (match[1], i + 3) for i, line in enumerate(lines) if (match := _SPEECHBRAIN_HEADING.fullmatch(line.strip()))
    )
    words = {key: [word.strip() for word in lines[i].split(" ; ")] for key, i in found if key != "<utterance-id>"}
    return {key: [Sentence(" ".join(word for word in own if word != "<eps>"))] for key, own in words.items()}


def _of_rows(path: Path, rows: Sequence[tuple[int, dict[str, str]]]) -> Lists:
    """Read a table with a row for each sentence. Without ranks, the scores or else the rows give the order."""
    filled = {name for _, row in rows for name in row if row[name]}

    def ranked(number: int, row: Mapping[str, str]) -> _Ranked:
        origin = f"{path}:{number}"
        require(row_id(row), f"{origin}: the row has neither an id nor an audio file. Add the column id.")
        rank, score = (_number(row.get(name, ""), origin) if name in filled else None for name in ("rank", "score"))
        return row_id(row), -(score or 0) if rank is None else rank, Sentence(row.get("text", ""), score)

    return _gathered(itertools.starmap(ranked, rows))


def _of_json_lines(path: Path, objects: Sequence[Fields]) -> Lists:
    """Read the lines of NeMo or of the Open ASR Leaderboard, whose `text` is the reference."""
    problems: list[str] = []
    plain = [{name: value for name, value in each.items() if name != "beams"} for each in objects]
    require(
        "audio_filepath" not in plain[0] or any(each.keys() & {"pred_text", "beams"} for each in objects),
        f'{path}:1: has references, but no "pred_text". Give the file that the recogniser wrote.',
    )
    rows = _TABLE.of_objects(path, enumerate(plain, 1), problems).rows
    raise_all(problems, 5)
    with_beams = zip(rows, objects, strict=True)
    beams = {row_id(row): each["beams"] for (_, row), each in with_beams if each.get("beams")}
    return _of_rows(path, rows) | {
        key: [Sentence(text, float(score)) for text, score in own] for key, own in beams.items()
    }


def _recording_name(path: Path) -> str:
    return "_".join(_AUDIO_SUFFIX.sub("", path.stem).split())


def _of_file(path: Path) -> Lists:
    text = read_composed(path)
    require(text.strip(), f"{path}: is empty. Give the file that the recogniser wrote.")
    lines = text.split("\n")
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        with parsing(path, "JSON file of a recogniser"):
            objects = list(json_values(text))
            if {"id", "audio"} & set(_TABLE.names(list(objects[0]))):
                return _of_json_lines(path, objects)
            return {_recording_name(path): sentences_in(text)}
    if text.lstrip().startswith("%WER"):
        with parsing(path, "WER report of SpeechBrain"):
            return _of_speechbrain(lines)
    problems: list[str] = []
    table = _TABLE.table(path, lines, problems)
    if table and {"id", "audio"} & set(_TABLE.names(table.headings)):
        raise_all(problems, 5)
        return _of_rows(path, table.rows)
    require(
        not all(re.fullmatch(r"[^\t]*\t-?\d+\.\d+\s*", line) for line in lines if line.strip()),
        f"{path}:1: its lines do not say which utterance they belong to. Give a table with id, score and text.",
    )
    return {key: [Sentence(words)] for key, words in read_hypotheses(path).items()}


def files_of(path: Path) -> list[Path]:
    """Return the files that `read_lists` reads."""
    if not path.is_dir():
        return [path]
    if texts := _espnet_texts(path):
        return [file for text in texts for file in (text, text.with_name("score")) if file.exists()]
    if all((path / name).is_file() for name in _KALDI_FILES):
        return [path / name for name in (*_KALDI_FILES, "words.txt") if (path / name).exists()]
    files = [path / "text"] if (path / "text").is_file() else sorted(path.glob("[!.]*.json"))
    files = files or sorted(path.glob("[!.]*.txt"))
    require(files, f"{path}: holds no hypotheses in a form that docs/outside.md lists. Check the path.")
    return files


def merged(parts: Iterable[tuple[Path, Lists]]) -> Lists:
    """Return the lists of several files. No utterance may be in two."""
    lists: Lists = {}
    for path, part in parts:
        for key in sorted(part.keys() & lists.keys())[:1]:
            raise InputError(f'{path}: "{key}" has hypotheses in another file too. Leave one out.')
        lists |= part
    return lists


def _require_higher_is_better(path: Path, lists: Lists) -> None:
    ends = [(each[0].score, each[-1].score) for each in lists.values() if each]
    falls = [first > last for first, last in ends if first is not None and last is not None and first != last]
    require(
        2 * sum(falls) >= len(falls),
        f"{path}: in most lists the first sentence has a lower score than the last. If those are costs, negate them.",
    )


def read_lists(path: Path, acoustic_scale: float) -> Lists:
    """Read a file or a folder in any of the forms that docs/outside.md lists."""
    files = files_of(path)
    if path.is_dir() and (texts := _espnet_texts(path)):
        lists = _gathered(_of_espnet(texts))
    elif path.is_dir() and files[0].name == _KALDI_FILES[0]:
        return _gathered(_of_kaldi(path, acoustic_scale))
    elif path.is_dir() and files[0].suffix == ".txt":
        lists = merged((file, {_recording_name(file): [Sentence(read_composed(file))]}) for file in files)
    else:
        lists = merged((file, _of_file(file)) for file in files)
    _require_higher_is_better(path, lists)
    return lists
