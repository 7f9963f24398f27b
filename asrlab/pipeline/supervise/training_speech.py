"""Checking the corpus of `corpus.train`, and keeping it apart from the test speech."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from asrlab.audio.read import inspect_recording
from asrlab.core.errors import require
from asrlab.core.warnings import counted, note, some
from asrlab.corpus.model import Corpus, Utterance
from asrlab.pipeline.decode.features import Speaker, find_copies, speech_hash
from asrlab.scoring.wer import Scoring
from asrlab.workspace.context import RunContext

_OVERLAP_SECONDS = 0.5  # neighbouring utterances of a recording may overlap a little


def _is_caption(utterance: Utterance) -> bool:
    return Path(utterance.origin.rpartition(":")[0]).suffix.lower() in (".srt", ".vtt")


def transcribed_speech(corpus: Corpus, scoring: Scoring) -> Corpus:
    """Return the utterances that have words. A recording's subtitles, whose times are loose, become one text."""
    by_line = {key: [text] if "{" in text else text.split("\n") for key, text in corpus.references.items()}
    texts = {key: text for key, lines in by_line.items() if (text := "\n".join(map(scoring.plain, lines))).strip()}
    require(texts, "has no transcripts to learn from. Put a corrected .txt or .srt file beside each recording.")
    utterances, captions = list[Utterance](), defaultdict[object, list[Utterance]](list)
    for utterance in corpus.utterances:
        if utterance.id in texts:
            (captions[utterance.place] if _is_caption(utterance) else utterances).append(utterance)
    if lacking := [utterance.id for utterance in corpus.utterances if utterance.id not in texts]:
        note(f"{counted(lacking, 'utterance')} had no transcript to learn from: {some(lacking)}.", lacking)
    for cues in captions.values():
        first, *others = sorted(cues, key=lambda cue: cue.start)
        assert first.audio is not None
        audio = replace(first.audio, start=0.0, end=None)
        speaker = first.speaker if all(cue.speaker == first.speaker for cue in others) else first.place.recording
        utterances.append(replace(first, audio=audio, speaker=speaker, seconds=inspect_recording(audio).seconds))
        texts[first.id] = "\n".join(texts[cue.id] for cue in (first, *others))
    utterances.sort(key=lambda utterance: utterance.id)
    return Corpus(tuple(utterances), {utterance.id: texts[utterance.id] for utterance in utterances})


def _refuse(shared: Sequence[str]) -> None:
    require(
        not shared,
        f"the speech to recognise also has {len(shared):,} of its utterances: {some(shared)}. "
        "A system must not be tested on what it learnt from or was tuned on. Take them out of one of the two.",
    )


def _overlap(a: Utterance, b: Utterance) -> bool:
    if a.audio is None:  # it was matched by its features or its id
        return True
    channels = [utterance.audio.channel if utterance.audio else None for utterance in (a, b)]
    seconds = min(a.start + a.seconds, b.start + b.seconds) - max(a.start, b.start)
    return (None in channels or channels[0] == channels[1]) and seconds > min(
        _OVERLAP_SECONDS, a.seconds / 2, b.seconds / 2
    )


def require_other_recordings(train: Corpus, test: Corpus) -> None:
    """Refuse training speech that lies in the same stretch of the same file's contents as any test speech."""

    def recording(utterance: Utterance) -> str:
        if utterance.audio is None:
            return speech_hash([utterance])
        audio = replace(utterance.audio, start=0.0, end=None, channel=None, polarity=(), crosstalk=())
        return speech_hash([Utterance("", "", audio)])

    tested = defaultdict[str, list[Utterance]](list)
    for utterance in test.utterances:
        tested[recording(utterance)].append(utterance)
    _refuse([u.id for u in train.utterances if any(_overlap(u, other) for other in tested[recording(u)])])


def name_shared_speakers(train: Corpus, test: Corpus) -> None:
    if speakers := sorted(train.by_speaker().keys() & test.by_speaker().keys()):
        note(f"the test speakers include {len(speakers):,} of its speakers: {some(speakers)}.", speakers)


def require_other_speech(context: RunContext, train: Sequence[Speaker], test: Sequence[Speaker]) -> None:
    """Refuse training speech whose features show it to be a converted copy of test speech."""
    learnt = {f"train {key}": frames for speaker in train for key, frames in speaker.speech.items()}
    tested = {f"test {key}": frames for speaker in test for key, frames in speaker.speech.items()}
    originals = find_copies(context, learnt | tested)
    of_test = {originals[key] for key in tested}
    _refuse(sorted(key.removeprefix("train ") for key in learnt if originals[key] in of_test))
