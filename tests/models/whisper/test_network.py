"""asrlab's own Whisper network, against transformers'."""

import dataclasses

import numpy as np
import pytest
import torch
import transformers
from networks import TINY_WHISPER, write_whisper

from asrlab.asr.learner import Aligned
from asrlab.audio.read import read_audio
from asrlab.core.errors import InputError
from asrlab.corpus.reading import read_corpus
from asrlab.corpus.sources import prompts
from asrlab.engines.whisper.search import WhisperSearch
from asrlab.models.affine.estimator import Affine
from asrlab.models.whisper.features import WINDOW_FRAMES, kept_frames, key_bias
from asrlab.models.whisper.packing import can_pack, packed
from asrlab.models.whisper.source import WhisperSource

pytestmark = pytest.mark.slow
SENTENCE = ("Please", "enter", "2", "digits.")


def load(path, **options):
    return WhisperSource(str(path), precision="float32", device="cpu", **options).load()


def encoded(model, samples, thinned):
    return model.in_language(model.network.encode(samples / 32768, thinned).to_matrix(), "en")


@pytest.mark.parametrize("kind", ["real", "128 bands", "English only"])
def test_the_full_windows_scores_equal_transformers(kind, loaded, tmp_path):
    options = {"128 bands": {"mel_bands": 128}, "English only": {"multilingual": False}}
    path = TINY_WHISPER if kind == "real" else write_whisper(tmp_path, **options[kind])
    model, samples = load(path), loaded.samples[0]
    tokens = model.network.tokens
    prompt, sentence = tokens.prompt(tokens.languages.get("en")), tokens.of_sentence(SENTENCE)
    assert len(prompt) == (2 if kind == "English only" else 4)

    extractor = transformers.WhisperFeatureExtractor.from_pretrained(path)
    mel = extractor(samples / 32768, sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        peer = transformers.WhisperForConditionalGeneration.from_pretrained(path, dtype=torch.float32)
        logits = peer(mel, decoder_input_ids=torch.tensor([prompt + sentence[:-1]])).logits[0]
    expected = logits[len(prompt) - 1 :].log_softmax(-1)[range(len(sentence)), sentence].numpy()
    features = encoded(model, samples, thinned=False)
    ((logprobs, _),) = model.score(features, [sentence])
    assert len(features) == WINDOW_FRAMES and logprobs == pytest.approx(expected, abs=0.02)
    if tokens.languages:
        languages = logits[0, list(tokens.languages.values())].softmax(-1).numpy()
        assert list(model.detect_language(features, False).probabilities.values()) == pytest.approx(
            languages, abs=0.005
        )


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16], ids=str)
def test_a_packed_layer_equals_a_plain_one(dtype):
    if not can_pack(dtype):
        pytest.skip("this processor lacks the instructions")
    weight, bias, inputs = (
        torch.randn(shape, generator=torch.manual_seed(0)) for shape in [(70, 64), (70,), (2, 3, 64)]
    )
    found = packed(weight, bias, dtype)(inputs.to(dtype)).float()
    torch.testing.assert_close(found, inputs @ weight.T + bias, rtol=0.02, atol=0.15)


def test_thinned_padding_scores_nearly_as_the_full_window(loaded):
    model = load(TINY_WHISPER)
    thin, full = (encoded(model, loaded.samples[0], thinned) for thinned in (True, False))
    sentences = [loaded.references[0], loaded.references[1]]
    ours, theirs = (model.sentence_logprobs(features, sentences) for features in (thin, full))
    assert len(thin) < 300 and ours == pytest.approx(theirs, abs=1.0, rel=0.1) and ours[0] > ours[1] + 10


def test_thinning_keeps_enough_attention_sinks_for_whole_sentences(tmp_path):
    """With evenly spaced far frames, whisper-base stops after the first word of each of these prompts."""
    prompts.prepare(None, "test", tmp_path)
    corpus, model = read_corpus(tmp_path / "manifest.tsv"), load("openai/whisper-base")
    starts = ("you have entered an invalid", "please hold while i try", "press two to enter a different")
    chosen = [utterance for utterance in corpus.utterances if corpus.references[utterance.id].startswith(starts)]
    features = [encoded(model, read_audio(utterance.audio, 16000), thinned=True) for utterance in chosen]
    lengths = [len(best.words) for best, _ in WhisperSearch(5).decode(model, features, False)]
    assert len(chosen) >= 3 and lengths == [len(corpus.references[utterance.id].split()) for utterance in chosen]


@pytest.mark.parametrize("speech_frames", [1, 200, 1410, 1411, 1500])
def test_the_kept_frames_stand_for_the_whole_window(speech_frames):
    lengths = np.where(np.arange(WINDOW_FRAMES) % 37 == 5, 20.0, 1.0)
    near, far = kept_frames(speech_frames, lambda: lengths)
    assert not len(far) or (lengths[far] > 1).sum() == np.ceil(len(far) * (lengths[near:] > 1).mean())
    assert near >= speech_frames and np.all(np.diff([near - 1, *far, WINDOW_FRAMES]) > 0)
    assert np.exp(key_bias(near + len(far))).sum() == pytest.approx(WINDOW_FRAMES, rel=1e-5)


def test_a_step_lowers_the_loss_of_its_own_speech_and_survives_its_file(loaded, tmp_path):
    model = load(TINY_WHISPER)
    options, tokens = Affine().learner(model).options, model.network.tokens
    utterances = [
        Aligned(encoded(model, samples, True), np.array(tokens.of_sentence(words)), np.ones(1))
        for samples, words in zip(loaded.samples[:3], loaded.references, strict=False)
    ]
    direction = options.direction(model.statistics(utterances, options.wanted))
    options.moved(model, direction, 0.02).save(tmp_path / "step.npz")
    models = options.moved(model, direction, -0.02), model, model.restored(tmp_path / "step.npz")
    back, still, on = (sum(each.loss(utterance, options.wanted) for utterance in utterances) for each in models)
    assert on < still < back


def test_a_language_that_the_checkpoint_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="only English"):
        load(write_whisper(tmp_path, multilingual=False), language="de")
    with pytest.raises(InputError, match="not known"):
        load(TINY_WHISPER, language="klingon")


def test_thinned_padding_is_used_only_where_the_checkpoint_bears_it():
    frames = {}
    for name in (TINY_WHISPER, "openai/whisper-base"):
        front_end = dataclasses.replace(load(name).front_end, is_tried=False)
        frames[name] = len(front_end.cepstra(np.random.default_rng(0).normal(0, 100, 32000)))
    assert frames[TINY_WHISPER] == WINDOW_FRAMES > 4 * frames["openai/whisper-base"]
