"""Digits as the words that are spoken for them. num2words gives the words; the rules here say which reading applies."""

from __future__ import annotations

import functools
import re

from asrlab.errors import require_choice

_AMOUNT = r"\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d+(?:\.\d+)?|(?<![\w.])\.\d+"
_MONEY = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "€": ("euro", "euros", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "¥": ("yen", "yen", "sen", "sen"),
}
_SCALES = {"k": "thousand", "m": "million", "b": "billion", "bn": "billion"}
_PARTS = {"2": ("half", "halves"), "4": ("quarter", "quarters")}
_LONGEST_CARDINAL, _LONGEST_UNGROUPED = 15, 6
_YEARS = range(1100, 2100)
_ENGLISH = re.compile(
    rf"""(?=[-$€£¥.\d%])(?:(?P<minus>(?<![\w.%)\]-])-)?(?:
      (?P<currency>[$€£¥])(?P<price>{_AMOUNT})
        (?:(?P<gap>[ \t])(?P<scale>thousand|[mb]illion|trillion)\b|(?P<short_scale>k|m|bn?)\b)?
    | (?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?![\d:])
    | (?P<code>(?:\d{{1,3}}-)*\d{{3}}-\d{{4}})(?![\d-])
    | (?P<dotted>\d+(?:\.\d+){{2,}})
    | (?P<rank>\d{{1,3}}(?:,\d{{3}})+|\d+)(?:st|nd|rd|th)\b
    | (?P<decade>(?:1\d|20)?\d0)'?s\b
    | (?<!/)(?P<above>[1-9])/(?P<below>[2-9]|10)(?![\d/])
    | (?P<amount>{_AMOUNT})(?P<sign>[%$€£¥])?
    )|(?P<percent>(?<=\d[ \t])%))""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def check_language(language: str) -> None:
    from num2words import CONVERTER_CLASSES

    require_choice("normalise.language", language, CONVERTER_CLASSES)


@functools.lru_cache(maxsize=1 << 16)
def _words(number: int, kind: str = "cardinal", language: str = "en") -> str:
    from num2words import num2words

    words = re.sub(r"[-,\s]+", " ", num2words(number, to=kind, lang=language))
    return words.replace(" and ", " ") if language == "en" else words


def _one_by_one(digits: str, language: str = "en") -> str:
    return " ".join(_words(int(digit), language=language) for digit in digits if digit.isdecimal())


def _is_code(digits: str, longest: int) -> bool:
    return len(digits) > longest or (len(digits) > 1 and digits[0] == "0")


def _amount(written: str, longest: int = _LONGEST_CARDINAL) -> str:
    whole, _, fraction = written.replace(",", "").partition(".")
    words = _one_by_one(whole) if _is_code(whole, longest) or not whole else _words(int(whole))
    return f"{words} point {_one_by_one(fraction)}".strip() if fraction else words


def _bare(written: str) -> str:
    if written.isdecimal() and len(written) == 4 and int(written) in _YEARS:
        return _words(int(written), "year")
    return _amount(written, _LONGEST_UNGROUPED if written.isdecimal() else _LONGEST_CARDINAL)


def _price(written: str, currency: str) -> str:
    one, many, cent, cents = _MONEY[currency]
    whole, _, fraction = written.partition(".")
    if len(fraction) not in (0, 2):
        return f"{_amount(written)} {many}"
    small = int(fraction or 0)
    larger = f"{_amount(whole or '0')} {one if whole == '1' else many}" if whole.strip("0") or not small else ""
    return f"{larger} {_words(small)} {cent if small == 1 else cents}".strip() if small else larger


def _clock(hour: int, minute: int) -> str:
    return f"{_words(hour)} " + ("o'clock" if not minute else f"oh {_words(minute)}" if minute < 10 else _words(minute))


def _reading(found: re.Match[str]) -> str:
    if scale := found["scale"] or _SCALES.get((found["short_scale"] or "").lower()):
        return f"{_amount(found['price'])}{found['gap'] or ' '}{scale} {_MONEY[found['currency']][1]}"
    if found["price"]:
        return _price(found["price"], found["currency"])
    if found["hour"]:
        return _clock(int(found["hour"]), int(found["minute"]))
    if found["code"]:
        return _one_by_one(found["code"])
    if found["dotted"]:
        return " point ".join(map(_amount, found["dotted"].split(".")))
    if found["rank"]:
        digits = found["rank"].replace(",", "")
        return _one_by_one(digits) if len(digits) > _LONGEST_CARDINAL else _words(int(digits), "ordinal")
    if found["decade"]:
        return re.sub("y$", "ie", _bare(found["decade"])) + "s"
    if found["above"]:
        part = _words(int(found["below"]), "ordinal")
        one, many = _PARTS.get(found["below"], (part, f"{part}s"))
        return f"{_words(int(found['above']))} {one if found['above'] == '1' else many}"
    if found["percent"]:
        return "percent"
    if found["sign"]:
        return f"{_amount(found['amount'])} percent" if found["sign"] == "%" else _price(found["amount"], found["sign"])
    return _bare(found["amount"])


def _in_place(found: re.Match[str], words: str) -> str:
    """Set apart from letters and digits beside it, as in "mp3"."""
    before = found.string[max(found.start() - 1, 0) : found.start()]
    after = found.string[found.end() : found.end() + 1]
    return f"{' ' if before.isalnum() else ''}{words}{' ' if after.isalnum() else ''}"


def speak_numbers(text: str, language: str = "en") -> str:
    """Line ends and tabs stay where they are. Outside English, each run of digits is read as a cardinal."""

    def english(found: re.Match[str]) -> str:
        return _in_place(found, f"minus {_reading(found)}" if found["minus"] else _reading(found))

    def other(found: re.Match[str]) -> str:
        if _is_code(found[0], _LONGEST_UNGROUPED + 3):
            return _in_place(found, _one_by_one(found[0], language))
        return _in_place(found, _words(int(found[0]), language=language))

    return _ENGLISH.sub(english, text) if language == "en" else re.sub("[0-9]+", other, text)
