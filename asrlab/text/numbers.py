"""Digits as the words that are spoken for them. num2words gives the words; the rules here say which reading applies."""

from __future__ import annotations

import functools
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from asrlab.core.errors import require

# Groups of three, India's groups of two, no groups, and no whole part.
_AMOUNT = r"\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?|\d\d?(?:,\d\d)+,\d{3}(?!\d)|\d+(?:\.\d+)?|(?<![\w.])\.\d+"
_VULGAR_FRACTION = re.compile(r"[¼-¾⅐-⅞]|[⁰¹²³⁴-⁹]+⁄[₀-₉]+")
_SUPERSCRIPT = re.compile(r"(?<=\d)⁻?[⁰¹²³⁴-⁹]+")
_THINLY_GROUPED = re.compile(r"(?<![\d.,])\d{1,3}(?:[\u2009\u202f\u2007\xa0]\d{3})+(?!\d)")
# With ordinary spaces, "5 100" may be two numbers. No number but a group starts with a zero.
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?: \d{3})* 0\d\d(?: \d{3})*(?![\d-])")
_RANGE = re.compile(r"(?<![\w.,:/–-])(\d[\d.,]*)(?:-| ?– ?)(\d(?:[\d.,]*\d)?)(?![\d:/–-])")
_DECIMAL_POINT_LANGUAGES = ("ar", "bn", "cy", "fa", "he", "ja", "kn", "ko", "te", "th", "es_GT", "es_NI")
_BROKEN_CONVERTERS = ("am",)  # num2words fails on most Amharic numbers, and hangs on others


class _Phrases(NamedTuple):
    """The words that num2words lacks for a language."""

    to: str
    percent: str
    half: str
    plus: str  # between a whole number and a fraction
    over: str
    power: str


_PHRASES = {
    "de": _Phrases("bis", "Prozent", "einhalb", "und", "durch", "hoch"),
    "es": _Phrases("a", "por ciento", "medio", "y", "entre", "elevado a"),
    "fr": _Phrases("à", "pour cent", "demi", "et", "sur", "puissance"),
    "it": _Phrases("a", "per cento", "mezzo", "e", "su", "elevato a"),
    "nl": _Phrases("tot", "procent", "een half", "en", "op", "tot de macht"),
    "pt": _Phrases("a", "por cento", "meio", "e", "sobre", "elevado a"),
}
_FRACTION_NAMES = {
    "de": {"1/3": "ein Drittel", "2/3": "zwei Drittel", "1/4": "ein Viertel", "3/4": "drei Viertel"},
    "es": {"1/3": "un tercio", "2/3": "dos tercios", "1/4": "un cuarto", "3/4": "tres cuartos"},
    "fr": {"1/3": "un tiers", "2/3": "deux tiers", "1/4": "un quart", "3/4": "trois quarts"},
    "it": {"1/3": "un terzo", "2/3": "due terzi", "1/4": "un quarto", "3/4": "tre quarti"},
    "nl": {"1/3": "een derde", "2/3": "twee derde", "1/4": "een kwart", "3/4": "drie kwart"},
    "pt": {"1/3": "um terço", "2/3": "dois terços", "1/4": "um quarto", "3/4": "três quartos"},
}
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
    | (?<!/)(?:(?P<whole>[1-9]\d?\d?)[ ])?(?P<above>[1-9])/(?P<below>[2-9]|10|16)(?![\d/])
    | (?P<base>\d+)\^(?P<exponent>-?\d{{1,3}})(?!\d)
    | (?P<amount>{_AMOUNT})(?P<sign>[%$€£¥])?
    )|(?P<percent>(?<=\d[ \t])%))""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def check_language(language: str) -> None:
    is_code = re.fullmatch(r"[a-z]{2,3}(?:[_-][A-Za-z]{2,4})?", language)
    require(is_code, f'normalise.language: "{language}" is not a language code. Use one such as en, de or pt_BR.')


@functools.cache
def spoken_language(language: str) -> str | None:
    """Return num2words's name for a language, or None if its numbers have no spoken forms here."""
    from num2words import CONVERTER_CLASSES

    family, _, region = language.replace("-", "_").partition("_")
    names = ["en"] if family == "en" else [f"{family}_{region.upper()}", family]
    return next((name for name in names if name in CONVERTER_CLASSES and name not in _BROKEN_CONVERTERS), None)


