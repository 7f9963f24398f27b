from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from asrlab.adaptation.folds import find_originals, split, split_pooled
from asrlab.audio.read import read_audio
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_untranscribed

TURN = 5 * 16000


@pytest.fixture
def voices(loaded):
    """Three real sentences, one after another, each on a track of its own."""
    tracks = np.zeros((3 * TURN, 3))
    for turn, samples in enumerate(loaded.samples[:3]):
        tracks[turn * TURN + 8000 :, turn][: len(samples)] = samples / 65536
    return tracks


def times_heard(samples):
    """For each transcribed channel, whether it holds each turn."""
    soundfile.write("a.wav", samples, 16000)
    corpus = read_untranscribed([Path("a.wav")], ReadOptions(channels="auto", speaker_by="file"))
    levels = [read_audio(utterance.audio, 16000).reshape(3, TURN).std(axis=1) for utterance in corpus.utterances]
    return (np.array(levels) > 25).astype(int).tolist()


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ([[1, 0], [0, 1], [1, 0]], [[1, 0, 1], [0, 1, 0]]),  # a call
        ([[1, 0.1], [0.1, 1], [1, 0.1]], [[1, 0, 1], [0, 1, 0]]),  # bleed
        ([[0.8, 0.2], [0.2, 0.8], [0, 0]], [[1, 0, 0], [0, 1, 0]]),  # panned far
        ([[0.6, 0.4], [0.4, 0.6], [0, 0]], [[1, 1, 0]]),  # panned a little
        ([[1, 0], [0, 1], [0.7, 0.7]], [[1, 1, 1]]),  # a third voice in the middle
        ([[1, -1]] * 3, [[1, 1, 1]]),  # opposite polarity
        ([[0, 1]] * 3, [[1, 1, 1]]),  # a silent channel
        ([[0.5, 0.5, 1, 0, 0, 0]] * 3, [[1, 1, 1]]),  # surround
        ([[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]], [[1, 0, 0], [0, 1, 0]]),  # two of a recorder's four tracks
        ([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]], [[1, 1, 1]]),  # the third voice on two tracks
    ],
)
def test_each_voice_is_heard_once(gains, expected, voices):
    assert times_heard(voices @ np.array(gains)) == expected


def test_bleed_through_a_room_is_muted_and_overlapping_speech_is_kept(voices):
    random = np.random.default_rng(0)
    room = np.r_[np.zeros(100), random.normal(size=1600) * np.exp(-np.arange(1600) / 400)]
    near = voices[:, :2] + np.c_[voices[:, 2], np.roll(voices[:, 1], TURN)]
    far = fftconvolve(near[:, ::-1], 0.08 * room[:, None] / np.linalg.norm(room), axes=0)[: len(near)]
    assert times_heard(near + far) == [[1, 0, 1], [0, 1, 1]]


def test_copies_of_the_same_speech_share_a_fold(loaded, english):
    random, front_end = np.random.default_rng(0), english.front_end
    copies = [0.3 * samples[random.integers(900) :] for samples in loaded.samples]
    copies = front_end.features([front_end.cepstra(copy + random.normal(0, 2, len(copy))) for copy in copies])
    first, second = (
        {f"{name}{i}": f for i, f in enumerate(group)} for name, group in (("a", loaded.features), ("b", copies))
    )
    assert len(set(find_originals(first).values())) == 10
    for folds in (split(first | second, 4), split_pooled([first, second], 4, find_originals(first | second))):
        assert len(folds) == 4 and all(f"b{key[1]}" in fold for fold in folds for key in fold)
