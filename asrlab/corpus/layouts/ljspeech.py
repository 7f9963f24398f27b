"""LJSpeech's layout: lines of `id|text|normalised text`, with no header and no quoting, beside a folder wavs."""

from __future__ import annotations

from pathlib import Path

from asrlab.corpus.layouts.manifest import COLUMNS, add_rows
from asrlab.corpus.model import Listing
from asrlab.text.table import split_rows
from asrlab.text.textfile import read_lines, read_start


def is_ljspeech(path: Path) -> bool:
    lines = [line for line in read_start(path).split("\n")[:20] if line.strip()]
    has_header = any("audio" in COLUMNS.names(line.split("|")) for line in lines)
    return bool(lines) and all("|" in line for line in lines[:5]) and not has_header and not lines[0].startswith("{")


def _cells(line: str) -> list[str]:
    """Split a line. A quote is a character, unless a spreadsheet has put a pair around the whole line."""
    if line.startswith('"'):
        ((_, cells),) = split_rows([line], "|")
        return cells if len(cells) > 1 else cells[0].split("|")
    return [cell.strip() for cell in line.split("|")]


def read_ljspeech(path: Path, listing: Listing) -> None:
    rows = []
    for number, line in read_lines(path, listing.options.encoding):
        key, *texts = _cells(line)
        if len(texts) not in (1, 2):
            listing.problems.append(f"{path}:{number}: expected id|text or id|text|normalised text. Mend the line.")
        elif key:
            name = key if key.lower().endswith((".wav", ".flac")) else f"{key}.wav"
            audio = f"wavs/{name}" if (path.parent / "wavs" / name).exists() else name
            rows.append((number, {"id": Path(name).stem, "audio": audio, "text": texts[-1] or texts[0]}))
    add_rows(path, rows, listing)
