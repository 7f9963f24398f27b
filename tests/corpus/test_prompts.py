from pathlib import Path

import pytest

from asrlab.core.errors import InputError
from asrlab.corpus.reading import read_corpus
from asrlab.corpus.sources import prompts


def test_no_tested_prompt_is_in_an_lm_text(demo_data):
    tested = read_corpus(demo_data / "manifest.tsv").references.values()
    assert sum(len(sentence.split()) for sentence in tested) >= 400
    for name in ("general.txt", "adapt.txt"):
        text = " " + (demo_data / name).read_text().replace("\n", " | ")
        assert len(text) > 5000
        assert [sentence for sentence in tested if f" {sentence} " in text] == []


def test_without_apt_the_message_says_how_else_to_get_the_data(monkeypatch, tmp_path):
    monkeypatch.setattr(prompts, "is_installed", lambda root: False)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"apt-get is not on this machine.*corpus\.path=FOLDER"):
        prompts.prepare(None, "test", Path(tmp_path))
