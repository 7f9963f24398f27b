"""HTK's master label files. Each entry is the transcript of one whole recording."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from asrlab.core.errors import InputError
from asrlab.transcripts.cues import Cue
from asrlab.transcripts.plain import read_plain

_PAUSES = frozenset(("sil", "sp", "silb", "sile", "!enter", "!exit", "!null", "sent-start", "sent-end", "silence"))
_TIMED_LABEL = re.compile(r"\d+\s+\d{5,}\s+\S")
_SCORE = re.compile(r"-?\d+\.\d*(e[-+]?\d+)?")


def unescaped(word: str, encoding: str | None = None) -> str:
    """Undo HTK's escapes: a backslash before a quote, and bytes beyond ASCII in octal."""
    data = re.sub(
        rb"""\\([0-3][0-7]{2})|\\(['"\\])""", lambda match: match[2] or bytes([int(match[1], 8)]), word.encode()
    )
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(encoding or "latin-1", errors="replace")


def _unquoted(label: str) -> str:
    is_quoted = len(label) > 2 and label[0] == label[-1] and label[0] in "\"'"
    return unescaped(label[1:-1] if is_quoted else label)


def _levels(line: str) -> list[str]:
    """Return the labels of a line `[start [end]] label [score] {label [score]}`."""
    fields = line.split()
    for _ in range(2):
        if len(fields) > 1 and fields[0].isdecimal():
            fields.pop(0)
    return [fields[0], *(field for field in fields[1:] if not _SCORE.fullmatch(field))]


def _words(lines: Sequence[str]) -> str:
    """Return the highest level of the first alternative."""
    rows = [_levels(line) for line in lines[: lines.index("///") if "///" in lines else None]]
    depth = max(map(len, rows), default=0)
    labels = (_unquoted(row[-1]) for row in rows if len(row) == depth)
    return " ".join(label for label in labels if label.lower() not in _PAUSES)


def read_label_file(path: Path, text: str) -> list[Cue]:
    """Read a `.lab` file: HTK's labels after their times in units of 100 ns, or else plain text."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if lines and all(_TIMED_LABEL.match(line) or line == "///" for line in lines):
        return [Cue(1, _words(lines))]
    return read_plain(path, text)


def read_mlf(path: Path, text: str) -> Iterator[Cue]:
    name, first, labels = None, 0, list[str]()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line == "#!MLF!#":
            continue
        if name is None:
            if not re.fullmatch(r'"[^"]+"', line):
                raise InputError(f'{path}:{number}: expected a name such as "*/utt1.lab", with its labels below it.')
            name, first, labels = line[1:-1].replace("\\", "/"), number, []
        elif line == ".":
            yield Cue(first, _words(labels), recording=str(PurePosixPath(name).with_suffix("")).removeprefix("*/"))
            name = None
        else:
            labels.append(line)
    if name is not None:
        raise InputError(f'{path}:{first}: the labels of "{name}" do not end. Add a line that holds just a full stop.')
