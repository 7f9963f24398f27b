from pathlib import Path

import pytest
from samples import write

from asrlab.core.errors import InputError
from asrlab.lexicon.files import read_lexicon

PHONES = ["R", "EH", "IY", "D"]


@pytest.mark.parametrize(
    "content",
    [
        "read R EH D\nread R IY D\n",
        ";;; remark\nREAD  R EH1 D\nREAD(2)  R IY1 D\n",
        "read\t1.0\tr eh d\nread\t1\tr iy d\n<unk> SPN\n",
        "read [read] R_B EH_I D_E\nread [read] R_B IY_I D_E\nread R EH D # again\n",
    ],
)
def test_styles(content):
    ways = read_lexicon(write(Path("lexicon"), content), PHONES)["Read"]
    assert ways == ((("R", "EH", "D"), 1.0, None), (("R", "IY", "D"), 1.0, None))


def test_probabilities_and_outputs():
    lexicon = read_lexicon(write(Path("lexicon"), "red+noun [red] 0.25 R EH D\n"), PHONES)
    assert (lexicon["red+noun"][0].probability, lexicon.output("red+noun")) == (0.25, "red")


@pytest.mark.parametrize(
    ("line", "message"),
    [("dead D XX D", 'no phone "XX"'), ("dead", "has no phones"), ("dead 7 D EH D", "probability is 7")],
)
def test_bad_lines(line, message):
    with pytest.raises(InputError, match=f"lexicon:2: .*{message}"):
        read_lexicon(write(Path("lexicon"), f"red R EH D\n{line}\n"), PHONES)
