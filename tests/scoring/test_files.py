"""`asrlab score` on the files of other toolkits, and sclite's rules."""

import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from samples import asrlab, write

from asrlab import api
from asrlab.scoring.significance import compare
from asrlab.scoring.wer import Scoring

STM = """;; a remark
r 1 ann 0.0 2.0 <o,f0> red sky
r 1 - 2.0 3.0 IGNORE_TIME_SEGMENT_IN_SCORING
r 1 bob 3.0 5.0 at night
"""


def score(reference, hypothesis, *flags, names=("r.txt", "h.txt"), code=0):
    files = [write(Path(name), content) for name, content in zip(names, (reference, hypothesis), strict=True)]
    said = asrlab("score", *files, "--json", *flags, code=code)
    if code:
        return said.err
    return sum(said.json()[key] for key in ("substitutions", "deletions", "insertions")), said.json()["words"]


@pytest.mark.parametrize(
    ("reference", "hypothesis", "flags", "counts"),
    [
        ("id,text\nu1,red sky\nu2,at night\n", "id,text\nu2,at light\nu1,red sky\n", "", (1, 4)),
        ("id\ttext\nu1\tred sky\n", '{"id": "u1", "text": "red sky", "pred_text": "red"}\n', "", (1, 2)),
        (STM, "r 1 ann 0.0 2.0 red sky\nr 1 bob 3.0 5.0 at light\n", "", (1, 4)),
        (STM, "r 1 0.1 0.5 red\nr 1 1.0 0.5 sky\nr 1 2.2 0.2 um\nr 1 3.5 0.5 night 0.9\n", "", (1, 4)),
        ("we go\nwe stay here\n", "we go\nhe stay\n", "", (2, 5)),
        ("we go\nthey stay\n", "we go\n\n", "--format lines", (2, 4)),
        (";; a remark\nwe { are / were } { um / @ } here (A_1)\n", "we were here (a_1)\n", "", (0, 3)),
        ("we {gonna/going to} go (a_1)\n", "we going to go (a_1)\n", "", (0, 4)),
        ("we (um) go (a_1)\n", "we go (a_1)\n", "", (1, 3)),
        ("we (um), go (a_1)\n", "we go (a_1)\n", "-D", (0, 3)),
        ("u1 we go (laughs)\n", "u1 we go laughs\n", "", (0, 3)),
        ("u1 so [door slams], we <cough>. go {NOISE}\n", "u1 so we go\n", "", (0, 3)),
        ("u1 -3 or .25 or 1/2, 7-8\n", "u1 3 or 25 or 1/2 7 8\n", "", (2, 7)),
        ("u1 −3\n", "u1 -3\n", "", (0, 1)),
        ("u1 İyi İş\n", "u1 iyi iş\n", "", (0, 2)),
        ("u1 we <UNK> go\n", "u1 we go <unk>.\n", "", (0, 2)),
        ("u1 天 気\n", "u1 天 <unk>\n", "--cer", (1, 2)),
        ("u1 ทำ\n", "u1 ทา\n", "--cer", (1, 2)),
        ("u1 {私/僕}です\n", "u1 僕です\n", "--cer", (0, 3)),
        ("u1 città più\n".encode("cp1252"), "u1 città più\n", "", (0, 2)),
        ("u1 idő fű\n".encode("cp1250"), "u1 idő fű\n", "--encoding cp1250", (0, 2)),
    ],
)
def test_right_counts(reference, hypothesis, flags, counts):
    assert score(reference, hypothesis, *flags.split()) == counts


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("we go\nthey stay\n", "--format lines"),
        ('#!MLF!#\n"*/a.lab"\nwe\n.\n', "HTK label file"),
        (b"PK\3\4\0\0", "xlsx"),
    ],
)
def test_an_ambiguous_or_foreign_file_gets_a_message(content, message):
    assert message in score(content, content, code=2)


def test_the_api_takes_strings_as_text():
    assert api.count_errors({"u": "The red sky."}, {"u": "the bed sky"}) == api.ErrorCounts(3, 1)
    with pytest.warns(UserWarning, match="no reference"):
        api.count_errors({"u": ["a"]}, {"u": ["a"], "v": ["b"]})


def test_systems_that_chose_different_readings_can_be_compared():
    references = {str(i): ["{", "um", "/", "@", "}", "we", "go"] for i in range(9)}
    good, bad = (Scoring().align_all(references, dict.fromkeys(references, s.split())) for s in ("um we go", "we so"))
    found = compare(good, bad)
    assert (found.difference, found.relative_gain) == (pytest.approx(-0.5), pytest.approx(1))
    assert found.p_matched_pairs < 0.01


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
@pytest.mark.parametrize("flags", [[], ["-D"]])
def test_errors_equal_sclites_on_random_alternations(flags):
    dice, said, heard = random.Random(0), "", ""
    for i in range(200):
        words = dice.sample("abcdefghijklmnop", 9)
        forms = [words[0], f"{{ {words[1]} / {words[2]} {words[3]} }}", words[4], f"{{ {words[5]} / @ }}", words[6]]
        forms += [f"({words[7]})"] if flags else []
        said += f"{' '.join(forms)} (s_{i})\n"
        spoken = [words[0], *dice.choice([words[1:2], words[2:4]]), *words[4:8]]
        heard += f"{' '.join(w if dice.random() < 0.9 else 'z' for w in spoken if dice.random() < 0.8)} (s_{i})\n"
    errors, words = score(said, heard, *flags, names=("r.trn", "h.trn"))
    command = ["sctk", "sclite", "-r", "r.trn", "-h", "h.trn", "-i", "spu_id", *flags, "-o", "rsum", "stdout"]
    row = re.search(r"\| Sum .*", subprocess.run(command, capture_output=True, text=True, check=True).stdout)[0]
    _, their_words, _, _, _, _, their_errors, _ = map(int, re.findall(r"\d+", row))
    assert errors == their_errors and words == pytest.approx(their_words, rel=0.01)
