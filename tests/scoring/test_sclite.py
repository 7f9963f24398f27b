"""Random STM and CTM files, scored here and by sclite."""

import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from samples import asrlab, write

pytestmark = pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")

WORDS = [f"{first}{second}" for first in "bdkmst" for second in "aiou"]


def alternatives(dice, word):
    return dice.sample([[word], dice.sample(WORDS, dice.randint(0, 2))], 2)


def random_meeting(dice, recording):
    """Turns that may overlap or share their times, ignored stretches, and alternatives on both sides."""
    segments, words, start = [], [], 0.0
    for _ in range(dice.randint(2, 8)):
        start += dice.choice([0, 0.5, 1.5, 3, 4])
        spoken = dice.choices(WORDS, k=dice.randint(1, 8))
        end = start + 0.4 * len(spoken)
        written = [
            "{ " + " / ".join(" ".join(reading) or "@" for reading in alternatives(dice, word)) + " }"
            if dice.random() < 0.15
            else word
            for word in spoken
        ]
        text = "IGNORE_TIME_SEGMENT_IN_SCORING" if dice.random() < 0.1 else " ".join(written)
        segments.append(f"{recording} 1 {dice.choice(['ann', 'bob'])} {start:.2f} {end:.2f} {text}\n")
        for place, word in enumerate(spoken):
            for _ in range(dice.choices([0, 1, 2], [1, 8, 1])[0]):
                time = start + 0.4 * place + dice.randrange(30) / 100
                words.append((time, word if dice.random() < 0.8 else dice.choice(WORDS)))
    lines = []
    for time, word in sorted(words):
        times = f"{recording} 1 {time:.2f} 0.05"
        if dice.random() < 0.1:
            marks = (f"{recording} 1 * * <{mark}>\n" for mark in ("ALT_BEGIN", "ALT", "ALT_END"))
            readings = (f"{times} {each}\n" for each in dice.sample([word, dice.choice(WORDS)], 2))
            lines += [next(marks), next(readings), next(marks), next(readings), next(marks)]
        else:
            lines.append(f"{times} {word}\n")
    return "".join(segments), "".join(lines)


@pytest.mark.parametrize("seed", range(8))
def test_the_counts_are_sclites(seed):
    dice = random.Random(seed)
    meetings = [random_meeting(dice, f"rec{number:02d}") for number in range(25)]
    write(Path("r.stm"), "".join(reference for reference, _ in meetings))
    write(Path("h.ctm"), "".join(hypothesis for _, hypothesis in meetings))
    command = ["sctk", "sclite", "-r", "r.stm", "stm", "-h", "h.ctm", "ctm", "-o", "rsum", "stdout"]
    row = re.search(r"\| Sum .*", subprocess.run(command, capture_output=True, text=True, check=True).stdout)[0]
    _, words, _, substitutions, deletions, insertions, *_ = map(int, re.findall(r"\d+", row))
    counts = asrlab("score", "r.stm", "h.ctm", "--json").json()
    del counts["wer"]
    assert counts == {"words": words, "substitutions": substitutions, "deletions": deletions, "insertions": insertions}
