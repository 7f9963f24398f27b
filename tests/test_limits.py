"""Input beyond a limit gets one message, in a process whose memory is capped."""

import gzip
import resource
from pathlib import Path

import pytest
from samples import finish, start, write


def sparse(name, size):
    with Path(name).open("wb") as file:
        file.truncate(size)


def packed(name, line, megabytes):
    Path(name).write_bytes(gzip.compress(line * ((1 << 20) // len(line))) * megabytes)


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40))
ARPA = "\\data\\\nngram 1=3\nngram 2=2000000000\n\n"
ARPA += "\\1-grams:\n-1 <s> 0\n-1 </s>\n-1 a 0\n\n\\2-grams:\n-1 <s> a\n\n\\end\\\n"
CASES = {
    "deep recipe": (lambda: write(Path("r.yaml"), "a: " + "[" * 600 + "]" * 600), "run recipe=r.yaml", "nested over"),
    "aliases": (lambda: write(Path("r.yaml"), LAUGHS), "run recipe=r.yaml", "over 100,000 values"),
    "deep override": (lambda: None, "run recipe=demo name=" + "[" * 600 + "]" * 600, "brackets"),
    "range": (lambda: None, "run -m recipe=demo seed=shuffle(range(0,1000000000))", "at most 10,000 points"),
    "alternatives": (
        lambda: write(Path("ref"), "u1 " + "{ a / " * 600 + "b" + " }" * 600),
        "score ref text --format kaldi",
        "nested over",
    ),
    "arpa header": (lambda: write(Path("lm.arpa"), ARPA), "lm ppl lm.arpa text", "the header promises"),
    "packed terms": (lambda: packed("terms.gz", b"a term\n", 4000), "score text text --terms terms.gz", "over 4 MB"),
    "packed word list": (
        lambda: packed("words.gz", b"a\n", 4000),
        "lm train text -o o --vocab words.gz",
        "over 128 MB",
    ),
    "transcripts": (lambda: sparse("big", 1 << 33), "score big text", "over 1,024 MB"),
    "recogniser": (lambda: sparse("recogniser.json", 1 << 33), "run recipe=demo recogniser=.", "over 128 MB"),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_refused_with_its_limit(case):
    make, command, message = CASES[case]
    make()
    write(Path("text"), "u1 a b\n")
    process = start(*command.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30)))
    assert message in finish(process, 2).err
