"""On tiny random networks, against transformers' own forward pass and autograd."""

import http.server
import json
import runpy
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
from networks import KINDS, LETTERS, write_checkpoint
from samples import asrlab, finish, start, tone, write

from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.learner import Aligned
from asrlab.core.errors import InputError
from asrlab.models.affine.estimator import Affine
from asrlab.models.affine.model import Adaptation
from asrlab.models.ctc.entropy_estimator import Entropy
from asrlab.models.ctc.network import log_posteriors
from asrlab.models.ctc.paths import greedy, with_spelt_words
from asrlab.models.ctc.source import CtcSource
from asrlab.text.normalise import Normaliser

SAMPLES = np.random.default_rng(0).normal(0, 3000, 16000).astype(np.float32)
TARGETS = [3, 1, 20, 0, 20, 15, 15, 0]


def load(folder, precision="float32"):
    return CtcSource(path=str(folder), precision=precision).load()


def their_input(folder):
    extractor = transformers.AutoFeatureExtractor.from_pretrained(folder)
    return extractor(SAMPLES / 32768, sampling_rate=16000, return_tensors="pt")[extractor.model_input_names[0]]


def aligned(model):
    features = model.front_end.cepstra(SAMPLES)
    states = np.full(len(features), model.tokens.blank)
    states[: 2 * len(TARGETS) : 2] = TARGETS
    return Aligned(features, states, np.ones(len(states)))


@pytest.mark.parametrize("kind", KINDS)
def test_an_adapted_model_scores_as_its_export_does_in_transformers(kind, tmp_path):
    base = load(write_checkpoint(tmp_path / "base", kind))
    own, estimator = aligned(base), Affine(temperature=1.0)
    assert len(own.features) * base.front_end.frame_seconds == pytest.approx(1, abs=0.06)
    model = estimator.moved(base, estimator.direction(base.statistics([own], estimator.wanted)), 0.002)
    assert model.loss(own, estimator.wanted) < base.loss(own, estimator.wanted)
    CtcSource().export(model, tmp_path / "out")
    theirs = runpy.run_path("out/adapted.py")["load"]("out")(their_input("out")).logits[0].log_softmax(1).detach()
    for ours in (model, load("out")):
        np.testing.assert_allclose(ours.log_posteriors(own.features)[:-1, :-2], theirs[:, :-2], atol=1e-3)


def test_the_statistics_and_the_step_equal_autograds_and_the_formula(tmp_path):
    model, network = load(write_checkpoint(tmp_path)), transformers.AutoModelForCTC.from_pretrained(tmp_path)
    start = np.random.default_rng(0).normal(0, 0.05, (2, 17, 16))
    weights, seen = torch.tensor(start, dtype=torch.float32, requires_grad=True), []

    def transform(i, _, args):
        x = torch.nn.functional.pad(args[0], (0, 1), value=1)
        seen.append((x[0].detach().numpy(), moved := args[0] + x @ weights[i]))
        moved.retain_grad()
        return moved, *args[1:]

    for i, layer in enumerate(network.wav2vec2.encoder.layers[::2]):
        layer.register_forward_pre_hook(lambda *given, i=i: transform(i, *given))
    posteriors = network(their_input(tmp_path)).logits[0].softmax(1)
    # [UNK] counts as the blank, and one more frame allows the separator.
    merged = torch.cat([posteriors[:, :-2], posteriors[:, -2:].sum(1, keepdim=True)], 1)
    logs = torch.cat([merged, torch.tensor([[1.0] + [1e-30] * 27 + [1.0]])]).log()
    logs = torch.cat([logs[:-1].log_softmax(1), logs[-1:].detach()])
    loss = torch.nn.functional.ctc_loss(logs, torch.tensor(TARGETS), (len(logs),), (len(TARGETS),), 28, "sum")
    loss.backward()

    model, estimator = model.with_parameters(Adaptation({0: start[0], 2: start[1]})), Affine(clip=1.0, temperature=1.0)
    found = model.statistics([aligned(model)] * 3, estimator.wanted) - model.statistics(
        [aligned(model)] * 2, estimator.wanted
    )
    assert model.loss(aligned(model), estimator.wanted) == pytest.approx(loss.item(), rel=1e-4)
    for i, (x, moved) in enumerate(seen):
        d = moved.grad[0].numpy()
        a, g, s = x.T @ x, weights.grad[i].numpy(), d.T @ d
        for ours, theirs in ((found.xx[i], a), (found.xd[i], g), (found.dd[i], s)):
            np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())
        a, s = (
            m + k * m.diagonal().mean() * np.eye(len(m))
            for m, k in ((a, estimator.input_damping), (s, estimator.gradient_damping))
        )
        step = -np.linalg.inv(a) @ g @ np.linalg.inv(s)
        step *= np.linalg.norm(x[:, :-1]) / np.linalg.norm(x @ step)
        np.testing.assert_allclose(estimator.direction(found)[2 * i], step, atol=0.02 * np.abs(step).max())


@pytest.mark.parametrize("precision", ["bfloat16", "int8"])
def test_lower_precisions_give_nearly_the_same_gradients(precision, tmp_path):
    write_checkpoint(tmp_path)
    exact, rough = (
        model.statistics([aligned(model)], Affine().wanted).xd.ravel()
        for model in (load(tmp_path), load(tmp_path, precision))
    )
    assert np.corrcoef(exact, rough)[0, 1] > 0.95


