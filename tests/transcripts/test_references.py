"""A reference holds only what was spoken."""

from pathlib import Path

import pytest
from samples import asrlab, tone, write

from asrlab.core.errors import InputError
from asrlab.corpus.model import ReadOptions
from asrlab.corpus.reading import read_corpus
from asrlab.text.normalise import Normaliser
from asrlab.transcripts.keyed import read_transcripts, write_transcripts, write_trn
from asrlab.transcripts.plain import read_plain


def read(name, text, channels=1, **options):
    tone(Path("in/talk.wav"), 20, channels=channels)
    write(Path("in", name), text)
    return read_corpus("in", ReadOptions(**options))


def words(corpus):
    ordered = sorted(corpus.utterances, key=lambda utterance: utterance.start)
    return " ".join(Normaliser(keep_punctuation=False)(" ".join(corpus.references[u.id] for u in ordered)))


def vtt(*texts):
    return "WEBVTT\n\n" + "".join(
        f"00:{2 * i:02d}.000 --> 00:{2 * i + 2:02d}.000\n{t}\n\n" for i, t in enumerate(texts)
    )


def textgrid(**tiers):
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "0", "20", "<exists>", str(len(tiers))]
    for name, intervals in tiers.items():
        lines += ['"IntervalTier"', f'"{name}"', "0", "20", str(len(intervals))]
        lines += [f'{start}\n{end}\n"{text}"' for start, end, text in intervals]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("talk.vtt", vtt(" \ngood morning", "good morning\n ", "good morning\nto you", "to you\nall"), "roll"),
        ("talk.vtt", vtt("good", "good morning", "good morning to you", "good morning to you all"), "roll"),
        ("talk.vtt", vtt("Ann Lee: Good morning", "Bo: to you", "all."), "2 speaker labels"),
        ("talk.vtt", vtt(">> ANN: Good morning", "- to you\n- all."), "1 speaker label will not be scored"),
        ("talk.vtt", vtt("(laughs) Good morning", "♪ ♪", "[APPLAUSE]", "to you all *laughs*"), "5 sound marks"),
        ("talk.txt", "Speaker 1: Good morning (laughs)\nSpeaker 2: to you (all)", "2 speaker labels"),
        ("talk.txt", "[00:00:01] Good morning [00:05] to you all", "2 clock times"),
        ("talk.txt", "0:01\nGood morning\n0:04\nto you all", "2 clock times"),
        ("talk.txt", "Ann Lee  0:01\nGood morning\n\nBo Chen  0:04\nto you all", "2 speaker labels"),
        ("talk.txt", "00:00:01 Ann: Good morning\n00:00:04 Bo: to you all", "2 clock times"),
        ("talk.txt", "Ann (00:01): Good morning\nBo (00:04): to you all", "2 speaker labels"),
        ("talk.txt", "0,5\t2,0\tGood morning\n\\\t100\t200\n3\t4.5\tto you all", ""),
        ("talk.txt", "[00:00.000 --> 00:02.000]  Good morning\n[00:02.000 --> 00:04.000]  to you all", ""),
        ("talk.srt", "1\n0:0:1,0 --> 0:0:2,0\nGood morning\n\n2\n0:0:1,0 --> 0:0:2,0\nto you all\n", ""),
        (
            "talk.ctm",
            "".join(f"talk 1 {i}.0 0.5 {w}\n" for i, w in enumerate(["good", "morning", "to", "you", "all"])),
            "",
        ),
    ],
)
def test_only_spoken_words_stay(name, text, warning):
    corpus = read(name, text)
    assert words(corpus) == "good morning to you all" and warning in " ".join(corpus.warnings)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "talk.vtt",
            vtt("No.", "No.", "No, I said.", "Why not?", "Ask him.", "I will."),
            "no no no i said why not ask him i will",
        ),
        (
            "talk.txt",
            "Remember: shut the door.\n10:30 is when we meet.\nBye.",
            "remember shut the door 10:30 is when we meet bye",
        ),
    ],
)
def test_words_that_only_look_like_marks_stay(name, text, expected):
    assert words(read(name, text)) == expected


