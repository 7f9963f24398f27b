from pathlib import Path

import numpy as np
from samples import SHARED, asrlab, needs_shared, run
from scipy.signal import resample_poly

from asrlab.asr.space import SearchSpace
from asrlab.audio.read import read_audio
from asrlab.corpus.reading import read_corpus
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.models.gmm.sphinx.files import read_sphinx
from asrlab.pipeline.adapt.vtln import choose_vtln_factor, supports_vtln


def test_a_warp_undoes_a_stretch_of_the_frequencies(english):
    def cepstrum(stretch, warp):
        times = np.arange(4000) / 16000
        chord = sum(3000 * np.sin(2 * np.pi * stretch * hertz * times) for hertz in (400, 1300, 2600, 4100))
        return english.front_end.warped(warp).cepstra(chord + np.random.default_rng(0).normal(0, 30, 4000)).mean(axis=0)

    distances = {warp: np.linalg.norm(cepstrum(1.09, warp) - cepstrum(1, 1)) for warp in (0.91, 1, 1.03, 1.09, 1.15)}
    assert min(distances, key=distances.get) == 1.09 and distances[1.09] < distances[1] / 3


@needs_shared
def test_the_chosen_warp_follows_a_known_stretch_of_real_speech(english, cmudict):
    corpus = read_corpus(SHARED / "librispeech/tune/8629")
    said = {own: corpus.references[own.id].lower().split() for own in corpus.utterances}
    utterance = next(own for own in said if own.seconds > 10 and all(word in cmudict for word in said[own]))

    def warp_of(up, down):
        samples = resample_poly(read_audio(utterance.audio, 16000), up, down)
        (features,) = english.front_end.features([english.front_end.cepstra(samples)])
        search = KaldiDecoder().load(english, SearchSpace(cmudict), Path())
        aligned = search.align(english, features, said[utterance], [cmudict[word] for word in said[utterance]])
        return choose_vtln_factor(english, [samples], [np.array(aligned.states)])

    lower, same, higher = warp_of(11, 10), warp_of(1, 1), warp_of(10, 11)
    assert lower < same < higher and 1.1 < higher / lower < 1.3


def test_a_warp_leaves_no_trace_in_the_library(english, loaded):
    plain, samples = english.front_end, loaded.samples[0]
    first, before = plain.warped(0.9).cepstra(samples), plain.cepstra(samples)
    other, again, after = plain.warped(1.1).cepstra(samples), plain.warped(0.9).cepstra(samples), plain.cepstra(samples)
    assert np.array_equal(first, again) and np.array_equal(before, after)
    assert first.shape == before.shape and min(np.abs(first - before).mean(), np.abs(first - other).mean()) > 0.5


def test_a_run_records_each_warp_and_the_exported_model_applies_it(speech, english, loaded):
    options = [*speech.recipe, "adapt.schemes=[cv]", "adapt.iterations=1", "estimator=auto"]
    warps = run("out", *options).system("cv")["warps"]
    assert list(warps) == ["a", "b"] and warps["a"] != 1
    assert "warps" not in run("plain", *options, "adapt.vtln=false").system("cv")
    assert "warps" not in run("named", *options, "estimator=mllr_map").system("cv")
    assert Path("out/models/cv/a.npz").read_bytes() != Path("plain/models/cv/a.npz").read_bytes()
    asrlab("export", "out", "--speaker", "a", "-o", "model")
    exported, samples = read_sphinx("model"), loaded.samples[0]
    assert np.array_equal(exported.front_end.cepstra(samples), english.front_end.warped(warps["a"]).cepstra(samples))
    assert supports_vtln(english) and not supports_vtln(exported)
