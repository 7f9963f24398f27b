import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import asrlab, tone, write

from asrlab.audio.read import read_audio
from asrlab.core.errors import InputError
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_corpus

EXPECTED = [("13_1", "y", 1.0, "good day"), ("1_2", "x", 0.5, "hello")]


@pytest.fixture(autouse=True)
def _recordings(_own_folder):
    tone(Path("data/my a.wav"), 0.5)
    tone(Path("data/音声.flac"), 1.0, 44100)


def summary(path, **options):
    corpus = read_corpus(path, ReadOptions(**options))
    return [(u.id, u.speaker, u.seconds, corpus.references.get(u.id)) for u in corpus.utterances]


def kaldi_dir(**files):
    clean = {"wav.scp": "1_2 data/my a.wav\n13_1 音声.flac\n", "text": "13_1 good day\n1_2 hello\n"}
    for name, content in (clean | {"utt2spk": "1_2 x\n13_1 y\n"} | files).items():
        write(Path("data", name), content)
    return "data"


def test_kaldi_tables_are_joined_by_id_and_not_by_order():
    assert summary(kaldi_dir()) == EXPECTED


def test_segments():
    kaldi_dir(**{"wav.scp": "r 音声.flac\n", "segments": "1_2 r 0.25 0.75\n13_1 r 0 1.2\n"})
    assert summary("data") == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        "id,audio,speaker,text\n1_2,my a.wav,x,hello\n13_1,音声.flac,y,good day\n",
        'My corpus\n\nID;Text;Speaker;Audio\r\n1_2;"hello";x;my a.wav\r\n;;;\r\n13_1;good day;y;音声.flac',
        '\ufeffutt_id\tpath\tspk\ttranscript\tnote\n1_2\tmy a.wav\tx\thello\n13_1\t音声.flac\ty\tgood day\t"\n',
        "\n".join(
            json.dumps({"id": key, "audio_filepath": file, "speaker": speaker, "text": said})
            for (key, speaker, _, said), file in zip(EXPECTED, ["音声.flac", "my a.wav"], strict=True)
        ),
    ],
)
def test_manifests(content):
    assert summary(write(Path("data/list.txt"), content)) == EXPECTED


def test_librispeech():
    tone(Path("books/19/198/19-198-0001.flac"))
    write(Path("books/19/198/19-198.trans.txt"), "19-198-0001 HELLO\n")
    assert summary("books") == [("19-198-0001", "19", 0.5, "HELLO")]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"text": "1_2 a\n13_1 b\n1_2 c\n"}, r'text:3: "1_2" is already used at .*text:1'),
        ({"wav.scp": "1_2 my a.wav\n"}, r'text:1: utterance "13_1" has no entry in wav.scp'),
        ({"utt2spk": "1_2 x\n"}, "has no entry in utt2spk"),
        ({"wav.scp": "r my a.wav", "segments": "1_2 r 0 9\n13_1 r 0 0.2"}, "segments:1: .* ends at 0.50 s"),
        ({"wav.scp": "r my a.wav", "segments": "1_2 r 0.3 0.1\n13_1 r 0 0.2"}, "must end after it starts"),
    ],
)
def test_problems_name_file_and_line(files, message):
    with pytest.raises(InputError, match=message):
        read_corpus(kaldi_dir(**files))


def test_an_unquoted_comma_is_not_taken_for_the_end_of_the_text():
    with pytest.raises(InputError, match=":2: the header has 2 fields, and this row 3"):
        read_corpus(write(Path("data/list.csv"), "audio,text\nmy a.wav,hello, you\n"))


def test_check_lists_all_problems_at_once():
    write(Path("data/empty.wav"), "")
    kaldi_dir(**{"wav.scp": "1_2 empty.wav\n13_1 gone.wav\nextra my a.wav\n", "text": "1_2 a\nextra b"})
    lines = asrlab("corpus", "check", "data", code=2).err.splitlines()
    assert [cause in " ".join(lines) for cause in ("is empty", "does not exist", "no entry in utt2spk")] == [True] * 3
    assert len(lines) == 3


def test_check_counts_and_warns_of_an_empty_reference():
    outcome = asrlab("corpus", "check", kaldi_dir(text="1_2\n13_1 Good day!\n"), "--json")
    assert outcome.json() == {"utterances": 2, "speakers": 2, "seconds": 1.5, "words": 2}
    assert '"1_2" has no words' in outcome.err


def test_unusable_utterances_can_be_skipped():
    assert summary(kaldi_dir(text="1_2 hello\n"), missing="skip") == EXPECTED[1:]


def test_transcripts_are_optional():
    assert summary(kaldi_dir(text="1_2 hello\n")) == [(*EXPECTED[0][:3], None), EXPECTED[1]]
    Path("data/text").unlink()
    assert [row[3] for row in summary("data")] == [None, None]
    for content in ("audio,speaker\nmy a.wav,x\n", "audio,text\nmy a.wav,\n", '{"audio": "my a.wav", "text": NaN}\n'):
        assert [row[2:] for row in summary(write(Path("data/list.txt"), content))] == [(0.5, None)]


def test_a_long_recording_that_may_not_be_cut_is_refused_with_the_limit():
    assert summary(kaldi_dir(), max_seconds=0.75) == EXPECTED
    with pytest.raises(InputError, match=r"the limit is 0\.75 s.*corpus\.max_seconds"):
        summary(kaldi_dir(), max_seconds=0.75, cut="never")


