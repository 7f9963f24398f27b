"""Plain Whisper, through transformers' `generate` or through faster-whisper. benchmarks/whisper.py times this."""

import argparse
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrlab.api import read_corpus
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array

_RATE = 16000


def by_transformers(name: str, beams: int, recordings: Iterator[Array]) -> Iterator[str]:
    import transformers

    library: Any = transformers
    processor = library.WhisperProcessor.from_pretrained(name)
    model = library.WhisperForConditionalGeneration.from_pretrained(name)
    for samples in recordings:
        is_long = len(samples) > 30 * _RATE
        padding = {"truncation": False, "padding": "longest"} if is_long else {}
        inputs = processor(samples, sampling_rate=_RATE, return_tensors="pt", return_attention_mask=True, **padding)
        tokens = model.generate(**inputs, language="en", num_beams=beams, return_timestamps=is_long)
        yield processor.batch_decode(tokens, skip_special_tokens=True)[0]


def by_faster_whisper(folder: str, beams: int, recordings: Iterator[Array]) -> Iterator[str]:
    from faster_whisper import WhisperModel

    model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=os.cpu_count())
    for samples in recordings:
        segments, _ = model.transcribe(samples, language="en", beam_size=beams)
        yield "".join(segment.text for segment in segments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=("transformers", "faster-whisper"))
    parser.add_argument("checkpoint")
    parser.add_argument("beams", type=int)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    utterances = read_corpus(options.corpus).utterances
    recordings = ((read_audio(u.audio, _RATE) / 32768).astype("float32") for u in utterances if u.audio)
    recognise = by_transformers if options.peer == "transformers" else by_faster_whisper
    texts = recognise(options.checkpoint, options.beams, recordings)
    options.output.write_text(json.dumps({u.id: text for u, text in zip(utterances, texts, strict=True)}))


if __name__ == "__main__":
    main()