def test_entropy_steps_sharpen_one_utterance_and_leave_the_network_as_it_was(tmp_path):
    base = load(write_checkpoint(tmp_path))
    features, sharpened = aligned(base).features, Entropy(rate=0.01).solver(base)(0).model
    before, during, after = (model.log_posteriors(features)[:-1] for model in (base, sharpened, base))
    assert np.array_equal(before, after) and (np.exp(during) * during).sum() > (np.exp(before) * before).sum()
    with pytest.raises(InputError, match="leaves no model"):
        CtcSource().export(sharpened, tmp_path / "out")


def test_what_is_not_a_ctc_recogniser_is_refused(tmp_path):
    def refused(folder):
        with pytest.raises(InputError) as caught:
            load(folder).front_end.cepstra(SAMPLES)
        return str(caught.value)

    assert "is not a folder" in refused("./absent/model")
    assert "9 outputs" in refused(write_checkpoint(tmp_path / "few", outputs=9))
    folder = write_checkpoint(tmp_path / "model")
    config = json.loads((folder / "config.json").read_text())
    for change, message in (
        ({"architectures": ["WhisperForConditionalGeneration"]}, "decoder=whisper"),
        ({"architectures": ["Wav2Vec2ForPreTraining"]}, "not a CTC recogniser"),
        ({"num_hidden_layers": 4}, "lacks weights"),
    ):
        write(folder / "config.json", json.dumps(config | change))
        assert message in refused(folder)
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    assert "no .safetensors" in refused(folder)


class NoModels(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404)
        self.send_header("X-Error-Code", "RepoNotFound")
        self.end_headers()


def test_a_missing_model_no_network_and_no_torch_each_get_their_message(monkeypatch, tmp_path):
    write(Path("list.csv"), f"audio,text\n{tone(tmp_path / 'a.wav')},hi\n")
    command = ["run", "recipe=speaker_adaptation", "model=ctc", "corpus.path=list.csv"]
    monkeypatch.setenv("HF_HOME", str(tmp_path / "empty"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("HF_HUB_CACHE", raising=False)
    with http.server.HTTPServer(("127.0.0.1", 0), NoModels) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("HF_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        assert "neither a folder nor a model" in finish(start(*command), 2).err
        server.shutdown()
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert "cannot be downloaded" in finish(start(*command), 2).err
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install '.[neural]'" in asrlab(*command, code=2).err


def test_a_gmm_run_imports_no_torch(toy, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    said = finish(start("run", *toy.recipe, "adapt.schemes=[batch]", "tracking.enabled=false", "jobs=1")).err
    logs = "".join(path.read_text() for path in Path("workspace/logs").iterdir())
    assert "kaldi_decoder" in logs and " torch" not in said + logs and " transformers" not in said + logs


def with_vocabulary(folder, change, **config):
    for name, edit in {"vocab.json": change, "config.json": lambda old: old | config}.items():
        write(folder / name, json.dumps(edit(json.loads((folder / name).read_text()))))
    settings = json.loads((folder / "tokenizer_config.json").read_text())
    write(folder / "tokenizer_config.json", json.dumps({**settings, "added_tokens_decoder": {}}))
    return folder


def renamed(names):
    return lambda old: {names.get(token, token): number for token, number in old.items()}


def test_greedy_words_do_not_depend_on_which_special_token_is_the_blank(tmp_path):
    tokens = load(write_checkpoint(tmp_path)).tokens
    for blank in ("[PAD]", "[UNK]"):
        path = [LETTERS.index(token) for token in ("a", blank, "|", blank, "t", "o", blank, "o")]
        logs = log_posteriors(20 * torch.eye(len(LETTERS))[path], tokens).numpy()
        assert greedy(tokens, logs).words == ("a", "too")


def test_the_delimiter_and_the_unicode_form_are_the_vocabularys_own(tmp_path):
    folder = with_vocabulary(write_checkpoint(tmp_path / "a"), renamed({"|": " ", "z": "\u095b"}))
    tokens = load(folder).tokens
    assert tokens.separator == 0 and tokens.spellings(Normaliser()("a\u095b")[0]) == [(1, 26)]
    assert tokens.spellings("café") == tokens.spellings("cafe")
    with pytest.raises(InputError, match="word delimiter"):
        load(with_vocabulary(write_checkpoint(tmp_path / "b"), renamed({"|": "+"})))


def test_neighbouring_unknown_words_are_parted_where_the_network_parts_them(tmp_path):
    tokens = load(write_checkpoint(tmp_path)).tokens
    states = tuple(LETTERS.index(token) for token in ("j", "o", "[PAD]", "a", "l", "|"))
    parted = with_spelt_words(Hypothesis(("</s>",), states, ((0, 5),), (0.9,)), tokens, np.array([2, 5]))
    assert (parted.words, parted.spans, parted.states[2]) == (("jo", "al"), ((0, 2), (3, 5)), tokens.separator)


def test_a_partly_cached_checkpoint_is_completed(tmp_path, monkeypatch):
    whole, partial = write_checkpoint(tmp_path / "whole"), tmp_path / "partial"
    for name in ("config.json", "model.safetensors"):
        write(partial / name, (whole / name).read_bytes())
    with pytest.raises(InputError, match=r"lacks preprocessor_config\.json, a tokenizer"):
        load(partial)
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download",
        lambda _, local_files_only=False, **__: partial if local_files_only else whole,
    )
    assert load("some/name").front_end.checkpoint.folder == str(whole)


def test_in_int8_the_number_of_threads_changes_nothing(loaded):
    model, threads, results = CtcSource(precision="int8").load(), torch.get_num_threads(), []
    for count in (1, 3):
        torch.set_num_threads(count)
        results.append(model.log_posteriors(model.front_end.cepstra(loaded.samples[0])))
    torch.set_num_threads(threads)
    np.testing.assert_array_equal(*results)
