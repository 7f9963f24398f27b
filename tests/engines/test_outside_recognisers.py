"""Each adapter gives its library's own words. A stand-in server shows what happens after a fault."""

import contextlib
import json
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile
from networks import TINY_WHISPER, write_checkpoint
from samples import asrlab, computed, hypotheses, run, write

from asrlab.asr.lists.sentences import SpeechSegment, as_hypothesis
from asrlab.engines.outside.libraries import FasterWhisper, SherpaOnnx, TransformersRecogniser
from asrlab.models.hub import Checkpoint
from asrlab.models.neural_lm import CausalNetwork, as_prose

SPHINX = """
import sys
import soundfile
from pocketsphinx import Decoder

def words_of(samples):
    decoder = Decoder(loglevel="FATAL", fwdflat=False, bestpath=False, maxhmmpf=1000)
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp().hypstr

def recognise(segment):
    return words_of((segment.samples * 32768).round().astype("int16"))

if __name__ == "__main__":
    print(words_of(soundfile.read(sys.argv[1], dtype="int16")[0]))
"""
KEY = "made-up-key-1234"


@pytest.fixture
def clips(loaded):
    for number in range(2):
        soundfile.write(f"u{number}.wav", loaded.samples[number].round().astype("int16"), 16000)
    write(Path("m.csv"), "audio,text\n" + "".join(f"u{i}.wav,{' '.join(loaded.references[i])}\n" for i in range(2)))
    return "recipe=speaker_adaptation", "corpus.path=m.csv"


@pytest.fixture
def segment(loaded):
    return SpeechSegment("u", (loaded.samples[0] / 32768).astype(np.float32), 16000, None)


def test_a_command_and_a_function_give_pocketsphinxs_words_and_follow_their_code(clips, speech):
    script, library = write(Path("mine/own_sphinx.py"), SPHINX), {"__name__": "library"}
    exec(SPHINX, library)
    wanted = {f"u{i}": library["words_of"](soundfile.read(f"u{i}.wav", dtype="int16")[0]).split() for i in range(2)}
    command = "decoder=command", f"decoder.command='{sys.executable} {script} {{audio}}'"
    function = "decoder=function", "decoder.function=own_sphinx.recognise", "--config-dir=mine"
    for name, options in {"command": command, "function": function}.items():
        assert hypotheses(run(name, *clips, *options))["unadapted", 0] == wanted
        assert "is not set" in asrlab("reproduce", name, "--config-dir=mine", code=2).err
    assert "decode" not in computed(run("again", *clips, *command))
    write(script, "print('edited')")
    assert hypotheses(run("edited", *clips, *command))["unadapted", 0]["u0"] == ["edited"]
    asrlab("transcribe", "u0.wav", "-o", "texts", *command)
    assert Path("texts/u0.txt").read_text().split() == ["edited"]
    own = f"text.general={speech.text}", f"model.lexicon={speech.lexicon}", f"workspace={speech.workspace}"
    taught = run(
        "taught", *clips, *own, "adapt.schemes=[batch]", "adapt.iterations=1", "adapt.teacher=command/unadapted.0/text"
    )
    assert taught.system("batch")["cross_system"]
    assert "cannot align" in asrlab("run", "recipe=align", "corpus.path=m.csv", *command, code=2).err


def test_a_command_that_fails_on_one_segment_costs_only_that(clips):
    frames = soundfile.info("u1.wav").frames
    write(
        Path("flaky.py"), f"import sys, wave\nassert wave.open(sys.stdin.buffer).getnframes() != {frames}\nprint('ok')"
    )
    command = "decoder=command", f"decoder.command='{sys.executable} flaky.py'"
    assert "failed on u1" in asrlab("run", *clips, *command, "out=out", "tracking.enabled=false", code=1).err
    assert Path("out/unadapted.0/text").read_text() == "u0 ok\nu1\n"


@contextlib.contextmanager
def serving(*replies):
    """Yield an address that gives these (status, headers, body) in turn and then the last, and its requests."""
    waiting, seen = list(replies), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            seen.append((time.monotonic(), self.path, self.headers.get("Authorization"), body))
            status, headers, text = waiting.pop(0) if len(waiting) > 1 else waiting[0]
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/v1", seen
        finally:
            server.shutdown()


