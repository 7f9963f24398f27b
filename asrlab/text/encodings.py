"""Which encoding a file's bytes are in."""

from __future__ import annotations

import codecs
import re

from asrlab.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Other code pages put their own letters at the same bytes, so some letters count only where a Western language
# has them: Hungarian ő reads as õ, and Czech č, ě and ň as è, ì and ò.
_WESTERN = re.compile(
    r"[‘’“”–—…€£°«»\xa0¿¡áàâäãåçéêëíîïóôöúüßœÀÄÇÉÖÜ]"
    r"|õ(?=e)|û(?=[trlcnmp]|\b)|ñ(?=[aeiouáéíóú])|[ìòùÈ]\b|è(?=[a-z]{1,3}e|s?\b)"
)


def check_encoding(encoding: str | None) -> None:
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")
    except LookupError:
        raise InputError(f'encoding: "{encoding}" is not known. Use a name such as shift_jis or cp1252.') from None


def marked_encoding(start: bytes) -> str | None:
    """Recognise an encoding from a byte-order mark, or from the zero bytes of UTF-16."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(start[:4096]) // 16):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return None


def is_utf8(data: bytes) -> bool:
    return _decoded(data, "utf-8") is not None


def _is_plausible(data: bytes, encoding: str) -> bool:
    """Return whether the bytes read as ordinary Japanese or Western text. Nearly any bytes merely *decode*."""
    text = _decoded(data, encoding)
    if text is None:
        return False
    if encoding == "cp1252":
        return _WESTERN.sub("", text).isascii() and not re.search(r"[\xc0-\xff]{3}", text)
    foreign = "".join(re.findall(r"[^\x00-\x7f]+", text))
    kana = len(re.findall("[ぁ-ヺ]", foreign))
    return kana >= max(2, len(foreign) / 8) and len(re.findall("[｡-ﾟ]", foreign)) < kana


def guess_encoding(data: bytes) -> str | None:
    """Guess the encoding of bytes that are not Unicode. Return None unless exactly one candidate is plausible."""
    plausible = [name for name in ("cp932", "euc_jp", "cp1252") if _is_plausible(data, name)]
    return plausible[0] if len(plausible) == 1 else None
