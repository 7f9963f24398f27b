"""Recognising a file's format from its start, so that no reader takes another format for its own."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from enum import Enum
from pathlib import Path

from asrlab.core.errors import InputError

SAMPLE_BYTES = 1 << 16
_SAMPLE_LINES = 200
_AS_ARPA = "Give the ARPA file that it was made from."
_BINARY = (
    (rb"PK\x03\x04", "a zip archive, as .xlsx and .docx files are", "Export it as CSV or plain text."),
    (rb"\xd0\xcf\x11\xe0", "an old Office file", "Export it as CSV or plain text."),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", "Export it as CSV or JSON lines."),
    (rb"%PDF-\d", "a PDF file", "Export its text."),
    (rb"\{\\rtf\d", "an RTF file", "Save it as plain text."),
    (rb"RIFF....WAVE|fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]|NIST_1A\n", "audio", "Check the path."),
    (rb"julius_bingram_", "a Julius binary n-gram", "Check the path."),
    (rb"mmap lm http", "a KenLM binary model, which cannot be read", _AS_ARPA),
    (rb"....Darpa Trigram LM", "a Sphinx DMP model, which cannot be read", _AS_ARPA),
    (rb"Trie Language Model", "a PocketSphinx language model", "Check the path."),
    (rb"\xd6\xfd\xb2\x7e", "an OpenFst file", "Check the path."),
    (rb".{257}ustar[\0 ]", "a tar archive", "Unpack it."),
)


class Format(Enum):
    ARPA = "an ARPA language model"
    JSON = "JSON"
    MARKUP = "XML or HTML"
    SUBTITLES = "subtitles"
    TEXTGRID = "a Praat TextGrid"
    MLF = "an HTK label file"
    CONLL = "a CoNLL table"
    TABLE = "a table with a header"
    STM = "an STM file"
    CTM = "a CTM file"
    TRN = "an sclite trn file"
    NUMBERED = "a list of words with numbers"
    KEYED = "a list of ids with their words"


_TIME = r"\d+(?:\.\d*)?"
_SIGNS = {
    Format.ARPA: r"(?m)^\s*\\data\\\s*$",
    Format.JSON: r'\A\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\A\s*\[\s*"[^"\n]*"\s*,',
    Format.MARKUP: r"(?i)\A\s*<(?:\?xml|!doctype|html)",
    Format.SUBTITLES: r"\AWEBVTT|(?m:^[\d:]+[.,]\d{3} --> )",
    Format.TEXTGRID: r'\AFile type = "ooTextFile',
    Format.MLF: r"\A#!MLF!#",
    Format.CONLL: r"(?m)^1(?:\t[^\t\n]+){9}\n2\t",
}
_LINES = {
    Format.CTM: rf"\S+\s+\S+\s+{_TIME}\s+{_TIME}\s+\S+(?:\s+(?:[-\d.e]+|NA))?",
    Format.STM: rf"\S+\s+\S+\s+\S+\s+{_TIME}\s+{_TIME}(?:\s.*)?",
}
_TEXT_HEADINGS = r"text|transcript|transcription|sentence|words|wrd|ref|reference|hyp|hypothesis|prediction|pred_text"
_KEY_HEADINGS = r"id|key|(?:\w+[_ ])?(?:id|path|filepath)|utt|utterance|audio|file|file_?name|wav|speaker|label"


def refuse_binary(path: Path, start: bytes) -> None:
    for magic, what, remedy in _BINARY:
        if re.match(magic, start, re.DOTALL):
            raise InputError(f"{path}: is {what}. {remedy}")


def looks_like_id(token: str) -> bool:
    return bool(re.search(r"\d|\w[-_/]\w", token))


def _is_header(line: str) -> bool:
    for delimiter in "\t,;|":
        cells = [cell.strip(' "').lower() for cell in line.split(delimiter)]
        if all(any(re.fullmatch(names, cell) for cell in cells) for names in (_TEXT_HEADINGS, _KEY_HEADINGS)):
            return True
    return False


def _has_times(line: str, kind: Format) -> bool:
    """Return whether a line has time fields.

    Spoken digits also make lines of numbers, but they have no decimal point.
    """
    times = line.split()[2:5]
    return bool(re.fullmatch(_LINES[kind], line)) and any("." in time for time in times)


def _are_ids(tokens: Sequence[str]) -> bool:
    """Return whether these tokens are ids.

    A sentence may begin or end with a number, but not every one with a new one.
    """
    if len(tokens) < 2 or len(set(tokens)) < len(tokens):
        return False
    if len(tokens) < 5 and any(token.isdecimal() for token in tokens):
        return False
    return all(re.search(r"\d|_", token) for token in tokens)


def text_format(start: str) -> Format | None:
    """Recognise a format from the start of a file. None means plain sentences, or nothing known."""
    for kind, sign in _SIGNS.items():
        if re.search(sign, start):
            return kind
    lines = [line.strip() for line in start.split("\n")[:_SAMPLE_LINES]]
    if len(lines) < _SAMPLE_LINES and len(start.encode()) > SAMPLE_BYTES // 2:
        lines.pop()  # perhaps cut short
    lines = [line for line in lines if line and not line.startswith(";;")]
    if not lines:
        return None
    if _is_header(lines[0]):
        return Format.TABLE
    for kind in _LINES:
        if all(re.fullmatch(_LINES[kind], line) for line in lines) and any(_has_times(line, kind) for line in lines):
            return kind
    if all(line.endswith(")") for line in lines) and _are_ids([line.rpartition("(")[2][:-1] for line in lines]):
        return Format.TRN
    rows = [line.split() for line in lines]
    if len(rows) > 2 and all(len(row) == 2 and row[1].isdecimal() for row in rows):
        return Format.NUMBERED if len({row[0] for row in rows}) == len(rows) else None
    if any(len(row) > 1 for row in rows) and _are_ids([row[0] for row in rows]):
        return Format.KEYED
    return None


def require_format(path: Path, start: str, allowed: Collection[Format], wanted: str) -> Format | None:
    """Refuse a file that is recognised as anything but `allowed`. `wanted` says what to give instead."""
    kind = text_format(start)
    if kind is not None and kind not in allowed:
        hint = (
            " To drop the ids: cut -d' ' -f2-. For a numbered list: --prose or text.prose=true."
            if kind is Format.KEYED
            else ""
        )
        raise InputError(f"{path}:1: this is {kind.value}. Give {wanted}.{hint}")
    return kind
