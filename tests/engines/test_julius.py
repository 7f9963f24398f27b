import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from samples import asrlab, run, write

from asrlab.asr.space import SearchSpace
from asrlab.audio.read import read_audio
from asrlab.audio.source import Audio
from asrlab.core import process
from asrlab.core.errors import InputError
from asrlab.core.process import ProgramError
from asrlab.engines.julius import files as julius_files
from asrlab.engines.julius.decoder import JuliusDecoder
from asrlab.engines.julius.output import parse_result, word_pairs
from asrlab.engines.julius.program import julius_folder, wheel_file
from asrlab.lexicon.model import Lexicon, Pronunciation
from asrlab.lm.estimate.training import train
from asrlab.lm.io.arpa import write_arpa
from asrlab.lm.text import Text
from asrlab.models.gmm.htk.files import read_htk

pytestmark = pytest.mark.slow
QUICK = JuliusDecoder(beam=300)
JAPANESE = "今日 ky o:\nは w a\nいい i i\n天気 t e N k i\nだ d a\n明日 a sh i t a\n雨 a m e\nです d e s u\n"
OUTPUT = """
wseq1: <s> w3 </s>
cmscore1: 1.000 0.625 1.000
=== begin forced alignment ===
-- word alignment --
[   0    1]  -1.0  <s>\t[<s>]
[   2    6]  -1.0  w3\t[Oh yes]
[   7    7]  -1.0  </s>\t[</s>]
=== end forced alignment ===
=== begin forced alignment ===
-- state alignment --
[   0    1]  -1.0  p0+p1[h1] #1
[   2    3]  -1.0  p0-p1+p0[h2] #1
[   4    4]  -1.0  p0-p1+p0[h2] #2
[   5    6]  -1.0  p0-p1+p0[h2] #3 (sp)
[   7    7]  -1.0  p1-p0[h1] #1
=== end forced alignment ===
"""


def search(decoder, model, space, features):
    Path("prepared").mkdir(exist_ok=True)
    decoder.prepare(model, space, Path("prepared"))
    return [best for best, _ in decoder.load(model, space, Path("prepared")).decode(model, features, False)]


def parsed(output, model):
    quiet, spoken = np.flatnonzero(model.silent), np.flatnonzero(~model.silent)
    hmms = {"h1": quiet[:1], "h2": spoken[:2], "sp": quiet[1:2]}
    return parse_result(output, 8, model, hmms, "sp", lambda name: name[0] != "<"), quiet, spoken


def test_frames_are_inclusive_states_count_from_one_and_pauses_follow_their_phone(english):
    found, (q0, q1, *_), (s0, s1, *_) = parsed(OUTPUT, english)
    assert (found.words, found.outputs, found.confidences, found.spans) == (("w3",), ("Oh yes",), (0.625,), ((2, 5),))
    assert found.states == (q0, q0, s0, s0, s1, q1, q1, q0)


def test_words_on_both_sides_of_a_pause_follow_each_other_in_the_word_graph():
    graph = (
        '0: right=1 name="<s>"\n1: right=2 name="w3"\n2: right=3 name="<pause>"\n3: right=4 name="w4"\n4: name="</s>"'
    )
    assert set(map(tuple, word_pairs(graph, []).tolist())) == {(1, 3), (3, 4), (4, 2), (1, 2)}


def test_a_failed_search_is_a_failure_and_half_an_answer_is_a_fault(english):
    assert parsed("<search failed>\n", english)[0].failure == "Julius: search failed"
    for output in ("", OUTPUT[:-40]):
        with pytest.raises(ProgramError):
            parsed(output, english)


def test_its_files_keep_to_its_rules(english, loaded, tmp_path):
    QUICK.prepare(english, loaded.space, tmp_path)
    assert all(re.fullmatch(r"\S+ [\[{]\S+[\]}]( p\d+)+", line) for line in Path("dictionary").read_text().splitlines())
    assert re.search(r"^p0\+p\d+ ", Path("hmmlist").read_text(), re.M)
    assert re.search(r"^p\d+-p0 ", Path("hmmlist").read_text(), re.M)
    forward, backward = (Path(f"{name}.arpa").read_text() for name in ("forward", "backward"))
    assert "\n-99\t<s>\t" in forward and "\n-99\t<s>\t" in backward
    assert re.findall(r"ngram [12]=\d+", forward) == re.findall(r"ngram [12]=\d+", backward)


def test_odd_spellings_and_a_filler_phone_with_plus_signs_are_decoded(english, cmudict, loaded):
    odd = {word: f"[{word}]+日本" for word in loaded.references[0]}
    entries = {spelt: cmudict[word] for word, spelt in odd.items()} | {"noise": (Pronunciation(("+NSN+",)),)}
    sentence = tuple(odd[word] for word in loaded.references[0])
    space = SearchSpace.of(train(Text.of([sentence] * 3 + [("noise",)]), 2), Lexicon(entries))
    assert search(QUICK, english, space, loaded.features[:1])[0].words == sentence