def test_a_busy_server_is_waited_for_and_its_key_is_stored_nowhere(clips, monkeypatch):
    monkeypatch.setenv("ASRLAB_API_KEY", KEY)
    with serving((429, {"Retry-After": "2"}, "busy"), (200, {}, json.dumps({"text": "Hello."}))) as (url, seen):
        result = run("out", *clips, "decoder=server", f"decoder.url={url}", "jobs=1")
        assert "decoder.url needs" in asrlab("reproduce", "out", code=2).err
    assert hypotheses(result)["unadapted", 0] == {"u0": ["hello"], "u1": ["hello"]}
    assert len(seen) == 3 and seen[1][0] - seen[0][0] >= 2
    assert all(
        request[1:3] == ("/v1/audio/transcriptions", f"Bearer {KEY}") and b"RIFF" in request[3] for request in seen
    )
    assert not [path for path in Path().rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]


def test_a_wrong_key_or_a_redirect_ends_the_run_and_no_audio_goes_elsewhere(clips, monkeypatch):
    monkeypatch.setenv("ASRLAB_API_KEY", KEY)
    options = "run", *clips, "decoder=server", "tracking.enabled=false"
    with serving((401, {}, f"{KEY} is wrong")) as (url, _):
        said = asrlab(*options, f"decoder.url={url}", code=2).err
    assert "ASRLAB_API_KEY" in said and KEY not in said
    with serving((200, {}, "{}")) as (other, seen), serving((307, {"Location": other}, "")) as (url, _):
        assert "answered 307" in asrlab(*options, f"decoder.url={url}", code=2).err
    assert not seen


def check_whisper(kind, name, segment, wanted):
    ((best,),) = kind(name=name, language="en").recognise([segment])
    (listed,) = kind(name=name, nbest=4).recognise([segment])
    assert best.text == wanted and len(as_hypothesis(best).spans) == len(wanted.split())
    scores = [sentence.score for sentence in listed]
    assert len({sentence.text for sentence in listed}) > 1 and scores == sorted(scores, reverse=True) and scores[0] < 0
    assert listed[0].text.lower().split()[:2] == wanted.lower().split()[:2]


@pytest.mark.slow
def test_transformers_gives_its_pipelines_words_and_true_lists(segment):
    import transformers

    pipeline = transformers.pipeline("automatic-speech-recognition", TINY_WHISPER)
    wanted = pipeline(segment.samples, generate_kwargs={"language": "en"})["text"]
    check_whisper(TransformersRecogniser, TINY_WHISPER, segment, wanted)


@pytest.mark.slow
def test_faster_whisper_gives_its_own_words_and_true_lists(segment):
    from ctranslate2.converters import TransformersConverter
    from faster_whisper import WhisperModel

    folder = TransformersConverter(TINY_WHISPER, copy_files=["tokenizer.json"]).convert("converted")
    parts, _ = WhisperModel(folder, compute_type="int8", cpu_threads=1).transcribe(segment.samples, "en")
    check_whisper(FasterWhisper, folder, segment, "".join(part.text for part in parts))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_sherpa_onnx_and_transformers_give_their_own_words_for_a_ctc_network(segment, tmp_path):
    import sherpa_onnx
    import torch
    import transformers

    folder = Path(write_checkpoint(tmp_path / "ctc"))
    pipeline = transformers.pipeline("automatic-speech-recognition", str(folder))
    ((best,),) = TransformersRecogniser(name=str(folder)).recognise([segment])
    assert best.text == pipeline(segment.samples)["text"] != ""

    axes = {"x": {0: "N", 1: "samples"}, "logits": {0: "N", 1: "frames"}}
    names = {"input_names": ["x"], "output_names": ["logits"], "dynamic_axes": axes, "dynamo": False}
    torch.onnx.export(pipeline.model, (torch.zeros(1, 16000),), folder / "model.onnx", **names)
    tokens = sorted(pipeline.tokenizer.get_vocab().items(), key=lambda pair: pair[1])
    write(folder / "tokens.txt", "".join(f"{token.replace('|', ' ')} {number}\n" for token, number in tokens))
    peer = sherpa_onnx.OfflineRecognizer.from_omnilingual_asr_ctc(f"{folder}/model.onnx", f"{folder}/tokens.txt")
    stream = peer.create_stream()
    stream.accept_waveform(16000, segment.samples)
    peer.decode_stream(stream)
    adapter = SherpaOnnx(path=str(folder), kind="omnilingual_asr_ctc", options=["model=model.onnx"])
    ((best,),) = adapter.recognise([segment])
    assert best.text == stream.result.text != "" and len(as_hypothesis(best).spans) == len(best.text.split())