def test_commands_run_only_when_allowed_and_their_failure_is_noticed():
    kaldi_dir(**{"wav.scp": "1_2 cat 'data/my a.wav' | tee ran |\n13_1 音声.flac\n"})
    with pytest.raises(InputError, match="allow_commands"):
        summary("data")
    assert not Path("ran").exists()
    assert summary("data", allow_commands=True) == EXPECTED
    kaldi_dir(**{"wav.scp": "1_2 cat 'data/my a.wav' gone | cat |\n13_1 音声.flac\n"})
    with pytest.raises(InputError, match=r"wav\.scp:1: .*exit code 1"):
        summary("data", allow_commands=True)


def test_colours_and_full_width_digits_are_read_and_speakers_spelt_alike_are_pointed_out(tmp_path):
    tone(tmp_path / "a.wav")
    rows = "id,audio,speaker,end,text\n1,a.wav,ann,０．２５,\x1b[32myes\x1b[0m\n2,a.wav,Ann,0.5,no\n"
    corpus = read_corpus(write(tmp_path / "list.csv", rows))
    assert corpus.references["1"] == "yes" and corpus.utterances[0].seconds == 0.25
    assert 'list.csv:3: "Ann" and "ann" count as two speakers' in corpus.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "audio,spk_id,begin,stop,wrd\n音声.flac,x,0,0.25,hi\n音声.flac,y,0.5,1,you\n",
        "audio,speaker,start_ms,end_ms,text\n音声.flac,x,0,250,hi\n音声.flac,y,500,1000,you\n",
        '{"audio": "音声.flac", "speaker": "y", "offset": 0.5, "duration": 0.5, "text": "you", "words": [{"w": 1}]}\n'
        '{"audio": "音声.flac", "speaker": "x", "duration": 0.25, "text": "hi"}\n',
    ],
)
def test_other_names_for_columns(content):
    found = sorted(row[1:] for row in summary(write(Path("data/list.txt"), content)))
    assert found == [("x", 0.25, "hi"), ("y", 0.5, "you")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("audio,text,mood\nmy a.wav,hi,glad\n", "not used: mood"),
        ("audio,text,duration\nmy a.wav,hi,0.2\n", "1 utterance had a duration"),
        ("audio,text,end\nmy a.wav,hi,0.9\n", "past the end"),
        ("audio,text\nmy a.wav,café\n".encode("cp1252"), "guessed to be cp1252"),
    ],
)
def test_what_is_not_used_as_given_is_named(content, message):
    (warning,) = read_corpus(write(Path("data/list.txt"), content)).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("audio,text,start_frame\nmy a.wav,hi,3\n", "unknown unit"),
        ('{"audio": NaN, "text": "hi"}\n', "lacks its audio"),
    ],
)
def test_what_would_give_a_wrong_result_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_corpus(write(Path("data/list.txt"), content))


def test_each_row_gets_its_channel_and_a_mix_of_different_ones_is_named():
    soundfile.write("data/call.wav", np.tile([[0.5, 0.0], [-0.5, 0.0]], (4000, 1)), 16000)
    corpus = read_corpus(write(Path("data/list.csv"), "audio,channel,text\ncall.wav,A,hi\ncall.wav,1,you\n"))
    assert [read_audio(u.audio, 16000).max() for u in corpus.utterances] == [0, 16384] and not corpus.warnings
    assert "corpus.channel" in read_corpus(write(Path("data/list.csv"), "audio,text\ncall.wav,hi\n")).warnings[0]
    kaldi_dir(**{"wav.scp": "r call.wav", "segments": "1_2 r 0 0.2 0\n13_1 r 0 0.2", "reco2file_and_channel": "r f B"})
    assert [utterance.audio.channel for utterance in read_corpus("data").utterances] == [1, 0]
    tone(Path("data/alike.wav"), channels=2)
    assert not read_corpus(write(Path("data/list.csv"), "audio,text\nalike.wav,hi\n")).warnings


def test_kaldi_files_that_are_not_applied_are_named():
    warnings = read_corpus(kaldi_dir(spk2warp="x 0.9\n", utt2dur="", **{"cmvn.scp": "x /gone/cmvn.ark:3\n"})).warnings
    assert "computed anew" in warnings[0] and warnings[1].endswith("spk2warp.")


def test_another_machines_features_give_way_to_the_audio():
    corpus = read_corpus(kaldi_dir(**{"feats.scp": "1_2 /old/raw.1.ark:13\n13_1 /old/raw.1.ark:99\n"}))
    assert [u.features for u in corpus.utterances] == [None, None] and "wav.scp is used" in corpus.warnings[0]


def test_recordings_in_an_archive():
    first, second = Path("data/my a.wav").read_bytes(), tone(Path("b.wav"), 1).read_bytes()
    write(Path("data/wav.ark"), b"1_2 " + first + b"13_1 " + second)
    assert summary(kaldi_dir(**{"wav.scp": f"1_2 data/wav.ark:4\n13_1 wav.ark:{9 + len(first)}\n"})) == EXPECTED
    with pytest.raises(InputError, match="no complete WAV file at offset 5"):
        read_corpus(kaldi_dir(**{"wav.scp": "1_2 data/wav.ark:5\n13_1 b.wav\n"}))
