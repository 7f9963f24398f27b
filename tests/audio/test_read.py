from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import tone, write

from asrlab.audio.read import read_audio
from asrlab.audio.source import Audio
from asrlab.core.errors import InputError
from asrlab.corpus.reading import read_corpus

WAVE = 8192 * np.sin(2 * np.pi * 440 * np.arange(8000) / 16000)


@pytest.mark.parametrize(
    "options",
    [
        *({"rate": rate} for rate in (8000, 11025, 22050, 44100, 48000)),
        {"channels": 2},
        *({"subtype": subtype} for subtype in ("PCM_24", "FLOAT", "ULAW")),
        *({"format": kind} for kind in ("NIST", "FLAC")),
    ],
    ids=str,
)
def test_every_format_gives_the_same_samples(options):
    samples = read_audio(Audio(str(tone(Path("a.wav"), **options))), 16000)
    assert abs(len(samples) - len(WAVE)) <= 1
    np.testing.assert_allclose(samples[200:7800], WAVE[200:7800], atol=300 if "ULAW" in options.values() else 30)


def test_a_stretch_of_one_channel():
    soundfile.write("a.wav", np.column_stack([0 * WAVE, WAVE / 32768]), 16000)
    np.testing.assert_allclose(read_audio(Audio("a.wav", 0.1, 0.2, channel=1), 16000), WAVE[1600:3200], atol=1)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "NIST"])
def test_what_is_left_of_a_cut_file_is_used_with_a_warning(kind):
    data = tone(Path("a.wav"), 4, format=kind).read_bytes()
    corpus = read_corpus(write(Path("a.wav"), data[: len(data) // 2]))
    assert corpus.utterances[0].seconds == pytest.approx(2, abs=0.4)
    assert "a.wav is shorter than its header says" in corpus.warnings[0]


def test_samples_that_are_not_numbers_are_refused():
    soundfile.write("a.wav", np.full(800, np.nan), 16000, "FLOAT")
    with pytest.raises(InputError, match="not numbers"):
        read_audio(Audio("a.wav"), 16000)