@pytest.mark.slow
def test_a_prefix_tree_scores_as_each_sentence_alone():
    import torch

    checkpoint = Checkpoint.find("HuggingFaceTB/SmolLM2-135M", None, "cpu", "float32", "rescore.name")
    texts = ["I SAW THE CAT", "I SAW THE CAP", "i saw", "Eye saw the cat.", ""]
    network, tokenizer, wanted = checkpoint.network("AutoModelForCausalLM"), checkpoint.tokenizer(), []
    for text in ["I saw the cat", "I saw the cap", "I saw", "Eye saw the cat", ""]:
        tokens = [tokenizer.bos_token_id, *tokenizer(text).input_ids]
        logprobs = network(torch.tensor([tokens])).logits[0].log_softmax(-1)
        stop = logprobs[-1, tokenizer.convert_tokens_to_ids([".", "?", "!"])].logsumexp(0)
        wanted.append(float(logprobs[range(len(tokens) - 1), tokens[1:]].sum() + stop))
    assert CausalNetwork(checkpoint).logprobs(texts) == pytest.approx(wanted, abs=1e-3)
    after = CausalNetwork(checkpoint).logprobs(["I saw the cat", "I saw the cap"], "THE DOG CHASED A CAT")
    assert after[0] - after[1] > wanted[0] - wanted[1] + 1
    assert as_prose("AND I'M HERE") == "And I'm here"


@pytest.mark.slow
def test_a_neural_lm_rescores_outside_lists_and_asrlabs_own_lattices(clips, speech):
    write(Path("r.txt"), "u1 she opened the door\nu2 he went to the sea\n")
    rows = ["u1\t-1\tSHE OPENED THEE DOUR", "u1\t-1.1\tSHE OPENED THE DOOR", "u1\t-3\tSEA OPEN AT THE THE DOOR"]
    write(Path("h.tsv"), "\n".join(["id\tscore\ttext", *rows, "u2\t-1\tHE WENT TO THE SEA"]))
    options = "recipe=speaker_adaptation", "corpus.path=r.txt", "decoder=files", "decoder.path=h.tsv", "rescore=neural"
    result = run("lists", *options, "jobs=0")
    assert result.system("unadapted")["wer"] > 0 == result.system("neural")["wer"]
    write(Path("d.txt"), "u3 she opened thee dour\n")
    write(Path("d.tsv"), "\n".join(["id\tscore\ttext", *(row.replace("u1", "u3") for row in rows)]))
    tuned = run("tuned", *options, "jobs=0", "decoder.path=[h.tsv,d.tsv]", "corpus.dev=d.txt", "rescore.weight=0.07")
    assert tuned.system("neural")["lm_weight"] < 0.07 and tuned.system("neural")["dev_wer"] == 0
    assert "rescore.language" in asrlab("run", *options, "decoder.language=de", code=2).err

    own = f"text.general={speech.text}", f"model.lexicon={speech.lexicon}", f"workspace={speech.workspace}"
    result = run(
        "own", *clips, *own, "lm.order=1", "adapt.iterations=0", "rescore=neural", "rescore.weight=50", "jobs=0"
    )
    assert hypotheses(result)["neural", 0] != hypotheses(result)["unadapted", 0]
    assert not result.system("neural")["caveats"], "its words have their times"
