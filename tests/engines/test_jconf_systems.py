"""model=julius: a jconf as a whole system."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from samples import SHARED, asrlab, needs_shared, run, timed_words, write

from asrlab import api
from asrlab.config.recipes import compose_recipe
from asrlab.config.schema import check_config
from asrlab.core import process
from asrlab.core.errors import InputError
from asrlab.engines.julius.program import julius_folder, wheel_file
from asrlab.lexicon.files import read_lexicon, transparent_words
from asrlab.lm.estimate.training import read_model
from asrlab.lm.text import Text
from asrlab.models.gmm.htk.files import read_htk

pytestmark = pytest.mark.slow
MONOPHONES, SAMPLE = wheel_file("models/hmmdefs_monof_mix16_gid.binhmm"), wheel_file("wav/sample.wav")
KIT, CASES = SHARED / "systems/dictation-kit", SHARED.parent / "cases/julius"
DICTIONARY = """\
<s> [] silB
</s> [。] silE
今日+名詞 @-0.05 キョー [今日] ky o:
今日+名詞 @-1.0 コンニチ [今日] k o N n i ch i
明日+名詞 [明日] a sh i t a
は+助詞 [は] w a
いい+形容詞 [いい] i:
天気+名詞 [天気] t e N k i
だ+助動詞 [だ] d a
えー+感動詞 {えー} e:
NY+名詞 [New York] ny u: y o: k u
"""
SENTENCES = [
    ["明日+名詞", "は+助詞", "いい+形容詞", "天気+名詞", "だ+助動詞"],
    ["今日+名詞", "は+助詞", "えー+感動詞", "NY+名詞"],
]
SAID = ["今日", "は", "いい", "天気", "だ"]


def directly(recordings, *flags, encoding="utf-8"):
    """The words that Julius itself prints."""
    with julius_folder(None) as shop:
        names = "".join(f"{path}\n" for path in recordings).encode()
        output = process.run([shop.program, *flags, "-input", "rawfile"], stdin=names, timeout=300)
    return [api.Normaliser()(line) for line in re.findall(r"sentence1:(.*)", output.decode(encoding, "replace"))]


def kit(encoding="utf-8"):
    api.write_arpa(api.train(Text.of(SENTENCES), 2, "witten-bell"), "lm.arpa")
    write(Path("kit/lm/forward"), Path("lm.arpa").read_text().encode(encoding))
    write(Path("kit/lm/words"), DICTIONARY.encode(encoding))
    write(Path("kit/main.jconf"), "-nlr lm/forward -v lm/words\n-b 400 -zmeanframe -demo\n")
    write(Path("kit/am.jconf"), f"-h {MONOPHONES}\n-lmp 10 0 -lmp2 10 0\n-input mic\n")
    write(Path("list.csv"), f"id,audio,text\na,{SAMPLE},{' '.join(SAID)}\n")
    return [
        "recipe=speaker_adaptation",
        "corpus.path=list.csv",
        "model=julius",
        "model.path=[kit/main.jconf,kit/am.jconf]",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "euc_jp"])
def test_it_decodes_as_julius_does_adapts_and_exports_a_folder_that_julius_runs(encoding):
    result = run("out", *kit(encoding), "adapt.schemes=[batch,oracle]", "adapt.iterations=1", f"encoding={encoding}")
    assert {(own["wer"], len(own["caveats"])) for own in result.systems} == {(0, 0)} and result.data["oov_rate"] == 0
    assert "-demo, -input: not used" in " ".join(result.data["notes"])
    assert "julius -C" in asrlab("export", "out", "-o", "exported").out
    assert directly([SAMPLE], "-C", "exported/main.jconf", encoding=encoding) == [SAID]
    assert not np.array_equal(read_htk("exported/hmmdefs").gaussians[0].means, read_htk(MONOPHONES).gaussians[0].means)


def test_one_weight_leaves_the_other_as_julius_sets_it_for_monophones():
    options = kit()
    write(Path("kit/am.jconf"), f"-h {MONOPHONES}\n")
    config = check_config(compose_recipe([*options, "decoder.insertion_penalty=1"]))
    assert "-lmp 5.0 -1.0 -lmp2 6.0 -1.0" in " ".join(config.decoder._flags(config.model.load()).search_flags())


def test_its_search_flags_count_and_keys_come_before_them():
    recipe = [*kit(), "adapt.iterations=0"]
    write(Path("kit/am.jconf"), f"-h {MONOPHONES} -lmp 10 -150 -lmp2 10 -150\n")
    write(Path("kit/main.jconf"), "-nlr lm/forward -v lm/words\n")
    terse = run("out", *recipe, "decoder=julius").transcripts("unadapted.0/text")["a"]
    assert [terse] == directly([SAMPLE], "-C", "kit/main.jconf", "-C", "kit/am.jconf") != [SAID]
    assert run("out", *recipe, "decoder.insertion_penalty=0").system("unadapted")["wer"] == 0
    assert run("out", *recipe, "decoder=kaldi").system("unadapted")["wer"] == 0


def test_plain_text_adapts_a_tagged_lm_or_replaces_it():
    recipe, text = [*kit(), "adapt.iterations=0"], write(Path("text"), "今日はいい天気だ。\nえー明日だ。\n")
    result = run("out", *recipe, f"text.adapt={text}", "normalise.segment=japanese")
    assert "too short to tune" in " ".join(result.data["notes"])
    asrlab("export", "out", "-o", "adapted")
    assert "\t今日+名詞 は+助詞" in Path("adapted/forward.arpa").read_text()
    assert "\tいい\t" not in Path("adapted/forward.arpa").read_text()
    assert "えー+感動詞 {えー} e:" in Path("adapted/dictionary").read_text()
    assert directly([SAMPLE], "-C", "adapted/main.jconf") == [SAID]
    Path("kit/lm/forward").unlink()
    assert "own LM is missing" in asrlab("run", *recipe, code=2).err
    assert run("out", *recipe, f"text.general={text}", "normalise.segment=japanese").system("unadapted")["wer"] == 0


def test_a_missing_part_is_named_with_its_key():
    recipe = [*kit(), "adapt.iterations=0"]
    assert "names no acoustic model" in asrlab("run", *recipe, "model.path=kit/main.jconf", code=2).err
    write(Path("kit/am.jconf"), "\n-h gone.binhmm -hlist gone.bin\n")
    assert re.search(r"am.jconf:2: .*model.hmms=FILE", asrlab("run", *recipe, code=2).err)
    assert "-hlist is not used" in run("out", *recipe, f"model.hmms={MONOPHONES}").data["notes"][0]


def test_every_form_of_dictionary_line():
    path = write(Path("words"), DICTIONARY + "雨+名詞 a m e\nDICEND\nnot a line\n")
    lexicon = read_lexicon(path, read_htk(MONOPHONES).phonetics.phones)
    assert [way.probability for way in lexicon["今日+名詞"]] == pytest.approx([10**-0.05, 0.1])
    assert lexicon["今日"] == lexicon["今日+名詞"] and lexicon["えー"][0].phones == ("e:",)
    assert [lexicon.output(word) for word in ("NY+名詞", "えー", "雨+名詞")] == ["New York", "えー", "雨"]
    assert transparent_words(path) == {"えー+感動詞", "えー"}


def test_a_tagged_lm_works_with_a_plain_dictionary():
    recipe = [*kit(), "adapt.iterations=0", "lm.path=lm.arpa"]
    write(Path("kit/lm/words"), "今日 ky o:\nは w a\nいい i:\n天気 t e N k i\nだ d a\n")
    assert run("out", *recipe).system("unadapted")["wer"] == 0
    assert "c++" not in read_lexicon(write(Path("words"), "c A\n"), ["A"])


def test_entries_with_an_unknown_phone_can_be_skipped():
    path = write(Path("words"), "a A\nb Q\n")
    with pytest.raises(InputError, match="unknown_phones=skip"):
        read_lexicon(path, ["A"])
    with pytest.warns(UserWarning, match="skipped 1 pronunciation .*: b"):
        assert list(read_lexicon(path, ["A"], skip_unknown=True).entries) == ["a"]


def bingram(model, is_backward):
    """A trigram as mkbingram packs it, with 24-bit starts and only the bigrams that are histories as contexts."""
    trie, swap = model.trie, {"<s>": "</s>", "</s>": "<s>"} if is_backward else {}
    names = b"".join(swap.get(word, word).encode() + b"\0" for word in model.words)
    data = b"julius_bingram_v5\nword=2byte(unsigned short) byteorder=LE\n".ljust(512, b"\xff")
    data += struct.pack("<iiB3Ii", 3, is_backward, 0, *model.sizes, len(names)) + names
    size, histories = len(model.words), np.flatnonzero(np.diff(trie.children(3)))

    def packed(*arrays):
        return b"".join(np.asarray(values).astype(kind).tobytes() for values, kind in arrays)

    def short(values):
        return packed((values >> 16, "u1"), (values & 0xFFFF, "<u2"))

    yes, no, counts = struct.pack("<i", 1), struct.pack("<i", 0), np.diff(trie.children(2))
    data += struct.pack("<BBII", 0, 0, 0, size) + packed((model.logprobs[0], "<f4")) + yes
    data += packed((model.backoffs[0], "<f4")) + no + struct.pack("<BBII", 0, 1, size, len(histories))
    data += packed((np.where(counts, trie.children(2)[:-1], -1), "<u4"), (counts, "<u2"), (trie.word(2), "<u2"))
    places = np.full(trie.size(2), 0xFF0000)
    places[histories] = np.arange(len(histories))
    data += (
        packed((model.logprobs[1], "<f4")) + yes + packed((model.backoffs[1][histories], "<f4")) + yes + short(places)
    )
    data += struct.pack("<BBII", 1, 0, len(histories), 0) + short(trie.children(3)[histories])
    data += packed((np.diff(trie.children(3))[histories], "<u2"), (trie.word(3), "<u2"), (model.logprobs[2], "<f4"))
    return data + no * 4


@pytest.mark.parametrize("is_backward", [0, 1])
def test_a_binary_n_gram_that_julius_takes_scores_as_the_model_it_was_made_from(is_backward):
    recipe, step = kit(), -1 if is_backward else 1
    model = api.train(Text.of([own[::step] for own in SENTENCES]), 3, "witten-bell")
    data = bingram(model, is_backward)
    read = read_model(write(Path("kit/lm/binary"), data))
    for sentence in (*SENTENCES, SENTENCES[0][::-1]):
        given, found = (own.ids_of(["<s>", *sentence[::by], "</s>"]) for own, by in ((model, step), (read, 1)))
        assert read.score_text(found)[1:].sum() == pytest.approx(model.score_text(given)[1:].sum(), abs=1e-3)
    write(Path("kit/main.jconf"), "-d lm/binary -v lm/words\n")
    assert run("out", *recipe, "adapt.iterations=0").system("unadapted")["wer"] == 0
    for size in range(512, len(data) - 8, 37):
        with pytest.raises(InputError):
            read_model(write(Path("cut"), data[:size]))


@needs_shared
def test_binary_files_from_juliuss_own_tools():
    folder = SHARED / "systems/grammar-kit"
    text, binary = (read_htk(folder / "hmmdefs_ptm_gid.binhmm", folder / f"logicalTri{end}") for end in ("", ".bin"))
    assert binary.phonetics.logical.items() >= text.phonetics.logical.items()
    model = read_model(CASES / "bingram/user.bingram")
    assert model.logprob("今日", "は") > -0.5 > model.logprob("は", "今日")


@needs_shared
def test_the_dictation_kit_decodes_as_julius_does_on_the_exported_files():
    recordings = [SHARED / "systems/grammar-kit" / name for name in ("kyou.wav", "sample.wav")]
    write(Path("list.csv"), "id,audio\n" + "".join(f"{i},{path}\n" for i, path in enumerate(recordings)))
    system = [f"model.path=[{KIT}/main.jconf,{KIT}/am-gmm.jconf]", f"model.hmms={KIT}/jnas-mono-16mix-gid.binhmm"]
    system += [f"model.lexicon={KIT}/bccwj.60k.htkdic", f"text.general={SHARED}/text/ja_wikipedia.txt"]
    recipe = ["recipe=speaker_adaptation", "model=julius", "corpus.path=list.csv", *system]
    result = run("out", *recipe, "adapt.schemes=[batch]", "adapt.iterations=1")
    asrlab("export", "out", "-o", "kit")
    unadapted, adapted = (list(result.transcripts(f"{name}/text").values()) for name in ("unadapted.0", "batch.1"))
    assert adapted == directly(recordings, "-C", "kit/main.jconf") and all(unadapted)
    assert unadapted == directly(recordings, "-C", "kit/main.jconf", "-h", KIT / "jnas-mono-16mix-gid.binhmm")


def test_an_utterance_of_more_words_than_julius_takes_is_cut():
    samples, rate = soundfile.read(SAMPLE)
    recipe = kit()
    soundfile.write("long.wav", np.tile(samples, 32), rate)
    write(Path("list.csv"), f"audio,text\nlong.wav,{' '.join(SAID * 32)}\n")
    assert run("out", *recipe, "adapt.iterations=0").system("unadapted")["wer"] < 0.1


def test_synonyms_of_flags_are_applied():
    system = kit()
    front_ends = []
    for flags in ("-hifreq 1500 -lofreq 100", "-hipass 1500 -lopass 100"):
        write(Path("kit/am.jconf"), f"-h {MONOPHONES} {flags}\n")
        front_ends.append(check_config(compose_recipe(system)).model.load().front_end)
    assert front_ends[0] == front_ends[1] and front_ends[1].hifreq == 1500


def test_digital_silence_is_stripped_as_julius_does_and_the_times_stay():
    system, samples = kit(), soundfile.read(SAMPLE, dtype="int16")[0]
    soundfile.write("padded.wav", np.pad(samples, 48000), 16000)
    write(Path("padded.csv"), f"id,audio,text\na,padded.wav,{' '.join(SAID)}\n")
    plain, padded = (run(name, *system, f"corpus.path={name}.csv", "adapt.iterations=0") for name in ("list", "padded"))
    own = directly([Path("padded.wav").absolute()], "-C", "kit/main.jconf", "-C", "kit/am.jconf")
    assert [padded.transcripts(padded.systems[0]["hypotheses"])["a"]] == own
    starts = [
        [float(row.split()[2]) for row in timed_words(each, "unadapted").splitlines()] for each in (plain, padded)
    ]
    assert np.subtract(starts[1], starts[0]) == pytest.approx(3, abs=0.05)
