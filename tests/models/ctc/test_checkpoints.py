"""Other people's CTC checkpoints, and the machines that they run on."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import transformers
from networks import LETTERS, write_checkpoint
from safetensors.torch import save_file
from samples import asrlab, write

from asrlab.asr.learner import Aligned
from asrlab.config.recipes import compose_recipe
from asrlab.config.schema import check_config
from asrlab.execution.inputs import Sources
from asrlab.models import hub
from asrlab.models.affine.estimator import Affine
from asrlab.models.ctc.source import CtcSource

pytestmark = pytest.mark.slow
NOISE = np.random.default_rng(0).normal(0, 3000, 64000).astype(np.float32)


def test_the_frames_of_another_architecture_are_measured():
    folder = write_checkpoint(Path("lasr"), subwords=True)
    sizes = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 32}
    before = json.loads((folder / "config.json").read_text())
    config = transformers.LasrCTCConfig(
        encoder_config=sizes, **{key: before[key] for key in ("vocab_size", "pad_token_id")}
    )
    transformers.LasrForCTC(config).save_pretrained(folder)
    transformers.LasrFeatureExtractor().save_pretrained(folder)
    model = CtcSource(str(folder), precision="float32").load()
    assert (model.front_end.frame_seconds, model.depth, model.width) == (0.04, 2, 32)
    assert len(model.log_posteriors(model.front_end.cepstra(NOISE))) == pytest.approx(100, abs=5)


def test_a_languages_adapter_and_vocabulary_are_loaded_and_get_no_english_lm(speech):
    folder = write_checkpoint(Path("mms"))
    config = transformers.AutoConfig.from_pretrained(folder, adapter_attn_dim=4, do_stable_layer_norm=True)
    for seed, language in enumerate(("fra", "eng")):
        torch.manual_seed(seed)
        network = transformers.Wav2Vec2ForCTC(config)
        save_file(
            {name: w.detach() for name, w in network._get_adapters().items()},
            folder / f"adapter.{language}.safetensors",
        )
    network.save_pretrained(folder)
    english = {piece: i for i, piece in enumerate(LETTERS)}
    french = {"é" if piece == "q" else piece: i for piece, i in english.items()}
    vocabulary = write(Path("vocab.json"), json.dumps({"eng": english, "fra": french}))
    special = {"unk_token": "[UNK]", "pad_token": "[PAD]"}
    transformers.Wav2Vec2CTCTokenizer(str(vocabulary), target_lang="eng", **special).save_pretrained(folder)
    model = CtcSource(str(folder), language="fra", precision="float32").load()
    peer = transformers.Wav2Vec2ForCTC.from_pretrained(folder, target_lang="fra").eval()
    prepared = transformers.AutoFeatureExtractor.from_pretrained(folder)(NOISE / 32768, return_tensors="pt")
    wanted = peer(prepared.input_values).logits[0].log_softmax(1)[:, french["é"]].detach().numpy()
    assert "é" in model.tokens.pieces
    assert model.log_posteriors(model.front_end.cepstra(NOISE))[:-1, french["é"]] == pytest.approx(wanted, abs=1e-3)
    recipe = ["run", "recipe=speaker_adaptation", speech.inputs[0], "model=ctc", "model.path=mms"]
    assert "the default LM is English" in asrlab(*recipe, "model.language=fra", code=2).err
    assert "adapter.deu.safetensors" in asrlab(*recipe, "model.language=deu", code=2).err


def test_the_default_precision_takes_the_step_that_float32_takes(loaded):
    steps, estimator, labels = [], Affine(temperature=2.4, every=6), None
    for precision in ("float32", "int8"):
        model = CtcSource(precision=precision).load()
        features = [model.front_end.cepstra(samples) for samples in loaded.samples[:2]]
        labels = labels or [model.log_posteriors(frames).argmax(axis=1) for frames in features]
        aligned = [Aligned(frames, path, np.ones(len(path))) for frames, path in zip(features, labels, strict=True)]
        steps.append(estimator.direction(model.statistics(aligned, estimator.wanted))[0].ravel())
    assert np.corrcoef(*steps)[0, 1] > 0.98


def test_the_workers_follow_the_free_memory(monkeypatch):
    sources = Sources()
    sources.model(check_config(compose_recipe(["recipe=speaker_adaptation", "model=ctc"])))
    for gigabytes, workers in ((0.1, 1), (5, 3), (500, 64)):
        monkeypatch.setattr(hub.psutil, "virtual_memory", lambda free=gigabytes: SimpleNamespace(available=free * 1e9))
        assert sources.affordable_workers(64) == workers


def test_only_avx512_counts_as_having_integer_products(monkeypatch):
    for flags, is_avx2_only in (("avx2 avx_vnni", True), ("avx2 avx512_vnni", False)):
        monkeypatch.setattr(hub, "_has_instructions", lambda name, flags=flags: name in flags.split())
        assert hub.has_avx2_only() == is_avx2_only


def test_the_second_recogniser_runs_on_the_first_ones_device():
    overrides = ["recipe=speaker_adaptation", "decoder=whisper", "combine=ctc", "decoder.device=cpu"]
    assert check_config(compose_recipe(overrides)).second_recogniser[0].device == "cpu"