def plain_numerals(text: str, separator: str = "") -> str:
    """Write 1½ and 10² as 1 1/2 and 10^2, and put `separator` between thinly spaced thousands.

    This must come before NFKC, which would make other numbers of them.
    """

    def compatible(match: re.Match[str]) -> str:
        return unicodedata.normalize("NFKC", match[0]).replace("⁄", "/").replace("−", "-")

    def fraction(match: re.Match[str]) -> str:
        follows_digit = match.string[match.start() - 1 : match.start()].isdigit()
        return f" {compatible(match)}" if follows_digit else compatible(match)

    text = _SUPERSCRIPT.sub(lambda match: f"^{compatible(match)}", _VULGAR_FRACTION.sub(fraction, text))
    return _THINLY_GROUPED.sub(lambda match: re.sub(r"\D", separator, match[0]), text)


@functools.lru_cache(maxsize=1 << 16)
def number_words(number: int, kind: str = "cardinal", language: str = "en") -> str:
    from num2words import num2words

    words = re.sub(r"[-,\s]+", " ", num2words(number, to=kind, lang=language))
    return words.replace(" and ", " ") if language == "en" else words


def _one_by_one(digits: str, language: str = "en") -> str:
    return " ".join(number_words(int(digit), language=language) for digit in digits if digit.isdecimal())


def _is_code(digits: str, longest: int) -> bool:
    return len(digits) > longest or (len(digits) > 1 and digits[0] == "0")


def _amount(written: str, longest: int = _LONGEST_CARDINAL) -> str:
    integer_part, _, fraction = written.replace(",", "").partition(".")
    words = (
        _one_by_one(integer_part)
        if _is_code(integer_part, longest) or not integer_part
        else number_words(int(integer_part))
    )
    return f"{words} point {_one_by_one(fraction)}".strip() if fraction else words


def _bare(written: str) -> str:
    if written.isdecimal() and len(written) == 4 and int(written) in _YEARS:
        return number_words(int(written), "year")
    return _amount(written, _LONGEST_UNGROUPED if written.isdecimal() else _LONGEST_CARDINAL)


def _price(written: str, currency: str) -> str:
    one, many, cent, cents = _MONEY[currency]
    integer_part, _, fraction = written.partition(".")
    if len(fraction) not in (0, 2):
        return f"{_amount(written)} {many}"
    small = int(fraction or 0)
    larger = (
        f"{_amount(integer_part or '0')} {one if integer_part == '1' else many}"
        if integer_part.strip("0") or not small
        else ""
    )
    return f"{larger} {number_words(small)} {cent if small == 1 else cents}".strip() if small else larger


def _clock(hour: int, minute: int) -> str:
    return f"{number_words(hour)} " + (
        "o'clock" if not minute else f"oh {number_words(minute)}" if minute < 10 else number_words(minute)
    )


def _reading(match: re.Match[str]) -> str:
    if scale := match["scale"] or _SCALES.get((match["short_scale"] or "").lower()):
        return f"{_amount(match['price'])}{match['gap'] or ' '}{scale} {_MONEY[match['currency']][1]}"
    if match["price"]:
        return _price(match["price"], match["currency"])
    if match["hour"]:
        return _clock(int(match["hour"]), int(match["minute"]))
    if match["code"]:
        return _one_by_one(match["code"])
    if match["dotted"]:
        return " point ".join(map(_amount, match["dotted"].split(".")))
    if match["rank"]:
        digits = match["rank"].replace(",", "")
        return _one_by_one(digits) if len(digits) > _LONGEST_CARDINAL else number_words(int(digits), "ordinal")
    if match["decade"]:
        return re.sub("y$", "ie", _bare(match["decade"])) + "s"
    if match["above"]:
        part = number_words(int(match["below"]), "ordinal")
        one, many = _PARTS.get(match["below"], (part, f"{part}s"))
        fraction = f"{number_words(int(match['above']))} {one if match['above'] == '1' else many}"
        if not match["whole"]:
            return fraction
        return f"{_amount(match['whole'])} and {re.sub('^one (?!eighth)', 'a ', fraction)}"
    if match["base"]:
        exponent = int(match["exponent"])
        power = {2: "squared", 3: "cubed"}.get(exponent) or f"to the power of {number_words(exponent)}"
        return f"{_amount(match['base'])} {power}"
    if match["percent"]:
        return "percent"
    if match["sign"]:
        return f"{_amount(match['amount'])} percent" if match["sign"] == "%" else _price(match["amount"], match["sign"])
    return _bare(match["amount"])


