"""The concatenated minimum-permutation WER (cpWER) of meetings. MeetEval matches each recording's speakers."""

from __future__ import annotations

import importlib.util
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from asrlab.core.errors import parsing, require
from asrlab.core.warnings import counted, note, some
from asrlab.scoring.timed import is_ignored, outside
from asrlab.text.textfile import read_composed
from asrlab.transcripts.cues import Cue, seconds_of
from asrlab.transcripts.stm import read_stm

Words = dict[str, list[str]]
_MOST_SPEAKERS = 20  # MeetEval's limit
_UNMATCHED = "(unmatched)"


def _seglst_cue(number: int, segment: Mapping[str, object]) -> Cue:
    start, end = (seconds_of(str(segment.get(name, 0))) or 0.0 for name in ("start_time", "end_time"))
    return Cue(number, str(segment["words"]), start, end, str(segment["speaker"]), str(segment["session_id"]))


def read_meetings(path: Path, encoding: str | None) -> dict[str, list[Cue]]:
    """Read an STM file, or MeetEval's SegLST. Returns each recording's segments in the order of time."""
    text = read_composed(path, encoding)
    if text.lstrip().startswith("["):
        with parsing(path, "SegLST file, with session_id, speaker and words"):
            cues = [_seglst_cue(number, dict(segment)) for number, segment in enumerate(json.loads(text), 1)]
    else:
        cues = list(read_stm(path, text))
    recordings: dict[str, list[Cue]] = {}
    for cue in sorted(cues, key=lambda cue: cue.start):
        recordings.setdefault("_".join((cue.recording or "").split()), []).append(cue)
    for name, segments in recordings.items():
        count = len({cue.speaker for cue in segments})
        require(count <= _MOST_SPEAKERS, f"{path}: {name} has {count} speakers, and cpWER takes {_MOST_SPEAKERS}.")
    return recordings


def _by_speaker(cues: Sequence[Cue], words_of: Callable[[str], list[str]]) -> Words:
    words: Words = {}
    for cue in cues:
        words.setdefault("_".join((cue.speaker or "").split()), []).extend(words_of(cue.text))
    return words


def matched_speakers(
    references: Mapping[str, Sequence[Cue]],
    hypotheses: Mapping[str, Sequence[Cue]],
    words_of: Callable[[str], list[str]],
    path: Path,
) -> tuple[Words, Words, dict[str, str]]:
    """Return both sides' words by "RECORDING-SPEAKER", and the recording of each such id.

    Each recording also has an id without reference words, for the recognised speakers that match nobody.
    """
    require(importlib.util.find_spec("meeteval"), "--cpwer needs MeetEval. Run: pip install '.[meetings]'")
    from meeteval.wer import cp_word_error_rate

    strangers = [name for name in hypotheses if name not in references]
    require(not strangers, f"{path}: the references lack {some(strangers)}. Check that the files match.")
    if missing := [name for name in references if name not in hypotheses]:
        note(f"{path}: lacks {counted(missing, 'recording')}, which will count as deletions: {some(missing)}.", missing)
    reference_words, hypothesis_words, recordings = Words(), Words(), dict[str, str]()
    for name, cues in references.items():
        spoken = _by_speaker([cue for cue in cues if not is_ignored(cue)], words_of) or {"nobody": []}
        recognised = _by_speaker(outside(hypotheses.get(name, ()), list(filter(is_ignored, cues))), words_of)
        texts = ({speaker: " ".join(words) for speaker, words in side.items()} for side in (spoken, recognised))
        pairs = cp_word_error_rate(*texts, reference_sort=False, hypothesis_sort=False).assignment if recognised else ()
        for speaker in (*spoken, _UNMATCHED):
            reference_words[f"{name}-{speaker}"] = spoken.get(speaker, [])
            recordings[f"{name}-{speaker}"] = name
        for speaker, label in pairs:
            key = f"{name}-{_UNMATCHED if speaker is None else speaker}"
            hypothesis_words.setdefault(key, []).extend(recognised.get(label, ()))
    return reference_words, hypothesis_words, recordings
