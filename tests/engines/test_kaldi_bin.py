"""decoder=kaldi_bin on a real Kaldi. Stand-ins give only the faults."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from chain_systems import PROGRAMS, kaldi, needs_kaldi
from samples import AN4, asrlab, computed, hypotheses, needs_shared, run, write
from toy_models import write_toy

from asrlab.asr.space import SearchSpace
from asrlab.core.errors import InputError
from asrlab.core.process import ProgramError
from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.engines.kaldi_bin.decoder import KaldiBinDecoder
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.results.stored import Result

pytestmark = pytest.mark.slow


@pytest.fixture
def spied(tmp_path):
    """An override that puts a script before each real decoder, and a function that lists their calls."""
    root, calls = tmp_path / "my kaldi", tmp_path / "calls"
    for name in ("gmm-decode-faster", "gmm-latgen-faster"):
        write(root / "bin" / name, f'#!/bin/sh\necho {name} >> "{calls}"\nexec "{PROGRAMS / name}" "$@"\n').chmod(0o755)
    return f"decoder.root={root}", lambda: calls.read_text().split()


@needs_kaldi
def test_a_recipe_builds_a_graph_and_adapts_as_with_the_wheels(toy, spied):
    root, decoder_calls = spied
    recipe = [*toy.recipe, "adapt.schemes=[batch,cv]", f"text.general={toy.text}"]
    result = run("bin", *recipe, "decoder=kaldi_bin", root)
    assert set(decoder_calls()) == {"gmm-decode-faster"}
    assert hypotheses(result) == hypotheses(run("wheels", *recipe))
    calls = len(decoder_calls())
    recipe.append("adapt.schemes=[cv_lm]")
    assert hypotheses(run("lm", *recipe, "decoder=kaldi_bin", root)) == hypotheses(run("wheels", *recipe))
    assert decoder_calls()[calls:] == ["gmm-latgen-faster"] * 2  # once for each speaker; later passes search lattices


@needs_kaldi
def test_without_a_need_for_lattices_the_one_best_decoder_runs_and_a_failed_utterance_costs_no_other(tmp_path, spied):
    toy, (root, decoder_calls) = write_toy(tmp_path / "toy"), spied
    write_archive(toy.data / "s0-1.ark", [("s0-1", np.full((30, 13), 1e30))])
    asrlab(
        "run", *toy.recipe, "decoder=kaldi_bin", root, "adapt.iterations=0", "tracking.enabled=false", "out=out", code=1
    )
    result = Result.read("out")
    assert set(decoder_calls()) == {"gmm-decode-faster"} and list(result.systems[0]["failed"]) == ["s0-1"]
    assert result.systems[0]["wer"] == pytest.approx(len(toy.references[1]) / sum(map(len, toy.references)))


@needs_kaldi
@needs_shared
def test_its_lattices_serve_the_whole_lm_other_weights_and_nbest_lists():
    inputs = ["recipe=speaker_adaptation", "model=kaldi", f"model.path={AN4}/exp/tri1", f"corpus.path={AN4}/data/test"]
    inputs += [f"text.general={AN4.parent}/text/an4.train.txt", "corpus.speakers=[mjgm,fcaw]", "adapt.iterations=0"]
    inputs += ["lm.max_ngrams=50", "jobs=1"]
    rescored, wheels = run("bin", *inputs, "decoder=kaldi_bin"), run("wheels", *inputs)
    pruned = run("pruned", *inputs, "decoder=kaldi_bin", "lm.rescore=false")
    assert rescored.systems[0]["wer"] == pytest.approx(wheels.systems[0]["wer"], abs=0.015)
    assert hypotheses(rescored) != hypotheses(pruned)
    other = run(
        "other", *inputs, "decoder=kaldi_bin", "decoder.lm_weight=20", "decoder.insertion_penalty=2", "decoder.nbest=3"
    )
    assert "decode" not in computed(other) and hypotheses(other) != hypotheses(rescored)
    lists = [
        h["alternatives"][1]
        for f in Path("workspace/cache/lattice_decode").glob("*/hypotheses.json")
        for h in json.loads(f.read_text())
    ]
    assert max(map(len, lists)) == 3


@needs_kaldi
@needs_shared
def test_kaldi_decodes_with_an_exported_model_as_asrlab_did():
    inputs = ["model=kaldi", f"model.path={AN4}/exp/tri2", f"corpus.path={AN4}/data/test", "corpus.speakers=[mjgm]"]
    result = run(
        "out", "recipe=speaker_adaptation", *inputs, "adapt.schemes=[batch]", "adapt.iterations=1", "adapt.fast=false"
    )
    asrlab("export", "out", "-o", "exp")
    graph, features = AN4 / "exp/tri2/graph", AN4 / "expected/tri2/mjgm.feats.ark"
    table = kaldi(
        ".",
        f"gmm-decode-faster --beam=13 --acoustic-scale=0.083333 exp/final.mdl {graph}/HCLG.fst ark:{features} ark,t:-",
    )
    words = dict(
        line.lower().replace("oh", "o").split()[::-1] for line in (graph / "words.txt").read_text().splitlines()
    )
    ours = {key: " ".join(spoken).replace("oh", "o") for key, spoken in hypotheses(result)["batch", 1].items()}
    assert {key: " ".join(map(words.get, ids)) for key, *ids in map(str.split, table.splitlines())} == ours


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo '1 2' > words.int", "no complete result"),
        (
            "echo 'ERROR (gmm-decode-faster[5.5]:x.h:1) Failed to load' >&2; echo kaldi::KaldiFatalError >&2; exit 255",
            "255.*Failed to load",
        ),
        ("echo 'ASSERTION_FAILED (x) Assertion failed: (pdf)' >&2; echo main >&2; kill -ABRT $$", "Assertion failed: "),
    ],
)
def test_a_fault_is_noticed_even_where_the_exit_code_is_zero(script, message, toy, tmp_path):
    write(tmp_path / "kaldi/bin/gmm-decode-faster", f"#!/bin/sh\n{script}\n").chmod(0o755)
    model, graph = read_kaldi(toy.system), toy.system / "graph"
    search = KaldiBinDecoder(root=str(tmp_path / "kaldi")).open(model, SearchSpace(None, graph=graph), graph)
    with pytest.raises(ProgramError, match=message):
        search(model, toy.features[:2], False)


def test_kaldi_is_found_on_the_path_in_its_root_or_in_a_conda_prefix(toy, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sys, "prefix", "")
    for name in ("KALDI_ROOT", "CONDA_PREFIX"):
        monkeypatch.delenv(name, raising=False)
    message = asrlab("run", "recipe=speaker_adaptation", *toy.inputs, "decoder=kaldi_bin", code=2).err
    assert "gmm-latgen-faster is not on PATH" in message and "conda install -c conda-forge" in message
    with pytest.raises(InputError):
        KaldiPrograms().find("gmm-info")
    for name, folder in (("CONDA_PREFIX", "bin"), ("KALDI_ROOT", "src/gmmbin"), ("PATH", "")):
        program = write(tmp_path / name / folder / "gmm-info", "")
        program.chmod(0o755)
        monkeypatch.setenv(name, str(tmp_path / name))
        assert KaldiPrograms().find("gmm-info") == program