def test_labels_name_speakers_and_our_own_channel_marks_name_channels():
    assert list(read("talk.vtt", vtt("Ann Lee: one", "two", "Bo: three")).by_speaker()) == ["Ann_Lee", "Bo"]
    corpus = read("talk.vtt", vtt("[1] one", "[2] two"), channels=2)
    assert [utterance.audio.channel for utterance in corpus.utterances] == [0, 1] and words(corpus) == "one two"


WORDS, SENTENCE = [(0, 1, "good"), (1, 2, "day")], [(0, 2, "good day")]


@pytest.mark.parametrize(
    "tiers",
    [
        {"word": WORDS, "phon": [(0, 1, "g"), (1, 2, "d")], "POS": [(0, 1, "JJ"), (1, 2, "NN")]},
        {"orthography": SENTENCE, "translation": [(0, 2, "guten Tag")]},
        {"Ann": SENTENCE, "Ann - words": WORDS},
        {"ORT-MAU": WORDS, "KAN-MAU": [(0, 1, "gUd"), (1, 2, "deI")]},
    ],
)
def test_tiers_that_are_no_transcript_are_left_out(tiers):
    assert list(read("talk.TextGrid", textgrid(**tiers)).references.values()) == ["good day"]


def test_tiers_are_speakers_whatever_their_names_unless_they_label_the_same_speech():
    speakers = {name: [(3 * i, 3 * i + 2, "good day")] for i, name in enumerate(["Smith", "Ortiz", "Kaneko"])}
    assert set(read("talk.TextGrid", textgrid(**speakers)).by_speaker()) == set(speakers)
    doubled = textgrid(English=SENTENCE, Deutsch=[(0, 2, "guten Tag")])
    with pytest.raises(InputError, match=r"corpus\.tiers"):
        read("talk.TextGrid", doubled)
    assert words(read("talk.TextGrid", doubled, tiers=["Deutsch"])) == "guten tag"
    assert "1 utterance" in asrlab("corpus", "check", "in", "--tiers", "English").out


def wer(*files):
    return asrlab("score", *files, "--json").json()["wer"]


def test_ctm_keeps_its_channels_and_takes_alternatives():
    reference = write(Path("r.ctm"), "call A 0.0 0.5 yes\ncall B 1.0 0.5 no\n")
    assert wer(reference, write(Path("h.ctm"), "call B 0.0 0.5 yes\ncall A 1.0 0.5 no\n")) == 1
    lines = ["A * * <ALT_BEGIN>", "A 0.0 0.5 yes", "A * * <ALT>", "A 0.0 0.5 yeah", "A * * <ALT_END>", "B 1.0 0.5 no"]
    alternatives = write(Path("h.ctm"), "".join(f"call {line}\n" for line in lines))
    assert wer(reference, alternatives) == wer(alternatives, reference) == 0


def test_ids_with_brackets_and_subtitles_are_scored():
    write_trn(Path("a.trn"), {"talk_(1)": ["good", "day"]})
    write_transcripts(Path("text"), {"talk_(1)": ["good", "night"]})
    assert Path("a.trn").read_text() == "good day (talk_[1])\n" and wer("a.trn", "text") == 0.5
    assert list(read_transcripts(write(Path("old.trn"), "good day (talk_(1))\n"))) == ["talk_(1)"]
    assert (
        wer(write(Path("said.txt"), "Good\nday to you."), write(Path("a.vtt"), vtt("[1] good day", "[2] to me")))
        == 0.25
    )


@pytest.mark.parametrize(
    "labels",
    [
        "0.5,2.25,hello there\n2.5,4.0,good morning",
        '"0.5"\t"2.25"\t"hello there"\n"2.5"\t"4.0"\t"good morning"',
        "5e-01\t2.25\thello there\n２.５\t4.0\tgood morning",
        "Exported labels\nstart\tend\ttext\n0.5\t2.25\thello\nthere\n2.5\t4.0\tgood morning",
    ],
)
def test_labels_keep_their_times_as_a_spreadsheet_saves_them(labels):
    cues = [(cue.start, cue.end, cue.text) for cue in read_plain(Path("labels.txt"), labels)]
    assert cues == [(0.5, 2.25, "hello there"), (2.5, 4.0, "good morning")]
