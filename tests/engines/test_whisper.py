"""Whisper's search: with the real whisper-tiny, and with scripted predictions where a fault must be provoked."""

import itertools

import numpy as np
import pytest
from networks import TINY_WHISPER

from asrlab.asr.hypothesis import Hypothesis, Weights
from asrlab.asr.lattice import RescoringLm
from asrlab.engines.whisper.beam import BeamSearch
from asrlab.engines.whisper.loops import loop_start
from asrlab.engines.whisper.nbest import Candidate, NBestList
from asrlab.engines.whisper.search import WhisperSearch
from asrlab.engines.whisper.terms import TermTrie
from asrlab.engines.whisper.timing import best_starts
from asrlab.lm.estimate.training import train
from asrlab.lm.text import Text
from asrlab.models.whisper.records import Prediction
from asrlab.models.whisper.source import WhisperSource
from asrlab.scoring.wer import count_errors
from asrlab.text.normalise import Normaliser

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    return WhisperSource(TINY_WHISPER, precision="float32", device="cpu").load()


@pytest.fixture(scope="module")
def features(model, loaded):
    return [model.in_language(model.front_end.cepstra(samples), "en") for samples in loaded.samples[:6]]


@pytest.fixture(scope="module")
def decoded(model, features):
    return WhisperSearch(5).decode(model, features, True)


def test_the_words_are_written_timed_and_right(decoded, loaded):
    texts = [" ".join(best.words) for best, _ in decoded]
    assert count_errors(dict(enumerate(map(" ".join, loaded.references[:6]))), dict(enumerate(texts))).wer < 0.25
    assert sum(text[0].isupper() and text.endswith(".") for text in texts) >= 3
    for (best, _), samples in zip(decoded, loaded.samples, strict=False):
        edges = [edge for span in best.spans for edge in span]
        assert edges == sorted(edges) and len(samples) / 320 - 40 < edges[-1] <= len(samples) / 320 + 1
        assert len(best.spans) == len(best.confidences) == len(best.words) and 0.4 < np.mean(best.confidences) <= 1


def test_no_result_depends_on_its_batch(model, features, decoded):
    search = WhisperSearch(5)
    others = [*search.decode(model, features[:1], True), *search.decode(model, features[:0:-1], True)[::-1]]
    for (_, ours), (_, theirs) in zip(decoded, others, strict=True):
        for a, b in zip(ours.candidates, theirs.candidates, strict=True):
            assert (a.hypothesis.words, a.hypothesis.spans) == (b.hypothesis.words, b.hypothesis.spans)
            assert a.logprob == pytest.approx(b.logprob, abs=1e-3)


def test_the_n_best_differ_in_their_words_and_have_the_models_scores(model, features, decoded, tmp_path):
    assert sum(len(nbest.candidates) for _, nbest in decoded) > 2 * len(decoded)
    for matrix, (_, nbest) in zip(features, decoded, strict=True):
        sentences = [" ".join(Normaliser()(" ".join(c.hypothesis.words))) for c in nbest.candidates]
        assert len(set(sentences)) == len(sentences), sentences
        nbest.save(tmp_path / "list")
        forced = WhisperSearch(5).read_lattice(tmp_path / "list", model, matrix, is_same_model=False)
        assert [c.logprob for c in forced.candidates] == pytest.approx([c.logprob for c in nbest.candidates], abs=0.01)


def scripted(model, predict, max_tokens=444, **options):
    """Search 10 s of loud speech. `predict` maps a prefix to the next tokens and the frame attended to."""
    tokens = model.network.tokens
    search = BeamSearch(tokens, np.ones(500, bool), 5, max_tokens, **options)
    while search.live:
        logprobs, attention = np.full((len(search.live), tokens.end + 1), -50.0), np.zeros((len(search.live), 1, 500))
        for i, prefix in enumerate(search.live):
            probabilities, frame = predict(prefix.tokens)
            logprobs[i, list(probabilities)], attention[i, 0, frame] = np.log(list(probabilities.values())), 1
        search.advance(Prediction(logprobs, attention))
    return search


def test_a_sentence_that_stops_early_loses_although_its_sum_is_higher(model):
    end = model.network.tokens.end

    def predict(prefix):
        going_on = {1000 + len(prefix): 0.9} if len(prefix) != 5 else {1005: 0.4, end: 0.6}
        return going_on if len(prefix) < 25 else {end: 1.0}, min(20 * len(prefix), 499)

    complete, short = scripted(model, predict).results
    assert (len(complete.tokens), len(short.tokens)) == (26, 6) and short.score > complete.score


