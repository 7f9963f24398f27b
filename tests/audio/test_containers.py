"""Files that the ffmpeg program wrote, whole or as accidents leave them."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import needs_ffmpeg, tone, write

from asrlab.audio import ffmpeg
from asrlab.audio.read import read_audio
from asrlab.audio.source import Audio
from asrlab.core.errors import InputError
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_corpus, read_untranscribed
from asrlab.workspace.cache import Workspace

pytestmark = needs_ffmpeg
FORMATS = [
    *(("mkv", codec) for codec in ("aac", "flac", "libopus", "libvorbis", "ac3", "pcm_s16le")),
    *(("mp4", "aac"), ("mov", "alac"), ("ts", "aac"), ("ts", "mp2"), ("ts", "ac3"), ("wmv", "wmav2")),
]


def convert(*arguments):
    return subprocess.run(
        ["ffmpeg", "-nostdin", "-v", "error", "-y", *arguments], check=True, capture_output=True
    ).stdout


def beeps(path, times, seconds, rate=48000):
    clock = np.arange(seconds * rate) / rate
    sounding = np.any([(start <= clock) & (clock < start + 0.4) for start in times], axis=0)
    soundfile.write(path, 0.4 * np.sin(2 * np.pi * 700 * clock) * sounding, rate)


def onsets(audio):
    level = np.abs(read_audio(audio, 16000))
    loud = level[: len(level) // 80 * 80].reshape(-1, 80).max(axis=1) > level.max() / 2
    return (audio.start + np.flatnonzero(np.diff(loud.astype(int), prepend=0) == 1) / 200).tolist()


@pytest.mark.parametrize("seed", range(24))
def test_a_tone_is_found_at_the_time_at_which_it_plays(seed, capfd):
    random = np.random.default_rng(seed)
    suffix, codec = FORMATS[seed % len(FORMATS)]
    offset = random.choice([0, round(random.uniform(0.3, 4), 2)])
    gap = random.choice([0, round(random.uniform(0.3, 4), 2)]) if suffix in ("mkv", "ts") else 0
    layouts = ["mono|c0=c0", "stereo|c0=c0|c1=0.5*c0", "stereo|c0=c0|c1=-1*c0", "5.1|FC=c0|FL=0.3*c0"]
    layout = random.choice(layouts[:3] if codec in ("mp2", "wmav2") else layouts)
    first, second = round(random.uniform(0.3, 1), 2), round(random.uniform(2.6, 3.2), 2)
    beeps("in.wav", [first, second], 4)
    picture = ["-f", "lavfi", "-i", f"color=s=32x32:r=25:d={4 + offset + gap}"]
    filters = f"pan={layout},asetpts='PTS+gte(T,{2 + offset})*{gap}/TB'"
    convert(
        *picture, "-itsoffset", str(offset), "-i", "in.wav", "-af", filters, "-c:a", codec, "-bf", "0", f"a.{suffix}"
    )

    (utterance,) = read_corpus(f"a.{suffix}").utterances
    expected = [offset + first, offset + gap + second]
    assert onsets(utterance.audio) == pytest.approx(expected, abs=0.06)
    later = Audio(utterance.audio.source, expected[1] - 0.3, polarity=utterance.audio.polarity)
    assert onsets(later) == pytest.approx(onsets(utterance.audio)[1:], abs=0.006)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["mp3", "ogg", "opus", "wav", "flac", "aiff", "m4a", "webm", "ts", "aac"])
def test_joined_files_are_read_whole_even_when_their_rates_differ(suffix, capfd):
    beeps("one.wav", [0.5], 2)
    beeps("two.wav", [1.0], 3, rate=16000)
    for name in ("one", "two"):
        convert("-i", f"{name}.wav", f"part-{name}.{suffix}")
    corpus = read_corpus(write(Path("both"), b"".join(Path(f"part-{n}.{suffix}").read_bytes() for n in ("one", "two"))))
    assert onsets(corpus.utterances[0].audio) == pytest.approx([0.5, 3.0], abs=0.2)
    assert suffix in ("ts", "aac") or "that decode are used" in corpus.warnings[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("stated_bytes", [0, 32000])
def test_a_wav_header_that_was_not_kept_up_hides_nothing(stated_bytes):
    beeps("a.wav", [0.5, 3], 4, rate=16000)
    data = bytearray(Path("a.wav").read_bytes())
    data[4:8], data[40:44] = (36 + stated_bytes).to_bytes(4, "little"), stated_bytes.to_bytes(4, "little")
    corpus = read_corpus(write(Path("a.wav"), bytes(data)))
    assert onsets(corpus.utterances[0].audio) == pytest.approx([0.5, 3], abs=0.01)
    assert "a.wav holds more than its header says" in corpus.warnings[0]


@pytest.mark.parametrize("kind", ["flac", "wav", "webm"])
def test_a_piped_file_is_read_whole(kind):
    beeps("in.wav", [0.5, 3], 4)
    corpus = read_corpus(write(Path(f"a.{kind}"), convert("-i", "in.wav", "-f", kind, "-")))
    assert onsets(corpus.utterances[0].audio) == pytest.approx([0.5, 3], abs=0.02)


@pytest.mark.parametrize("suffix", ["mp3", "mkv", "flac", "m4a", "ogg", "opus", "wma", "wav"])
def test_only_a_cut_file_gets_a_warning(suffix):
    soundfile.write("in.wav", np.random.default_rng(0).normal(0, 0.1, 6 * 16000), 16000)
    convert("-i", "in.wav", "-metadata", f"comment={'x' * 3000}", "-movflags", "faststart", f"a.{suffix}")
    assert not any("decode" in warning for warning in read_corpus(f"a.{suffix}").warnings)
    data = Path(f"a.{suffix}").read_bytes()
    corpus = read_corpus(write(Path(f"b.{suffix}"), data[: len(data) * 2 // 3]))
    assert 2 < corpus.utterances[0].seconds < 4.6
    assert suffix in ("ogg", "opus", "wma") or "is shorter than its header says" in corpus.warnings[0]


def test_a_long_file_is_decoded_once_and_its_copy_goes_with_the_run(monkeypatch):
    convert("-f", "lavfi", "-i", "sine=d=60:r=48000", "long.m4a")
    calls, decode = [], ffmpeg.decode
    monkeypatch.setattr(ffmpeg, "decode", lambda *arguments: calls.append(1) or decode(*arguments))
    with Workspace("workspace").in_use():
        read_corpus("long.m4a")
        assert [len(read_audio(Audio("long.m4a", start, start + 1), 16000)) for start in (0, 30)] == [16000] * 2
        assert list(Path("workspace").rglob("*.samples"))
    assert len(calls) == 1 and not list(Path("workspace").rglob("*.samples"))


def test_a_playlist_leads_to_no_other_file():
    tone(Path("a.wav"))
    with pytest.raises(InputError, match="not readable audio"):
        read_corpus(write(Path("list.mp4"), "ffconcat version 1.0\nfile a.wav\n"))


def test_every_file_in_a_folder_is_used_or_named():
    convert("-i", tone(Path("card/a.wav")), "-f", "ipod", "card/book.m4b", "-c:a", "aac", "-f", "mpegts", "card/CLIP")
    tone(Path("elsewhere/far.wav"))
    Path(os.fsdecode(b"card/caf\xe9.wav")).write_bytes(Path("card/a.wav").read_bytes())
    write(Path("card/code.ts"), "let x = 1\n")
    write(Path("card/noise.bin"), np.random.default_rng(0).bytes(200_000))
    convert("-f", "lavfi", "-i", "color=s=32x32", "-frames:v", "1", "card/cover.jpg")
    for name, target in {"loop": ".", "linked": "../elsewhere", "again.wav": "a.wav", "broken": "nowhere"}.items():
        Path("card", name).symlink_to(target)
    corpus = read_untranscribed([Path("card")], ReadOptions(speaker_by="file"))
    assert [utterance.id for utterance in corpus.utterances] == ["CLIP", "a", "book", "caf%E9", "far"]
    assert all(
        name in " ".join(corpus.warnings) for name in ("code.ts", "noise.bin", "cover.jpg", "again.wav", "broken")
    )
