import functools
import re
import shutil
import subprocess
from pathlib import Path

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import asrlab, write

from asrlab.adaptation.combination.rover import rover
from asrlab.scoring.alignment import align
from asrlab.scoring.significance import compare, matched_pairs, wer_interval
from asrlab.scoring.wer import ErrorCounts, Scoring, count_errors
from asrlab.transcripts.keyed import write_trn

align_all = Scoring().align_all
sentences = st.lists(st.sampled_from(["a", "b", "c", "d\te", "f\u3000g"]), max_size=8).map(tuple)


@functools.cache
def distance(a, b):
    if not a or not b:
        return len(a) + len(b)
    return min(distance(a[1:], b) + 1, distance(a, b[1:]) + 1, distance(a[1:], b[1:]) + (a[0] != b[0]))


@given(sentences, sentences)
def test_errors_are_the_edit_distance_whatever_a_word_holds(said, heard):
    alignment = align(said, heard)
    counts = ErrorCounts.of(alignment)
    assert (counts.errors, counts.words) == (distance(said, heard), len(said))
    assert counts.insertions - counts.deletions == len(heard) - len(said)
    assert tuple(word for _, word in alignment if word) == heard


@given(
    st.lists(st.sampled_from("abc"), min_size=1, max_size=12), st.lists(st.sampled_from("abc"), min_size=1, max_size=12)
)
def test_the_counts_are_jiwers(reference, hypothesis):
    theirs = jiwer.process_words(" ".join(reference), " ".join(hypothesis))
    expected = ErrorCounts(len(reference), theirs.substitutions, theirs.deletions, theirs.insertions)
    assert count_errors({"u": reference}, {"u": hypothesis}) == expected


def test_a_missing_hypothesis_is_deletions_and_cer_ignores_spaces():
    assert count_errors({"a": ["x", "y"], "b": []}, {"b": ["z"]}) == ErrorCounts(2, 0, 2, 1)
    assert Scoring(characters=True).count({"a": ["今日", "は"]}, {"a": ["今", "日わ"]}) == ErrorCounts(3, 1)


def test_rover_takes_the_majority_at_each_place():
    assert rover([s.split() for s in ("a b x d", "a b c d e", "z a c d")]) == ("a", "b", "c", "d")


@given(sentences, sentences)
def test_rover_keeps_what_most_systems_say(common, odd):
    assert rover([common, common, odd]) == common


def systems(utterances=60, rates=(0.2, 0.15)):
    """Every word is distinct and errors are substitutions, so there is only one alignment."""
    random = np.random.default_rng(0)
    said = {f"s{i % 3}-{i}": [f"w{j}" for j in range(random.integers(3, 20))] for i in range(utterances)}
    return said, *({k: ["x" if random.random() < r else w for w in words] for k, words in said.items()} for r in rates)


def test_the_interval_agrees_with_the_normal_approximation():
    said, heard, _ = systems(400)
    counts = [ErrorCounts.of(alignment) for alignment in align_all(said, heard).values()]
    total = ErrorCounts.sum(counts)
    half = 1.96 * np.sqrt(sum((c.errors - total.wer * c.words) ** 2 for c in counts)) / total.words
    assert wer_interval(align_all(said, heard)) == pytest.approx((total.wer - half, total.wer + half), abs=1e-3)


def test_a_real_difference_is_found_and_none_is_invented():
    said, *outputs = systems(rates=(0.3, 0.3, 0.1))
    a, b, better = (align_all(said, heard) for heard in outputs)
    real, chance, same = compare(better, a), compare(b, a), compare(a, a)
    assert max(real.p_bootstrap, real.p_matched_pairs) < 0.001 and real.interval[1] < 0
    assert real.relative_gain == pytest.approx(2 / 3, abs=0.1)
    assert min(chance.p_bootstrap, chance.p_matched_pairs) > 0.05
    assert (same.difference, same.p_bootstrap, same.p_matched_pairs) == (0, 1, 1)


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk is not installed")
def test_matched_pairs_agrees_with_sctk():
    said, a, b = systems()
    for name, transcripts in (("ref", said), ("a", a), ("b", b)):
        write_trn(Path(name), transcripts)
    sclite = "sctk sclite -r ref trn -h {0} trn {0} -i spu_id -o sgml stdout"
    aligned = b"".join(subprocess.check_output(sclite.format(name).split()) for name in "ab")
    report = subprocess.check_output(
        ["sctk", "sc_stats", "-p", "-t", "mapsswe", "-v", "-n", "-"], input=aligned
    ).decode(errors="replace")
    segments, z = re.search(r"# segs: *(\d+).*?Z Stat: *([-\d.]+)", report, re.DOTALL).groups()
    assert matched_pairs(align_all(said, a), align_all(said, b))[:2] == (
        int(segments),
        pytest.approx(float(z), abs=2e-3),
    )


def test_the_score_command_reads_both_formats():
    write(Path("ref"), "1_2 Hello, world\n13_1 a b c\n2 gone\n")
    write(Path("hyp.trn"), "a x c d (13_1)\nhello world (1_2)\n")
    write(Path("utt2spk"), "1_2 ann\n13_1 bob\n2 bob\n")
    outcome = asrlab("score", "ref", "hyp.trn", "--json")
    assert outcome.json() == {"wer": 0.5, "words": 6, "substitutions": 1, "deletions": 1, "insertions": 1}
    assert "no hypothesis" in outcome.err
    assert "bob: WER 75.00%" in asrlab("score", "ref", "hyp.trn", "--utt2spk", "utt2spk").out
    assert 'ref:3: "2" is not in hyp.trn' in asrlab("score", "hyp.trn", "ref", code=2).err


def test_one_whole_recording_still_has_an_interval_and_an_honest_test():
    said = [f"w{i}" for i in range(2000)]
    wrong = np.random.default_rng(0).random((2, 2000)) < 0.2
    a, b = ({"talk": [(word, "x" if bad else word) for word, bad in zip(said, row, strict=True)]} for row in wrong)
    low, high = wer_interval(a)
    assert high - low == pytest.approx(2 * 1.96 * (0.2 * 0.8 / 2000) ** 0.5, rel=0.25)
    assert wrong[0].sum() != wrong[1].sum() and compare(a, b).p_bootstrap > 0.05
