import datetime
import gzip
import json
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
import soundfile
from samples import asrlab, needs_ffmpeg, tone, write

from asrlab.audio.read import read_audio
from asrlab.audio.source import Audio
from asrlab.core.errors import InputError
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_corpus, read_untranscribed
from asrlab.transcripts.cues import seconds_of

TWO = [("ann", 0.5, 1.0, "Café, anyone?"), ("bob", 2.0, 1.5, 'Say "no"')]
SAVED = {
    "plain": lambda text: text.encode(),
    "notepad": lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
    "unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "ansi": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
}
SRT = (
    "1\n00:00:00,500 --> 00:00:01,500\n<i>Café,</i>\nanyone?\n\n"
    '2\n00:00:02,000 --> 00:00:03,500 X1:10\n{\\an8}Say "no"\n'
)
VTT = (
    "WEBVTT - talk\n\nNOTE not spoken\n\nfirst\n00:00.500 --> 00:01.500 align:start\n<v.loud ann>Café, anyone?</v>\n\n"
    "NOTE nor this\n\n00:00:02.000 --> 00:00:03.500\n<v bob>Say <00:00:02.500><c>&quot;no&quot;</c>\n"
)
STM = (
    ';; LABEL "O" "Overall"\ntalk A ann 0.5 1.5 <o,f0,female> Café, anyone?\n'
    'talk A inter_segment_gap 1.5 2 <o,,unknown> ignore_time_segment_in_scoring\ntalk A bob 2 3.5 Say "no"\n'
)
LONG_GRID = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = 0
xmax = 4
tiers? <exists>
size = 3
item []:
    item [1]:
        class = "IntervalTier"
        name = "ann"
        xmin = 0
        xmax = 4
        intervals: size = 2
        intervals [1]:
            xmin = 0
            xmax = 0.5
            text = ""
        intervals [2]:
            xmin = 0.5
            xmax = 1.5 ! not 3
            text = "Café,
anyone?"
    item [2]:
        class = "TextTier"
        name = "bell"
        xmin = 0
        xmax = 4
        points: size = 1
        points [1]:
            number = 0.9
            mark = "ding"
    item [3]:
        class = "IntervalTier"
        name = "bob"
        xmin = 0
        xmax = 4
        intervals: size = 1
        intervals [1]:
            xmin = 2
            xmax = 3.5
            text = "Say ""no\"""
"""
GRID_HEAD = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n4\n<exists>\n'
SHORT_GRID = (
    f'{GRID_HEAD}3\n"IntervalTier"\n"ann - words"\n0\n4\n2\n0.5\n1\n"Café,"\n1\n1.5\n"anyone?"\n'
    '"IntervalTier"\n"ann - phones"\n0\n4\n1\n0.5\n1\n"K"\n'
    '"IntervalTier"\n"bob - words"\n0\n4\n1\n2\n3.5\n"Say ""no"""\n'
)
RECORDING = {"id": "talk", "sources": [{"type": "file", "channels": [0], "source": "d/talk.wav"}], "duration": 4.0}


def supervisions(offset=0.0):
    shared = {"recording_id": "talk", "channel": 0}
    return [
        {"id": who, "start": start - offset, "duration": seconds, "text": said, "speaker": who, **shared}
        for who, start, seconds, said in TWO
    ]


def json_lines(items):
    return "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in items)


CUT = {
    "id": "c",
    "start": 0.25,
    "duration": 3.5,
    "channel": 0,
    "supervisions": supervisions(0.25),
    "recording": RECORDING,
}
TIMED = {
    "talk.vtt": VTT,
    "all.stm": STM,
    "talk.TextGrid": LONG_GRID,
    "talk.textgrid": SHORT_GRID,
    "cuts.jsonl": json_lines([{**CUT, "type": "MonoCut"}]),
    "cuts.json": json.dumps([CUT], indent=2, ensure_ascii=False),
    "clock.csv": "file;start;end;speaker;text\n"
    'talk.wav;0:00,5;00:00:01.5;ann;Café, anyone?\ntalk.wav;2;0:03.5;bob;"Say ""no"""',
    "speechbrain.csv": "ID, duration, wav, start, stop, spk_id, wrd\n"
    'a, 4.0, $data_root/talk.wav, 8000, 24000, ann, "Café, anyone?"\nb, 4.0, talk.wav, 32000, 56000, bob, "Say ""no"""',
    "speechbrain.json": json.dumps(
        {
            who: {
                "wav": {"file": "{data_root}/talk.wav", "start": start * 16000, "stop": (start + seconds) * 16000},
                "spk_id": who,
                "words": said,
            }
            for who, start, seconds, said in TWO
        },
        indent=2,
        ensure_ascii=False,
    ),
}