def test_its_limits_are_refused_before_it_runs(english, loaded, tmp_path, monkeypatch):
    space = SearchSpace.of(train(Text.of([["long"]]), 2), Lexicon({"long": (Pronunciation(("AA",) * 400),)}))
    with pytest.raises(InputError, match="too many phones"):
        QUICK.prepare(english, space, tmp_path)
    monkeypatch.setattr(julius_files, "MOST_ENTRIES", 50)
    with pytest.raises(InputError, match="at most 50 pronunciations"):
        QUICK.prepare(english, loaded.space, tmp_path)
    with pytest.raises(InputError, match="-quiet hides"):
        JuliusDecoder(jconf=str(write(tmp_path / "own.jconf", "-b 500 # narrow\n-quiet\n")))


def test_an_utterance_of_over_150_words_is_a_named_fault_and_never_cut_silently(english, cmudict, loaded):
    said = loaded.references[0]
    space = SearchSpace.of(train(Text.of([said * 5]), 3), cmudict)
    with pytest.raises(ProgramError, match=r"sentence length exceeded \( > 150\)"):
        search(JuliusDecoder(beam=100), english, space, [np.tile(loaded.features[0], (160 // len(said) + 1, 1))])


def test_one_pass_and_own_options_reach_the_program(english, loaded, tmp_path):
    (plain,) = search(replace(QUICK, passes=1), english, loaded.space, loaded.features[:1])
    assert len(plain.words) > 2 and len(plain.states) == len(loaded.features[0])
    jconf = str(write(tmp_path / "own.jconf", "-lmp 10 -400 -lmp2 10 -400\n"))
    (terse,) = search(replace(QUICK, jconf=jconf), english, loaded.space, loaded.features[:1])
    assert len(terse.words) < len(plain.words)
    with pytest.raises(ProgramError, match=r"exit code 255.*-nonsense"):
        search(replace(QUICK, options=["-nonsense"]), english, loaded.space, loaded.features[:1])


def test_a_program_on_the_path_comes_before_the_wheels(tmp_path, monkeypatch):
    assert QUICK.version().startswith("julius 4.6")
    write(tmp_path / "julius", "#!/bin/sh\necho 'error while loading libpulse.so.0' >&2\nexit 127\n").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libpulse\.so\.0.*apt-get install"):
        QUICK.version()


@pytest.mark.parametrize("decoder", ["julius", "kaldi"])
def test_a_japanese_model_decodes_its_sample_and_so_does_the_adapted_export(japanese, decoder, tmp_path):
    write(tmp_path / "lexicon", JAPANESE.encode("euc_jp"))
    write(tmp_path / "text", "明日は雨です。\n今日は天気です。\n明日はいい雨だ。\n")
    write(tmp_path / "manifest.csv", f"audio,text\n{wheel_file('wav/sample.wav')},今日はいい天気だ。\n")
    recipe = ["recipe=speaker_adaptation", "model=htk", "model.lexicon=lexicon", "text.general=text", "lm.order=2"]
    recipe += ["corpus.path=manifest.csv", "normalise.segment=japanese", f"decoder={decoder}"]
    files = [f"model.{'path' if role == 'hmmdefs' else role}={path}" for role, path in japanese.files.items()]
    first = run("first", *recipe, *files, "adapt.schemes=[batch]", "adapt.iterations=1")
    asrlab("export", "first", "-o", "adapted")
    assert not np.array_equal(read_htk("adapted/hmmdefs").gaussians[0].means, japanese.gaussians[0].means)
    files = ["model.path=adapted/hmmdefs", "model.hmm_list=adapted/hmmlist", "model.config=adapted/config"]
    second = run("second", *recipe, *files, "adapt.iterations=0")
    assert {(system["wer"], system["cer"], system["words"]) for system in first.systems + second.systems} == {(0, 0, 5)}


def test_our_features_score_as_those_of_its_own_front_end(japanese, tmp_path):
    front_end, sample = japanese.front_end, wheel_file("wav/sample.wav")
    (features,) = front_end.features([front_end.cepstra(read_audio(Audio(str(sample)), 16000))])
    kind = 6 | 0o100 | 0o200 | 0o400 | 0o4000  # MFCC_E_N_D_Z
    write(tmp_path / "ours", struct.pack(">iihh", len(features), 100_000, 100, kind) + features.astype(">f4").tobytes())
    write(tmp_path / "dictionary", "<s> silB\n</s> silE\n" + JAPANESE)
    write_arpa(train(Text.of([[line.split()[0] for line in JAPANESE.splitlines()]]), 2), "lm.arpa")
    flags = ["-v", "dictionary", "-nlr", "lm.arpa", "-1pass", "-nostrip", "-h", japanese.files["hmmdefs"]]
    flags += ["-hlist", japanese.files["hmm_list"]] if "hmm_list" in japanese.files else []
    with julius_folder(None) as shop:
        program = shop.program
        own, ours = (
            re.search(
                rb"pass1_best_score: (\S+)", process.run([program, *flags, "-input", kind], stdin=name, timeout=60)
            )
            for kind, name in (("rawfile", bytes(sample) + b"\n"), ("mfcfile", b"ours\n"))
        )
    assert float(ours[1]) == pytest.approx(float(own[1]), rel=1e-3)


def test_on_another_processor_it_says_how_to_get_julius(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match=r"x86-64 only.*decoder\.program"):
        QUICK.version()
