"""Right words are no errors, whatever the notation, the script or the writing of numbers."""

import random
import shutil
from pathlib import Path

import pytest
from samples import asrlab, run, write

from asrlab.scoring.alignment import align
from asrlab.scoring.wer import ErrorCounts, Scoring
from asrlab.text.normalise import Normaliser

MEETING = "m 1 ann 0 6 please send the minutes to all of us\nm 1 bob 3 3.5 sure\nm 1 bob 7 8 will do\n"


def score(reference, hypothesis, *flags, names=("r.txt", "h.txt")):
    files = [write(Path(name), content) for name, content in zip(names, (reference, hypothesis), strict=True)]
    counts = asrlab("score", *files, "--json", *flags).json()
    return counts["substitutions"] + counts["deletions"] + counts["insertions"], counts["words"]


@pytest.mark.parametrize(
    ("digits", "spoken"),
    [
        ("in 1984", "in nineteen eighty four"),
        ("1984 votes", "one thousand nine hundred and eighty four votes"),
        ("105", "a hundred and five"),
        ("room 105", "room one oh five"),
        ("1,500", "fifteen hundred"),
        ("June 3, 2005", "june third two thousand and five"),
        ("the 21st", "the twenty first"),
        ("$2.50", "two dollars and fifty cents"),
        ("$5 million", "five million dollars"),
        ("0.5%", "point five percent"),
        ("at 9:05", "at nine oh five"),
        ("555-0199", "five five five zero one nine nine"),
        ("20 or 27", "twenty or twenty seven"),
    ],
)
def test_a_number_in_digits_matches_its_spoken_forms_on_either_side(digits, spoken):
    assert score(f"u1 {spoken}\n", f"u1 {digits}\n") == (0, len(spoken.split()))
    assert score(f"u1 {digits}\n", f"u1 {spoken}\n")[0] == 0


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("in nineteen eighty four", "in 1985", (1, 4)),
        ("twenty seven", "207", (2, 2)),
        ("a second try", "a 2 try", (1, 3)),
        ("in 1984", "in 1985", (1, 2)),
        ("5 dollars", "$5", (2, 2)),
        ("20 20", "2020", (2, 2)),
        ("2 men in 1984", "two men in 1984", (0, 4)),
    ],
)
def test_a_wrong_number_stays_wrong_and_digits_meet_digits_as_in_sclite(reference, hypothesis, counts):
    assert score(f"u1 {reference}\n", f"u1 {hypothesis}\n") == counts


def test_numbers_follow_the_language():
    assert score("u1 vingt et un ans\n", "u1 21 ans\n", "--language", "fr") == (0, 4)


def test_a_long_transcript_with_numbers_gets_the_counts_of_its_sentences():
    sentences = [(f"{word} a b c d e f g twenty one h i", f"{word} a b c d e f g 21 h x") for word in "klmnop" * 40]
    reference, hypothesis = (" ".join(side).split() for side in zip(*sentences, strict=True))
    assert ErrorCounts.of(Scoring().align(reference, hypothesis)) == ErrorCounts(len(reference), 240)
    assert ErrorCounts.of(align(reference, hypothesis)).errors == 3 * 240


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("u1 that 's why i do n't go\n", "u1 that's why i don't go\n"),
        ("u1 read the sign\n", "u1 <s> read(2) <sil> the(3) sign </s>\n"),
        ("u1 good day\n", "u1 SENT-START good day !EXIT\n"),
        ("a big dog (a_1)\n", "a { dig / big } { @ / a } dog (a_1)\n"),
        ("a { big / large } dog (a_1)\n", "a { pig / large } dog (a_1)\n"),
    ],
)
def test_notation_is_no_word(reference, hypothesis):
    assert score(reference, hypothesis)[0] == 0


@pytest.mark.parametrize("hypothesis", ["the plan as you know has changed\n", "the plan has changed\n"])
def test_brackets_in_subtitles_that_name_no_sound_hold_optional_words(hypothesis):
    captions = "1\n00:00:00,000 --> 00:00:04,000\n(laughs) The plan (as you know) has changed.\n"
    assert score(captions, hypothesis, names=("r.srt", "h.txt")) == (0, len(hypothesis.split()))


@pytest.mark.parametrize(
    "hypothesis",
    [
        "m 1 x 0.2 5.8 please send the minutes to all of us\nm 1 y 2.9 3.4 sure\nm 1 y 6.9 8.1 will do\n",
        "m 1 x 0 3.2 please send the minutes\nm 1 x 2.8 8 to all of us sure will do\n",
    ],
)
def test_an_stm_hypothesis_may_have_other_boundaries(hypothesis):
    assert score(MEETING, hypothesis, names=("r.stm", "h.stm")) == (0, 11)


def test_a_remark_within_a_turn_costs_only_its_own_words():
    words = [*enumerate(["please", "send", "the", "minutes", "to", "all", "of", "us"]), (10, "will"), (11, "do")]
    ctm = "".join(f"m 1 {0.7 * place:.1f} 0.2 {word}\n" for place, word in words)
    assert score(MEETING, ctm, names=("r.stm", "h.ctm")) == (1, 11)


def test_subtitles_in_an_ignored_stretch_are_not_scored():
    reference = "m 1 ann 0.0 2.0 good day\nm 1 - 2.0 9.0 IGNORE_TIME_SEGMENT_IN_SCORING\n"
    captions = "1\n00:00:00,000 --> 00:00:02,000\nGood day.\n\n2\n00:00:03,000 --> 00:00:05,000\nAn advert.\n"
    assert score(reference, captions, names=("r.stm", "h.srt")) == (0, 2)


