from pathlib import Path

from asrlab.transcripts.captions import Line, TimedWord, joined, sentences, srt, vtt
from asrlab.transcripts.subtitles import read_subtitles


def timed(text):
    return [TimedWord(0.3 * i, 0.3, word) for i, word in enumerate(text.split())]


def test_sentences_end_at_their_punctuation_but_not_at_abbreviations():
    text = 'Mr. Smith of the U.S. Senate said "no." Did he? yes... and so did I. 今日は、 晴れ。 はい'
    expected = ['Mr. Smith of the U.S. Senate said "no."', "Did he? yes... and so did I.", "今日は、晴れ。", "はい"]
    assert list(map(joined, sentences(timed(text)))) == expected


def test_a_long_sentence_breaks_at_a_clause():
    text = "When the committee had heard all of them, it decided that nothing more could be done before the spring."
    cues = list(read_subtitles(Path(), srt([Line(timed(text))])))
    assert [cue.text.split()[-1] for cue in cues] == ["them,", "spring."]


def test_webvtt_keeps_markup_as_text():
    written = vtt([Line(timed("<b> R&D --> 5"))])
    assert written == "WEBVTT\n\n00:00:00.000 --> 00:00:01.200\n&lt;b&gt; R&amp;D --&gt; 5\n\n"
