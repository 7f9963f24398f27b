"""Praat's TextGrid files, in the long or the short text form."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrlab.core.errors import parsing, require
from asrlab.core.warnings import note, some
from asrlab.transcripts.annotations import spoken_words
from asrlab.transcripts.cues import Cue

# Praat reads only quoted texts and free-standing numbers. All else, and what follows a "!", is comment.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])(-?\d[\d.]*(?:[eE][-+]?\d+)?)(?![^\s!])')
# A tier's name may be joined to its speaker's, as in "Ann - words" or "words@Ann".
_NOT_WORDS = re.compile(
    r"(?i)(?:.*[ _-])?(?:phon(?:es?|emes?|etic|s)?|ipa|sampa|syll(?:ables?|s)?|tones?|tobi|breaks?"
    r"|stress|prosody|intonation|comments?|notes?|misc|events?|noises?|gestures?|pos|tags?|lemmas?|morph\w*|gloss\w*"
    r"|translations?|language|emotions?|silences?|vad|kan|mau|mas)(?:[@_ -].*)?"
)
_WORDS = re.compile(r"(?:(.*) - )?(?:(?i:words?)|ORT|ORT-MAU)")
_UNNAMED = re.compile(
    r"(?i)|text|orthograph(y|ic)|ortho|transcript(ion)?s?|sentences?|utterances?|phrases?|speech|default|tier ?\d*"
)
_ROUNDING_SECONDS = 0.02
_PAUSES = ("", "sil", "sp", "<eps>", "<p:>")


def _values(text: str) -> Iterator[tuple[int, str]]:
    line, at = 1, 0
    for match in _VALUE.finditer(text):
        line, at = line + text.count("\n", at, match.start()), match.start()
        if match[1] is not None or match[2]:
            yield line, match[2] or match[1].replace('""', '"')


def _tiers(text: str) -> Iterator[tuple[str, list[Cue] | None]]:
    """Yield each tier's name and labelled intervals. A tier of points has None."""
    values = list(_values(text))[::-1]

    def take(count: int) -> list[str]:
        return [values.pop()[1] for _ in range(count)]

    for _ in range(int(take(5)[-1])):
        kind, name, _, _, size = take(5)
        if kind != "IntervalTier":
            take(2 * int(size))
            yield name, None
            continue
        cues = []
        for _ in range(int(size)):
            line = values[-1][0]
            start, end, label = take(3)
            if label.strip() not in _PAUSES:
                cues.append(Cue(line, " ".join(label.split()), float(start), float(end)))
        yield name, cues


def _speaker_of(name: str) -> str | None:
    return None if _UNNAMED.fullmatch(name) else name


def _covers(cues: Sequence[Cue], others: Sequence[Cue]) -> bool:
    """Return whether nearly all of `others` lie within these intervals. Two speakers overlap only now and then."""
    starts = [cue.start for cue in cues]
    inside = 0
    for other in others:
        cue = cues[bisect.bisect_right(starts, other.start + _ROUNDING_SECONDS) - 1]
        inside += (
            cue.start - _ROUNDING_SECONDS <= other.start and (other.end or 0) <= (cue.end or 0) + _ROUNDING_SECONDS
        )
    return inside >= 0.9 * len(others)


def _transcript_tiers(path: Path, tiers: list[tuple[str, list[Cue]]]) -> list[tuple[str, list[Cue]]]:
    """Choose the tiers that hold what was said. Where their names and times do not decide, ask."""
    names = some([name for name, _ in tiers], 20)
    remedy = "Name those that hold the spoken words in corpus.tiers=[NAME] (--tiers outside recipes)."
    chosen = [(name, cues) for name, cues in tiers if not _NOT_WORDS.fullmatch(name) or _WORDS.fullmatch(name)]
    require(chosen or not tiers, f"{path}: none of its tiers ({names}) seems to be a transcript. {remedy}")
    # Single words are used only where no tier has the same speech as utterances.
    utterances = [cues for name, cues in chosen if not _WORDS.fullmatch(name) and any(" " in c.text for c in cues)]
    named = [cues for name, cues in chosen if _UNNAMED.fullmatch(name)]
    chosen = [
        (name, cues)
        for name, cues in chosen
        if not (_WORDS.fullmatch(name) and any(_covers(other, cues) for other in (*utterances, *named)))
    ]
    for (name, cues), (other_name, others) in itertools.permutations(chosen, 2):
        is_same_time = _covers(cues, others) and (_covers(others, cues) or len(others) >= 2 * len(cues) + 2)
        require(
            not is_same_time,
            f'{path}: its tiers "{name}" and "{other_name}" label the same speech. {remedy}',
        )
    return chosen


def read_textgrid(path: Path, text: str, wanted: Sequence[str] = ()) -> list[Cue]:
    """Read the `wanted` tiers, or those that are transcripts.

    A tier is a speaker, and an interval an utterance. A tier of single words is one utterance.
    """
    with parsing(path, "TextGrid in text form"):
        all_tiers = list(_tiers(text))
    tiers = [(name, cues) for name, cues in all_tiers if cues and (not wanted or name in wanted)]
    if wanted:
        names = [name for name, _ in all_tiers]
        require(set(wanted) & set(names), f"{path}: has none of corpus.tiers. Its tiers are: {some(names, 20)}.")
    else:
        tiers = _transcript_tiers(path, tiers)
        if unused := [name for name, _ in all_tiers if name not in dict(tiers)]:
            note(f"{path}: these tiers are not used (corpus.tiers chooses others): {some(unused)}.")
    chosen_cues = []
    for name, cues in tiers:
        if of_words := _WORDS.fullmatch(name):
            words = " ".join(cue.text for cue in cues)
            chosen_cues.append(cues[0]._replace(text=words, end=cues[-1].end, speaker=of_words[1]))
        else:
            chosen_cues += [cue._replace(speaker=_speaker_of(name)) for cue in cues]
    return spoken_words(path, chosen_cues)