@pytest.mark.parametrize("heading", ["predicted", "asr_text", "hypothesis"])
def test_one_table_may_hold_both_sides(heading):
    table = f"id,text,{heading}\nu1,turn it off,turn it on\n"
    assert score(table, table, names=("both.csv", "both.csv")) == (1, 3)


@pytest.mark.parametrize("other", ["both.csv", "copy.csv"])
@pytest.mark.parametrize("heading", ["transcription", "whisper_large"])
def test_a_column_is_never_scored_against_itself(heading, other):
    for name in ("both.csv", "copy.csv"):
        write(Path(name), f"id,text,{heading}\nu1,turn it off,turn it on\n")
    assert heading in asrlab("score", "both.csv", other, code=2).err


def test_first_words_that_could_be_ids_are_never_taken_for_them_on_a_guess():
    lines = [
        f"{verb} it\n"
        for verb in ("take", "make", "play", "stop", "find", "send", "read", "call", "show", "hide", "move")
    ]
    write(Path("r.txt"), "".join(lines))
    assert "--format lines" in asrlab("score", "r.txt", "r.txt", code=2).err
    assert score("".join(lines), "".join(reversed(lines))) == (0, 11)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "flags", "counts"),
    [
        ("今天天气很好", "今天 天汽 很好", "", (1, 6)),
        ("สวัสดีครับ", "สวัสดี คับ", "", (1, 10)),
        ("今天 天气 很好", "今天 天汽 很好", "--unit word", (1, 3)),
        ("今日は晴れです", "今日は雨です", "--segment japanese", (1, 4)),
        ("we flew to 北京 last week", "we flew to 南京 last week", "", (1, 6)),
    ],
)
def test_a_script_without_spaces_is_scored_in_characters_or_by_its_segmenter(reference, hypothesis, flags, counts):
    assert score(f"u1 {reference}\n", f"u1 {hypothesis}\n", *flags.split()) == counts


def test_a_runs_answer_counts_characters_in_such_a_script(toy):
    data = shutil.copytree(toy.data, "data")
    rows = [
        f"s{i // 4}-{i} {''.join(words).translate({97: '甲', 98: '乙'})}\n" for i, words in enumerate(toy.references)
    ]
    write(Path(data, "text"), "".join(rows))
    write(Path("words.dic"), "甲 A\n乙 B\n")
    write(Path("lm.txt"), "甲 乙 " * 9 + "甲 甲 乙 乙")
    options = [*toy.recipe, "corpus.path=data", "model.lexicon=words.dic", "text.general=lm.txt", "adapt.iterations=0"]
    in_letters = run(
        "letters",
        *toy.recipe,
        "text.general=" + str(write(Path("ab.txt"), "a b " * 9 + "a a b b")),
        "adapt.iterations=0",
    )
    assert (
        f"The CER of unadapted is {100 * in_letters.system('unadapted')['wer']:.1f}%"
        in asrlab("run", *options, "tracking.enabled=false").out
    )
    assert run("out", *options, "scoring.unit=word").data["verdict"]["figure"] > 1


def test_the_whisper_style_is_the_leaderboards():
    reference = "u1 Mr. Smith's favourite colour, um, won't cost twenty-five dollars.\nu2 Uh.\n"
    hypothesis = "u1 mister smith is favorite color will not cost $25\nu2 hello\n"
    assert score(reference, hypothesis, "--style", "whisper") == (0, 9)
    assert score(reference, hypothesis)[0] > 5


def test_the_whisper_style_changes_a_runs_scoring_and_not_its_search(speech):
    manifest = write(
        Path("list.tsv"),
        speech.manifest.read_text().replace("\tplease ", "\tum please ").replace("\tPlease ", "\tum please "),
    )
    options = [*speech.recipe, f"corpus.path={manifest}", "adapt.iterations=0"]
    plain, styled = run("plain", *options), run("styled", *options, "normalise.style=whisper")
    assert (plain.folder / "unadapted.0/text.ctm").read_text() == (styled.folder / "unadapted.0/text.ctm").read_text()
    scored = asrlab(
        "score", "plain/reference/text", "plain/unadapted.0/text", "--style", "whisper", "--format", "kaldi", "--json"
    )
    assert styled.system("unadapted")["wer"] == scored.json()["wer"]
    assert styled.system("unadapted")["deletions"] < plain.system("unadapted")["deletions"]


@pytest.mark.parametrize(
    "rules", [{}, {"characters": True}, {"optional_words": True}, {"sclite_weights": True}], ids=str
)
def test_counting_many_utterances_at_once_equals_aligning_each(rules):
    draw, scoring = random.Random(0), Scoring(**rules)
    words = [*["a", "b", "ab", "ba", "two", "c"] * 6, "2", "<unk>", "(uh)"]
    references, hypotheses = ({str(i): draw.choices(words, k=draw.randrange(9)) for i in range(n)} for n in (300, 290))
    each = [ErrorCounts.of(alignment) for alignment in scoring.align_all(references, hypotheses).values()]
    assert scoring.count(references, hypotheses) == sum(each, ErrorCounts())


def test_plain_words_are_normalised_as_they_are_before_a_full_stop():
    draw, normalise = random.Random(0), Normaliser()
    for _ in range(3000):
        text = "".join(draw.choices(["Do", "n", "t", "s", "'", "'", " ", " ", "we", "ll"], k=draw.randrange(8)))
        assert normalise(text) == normalise(f"{text} ."), text
