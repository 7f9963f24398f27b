"""What every adapter must do. Each runs its real decoder: kaldi_bin on the toy system, and the others on speech."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from chain_systems import needs_kaldi
from networks import TINY_WHISPER

from asrlab.asr.recogniser import Recogniser
from asrlab.asr.space import SearchSpace
from asrlab.engines.julius.decoder import JuliusDecoder
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.kaldi_bin.decoder import KaldiBinDecoder
from asrlab.engines.native.decoder import NativeDecoder
from asrlab.engines.pocketsphinx.decoder import PocketSphinxDecoder
from asrlab.engines.whisper.decoder import WhisperDecoder
from asrlab.lexicon.files import read_lexicon
from asrlab.lexicon.model import Lexicon
from asrlab.lm.estimate.training import train
from asrlab.lm.text import read_sentences
from asrlab.models.affine.model import Adaptation
from asrlab.models.ctc.source import CtcSource
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.whisper.source import WhisperSource
from asrlab.pipeline.decode.worker import LoadedRecogniser
from asrlab.scoring.wer import count_errors
from asrlab.text.normalise import Normaliser
from asrlab.workspace.cache import Stage

DECODERS = {
    "kaldi": KaldiDecoder(),
    "native": NativeDecoder(),
    "julius": JuliusDecoder(beam=600),
    "pocketsphinx": PocketSphinxDecoder(),
}


@pytest.fixture(scope="module", params=[*DECODERS, pytest.param("kaldi_bin", marks=needs_kaldi)])
def case(request, tmp_path_factory, english, loaded, toy):
    stored, prepared = tmp_path_factory.mktemp("space"), tmp_path_factory.mktemp("prepared")
    if request.param in DECODERS:
        decoder, model, space, data = DECODERS[request.param], english, loaded.space, loaded
    else:
        decoder = KaldiBinDecoder()
        model, data = read_kaldi(toy.system), toy
        lexicon = read_lexicon(model.files["silence"].with_name("align_lexicon.txt"), model.phonetics.phones)
        space = SearchSpace.of(train(read_sentences(toy.text), 2), lexicon)
    space.save(stored)
    decoder.prepare(model, SearchSpace.load(stored), prepared)
    recogniser = Recogniser(model, decoder, "", Normaliser(), None, Stage(stored, ""), graph=Stage(prepared, ""))
    engine, features = LoadedRecogniser(recogniser), [own.copy() for own in data.features[:4]]
    found = engine.decode(model.gaussians, features, None)
    return SimpleNamespace(
        engine=engine, decoder=decoder, space=space, model=model, features=features, data=data, found=found
    )


def wer(references, found):
    return count_errors(dict(enumerate(references)), {i: own.words for i, own in enumerate(found)}).wer


def test_it_recognises_speech_and_names_its_version(case):
    assert wer(case.data.references[:4], case.found) < 0.35
    assert case.decoder.version()


def test_it_leaves_the_features_as_they_are(case):
    assert all(map(np.array_equal, case.features, case.data.features))


def test_states_spans_and_confidences_fit_the_utterance(case):
    for found, features in zip(case.found, case.features, strict=True):
        assert found.states or found.spans
        assert len(found.states) in (0, len(features))
        assert {len(found.spans), len(found.confidences)} <= {0, len(found.words)}
        borders = [0, *itertools.chain(*found.spans), len(features)]
        assert borders == sorted(borders) and all(0 <= value <= 1 for value in found.confidences)


def test_its_states_agree_with_a_forced_alignment_of_its_words(case):
    found, lexicon = case.found[0], case.space.lexicon
    sentence = found.words, [lexicon[word] for word in found.words]
    (aligned,) = case.engine.align(case.model.gaussians, case.features[:1], [sentence])
    assert aligned.words == found.words and len(aligned.states) == len(case.features[0])
    if found.states:
        own, forced = (case.model.state_phones[list(h.states)] for h in (found, aligned))
        assert (own == forced).mean() > 0.85
    if found.spans:
        assert np.median(np.abs(np.subtract(found.spans, aligned.spans))) <= 3


def test_neither_order_nor_an_undecodable_neighbour_changes_a_result(case):
    first, second = case.features[:2]
    before, short, after = case.engine.decode(case.model.gaussians, [second, first[:2], first], None)
    assert [after, before] == case.found[:2]
    assert short.failure or len(short.words) <= 1


def test_it_uses_the_adapted_means_and_the_feature_transform(case):
    moved = [case.features[0] + np.float32(40)]
    means = [replace(stream, means=stream.means + 40) for stream in case.model.gaussians]
    undone = [
        replace(s, transform=np.column_stack([np.eye(s.dimension), np.full(s.dimension, -40)]))
        for s in case.model.gaussians
    ]
    words = [case.engine.decode(own, moved, None)[0].words for own in (means, undone, case.model.gaussians)]
    assert words[0] == words[1] == case.found[0].words != words[2]


def test_a_search_within_its_lattices_repeats_the_first_pass_and_follows_the_model(case, tmp_path):
    if not case.decoder.makes_lattices:
        pytest.skip("this adapter gives no lattices")
    files, gaussians = [tmp_path / f"{i}.npz" for i in range(4)], case.model.gaussians
    first = case.engine.decode(gaussians, case.features, files)
    again = case.engine.rescore(gaussians, case.features, files, {})
    assert wer([own.words for own in case.found], first) < 0.15
    assert wer([own.words for own in first], again) < 0.25
    assert all(len(own.confidences) == len(own.words) for own in again)
    wrong = [replace(stream, means=-stream.means) for stream in gaussians]
    assert wer([own.words for own in again], case.engine.rescore(wrong, case.features, files, {})) > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ctc", "whisper"])
def test_a_networks_search_and_its_rescoring_use_the_adapted_parameters(kind, loaded, tmp_path):
    if kind == "ctc":
        decoder, model = KaldiDecoder(), CtcSource().load()
        space = SearchSpace.of(loaded.space.lm, model.units.lexicon(loaded.space.words))
        features = [model.front_end.cepstra(samples) for samples in loaded.samples[:2]]
    else:
        decoder, model, space = WhisperDecoder(), WhisperSource(TINY_WHISPER).load(), SearchSpace(Lexicon({}))
        features = [model.in_language(model.front_end.cepstra(samples), "en") for samples in loaded.samples[:2]]
    decoder.prepare(model, space, tmp_path)
    search = decoder.load(model, space, tmp_path)
    deaf = model.with_parameters(Adaptation({0: -np.eye(model.width + 1, model.width, dtype=np.float32)}))
    plain, adapted = (search.decode(system, features, True) for system in (model, deaf))
    references = dict(enumerate(map(" ".join, loaded.references[:2])))
    rates = [
        count_errors(references, {i: " ".join(best.words) for i, (best, _) in enumerate(outputs)}).wer
        for outputs in (plain, adapted)
    ]
    assert rates[0] < 0.3
    assert rates[1] > 0.7
    plain[0][1].save(tmp_path / "lattice.npz")
    weights = decoder.lattice_weights(model)
    same, other = (
        search.read_lattice(tmp_path / "lattice.npz", system, features[0], False) for system in (model, deaf)
    )
    assert same.best(weights).words == plain[0][0].words
    evidence = [(lattice.best(weights).confidences, lattice.nbest(weights, 3)[0][1]) for lattice in (same, other)]
    assert evidence[0] != evidence[1]
