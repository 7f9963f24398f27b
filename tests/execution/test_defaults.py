"""Every model and decoder runs with all other settings at their defaults, tracking included."""

from collections import Counter
from pathlib import Path

import pytest
from chain_systems import PROGRAMS, needs_kaldi
from samples import asrlab, hypotheses, logged_runs, run, sentences, write, write_sentences

from asrlab import api
from asrlab.config.files import CONF
from asrlab.engines.julius.program import wheel_file
from asrlab.lm.text import Text
from asrlab.results.stored import Result

pytestmark = pytest.mark.slow
# An outside recogniser needs the user's own file, program or address. tests/engines runs each of those.
CHOICES = [
    f"{group}={path.stem}"
    for group in ("model", "decoder")
    for path in sorted((CONF / group).glob("*.yaml"))
    if "engines.outside" not in path.read_text()
]


def english(speech):
    write(Path("list.tsv"), "".join(speech.manifest.read_text().splitlines(keepends=True)[:2]))
    return ["corpus.path=list.tsv", f"text.general={speech.text}"]


def japanese():
    model = wheel_file("models/hmmdefs_monof_mix16_gid.binhmm")
    api.write_arpa(api.train(Text.of([["今日", "は", "いい", "天気", "だ"]]), 2, "witten-bell"), "lm.arpa")
    write(Path("words"), "<s> [] silB\n</s> [] silE\n今日 ky o:\nは w a\nいい i:\n天気 t e N k i\nだ d a\n")
    write(Path("main.jconf"), f"-nlr lm.arpa -v words -h {model}\n")
    write(Path("list.csv"), f"audio,text\n{wheel_file('wav/sample.wav')},今日 は いい 天気 だ\n")
    return model


def needs(choice, speech, toy):
    """The inputs without which a choice cannot run."""
    if choice in ("model=julius", "decoder=julius_system"):
        japanese()
        return ["corpus.path=list.csv", "model=julius", "model.path=[main.jconf]"]
    if choice == "model=htk":
        return ["corpus.path=list.csv", f"model.path={japanese()}", "model.lexicon=words", "lm.path=lm.arpa"]
    if choice in ("model=kaldi", "decoder=kaldi_bin"):
        if choice == "decoder=kaldi_bin" and PROGRAMS is None:
            pytest.skip(needs_kaldi.kwargs["reason"])
        return toy.inputs
    return english(speech)


@pytest.mark.parametrize("choice", CHOICES)
def test_a_default_run_is_logged(choice, speech, toy, common):
    (common / "defaults").mkdir(exist_ok=True)
    Path("workspace").symlink_to(common / "defaults")
    before = logged_runs()
    inputs = needs(choice, speech, toy)
    asrlab("run", "recipe=speaker_adaptation", *dict.fromkeys([choice, *inputs]))
    (folder,) = Path("results").iterdir()
    assert Result.read(folder).system("unadapted")["wer"] < 0.6
    assert [status for _, status in Counter(logged_runs()) - Counter(before)] == ["FINISHED"]
    asrlab("save", folder, "--system", "unadapted", "-o", "saved")
    if choice not in ("model=ctc", "decoder=whisper"):  # tests/cli/test_keeping.py uses those
        corpus = [key for key in inputs if key.startswith("corpus.")]
        again = run("again", "recipe=speaker_adaptation", "recogniser=saved", *corpus, "adapt.iterations=0")
        assert hypotheses(again)["unadapted", 0] == hypotheses(Result.read(folder))["unadapted", 0]


def test_a_default_run_of_an_outside_recogniser_is_logged(speech):
    asrlab("run", "recipe=speaker_adaptation", "decoder=transformers", *english(speech), "out=out")
    assert Result.read("out").system("unadapted")["wer"] < 0.6
    assert [status for _, status in logged_runs()] == ["FINISHED"]


@pytest.fixture
def texts():
    for seed, role in enumerate(("general", "adapt", "dev")):
        write_sentences(Path(role), sentences(80, seed))
    return ["text.general=general", "text.dev=dev", "method=[merge]"]


def test_a_run_refuses_to_remove_its_own_input(texts):
    options = ["recipe=lm_adaptation", *texts, "text.adapt=adapt", "text.test=dev"]
    run("r", *options, "lm.export=[merge]")
    refusal = asrlab("run", *options, "text.general=null", "lm.path=r/models/merge.arpa", "out=r", code=2).err
    assert "merge.arpa, which it reads as lm.path" in refusal and Path("r/models/merge.arpa").exists()


def test_logging_to_one_store_and_then_another_keeps_the_first_run(texts):
    run("r", "recipe=lm_adaptation", *texts, "text.adapt=adapt", "text.test=dev")
    first, _, again = (asrlab("log", "r", "--workspace", name).out.split()[-1] for name in "aba")
    assert first == again and len(logged_runs("a")) == 1


def test_phrases_that_repeat_the_test_text_are_counted(texts):
    write(Path("phrases"), "the zebra waits for your call\nplease feed the zebra one key\n")
    result = run("r", "recipe=phrase_adaptation", *texts, "text.phrases=phrases", "text.test=phrases")
    assert result.system("merge")["perplexity_repeats"]["exact"] == 2
