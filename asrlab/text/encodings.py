"""Which encoding a file's bytes are in."""

from __future__ import annotations

import codecs

from asrlab.core.errors import InputError

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp932", "euc_jp", "gb18030", "big5", "cp949", "cp874", "koi8-r", *(f"cp{n}" for n in range(1250, 1257)))
_PRIORS: dict[str | None, float] = {"Windows-1252": 1.7}  # a few accents fit several pages, and this is the commonest


def check_encoding(encoding: str | None) -> None:
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")
    except LookupError:
        raise InputError(f'encoding: "{encoding}" is not known. Use a name such as shift_jis or cp1252.') from None


def encoding_of(data: bytes) -> str:
    """Return the encoding of some bytes. Text that is mostly UTF-8 is damaged UTF-8, and no code page."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    damaged = text.count("\ufffd") - data.count("\ufffd".encode())
    if b"\0" not in data and 4 * damaged <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    import chardet

    guesses = chardet.detect_all(data, True, include_encodings=[*_UNICODE, *_CODE_PAGES], max_bytes=len(data))
    found = max(guesses, key=lambda guess: guess["confidence"] * _PRIORS.get(guess["encoding"], 1))
    return codecs.lookup(found["encoding"] or "utf-8").name