def summary(path, **options):
    corpus = read_corpus(path, ReadOptions(**options))
    return sorted((u.speaker, u.start, round(u.seconds, 3), corpus.references.get(u.id)) for u in corpus.utterances)


@pytest.fixture
def talk():
    return tone(Path("d/talk.wav"), 4)


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", TIMED)
def test_speakers_times_and_words(name, saved, talk):
    path = write(Path("d", name), SAVED[saved](TIMED[name]))
    assert summary(path) == TWO
    if not name.endswith(("csv", "brain.json")):
        assert summary("d") == TWO


@pytest.mark.parametrize("saved", SAVED)
def test_subtitles_without_voices_are_the_recordings_own_speaker(saved, talk):
    write(Path("d/talk.en.srt"), SAVED[saved](SRT))
    assert summary("d") == summary(talk) == [("talk", *row[1:]) for row in TWO]


def test_lhotse_recordings_with_and_without_supervisions(talk):
    write(Path("m/x_recordings_dev.jsonl.gz"), gzip.compress(json_lines([RECORDING]).encode()))
    assert summary("m") == [("talk", 0, 4, None)]
    write(Path("m/x_supervisions_dev.jsonl.gz"), gzip.compress(json_lines(supervisions()).encode()))
    assert summary("m") == summary("m/x_recordings_dev.jsonl.gz") == TWO


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transforms": [{"name": "Speed"}]}, "changed by Speed"),
        ({"sources": [{"type": "url", "channels": [0], "source": "x"}]}, 'type "url"'),
        ({"sources": [{"type": "command", "channels": [0], "source": "touch ran"}]}, "allow_commands"),
        ({"sources": 3}, "not an entry that Lhotse writes"),
    ],
)
def test_lhotse_audio_that_is_not_a_plain_file_is_refused(change, message, talk):
    with pytest.raises(InputError, match=f"cuts.jsonl:1: .*{message}"):
        read_corpus(write(Path("cuts.jsonl"), json_lines([{**CUT, "recording": RECORDING | change}])))
    assert not Path("ran").exists()


def test_a_spreadsheet_with_a_title_number_ids_and_time_cells(talk):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Calls")
    for row in (
        ["My calls"],
        [],
        ["ID", "Audio", "Speaker", "Start", "End", "Text"],
        [1, "talk.wav", "ann", 0.5, datetime.time(0, 0, 1, 500000), "Café,\nanyone?"],
        [2, "talk.wav", "bob", datetime.timedelta(seconds=2), "0:03.5", 'Say "no"'],
    ):
        sheet.append(row)
    book.save("d/calls.xlsx")
    assert summary("d/calls.xlsx") == TWO and list(read_corpus("d/calls.xlsx").references) == ["1", "2"]
    with pytest.raises(InputError, match="not a readable spreadsheet"):
        read_corpus(write(Path("d/cut.xlsx"), Path("d/calls.xlsx").read_bytes()[:900]))


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(
    ("name", "content", "speakers", "audio"),
    [
        ("test.tsv", 'client_id\tpath\tsentence\tup_votes\nx\ta.wav\t"Café\t2\ny\tb.wav\tSay "no"\t2\n', "xy", "clips"),
        ("metadata.csv", 'a|"Café|"Café\nb|Say 0|Say "no"\n', ["speaker"] * 2, "wavs"),
        ("test/metadata.csv", 'file_name,transcription\na.wav,"""Café"\nb.wav,"Say ""no"""\n', ["speaker"] * 2, "test"),
        (
            "words.mlf",
            '#!MLF!#\n"*/a.lab"\n\\"Caf\\303\\251\n.\n"*/b.rec"\n0 9 sil -3.5 sil\n9 20 s -1.0 Say\n20 30 ey -2.0\n'
            "30 40 n -1.5 '\"no\"'\n///\nother\n.\n",
            ["x"] * 2,
            "x",
        ),
    ],
)
def test_layouts_of_clips(name, content, speakers, audio, saved):
    tone(Path("d", audio, "a.wav"), 1)
    tone(Path("d", audio, "b.wav"), 2)
    path = write(Path("d", name), SAVED[saved](content))
    assert summary(path) == summary("d") == [(speakers[0], 0, 1, '"Café'), (speakers[1], 0, 2, 'Say "no"')]