def test_only_the_models_own_limit_stops_a_long_sentence(model):
    def predict(prefix):
        return {1000 + len(prefix) if len(prefix) < 300 else model.network.tokens.end: 1.0}, len(prefix)

    free, limited = scripted(model, predict), scripted(model, predict, max_tokens=200)
    assert len(free.results[0].tokens) == 301 and not free.hit_limit and limited.hit_limit


def test_a_loop_is_caught_and_a_second_attempt_leaves_it(model):
    end = model.network.tokens.end

    def predict(prefix):
        return {1000 + len(prefix) % 3: 0.99} | ({end: 0.2} if len(prefix) > 6 else {}), 499

    first, second = scripted(model, predict), scripted(model, predict, bans_repeats=True)
    assert first.looped and not second.looped and len(second.results[0].tokens) < 12


def test_loops_with_variations_are_loops_but_a_repeated_word_is_not():
    def stuck(tokens):
        return loop_start(tokens, [300] * len(tokens))

    assert stuck([7, 8, *[1, 2, 3] * 4]) == 5
    assert 0 < stuck([token for i in range(7) for token in (10 + i % 3, 1, 2, 3, 4, 5, 6)]) < 14
    assert stuck([*range(100, 150), 1, 1, 1, 1, *range(20)]) == 0


def test_a_repeat_is_no_loop_while_the_speech_advances():
    assert loop_start([1, 2, 3] * 8, range(0, 240, 10)) == 0


@pytest.mark.parametrize("seed", range(5))
def test_dtw_finds_the_best_of_all_monotonic_paths(seed):
    gains = np.random.default_rng(seed).normal(size=(4, 7))

    def total(starts):
        return sum(gains[i, a:b].sum() for i, (a, b) in enumerate(itertools.pairwise([*starts, 7])))

    best = max(total([0, *starts]) for starts in itertools.combinations_with_replacement(range(8), 3))
    assert total(best_starts(gains)) == pytest.approx(best)


def test_the_lm_reads_sentences_through_the_runs_normaliser():
    lm = RescoringLm(
        train(Text.of([["marque", "uno"]] * 3), 2, "witten-bell"), Normaliser(numbers="spoken", language="es")
    )
    nbest = NBestList([Candidate(Hypothesis(("Marque", "humo.")), -1.0), Candidate(Hypothesis(("Marque", "1.")), -2.0)])
    best = nbest.with_lm(lm).best(Weights(0.2, 0))
    assert best.words == ("Marque", "1.") and best.alternatives.without_lm.words == ("Marque", "humo.")


@pytest.mark.parametrize(
    ("bonus", "ending", "wanted"), [(5, ".", " Narberth."), (1, ".", " Norbert."), (5, "s", " Norbert.")]
)
def test_a_term_wins_only_when_it_is_whole_and_within_its_bonus(model, bonus, ending, wanted):
    tokens = model.network.tokens
    usual, rare = (tuple(tokens.encode(text)) for text in (" Norbert.", " Narberth"))
    rare += tuple(tokens.encode(ending))

    def predict(prefix):
        if not prefix:
            return {usual[0]: 0.95, rare[0]: 0.05}, 490
        sentence = usual if prefix[0] == usual[0] else rare
        return {(*sentence, tokens.end)[min(len(prefix), len(sentence))]: 1.0}, 490

    best = max(
        scripted(model, predict, terms=TermTrie(tokens, ["Narberth", "Narnia"], bonus)).results, key=lambda p: p.score
    )
    assert b"".join(map(tokens.bytes_of, best.tokens)).decode() == wanted and best.score <= 0


def test_a_single_word_cannot_stand_for_a_long_utterance(model):
    tokens = model.network.tokens
    full, (short,) = tokens.encode(" One, two, three, four, five, six, seven, eight, nine, ten."), tokens.encode(" The")

    def predict(prefix):
        if not prefix:
            return {short: 0.5, full[0]: 0.5}, 10
        if prefix[0] == short:
            return {tokens.end: 0.9}, 480
        return {[*full, tokens.end][len(prefix)]: 0.9}, 24 * len(prefix)

    assert scripted(model, predict).results[0].tokens == (*full, tokens.end)


def test_terms_that_only_begin_like_the_spoken_words_change_nothing(model, features, decoded):
    terms = [f"{word.strip('.,').title()} Zyzzyva" for best, _ in decoded for word in best.words]
    biased = WhisperSearch(5, TermTrie(model.network.tokens, terms, 6.0)).decode(model, features, False)
    assert [best.words for best, _ in biased] == [best.words for best, _ in decoded]
