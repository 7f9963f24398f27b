import re
import shlex
from pathlib import Path

import kaldi_stand_in
import pytest
from samples import AN4, asrlab, hypotheses, needs_shared, run, write

from asrlab.asr.space import SearchSpace
from asrlab.core.process import ProgramError
from asrlab.engines.kaldi_bin.decoder import KaldiBinDecoder
from asrlab.models.gmm.kaldi.files import read_kaldi


def test_a_recipe_builds_a_graph_and_adapts_as_with_the_wheels(toy, tmp_path):
    root = kaldi_stand_in.install(tmp_path / "my kaldi", toy.system)
    recipe = [*toy.recipe, "adapt.schemes=[batch]", "adapt.iterations=1"]
    own = run("bin", *recipe, "decoder=kaldi_bin", f"decoder.root={root}", f"text.general={toy.text}")
    assert hypotheses(own) == hypotheses(run("wheels", *recipe))
    assert {call[0] for call in kaldi_stand_in.calls(root)} == set(kaldi_stand_in.PROGRAMS)
    assert "no lattices" in " ".join(own.data["notes"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [("skip", "no complete result"), ("fatal", "255.*Failed to load"), ("assertion", "Assertion failed: ")],
)
def test_a_missing_key_is_noticed_although_the_exit_code_is_zero(fault, message, toy, tmp_path):
    root, model = kaldi_stand_in.install(tmp_path / "kaldi", toy.system), read_kaldi(toy.system)
    write(root / "fault", fault)
    search = KaldiBinDecoder(root=str(root)).open(model, SearchSpace(None), toy.system / "graph")
    with pytest.raises(ProgramError, match=message):
        search(model, [toy.features[0][:2], toy.features[1]], False)


def test_without_kaldi_the_remedy_is_named(toy, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("KALDI_ROOT", raising=False)
    said = asrlab("run", "recipe=speaker_adaptation", *toy.inputs, "decoder=kaldi_bin", code=2).err
    assert "gmm-latgen-faster is not on PATH" in said and "decoder=kaldi" in said


def shape(call):
    """A call without its folders, and with only the kind of each table."""
    return tuple(re.sub(r"[^=]*/", "", word) if ":" not in word else "table" for word in call)


@needs_shared
def test_every_call_is_one_that_real_kaldi_took(tmp_path):
    root = kaldi_stand_in.install(tmp_path / "kaldi", AN4 / "exp/tri1")
    inputs = ["model=kaldi", f"model.path={AN4}/exp/tri1", f"corpus.path={AN4}/data/test", f"lm.path={AN4}/lm.arpa"]
    options = ["corpus.speakers=[mjgm]", "adapt.iterations=0", "decoder=kaldi_bin", f"decoder.root={root}"]
    result = run("out", "recipe=speaker_adaptation", *inputs, *options)
    lines = re.findall(r"^\$ (.*?)(?: > \S+)?$", Path(AN4, "expected/calls.md").read_text(), re.MULTILINE)
    recorded = {shape(shlex.split(call)) for line in lines if '"' not in line for call in line.split(" | ")}
    assert {shape(call) for call in kaldi_stand_in.calls(root)} <= recorded
    assert result.system("unadapted")["wer"] < 0.2