def test_parquet_with_the_audio_inside():
    sounds = [tone(Path(f"{seconds}.flac"), seconds) for seconds in (1, 2, 3)]
    expected = read_audio(Audio(str(sounds[2])), 16000)
    rows = [
        {"file": "/gone.flac", "audio": {"bytes": own.read_bytes(), "path": own.name}, "text": text, "speaker_id": 7}
        for own, text in zip(sounds, ["one", None, "three"], strict=True)
    ]
    for sound in sounds:
        sound.unlink()
    Path("d").mkdir()
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), "d/test-00000-of-00001.parquet", row_group_size=2)
    assert summary("d") == [("7", 0, 1, "one"), ("7", 0, 2, None), ("7", 0, 3, "three")]
    assert np.array_equal(read_audio(read_corpus("d").utterances[2].audio, 16000), expected)
    write(Path("d/train-00000-of-00001.parquet"), b"PAR1")
    with pytest.raises(InputError, match=r"several splits: test\*, train\*"):
        read_corpus("d")
    with pytest.raises(InputError, match="not a valid Parquet file"):
        read_corpus("d/train-00000-of-00001.parquet")


def test_a_folder_of_audio_with_some_transcripts():
    for name in ("ann/1.wav", "ann/2.flac", "bob/1.wav", ".hidden/3.wav"):
        tone(Path("d", name), 1)
    tone(Path("d/my lecture.wav"), 61, 8000)
    write(Path("d/ann/1.txt"), "good\r\nday\r\n")
    write(Path("d/bob/1.lab"), "hello")
    write(Path("d/README.txt"), "about")
    expected = [("ann", "good\nday"), ("ann", None), ("bob", "hello"), ("my_lecture", None)]
    corpus = read_corpus("d")
    assert {(u.speaker, corpus.references.get(u.id)) for u in corpus.utterances} == set(expected)
    assert [u.id for u in corpus.utterances] == ["2", "ann-1", "bob-1", "my_lecture"]
    assert "README.txt" in corpus.warnings[0] and "2 utterances had no transcript" in corpus.warnings[-1]
    assert len(read_corpus("d", ReadOptions(speaker_by="file")).by_speaker()) == 4
    assert asrlab("corpus", "check", "d", "--json").json()["words"] == 3


def test_recordings_may_lie_elsewhere(talk):
    stm = write(Path("far/stm/all.stm"), STM)
    with pytest.raises(InputError, match=r'all.stm:2: no recording is named "talk".*corpus\.audio'):
        read_corpus(stm)
    assert summary(stm, audio="d") == TWO
    assert summary(write(Path("m.csv"), "audio\nC:\\old\\talk.wav\n"), audio="d") == [("speaker", 0, 4, None)]
    Path("d").rename("far/sph")
    assert summary("far/stm") == summary("far") == TWO


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("talk.srt", "1\n00:00:61,000 --> 00:00:02,000\nhi\n", ":2: expected times"),
        ("talk.srt", "1\n00:00:03,000 --> 00:00:02,000\nhi\n", ":2: .*must end after"),
        ("talk.srt", "1\n00:00:03,000 --> 00:01:02,000\nhi\n", ":2: .*ends at 4.00 s"),
        ("talk.srt", "just words\n", "holds no times"),
        ("talk.TextGrid", LONG_GRID[:600], "not a valid TextGrid"),
        ("a.mlf", '#!MLF!#\n"*/talk.lab"\nhi\n', ":2: .*do not end"),
        ("a.stm", "talk A ann soon 2 hi\n", ":1: expected: recording"),
    ],
)
def test_damaged_transcripts_name_their_line(name, content, message, talk):
    with pytest.raises(InputError, match=message):
        read_corpus(write(Path("d", name), content))


