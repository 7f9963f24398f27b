"""`asrlab score` with several files, a result folder, and meetings."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from samples import asrlab, sentences, write

from asrlab import api


def test_files_made_elsewhere_get_a_runs_tables_and_tests():
    rows = [(f"u{i}", f"s{i % 10}", "ab"[i % 2], "one two three four") for i in range(40)]
    write(Path("ref.csv"), "id,speaker,accent,text\n" + "".join(",".join(row) + "\n" for row in rows))
    write(
        Path("old/text"),
        "".join(f"{key} one too three {'for' if accent == 'a' else 'four'}\n" for key, _, accent, _ in rows),
    )
    write(
        Path("new/text"),
        "".join(f"{key} one two three four five\n" if key == "u0" else f"{key} {text}\n" for key, *_, text in rows),
    )
    said = asrlab("score", "ref.csv", "old/text", "new/text", "-o", "out", "--group-by", "accent").out
    assert "The system new is best" in said and "real (p = 0.002 over 10 speakers)" in said
    old = api.Result.read("out").system("old")
    assert old["wer"] == asrlab("score", "ref.csv", "old/text", "--json").json()["wer"] == 0.375
    assert {name: counts["wer"] for name, counts in old["groups"]["accent"].items()} == {"a": 0.5, "b": 0.25}
    assert pandas.read_csv("out/changed_words.csv").values.tolist() == [["two", 40, 40, 0], ["four", 40, 20, 0]]
    assert len(pandas.read_csv("out/utterances.csv")) == 80
    assert list(api.load_study("out")["wer"]) == [0.375, 1 / 160]
    assert "logged as" in asrlab("log", "out").out
    assert "holds an input" in asrlab("score", "ref.csv", "out/old.0/text", "-o", "out", code=2).err


@pytest.mark.parametrize("seed", range(5))
def test_cpwer_is_meetevals(seed):
    from meeteval.io import STM, SegLST
    from meeteval.wer import combine_error_rates, cpwer

    random = np.random.default_rng(seed)
    segments = [
        (f"m{random.integers(2)}", random.integers(3), start, words) for start, words in enumerate(sentences(30, seed))
    ]
    write(Path("ref.stm"), "".join(f"{m} 1 s{s} {t} {t + 1.5} {' '.join(words)}\n" for m, s, t, words in segments))
    recognised = [
        {
            "session_id": meeting,
            "speaker": f"h{(speaker + 1) % 3 if random.random() < 0.7 else random.integers(2 + seed)}",
            "start_time": start,
            "end_time": start + 1,
            "words": " ".join(word for word in words if random.random() < 0.9),
        }
        for meeting, speaker, start, words in segments
    ]
    write(Path("hyp.json"), json.dumps(recognised[::-1]))
    wanted = combine_error_rates(cpwer(STM.load("ref.stm").to_seglst(), SegLST(recognised)))
    assert asrlab("score", "ref.stm", "hyp.json", "--cpwer", "--json").json()["wer"] == wanted.error_rate > 0
    both = asrlab("score", "ref.stm", "hyp.json", "ref.stm", "--cpwer", "--json").json()
    assert [system["wer"] for system in both["systems"]] == [wanted.error_rate, 0]
