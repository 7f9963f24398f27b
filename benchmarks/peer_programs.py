"""Other libraries as their users call them. The benchmarks time these as whole commands, so none imports asrlab.

A recogniser takes audio files, and prints a JSON list of their texts as its last line.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

_RATE = 16000


def by_transformers(name: str, beams: str, *recordings: str) -> list[str]:
    import soundfile
    import transformers
    from scipy.signal import resample_poly

    library: Any = transformers
    processor = library.WhisperProcessor.from_pretrained(name)
    model = library.WhisperForConditionalGeneration.from_pretrained(name)
    texts = []
    for path in recordings:
        channels, rate = soundfile.read(path, dtype="float32", always_2d=True)
        samples = resample_poly(channels.mean(axis=1), _RATE, rate)
        is_long = len(samples) > 30 * _RATE
        padding = {"truncation": False, "padding": "longest"} if is_long else {}
        inputs = processor(samples, sampling_rate=_RATE, return_tensors="pt", return_attention_mask=True, **padding)
        tokens = model.generate(**inputs, language="en", num_beams=int(beams), return_timestamps=is_long)
        texts.append(processor.batch_decode(tokens, skip_special_tokens=True)[0])
    return texts


def by_faster_whisper(folder: str, beams: str, *recordings: str) -> list[str]:
    """Recognise in int8, and with word times, which `asrlab transcribe` gives too."""
    from faster_whisper import WhisperModel

    model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=len(os.sched_getaffinity(0)))
    found = (model.transcribe(path, language="en", beam_size=int(beams), word_timestamps=True) for path in recordings)
    return ["".join(segment.text for segment in segments) for segments, _ in found]


def by_pocketsphinx(*recordings: str) -> list[str]:
    """Make one pass with the bundled model. The recordings must have its sample rate."""
    import soundfile
    from pocketsphinx import Decoder

    decoder, texts = Decoder(loglevel="FATAL"), []
    for path in recordings:
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        texts.append(decoder.hyp().hypstr if decoder.hyp() else "")
    return texts


def by_jiwer(*files: str) -> float:
    """Return the WER of two files of `id words` lines."""
    import jiwer

    references, hypotheses = (
        dict(line.partition(" ")[::2] for line in Path(file).read_text().splitlines()) for file in files
    )
    return float(jiwer.wer(list(references.values()), [hypotheses[key] for key in references]))


def by_kenlm(arpa: str, text: str) -> float:
    """Return the perplexity without the unknown words."""
    import kenlm

    model, sentences = kenlm.Model(arpa), Path(text).read_text().splitlines()
    logs = [log for sentence in sentences for log, _, is_unknown in model.full_scores(sentence) if not is_unknown]
    return float(10 ** (-sum(logs) / len(logs)))


if __name__ == "__main__":
    print(json.dumps(globals()[f"by_{sys.argv[1]}"](*sys.argv[2:])))