def test_times():
    assert list(map(seconds_of, ["62,5", "1:02.5", "01:00:02,500", "90:00"])) == [62.5, 62.5, 3602.5, 5400]
    assert {seconds_of(text) for text in ("", "-1", "nan", "1:60", "1:2:3:4", "a:1", "1.5:00")} == {None}


def test_the_sides_of_a_call_are_speakers_and_two_microphones_are_not():
    random, turns = np.random.default_rng(0), np.repeat([1, 0, 1, 0], 8000)
    soundfile.write("call.wav", 0.1 * random.normal(size=(32000, 2)) * np.c_[turns, 1 - turns], 8000)
    soundfile.write("room.wav", 0.1 * random.normal(size=(32000, 2)) * turns[:, None], 8000)
    corpus = read_untranscribed([Path()], ReadOptions(channels="auto", speaker_by="file"))
    found = [(u.speaker, u.audio.channel, tuple(u.place)) for u in corpus.utterances]
    assert found == [("call-1", 0, ("call", "1")), ("call-2", 1, ("call", "2")), ("room", None, ("room", "1"))]


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.mp3", ""),
        ("bare.mp3", "-q:a 2 -write_xing 0"),
        ("-a: b.m4a", ""),
        ("a.mkv", "-f lavfi -i color=s=16x16:d=6 -c:v mpeg4 -c:a flac"),
    ],
)
def test_compressed_audio_and_video_are_read_from_any_place(name, flags):
    time = np.arange(6 * 16000) / 16000
    soundfile.write("sweep.wav", 0.3 * np.sin(2 * np.pi * (200 + 150 * time) * time), 16000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "sweep.wav", *flags.split(), f"file:{name}"], check=True)
    (utterance,) = read_corpus(name).utterances
    assert utterance.seconds == pytest.approx(6, abs=0.15)
    part = read_audio(Audio(utterance.audio.source, 4, 4.5), 16000)
    assert len(part) == 8000 and part[:800].std() == pytest.approx(0.3 * 32768 / 2**0.5, rel=0.1)
    hertz = np.average(2 * np.arange(4001), weights=np.abs(np.fft.rfft(part)) ** 2)
    assert (hertz - 200) / 300 == pytest.approx(4.25, abs=0.08 if name == "bare.mp3" else 0.01)


def test_a_damaged_container_is_named():
    with pytest.raises(InputError, match=r"a\.m4a is not readable audio"):
        read_corpus(write(Path("a.m4a"), b"\0\0\0\x20ftypM4A " + bytes(99)))


def test_the_times_of_an_htk_label_file_are_no_words():
    tone(Path("d/a.wav"), 1)
    write(Path("d/a.lab"), "0 1000000 sil\n1000000 3000000 good\n3000000 7000000 morning -512.25\n")
    assert list(read_corpus("d").references.values()) == ["good morning"]


def test_a_command_that_picks_a_side_of_a_call_is_not_asked_for_that_side_again():
    tone(Path("b.wav"), 1)
    write(Path("d/wav.scp"), "sw1-B cat b.wav |\n")
    write(Path("d/text"), "sw1-B hello\n")
    write(Path("d/utt2spk"), "sw1-B sw1-B\n")
    write(Path("d/reco2file_and_channel"), "sw1-B sw1 B\n")
    corpus = read_corpus("d", ReadOptions(allow_commands=True))
    assert corpus.utterances[0].track == ("sw1", "B") and not corpus.notes
