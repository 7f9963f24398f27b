"""One recording's sentences in the JSON of Vosk, Whisper, whisper.cpp or an OpenAI-compatible server."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from asrlab.asr.lists.sentences import NBest, Sentence, SentenceWord, in_turn

Fields = Mapping[str, Any]


def json_values(text: str) -> Iterator[Any]:
    """Yield the values that follow each other in a text, as Vosk prints them. A list stands for its items."""
    decoder, text = json.JSONDecoder(), text.strip()
    at = 0
    while at < len(text):
        value, at = decoder.raw_decode(text, at)
        yield from value if isinstance(value, list) else [value]
        while text[at : at + 1].isspace():
            at += 1


def _words(items: Sequence[Fields]) -> list[SentenceWord]:
    return [
        SentenceWord(item["word"], float(item["start"]), float(item["end"]), item.get("probability", item.get("conf")))
        for item in items
        if "start" in item and "end" in item
    ]


def _of_whisper_cpp(segments: Sequence[Fields]) -> Sentence:
    tokens = [
        SentenceWord(token["text"], token["offsets"]["from"] / 1000, token["offsets"]["to"] / 1000, token.get("p"))
        for segment in segments
        for token in segment.get("tokens", ())
        if "offsets" in token and not token["text"].startswith("[_")
    ]
    return Sentence("".join(segment["text"] for segment in segments), words=tokens)


def _of_whisper(fields: Fields) -> Sentence:
    segments = fields.get("segments") or ()
    words = fields.get("words") or [word for segment in segments for word in segment.get("words") or ()]
    # whisper.cpp's server breaks the lines of `text` even within words, so its segments are more exact.
    text = "".join(segment["text"] for segment in segments)
    is_spaced = all(segment["text"][:1].isspace() for segment in segments[1:]) or "\n" in fields.get("text", "\n")
    return Sentence(text if segments and is_spaced else fields["text"], words=_words(words))


def _of_one(fields: Fields) -> NBest:
    if "partial" in fields:
        return []
    if "alternatives" in fields:
        return [
            Sentence(a["text"], float(a["confidence"]), _words(a.get("result", ()))) for a in fields["alternatives"]
        ]
    if "transcription" in fields:
        return [_of_whisper_cpp(fields["transcription"])]
    if isinstance(fields.get("result"), list):
        return [Sentence(fields["text"], words=_words(fields["result"]))]
    return [_of_whisper(fields)]


def sentences_in(text: str) -> NBest:
    """Parse a recogniser's output for one recording. Anything else raises a `ValueError`."""
    try:
        return in_turn(list(map(_of_one, json_values(text))))
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"it lacks the fields of any known recogniser: {error}") from None