def _in_place(match: re.Match[str], words: str) -> str:
    """Set apart from letters and digits beside it, as in "mp3"."""
    before = match.string[max(match.start() - 1, 0) : match.start()]
    after = match.string[match.end() : match.end() + 1]
    return f"{' ' if before.isalnum() else ''}{words}{' ' if after.isalnum() else ''}"


def _with_ranges(text: str, word: str) -> str:
    """Put `word` between the ends of each range. A score, a date or a telephone number is not a range."""

    def spoken(match: re.Match[str]) -> str:
        low, high = match[1], match[2]
        is_telephone = re.fullmatch(r"\d{3}-\d{3}[1-9]", match[0]) or re.search(
            r"\) ?$", text[max(match.start() - 2, 0) : match.start()]
        )
        ascends = (len(low), low) < (len(high), high) or not (low + high).isdecimal()
        return f"{low} {word} {high}" if ascends and not is_telephone and not re.match(r"0\d", high) else match[0]

    return _RANGE.sub(spoken, text)


def _speak_english(text: str) -> str:
    def spoken(match: re.Match[str]) -> str:
        return _in_place(match, f"minus {_reading(match)}" if match["minus"] else _reading(match))

    text = _SPACED_THOUSANDS.sub(lambda match: match[0].replace(" ", ","), text)
    return _ENGLISH.sub(spoken, _with_ranges(text, "to"))


def _speak_other(text: str, language: str) -> str:
    from num2words import num2words

    family = language.partition("_")[0]
    has_point = language in _DECIMAL_POINT_LANGUAGES
    point, separators = (r"\.", ",") if has_point else ("[,.]", "[. ']")
    amount = rf"(?P<whole>[1-9]\d{{0,2}}(?:{separators}\d{{3}})+(?!\d)|\d+)(?:{point}(?P<decimals>\d+)(?![.,]?\d))?"

    def spoken(match: re.Match[str]) -> str:
        integer_part, decimals = re.sub(r"\D", "", match["whole"] or ""), match["decimals"]
        if not integer_part:  # a fraction or a power, in a language without words for it here
            return match[0]
        try:
            if _is_code(integer_part, _LONGEST_UNGROUPED + 3 if integer_part == match["whole"] else _LONGEST_CARDINAL):
                return _in_place(match, _one_by_one(match[0], language))
            if decimals:
                return _in_place(
                    match, re.sub(r"[-,\s]+", " ", num2words(Decimal(f"{integer_part}.{decimals}"), lang=language))
                )
            return _in_place(match, number_words(int(integer_part), language=language))
        except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError):
            return match[0]

    def fraction(match: re.Match[str]) -> str:
        names = {"1/2": phrases.half, **_FRACTION_NAMES[family]}
        words = names.get(match[2]) or match[2].replace("/", f" {phrases.over} ")
        return f"{match[1]} {phrases.plus} {words}" if match[1] else words

    if family in _PHRASES:
        phrases = _PHRASES[family]
        text = re.sub(r"(?<![\d/^])(?:(\d{1,3}) )?([1-9]/(?:[2-9]|10))(?![\d/])", fraction, text)
        text = re.sub(r"(?<=\d)\^(?=\d)", f" {phrases.power} ", _with_ranges(text, phrases.to))
        text = re.sub(r"(?<=\d) ?%", f" {phrases.percent}", text)
    return re.sub(rf"(?<![\d/])\d/\d\d?(?![\d/])|\d+\^-?\d+|{amount}", spoken, text, flags=re.ASCII)


def group_separator(language: str) -> str:
    """Return what `speak_numbers` takes between thousands in this language."""
    name = spoken_language(language)
    return "" if name is None else "," if name in ("en", *_DECIMAL_POINT_LANGUAGES) else "."


def speak_numbers(text: str, language: str = "en") -> str:
    """Replace numbers by their words. Line ends and tabs stay, and so do the digits of a language without words."""
    name = spoken_language(language)
    if name is None:
        return text
    return _speak_english(text) if name == "en" else _speak_other(text, name)
