"""Signs, units and Roman numerals as they are read out in English."""

from __future__ import annotations

import re
from collections.abc import Callable

from asrlab.text.numbers import number_words

_UNITS = {
    "°C": "degrees Celsius",
    "°F": "degrees Fahrenheit",
    "km/h": "kilometers per hour",
    "m/s": "meters per second",
    "mph": "miles per hour",
    "km": "kilometers",
    "cm": "centimeters",
    "mm": "millimeters",
    "kg": "kilograms",
    "mg": "milligrams",
    "ml": "milliliters",
    "kHz": "kilohertz",
    "Hz": "hertz",
}
_UNIT = re.compile(rf"(?:(?<![^\W\d])|(?=°))({'|'.join(_UNITS)})(?!\w)")
_SIGNS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"(?<![^\W\d])([^\W\d]{1,2})&([^\W\d]{1,2})(?!\w)", lambda match: " ".join([*match[1], "and", *match[2]])),
    (r"&", " and "),
    (r"(?<=[^\W\d])#(?!\w)", " sharp"),
    (r"#(?=\d)", "number "),
    (r"#(?=\w)", "hashtag "),
    (r"\+", " plus "),
    (r"@", " at "),
    (r"=", " equals "),
    (r"°", " degrees "),
    (r"(?<![\w.])\.(?=[A-Za-z]{2})|(?<=[A-Za-z]{2})\.(?=[a-z]{2,3}\b)", " dot "),
)
_ROMAN = re.compile(r"\b(?=[IVXL]{2})(XL|L?X{0,3})(IX|IV|V?I{0,3})\b")
_VALUES = {"IV": 4, "IX": 9, "XL": 40, "I": 1, "V": 5, "X": 10, "L": 50}


def with_spoken_signs(text: str) -> str:
    """Return a text with words for its signs: "C plus plus" for "C++", and "A T and T" for "AT&T"."""
    if text.isalnum() or (text.startswith("++") and text.endswith("++")):  # the second is a tag for noise
        return text
    for pattern, words in _SIGNS:
        text = re.sub(pattern, words, text)
    return text


def _numeral(match: re.Match[str]) -> str:
    return number_words(sum(_VALUES[part] for part in re.findall("IV|IX|XL|.", match[0]))) if match[0] else ""


def read_out(word: str) -> str:
    """Return a written word with words for its signs, its unit of measure or its Roman numeral."""
    return with_spoken_signs(_ROMAN.sub(_numeral, _UNIT.sub(lambda match: f" {_UNITS[match[1]]}", word)))
