"""Standard test sets read as they are published, and so do tables and files with what people put into them."""

import json
import subprocess
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from samples import asrlab, needs_ffmpeg, tone, write

from asrlab.audio.read import read_audio
from asrlab.corpus.reading import read_corpus
from asrlab.corpus.sources.options import CorpusSource
from asrlab.workspace.cache import Workspace


def clips(*seconds):
    files = [tone(Path(f"audio/dev/{i}.wav"), length) for i, length in enumerate(seconds)]
    return [{"bytes": file.read_bytes(), "path": file.name} for file in files]


def test_amis_clips_are_cut_already():
    columns = {"audio": clips(2, 1), "text": ["yes", "no"], "begin_time": [0.2, 700.0], "end_time": [2.2, 701.0]}
    pq.write_table(pa.table(columns), "test.parquet")
    assert [(u.start, u.seconds) for u in read_corpus("test.parquet").utterances] == [(0, 2), (0, 1)]


def test_in_fleurs_several_people_read_the_sentence_of_one_id():
    pq.write_table(
        pa.table({"id": [4, 4, 5], "audio": clips(1, 2, 1), "transcription": ["a", "a", "b"]}), "dev.parquet"
    )
    write(
        Path("dev.tsv"),
        "".join(
            f'{key}\t{i}.wav\t"{text.upper()}.\t{text}\t{text} |\t16000\tMALE\n'
            for i, (key, text) in enumerate(["4a", "4a", "5b"])
        ),
    )
    for name in ("dev.parquet", "dev.tsv"):
        assert read_corpus(name).references == {"4-0": "a", "4-1": "a", "5-2": "b"}


def test_a_supervision_that_lies_in_two_of_lhotses_windows_is_one_utterance():
    source = {"type": "file", "channels": [0], "source": str(tone(Path("r.wav"), 6))}
    recording = {"id": "r", "sources": [source], "sampling_rate": 16000, "duration": 6}
    supervision = {"id": "s", "recording_id": "r", "duration": 2.1, "channel": 0, "text": "hello"}
    cuts = [
        {
            "id": f"r{start}",
            "start": start,
            "duration": 3,
            "recording": recording,
            "supervisions": [{**supervision, "start": 2.2 - start}],
        }
        for start in (0, 3)
    ]
    (utterance,) = read_corpus(write(Path("cuts.jsonl"), "\n".join(map(json.dumps, cuts)))).utterances
    assert (utterance.start, utterance.seconds) == pytest.approx((2.2, 2.1))


def test_a_quoted_heading_and_a_very_long_cell_shift_no_column():
    tone(Path("a.wav"))
    text = "one two " * 20_000
    corpus = read_corpus(write(Path("list.csv"), f'audio,"take, day",text,speaker\na.wav,3,{text},bob\n'))
    assert (corpus.references, corpus.utterances[0].speaker) == ({"a": text.strip()}, "bob")


def test_a_speakers_name_works_as_it_is_typed():
    for name in "ab":
        tone(Path(f"{name}.wav"))
    write(Path("list.csv"), "audio,speaker\na.wav,Mary Ann\nb.wav,Bo\n")
    corpus = CorpusSource("list.csv", speakers=["Mary Ann"]).load(Workspace("workspace"), None)
    assert [utterance.id for utterance in corpus.utterances] == ["a"]


def test_a_recording_that_lost_its_end_is_unusable_with_its_transcript():
    whole = tone(Path("calls/a.wav"), 4).read_bytes()
    write(Path("calls/a.wav"), whole[: len(whole) // 2])
    assert read_corpus("calls").utterances[0].seconds == pytest.approx(2, abs=0.01)
    write(Path("calls/a.txt"), "all four seconds of words")
    assert "shorter than its header says" in asrlab("corpus", "check", "calls", code=2).err


@needs_ffmpeg
def test_of_several_sound_tracks_the_default_one_is_read():
    inputs = ["-f", "lavfi", "-t", "1", "-i", "anullsrc=r=16000:cl=mono", "-i", tone(Path("a.wav"), 1)]
    tracks = ["-map", "0", "-map", "1", "-disposition:a:0", "0", "-disposition:a:1", "default"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *tracks, "-c:a", "flac", "film.mkv"], check=True)
    assert read_audio(read_corpus("film.mkv").utterances[0].audio, 16000).max() > 8000
