"""Dictionaries, jconf files and HMM lists as Julius's users have them."""

from pathlib import Path

import pytest
from samples import SHARED, asrlab, needs_shared, run, write

from asrlab import api
from asrlab.core.errors import InputError
from asrlab.engines.julius.decoder import JuliusDecoder
from asrlab.engines.julius.program import wheel_file
from asrlab.lm.text import Text
from asrlab.models.gmm.htk.files import read_htk

pytestmark = pytest.mark.slow
MONOPHONES = wheel_file("models/hmmdefs_monof_mix16_gid.binhmm")
WORDS = "は w a\nいい i i\n天気 t e N k i\nだ d a\n"


@pytest.fixture
def recipe():
    write(Path("list.csv"), f"audio,text\n{wheel_file('wav/sample.wav')},今日 は いい 天気 だ\n")
    write(Path("words"), f"今日 ky o:\n{WORDS}")
    write(Path("text"), "今日 は いい 天気 だ\n")
    return ["recipe=speaker_adaptation", "corpus.path=list.csv", "model=htk", "decoder=julius", "adapt.iterations=0"]


@pytest.fixture
def system(recipe):
    return [*recipe, f"model.path={MONOPHONES}", "model.lexicon=words", "text.general=text"]


@pytest.mark.parametrize("decoder", ["julius", "kaldi"])
def test_entries_of_one_name_print_their_own_output_and_the_oracle_finds_them(decoder, system):
    write(Path("words"), f"DAY [明日] a sh i t a\nDAY [今日] ky o:\nDAY [昨日] k i n o:\n{WORDS}")
    write(Path("text"), "DAY は いい 天気 だ\n")
    result = run("out", *system, f"decoder={decoder}", "adapt.iterations=1", "adapt.schemes=[oracle,batch]")
    assert {(own["wer"], len(own["caveats"])) for own in result.systems} == {(0, 0)}
    assert "left unadapted" not in " ".join(result.data["notes"]) and result.data["oov_rate"] == 0


def test_a_jconf_gives_the_parts_that_no_key_gives_and_what_is_dropped_is_named(recipe):
    api.write_arpa(api.train(Text.of([["だ", "天気", "いい", "は", "今日"]]), 2), "kit/reversed.arpa")
    write(Path("kit/main.jconf"), f'-h "{MONOPHONES}" -v ../words\n-nrl reversed.arpa # the LM\n-input mic -lv 800\n')
    result = run("out", *recipe, "decoder.jconf=kit/main.jconf")
    assert result.system("unadapted")["wer"] == 0 and "-input, -lv: not used" in " ".join(result.data["notes"])
    write(Path("kit/main.jconf"), f"-h {MONOPHONES} -v ../words -d {write(Path('kit/b'), 'julius_bingram_v5').name}\n")
    assert "not a valid Julius binary n-gram" in asrlab("run", *recipe, "decoder.jconf=kit/main.jconf", code=2).err
    result = run("out", *recipe, "decoder.jconf=kit/main.jconf", "text.general=text")
    assert result.system("unadapted")["wer"] == 0 and "kit/b, which is not used" in " ".join(result.data["notes"])


def test_front_end_flags_are_applied_or_refused(system):
    own = write(Path("own.jconf"), "-smpFreq 8000 -fshift 80\n-fbank 13 -zmeanframe\n")
    front_end = JuliusDecoder(jconf=str(own)).configured(read_htk(MONOPHONES)).front_end
    assert (front_end.sample_rate, front_end.frame_seconds, front_end.windowsize) == (8000, 0.01, 500_000)
    assert (front_end.numchans, front_end.zmeansource) == (13, True)
    assert read_htk(MONOPHONES, config=own).front_end == front_end
    assert run("out", *system, "decoder.jconf=own.jconf").system("unadapted")["wer"] > 0
    assert "-cvn changes the features" in asrlab("run", *system, 'decoder.options=["-cvn"]', code=2).err
    with pytest.raises(InputError, match="TARGETKIND is PLP"):
        read_htk(MONOPHONES, config=write(Path("config"), "TARGETKIND = PLP_E\n"))
    with pytest.warns(UserWarning, match="not applied: WARPFREQ"):
        read_htk(MONOPHONES, config=write(Path("config"), "WARPFREQ = 0.9\nSOURCEFORMAT = WAV\n"))


def test_a_triphone_model_needs_its_list(system):
    triphones = f"model.path={wheel_file('models/hmmdefs_ptm_gid.binhmm')}"
    assert "model.hmm_list=FILE" in asrlab("run", *system, triphones, code=2).err


def test_a_second_pass_that_gives_up_and_a_missing_word_graph_are_counted(system):
    write(Path("words"), f"今日 0.5 ky o:\n{WORDS}")
    result = run("out", *system, 'decoder.options=["-m 1"]', "adapt.iterations=1", "adapt.schemes=[batch]")
    causes = list(result.system("unadapted")["caveats"])
    assert "second pass" in causes[0] and "no lattice" in causes[1]
    assert "probabilities of pronunciations" in result.data["notes"][0]


@needs_shared
def test_at_the_defaults_a_large_vocabulary_does_not_overflow_and_lattices_change_no_word():
    chapter = SHARED / "librispeech/tune/1088/134315"
    said = (chapter / "1088-134315.trans.txt").read_text().splitlines()[2].split(maxsplit=1)
    write(Path("list.csv"), f"audio,text\n{chapter / said[0]}.flac,{said[1]}\n")
    options = ["recipe=speaker_adaptation", "corpus.path=list.csv", "lm.vocab_size=20000", "decoder=julius"]
    plain, fast = (run(f"o{n}", *options, f"adapt.iterations={n}", "adapt.schemes=[batch]") for n in (0, 1))
    assert not plain.system("unadapted")["caveats"] and not fast.system("unadapted")["caveats"]
    assert plain.transcripts("unadapted.0/text") == fast.transcripts("unadapted.0/text")
