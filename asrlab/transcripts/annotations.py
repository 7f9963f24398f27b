"""Taking out of a transcript what nobody said: speaker labels, sound marks and repeated caption lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from asrlab.core.warnings import counted, note, some
from asrlab.transcripts.cues import Cue

_SOUNDS = (
    r"laugh\w*|chuckl\w*|giggl\w*|applau\w*|clap\w*|cheer\w*|music\w*|sing(?:s|ing)|cough\w*|sigh(?:s|ing)?|sneez\w*"
    r"|noises?|silence|pause|inaudible|unintelligible|indistinct\w*|cross-?talk|overlap\w*|breath\w*|throat|gasp\w*"
    r"|ring(?:s|ing)|beep\w*|static|crying|sob(?:s|bing)|groan\w*|whisper\w*|mumbl\w*|knock\w*|slams?|footsteps"
)
_KNOWN_SOUND = rf"(?:\w+ ){{0,3}}(?i:{_SOUNDS})(?: [\w:]+){{0,3}}"
_SOUND_MARK = re.compile(rf"\[[^\[\]\n]{{1,80}}\]|\({_KNOWN_SOUND}\)|\*{_KNOWN_SOUND}\*|[♩-♬]+")
# In captions, other round brackets may hold an aside that was spoken, or a sound that is not known here.
_ASIDE = re.compile(r"[(（]([^()（）{}\n]{1,200})[)）]")
_CHANNEL = re.compile(r"\[(\d{1,2})\] +")
_NAME = r"[^\W\d_][\w'’.-]{0,24}(?:,? [\w'’.#-]{1,24}){0,3}"
_LABEL = re.compile(rf"\[?({_NAME})\]?(?: ?\([^()]{{1,40}}\))? ?(?::(?:\s+|$)|：)")
_TURN_MARK = re.compile(r"(?:>>+|[-–—](?!\d))\s*")
_USUAL_LABEL = re.compile(r"(?i)(?:speaker|spk|s)[ _]?\w?\d*|interviewe[re]|narrator|moderator|host|q|a")
_NAME_PARTICLES = ("de", "der", "van", "von", "da", "del", "al", "bin", "la", "le")
_ROLLING_SHARE = 0.5


def _label_of(line: str) -> re.Match[str] | None:
    match = _LABEL.match(line)
    if match is None or _USUAL_LABEL.fullmatch(match[1]):
        return match
    return match if all(word in _NAME_PARTICLES or not word[0].islower() for word in match[1].split()) else None


def _speaker_labels(lines: Sequence[str]) -> set[str]:
    """Return the names that label turns. One "Note:" or "Warning:" among many lines is a spoken word."""
    matches = [(match, line) for line in lines if (match := _label_of(line))]
    counts = Counter(match[1] for match, _ in matches)
    if len(matches) > 1 and (max(counts.values()) > 1 or 2 * len(matches) >= len(lines) or len(counts) > 2):
        return set(counts)
    return {
        match[1]
        for match, line in matches
        if _USUAL_LABEL.fullmatch(match[1])
        or (match[1].isupper() and not line.isupper())
        or (" " in match[1] and line is lines[0] and not line.isupper())
    }


def without_rolling(path: Path, cues: Sequence[Cue]) -> list[Cue]:
    """Keep each line once, where every caption starts with the end of the caption before it."""
    kept, shown, repeats = list[Cue](), list[str](), 0
    for cue in cues:
        lines = cue.text.split("\n")
        words, before = cue.text.split(), " ".join(shown).split()
        # Captions roll by whole lines, or grow word by word.
        overlaps = (" ".join(shown[first:]).split() for first in range(len(shown)))
        repeated = next((len(overlap) for overlap in overlaps if words[: len(overlap)] == overlap), 0)
        is_next = bool(kept) and cue.start - (kept[-1].end or 0) < 1
        shown = list(lines) if words else shown
        if not (is_next and repeated and before):
            kept.append(cue)
            continue
        repeats += len(words) > repeated
        while lines and len(lines[0].split()) <= repeated:
            repeated -= len(lines.pop(0).split())
        if lines:
            kept.append(cue._replace(text="\n".join([" ".join(lines[0].split()[repeated:]), *lines[1:]])))
        else:
            kept[-1] = kept[-1]._replace(end=cue.end)
    if not repeats or repeats < _ROLLING_SHARE * (len(kept) - 1):
        return list(cues)
    count = sum(len(cue.text.split()) for cue in cues) - sum(len(cue.text.split()) for cue in kept)
    note(f"{path}: its captions roll, so {counted(count, 'repeated word')} will be taken out.")
    return kept


def spoken_words(path: Path, cues: Sequence[Cue], are_captions: bool = False) -> list[Cue]:
    """Return the cues with only their spoken words, a caption's on one line.

    A label names the speaker until the next label. `[1]` or `[2]` before a cue is its channel, as asrlab writes it.
    """

    def bare(line: str) -> str:
        for mark in (_CHANNEL, _TURN_MARK):
            line = line[match.end() :] if (match := mark.match(line)) else line
        return line

    labels = _speaker_labels([bare(line) for cue in cues for line in cue.text.split("\n") if line])
    cleaned, label_count, sounds, speaker = [], 0, list[str](), None
    for cue in cues:
        lines, speakers = [], set()
        for line in cue.text.split("\n"):
            has_new_turn, line = line.startswith(">>"), bare(line)
            if (label := _label_of(line)) and label[1] in labels:
                speaker, line, label_count = label[1], line[label.end() :], label_count + 1
            elif has_new_turn:
                speaker = None
            lines.append(line.replace(">>", " "))
            speakers.add(speaker)
        sounds += _SOUND_MARK.findall(" ".join(lines))
        spoken = _SOUND_MARK.sub(" ", (" " if are_captions else "\n").join(lines))
        text = "\n".join(" ".join(line.split()) for line in spoken.split("\n") if line.strip())
        if are_captions:
            text = _ASIDE.sub(lambda aside: f"{{ {aside[1].replace('/', ' ')} / @ }}", text)
        channel = _CHANNEL.match(cue.text)
        cleaned.append(
            cue._replace(
                text=text if any(map(str.isalnum, text)) else "",
                speaker=cue.speaker or (speaker if len(speakers) == 1 else None),
                channel=cue.channel or (channel[1] if channel else None),
            )
        )
    if label_count:
        note(f"{path}: {counted(label_count, 'speaker label')} will not be scored: {some(sorted(labels))}.")
    if sounds:
        note(f"{path}: {counted(sounds, 'sound mark')} will not be scored: {some(list(dict.fromkeys(sounds)))}.")
    return cleaned
