"""Making a message agree with a count of one, so that each message need be written only in the plural."""

from __future__ import annotations

import re

_SINGULARS = {
    "are": "is",
    "were": "was",
    "have": "has",
    "do": "does",
    "they": "it",
    "them": "it",
    "their": "its",
    **{verb: f"{verb}s" for verb in ("hold", "lead", "keep", "last", "repeat", "differ")},
    "entries": "entry",
    "queries": "query",
    "stretches": "stretch",
}
# A count opens a message or follows a colon. Its clause ends before any list of the user's own names.
_QUALIFIERS = "speaker|sound|clock|longer|repeated|reference"
_COUNT_OF_ONE = re.compile(rf"(?:^|(?<=: ))1 (of (?:\S+ ){{1,3}}?)?((?:(?:{_QUALIFIERS}) )?)([a-z]{{3,}}s)\b([^:;\"]*)")


def _singular(match: re.Match[str]) -> str:
    share, adjective, noun, rest = match[1] or "", match[2], match[3], match[4]
    noun = noun if share else _SINGULARS.get(noun, noun.removesuffix("s"))
    # Only the verbs of the main clauses belong to the count.
    rest = re.sub(
        r"(^ |, and |, so |\. )(?:([Tt]hey|their) )?([a-z]+)\b",
        lambda clause: _singular_clause(*clause.groups()),
        rest,
    )
    return f"1 {share}{adjective}{noun}{rest}"


def _singular_clause(opening: str, pronoun: str | None, word: str) -> str:
    if pronoun == "their":
        return f"{opening}its {word}"
    subject = {"they": "it ", "They": "It "}.get(pronoun or "", "")
    return f"{opening}{subject}{_SINGULARS.get(word, word)}"


def counted(count: int, plural: str) -> str:
    """Return a count with its noun, for the middle of a sentence: "1 speaker", or "2,000 speakers"."""
    return in_agreement(f"{count:,} {plural}")


def in_agreement(message: str) -> str:
    """Turn "1 utterances are short" into "1 utterance is short"."""
    return _COUNT_OF_ONE.sub(_singular, re.sub(r"^1 of 1 (?=[a-z]+s )", "1 ", message))
