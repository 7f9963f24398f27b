"""nnet3 and chain systems, against Kaldi's own programs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest
from chain_systems import decode_with_kaldi, extract_online, kaldi, needs_kaldi, toy_network, train_chain
from samples import AN4, asrlab, hypotheses, needs_shared, run, write
from toy_models import write_toy

from asrlab import api
from asrlab.asr.learner import Aligned
from asrlab.models.gmm.kaldi.files import read_kaldi
from asrlab.models.nnet3.estimator import Ivector
from asrlab.models.nnet3.files import read_nnet3

pytestmark = [needs_kaldi, pytest.mark.slow]
# This runs in a process of its own, since Vosk's copy of OpenFst hangs beside that of kaldifst.
WITH_VOSK = """
import sys, vosk, wave
recogniser = vosk.KaldiRecognizer(vosk.Model(sys.argv[1]), 16000)
recogniser.AcceptWaveform(wave.open(sys.argv[2]).readframes(10**7))
print(recogniser.FinalResult())
"""


def network_of(toy, **options):
    folder = toy_network(toy, read_kaldi(toy.system).gaussians[0].means, **options)
    return folder, [
        "recipe=speaker_adaptation",
        "model=kaldi",
        f"model.path={folder}",
        f"corpus.path={toy.data}",
        "jobs=1",
    ]


def matrices(path):
    return {key: np.array(matrix) for key, matrix in kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}")}


@pytest.fixture(scope="module")
def with_ivectors(tmp_path_factory):
    toy = write_toy(tmp_path_factory.mktemp("my toy"))
    folder, recipe = network_of(toy, is_chain=True, has_ivectors=True)
    return toy, folder, [*recipe, f"text.general={toy.text}", "lm.order=1"]


def test_a_plain_nnet3_model_has_its_priors_taken_off_and_is_not_adapted(tmp_path):
    toy = write_toy(tmp_path / "toy")
    folder, recipe = network_of(toy, is_chain=False)
    means, frames = read_kaldi(toy.system).gaussians[0].means, toy.features[0]
    model = read_nnet3(folder)
    (scores,) = model.all_scores(model.front_end.features([frames]))
    np.testing.assert_allclose(
        scores, frames @ means.T - 0.5 * (means**2).sum(axis=1) - np.log([0.8, 0.1, 0.1]), atol=1e-3
    )
    assert [(system["name"], system["wer"]) for system in run("out", *recipe).systems] == [("unadapted", 0)]
    assert "this model takes none" in asrlab("run", *recipe, "adapt.iterations=1", code=2).err


def test_online_cmvn_is_kaldis(tmp_path):
    toy = write_toy(tmp_path / "toy")
    folder, _ = network_of(toy, is_chain=True)
    write(folder / "online_cmvn", "")
    write(
        folder / "cmvn_opts",
        "--config=conf/online_cmvn.conf --cmn-window=300 --speaker-frames=200 --global-frames=50\n",
    )
    write(folder.parents[2] / "conf/online_cmvn.conf", "# the defaults\n")
    write(toy.data / "spk2utt", "s0 s0-0 s0-1\n")
    statistics = folder / "global_cmvn.stats"
    kaldi(toy.data, f"compute-cmvn-stats scp:feats.scp {statistics}; copy-feats scp:feats.scp ark:all.ark")
    flags = "--cmn-window=300 --speaker-frames=200 --global-frames=50 --spk2utt=ark:spk2utt"
    kaldi(toy.data, f"apply-cmvn-online {flags} {statistics} ark:all.ark ark:cmvn.ark")
    front_end, wanted = read_nnet3(folder).front_end, matrices(toy.data / "cmvn.ark")["s0-1"]
    frames = front_end.network_input(front_end.features(toy.features[:2])[1]).frames
    np.testing.assert_allclose(frames[: len(wanted)], wanted, atol=1e-5)


def test_scores_and_ivectors_are_those_of_kaldis_pipelines(with_ivectors):
    toy, folder, _ = with_ivectors
    root, model = toy.data.parent.parent, read_nnet3(folder)
    write(root / "spk2utt", "s0 s0-0 s0-1 s0-2 s0-3\n")
    extract_online(root, "exp/nnet3/extractor", "toy.ark", "spk2utt")
    # Only the second utterance counts: its length is a multiple of 3, so no frame is added to it.
    weights = [(np.arange(len(frames)) // 3 % 4 > 0) * (i == 1) * 1 for i, frames in enumerate(toy.features[:4])]
    write(root / "weights", "".join(f"s0-{i} [ {' '.join(map(str, row))} ]\n" for i, row in enumerate(weights)))
    wanted = kaldi(
        root,
        """
        e=exp/nnet3/extractor; subset-feats --n=4 ark:toy.ark ark:s0.ark
        nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --online-ivectors=ark:ivectors.ark \
          --online-ivector-period=10 \
          exp/chain/tdnn/final.mdl ark:s0.ark ark:scores.ark
        project() { splice-feats --config=splice.conf ark:- ark:- | transform-feats $e/final.mat ark:- ark:-; }
        project < s0.ark > plain.ark
        apply-cmvn-online --spk2utt=ark:spk2utt $e/global_cmvn.stats ark:s0.ark ark:- | project |
          gmm-global-get-post --n=5 --min-post=0.025 $e/final.dubm ark:- ark:- |
            weight-post ark:- ark:weights ark:weighted.ark
        ivector-extract --acoustic-weight=0.1 --max-count=100 --spk2utt=ark:spk2utt $e/final.ie ark:plain.ark \
          ark:weighted.ark ark,t:-
        """,
    )
    features = model.front_end.features(toy.features[:4])
    for ours, theirs in zip(model.all_scores(features), matrices(root / "scores.ark").values(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    aligned = [Aligned(rows, None, row[::3]) for rows, row in zip(features, weights, strict=True)]
    statistics = model.statistics(aligned, None)
    adapted = Ivector().solver(model)(statistics).model
    np.testing.assert_allclose(adapted.ivector, np.array(wanted.split()[2:-1], float), atol=0.01)
    assert not np.allclose(adapted.all_scores(features[:1])[0], model.all_scores(features[:1])[0], atol=1e-3)
    assert Ivector().solver(model)(statistics - statistics).model is model


@pytest.mark.parametrize("decoder", ["kaldi", "native", "kaldi_bin"])
def test_a_chain_model_is_decoded_with_our_lm_and_adapted(decoder, with_ivectors):
    result = run("out", *with_ivectors[2], f"decoder={decoder}", "adapt.folds=2", "corpus.speakers=[s0]")
    assert [(system["name"], system["wer"]) for system in result.systems] == [("unadapted", 0), ("batch", 0), ("cv", 0)]
    assert np.load("out/models/cv/s0.npz")["ivector"].shape == (4,)


def test_an_lm_recipe_is_swept_on_a_chain_model(with_ivectors):
    toy, _, recipe = with_ivectors
    options = ["recipe=lm_adaptation", *recipe[1:], f"text.adapt={toy.text}", f"text.dev={toy.text}", "method=[merge]"]
    asrlab(
        "run", "-m", *options, "decoder.lm_weight=1,1.2", "corpus.speakers=[s0]", "tracking.enabled=false", "out=out"
    )
    results = [api.Result.read(path) for path in Path("out").rglob("result.json")]
    assert len(results) > 1 and {result.system("merge")["wer"] for result in results} == {0}


def test_what_is_missing_or_cannot_be_done_gets_one_message(with_ivectors, monkeypatch):
    toy, _, recipe = with_ivectors
    shutil.copytree(toy.data.parent.parent, "copy")
    recipe = ["run", *recipe, "model.path=copy/exp/chain/tdnn"]
    assert "has no Gaussians for MLLR" in asrlab(*recipe, "estimator=mllr", code=2).err
    assert "cannot take a nnet3 model" in asrlab(*recipe, "decoder=julius", code=2).err
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")
        patch.setattr(sys, "prefix", "")
        for name in ("KALDI_ROOT", "CONDA_PREFIX"):
            patch.delenv(name, raising=False)
        assert "nnet3-compute is not on PATH" in (message := asrlab(*recipe, code=2).err) and "conda install" in message
    write(Path("copy/exp/chain/tdnn/final.ie.id"), "a")
    write(Path("copy/exp/nnet3/extractor/final.ie.id"), "b")
    assert "its extractor is missing. Set model.extractor" in asrlab(*recipe, code=2).err
    recipe.append("model.extractor=copy/exp/nnet3/extractor")
    assert "is not the model's" in asrlab(*recipe, code=2).err
    for name in ("nnet3/extractor/final.ie.id", "nnet3/extractor/final.dubm"):
        Path("copy/exp", name).unlink()
    assert "final.dubm: is missing" in asrlab(*recipe, code=2).err
    for name in ("frame_subsampling_factor", "tree"):
        Path("copy/exp/chain/tdnn", name).unlink()
        assert f"tdnn/{name}: " in asrlab(*recipe, code=2).err
    assert not list(Path("workspace").glob("cache/decode/*"))


@pytest.fixture(scope="module")
def an4(tmp_path_factory):
    root = tmp_path_factory.mktemp("an4")
    for has_ivectors in (False, True):
        train_chain(root, has_ivectors)
    return root


def on_an4(root, name):
    inputs = ["model=kaldi", f"model.path={root}/exp/chain/{name}", f"corpus.path={AN4}/data/test"]
    return ["recipe=speaker_adaptation", *inputs, f"workspace={root}/workspace"]


def agreement(ours, kaldi_text):
    """O and OH have the same pronunciation and probability."""
    theirs = {key: " ".join(words).lower() for key, *words in map(str.split, kaldi_text.splitlines())}
    return np.mean([" ".join(ours[key]).replace("oh", "o") == theirs[key].replace("oh", "o") for key in ours])


@needs_shared
@pytest.mark.parametrize("name", ["plain", "ivectors"])
@pytest.mark.parametrize("graph", ["given", "ours"])
def test_hypotheses_equal_those_of_nnet3_latgen_faster(name, graph, an4):
    result = run("out", *on_an4(an4, name), "adapt.iterations=0", *[f"lm.path={AN4}/lm.arpa"] * (graph == "ours"))
    same = agreement(hypotheses(result)["unadapted", 0], (an4 / "exp/chain" / name / "kaldi.txt").read_text())
    print(f"{name}, {graph} graph: {same:.1%} the same, WER {result.systems[0]['wer']:.1%}")
    assert same >= 0.95 and result.systems[0]["words"] == 773 and result.systems[0]["wer"] < 0.5


@needs_shared
def test_kaldi_takes_the_exported_ivectors(an4):
    result = run("out", *on_an4(an4, "ivectors"), "adapt.schemes=[batch]", "corpus.speakers=[mjgm,fcaw]")
    assert "--ivectors=ark:exp/ivectors.ark" in asrlab("export", "out", "-o", "exp").out
    flags = f"--ivectors=ark:{Path('exp/ivectors.ark').absolute()} --utt2spk=ark:utt2spk"
    assert (
        agreement(hypotheses(result)["batch", 1], decode_with_kaldi(an4, "exp/chain/ivectors", "hires.ark", flags))
        >= 0.95
    )


@needs_shared
def test_a_term_outside_the_lm_is_recognised_by_transcribe_and_by_the_saved_recogniser(an4):
    lines = (AN4 / "data/test/text").read_text().splitlines()
    key = next(line.split()[0] for line in lines if line.endswith(" ERASE") or " ERASE " in line)
    audio = AN4 / dict(map(str.split, (AN4 / "data/test/wav.scp").read_text().splitlines()))[key]
    write(Path("text"), "\n".join(line.partition(" ")[2].replace("ERASE", "") for line in lines))
    write(Path("terms"), "Irayce\n")
    write(Path("extra"), "irayce IH R EY S\n")
    shutil.copytree(an4, "system", ignore=shutil.ignore_patterns("*.ark", "an4", "workspace"))
    options = ["model=kaldi", "model.path=system/exp/chain/ivectors", "text.general=text", "model.extra_lexicon=extra"]
    asrlab("transcribe", audio, "-o", "out", "--terms", "terms", *options, "jobs=1")
    assert "Irayce" in Path("out", f"{audio.stem}.txt").read_text()
    asrlab("save", "out", "-o", "saved")
    shutil.rmtree("system")
    assert "Irayce" in api.load_recogniser("saved").transcribe(audio).text


@pytest.fixture(scope="module", params=["const", "ngram"])
def vosk_model(request, an4):
    """Lay the model out as Vosk does, with a look-ahead graph and one of the two kinds of Gr.fst."""
    folder = an4 / f"vosk-{request.param}"
    write(
        folder / "conf/model.conf", "--frame-subsampling-factor=3\n--acoustic-scale=1.0\n--beam=15\n--lattice-beam=1\n"
    )
    with (folder / "conf/model.conf").open("a") as options:
        options.write(f"--endpoint.silence-phones={(an4 / 'data/lang/phones/silence.csl').read_text()}")
    write(folder / "ivector/splice.conf", "--left-context=1\n--right-context=1\n")
    kaldi(
        an4,
        f"""
        v={folder}; m=exp/chain/ivectors; l=data/lang; mkdir -p $v/am $v/graph/phones
        cp $m/final.mdl $v/am; cp conf/mfcc_hires.conf $v/conf/mfcc.conf; cp \
          exp/nnet3/extractor/{{final.*,global*,online*}} $v/ivector
        cp $l/phones/word_boundary.int $v/graph/phones
        fstdeterminizestar --use-log=true $l/L_disambig.fst |
          fstcomposecontext --context-size=2 --central-position=1 --read-disambig-syms=$l/phones/disambig.int contexts |
          fstarcsort --sort_type=ilabel > CL.fst
        make-h-transducer --disambig-syms-out=$v/graph/disambig_tid.int --transition-scale=1.0 contexts \
          $m/tree $m/final.mdl > H.fst
        fstarcsort --sort_type=olabel H.fst | fstcompose - CL.fst | fstdeterminizestar --use-log=true |
          add-self-loops --disambig-syms=$v/graph/disambig_tid.int --self-loop-scale=1.0 --reorder=true $m/final.mdl |
          fstarcsort --sort_type=olabel | fstconvert --fst_type=olabel_lookahead --save_relabel_opairs=pairs \
            > $v/graph/HCLr.fst
        fstproject --project_type=output $l/G.fst | fstrelabel --relabel_ipairs=pairs | fstarcsort > Gr.fst
        if [ {request.param} = const ]; then
          fstconvert --fst_type=const Gr.fst $v/graph/Gr.fst; cp $l/words.txt $v/graph
        else
          awk 'NR == FNR {{ new[$1] = $2; next }} !$2 {{ print }} $2 && $2 in new {{ print $1, new[$2] }}' \
            pairs $l/words.txt > relabelled.txt
          printf '0 1 0 0\\n1\\n' | fstcompile | fstsymbols --isymbols=relabelled.txt --osymbols=relabelled.txt |
            fstconvert --fst_type=ngram > $v/graph/Gr.fst
        fi
        """,
    )
    return folder


@needs_shared
def test_vosk_opens_a_folder_with_another_lm(vosk_model):
    key, *words = max(map(str.split, (AN4 / "data/test/text").read_text().splitlines()), key=len)
    write(Path("text"), f"{' '.join(words)}\n" * 20 + "zebra\n")
    asrlab("lm", "train", "text", "-o", "lm.arpa", "--smoothing", "witten-bell")
    assert "lacks 1 of the LM's words" in asrlab("lm", "vosk", vosk_model, "lm.arpa", "-o", "new").err
    assert Path("new/missing_words.txt").read_text() == "zebra\n"
    audio = dict(map(str.split, (AN4 / "data/test/wav.scp").read_text().splitlines()))

    def recognised(name):
        command = [sys.executable, "-c", WITH_VOSK, "new", AN4 / audio[name]]
        return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout)["text"].split()

    assert recognised(key) == words
    assert set(recognised("fjlp-cen8-b")) <= set(words)  # it speaks numbers, which the new LM lacks
    assert "is not empty" in asrlab("lm", "vosk", vosk_model, "lm.arpa", "-o", "new", code=2).err


@needs_shared
@pytest.mark.parametrize("vosk_model", ["const"], indirect=True)
def test_a_vosk_folder_with_its_tree_and_lexicon_is_a_chain_system(vosk_model, an4):
    shutil.copytree(vosk_model, "vosk")
    recipe = [*on_an4(an4, "ivectors"), "corpus.speakers=[mjgm]", f"lm.path={AN4}/lm.arpa", "adapt.iterations=0"]
    assert "asrlab lm vosk" in asrlab("run", *recipe, "model.path=vosk", code=2).err
    shutil.copyfile(an4 / "exp/chain/ivectors/tree", "vosk/am/tree")
    shutil.copyfile(an4 / "data/lang/phones.txt", "vosk/graph/phones.txt")
    result = run("out", *recipe, "model.path=vosk", f"model.lexicon={AN4}/data/local/dict/lexicon.txt")
    assert agreement(hypotheses(result)["unadapted", 0], (an4 / "exp/chain/ivectors/kaldi.txt").read_text()) > 0.8


def as_vosk(folder, lang):
    write(Path("vosk/conf/model.conf"), "--frame-subsampling-factor=3\n")
    shutil.copytree(folder, "vosk/am")
    shutil.copytree(lang, "vosk/graph")
    return Path("vosk")


def test_the_older_chain_topology_is_searched_as_a_chain_model(tmp_path):
    toy = write_toy(tmp_path / "toy")
    folder, recipe = network_of(toy, is_chain=True)
    states = "<State> 0 <PdfClass> 0 <Transition> 1 0.5 <Transition> 2 0.5 </State> <State> 1 <PdfClass> 1 "
    states += "<Transition> 1 0.5 <Transition> 2 0.5 </State> <State> 2 </State>"
    entry = f"<TopologyEntry> <ForPhones> 1 2 3 </ForPhones> {states} </TopologyEntry>"
    write(folder / "topology", f"<Topology> {entry} </Topology>\n")
    kaldi(folder, "gmm-init-mono topology 1 gmm.mdl tree; nnet3-am-copy --raw final.mdl raw")
    kaldi(folder, "nnet3-am-init gmm.mdl raw final.mdl")
    model = read_nnet3(folder)
    assert (model.search_defaults.lm_weight, model.self_loop_scale) == (1, 1)
    assert run("out", *recipe, f"text.general={toy.text}", "lm.order=1").systems[0]["wer"] == 0


def test_global_statistics_turn_on_online_cmvn_in_a_vosk_folder(tmp_path):
    toy = write_toy(tmp_path / "toy")
    vosk = as_vosk(network_of(toy, is_chain=True)[0], toy.data.parent / "lang")
    statistics = vosk.absolute() / "am/global_cmvn.stats"
    kaldi(toy.data, f"compute-cmvn-stats scp:feats.scp {statistics}")
    kaldi(toy.data, f"copy-feats scp:feats.scp ark:- | apply-cmvn-online {statistics} ark:- ark:cmvn.ark")
    front_end, wanted = read_nnet3(vosk).front_end, matrices(toy.data / "cmvn.ark")["s0-0"]
    frames = front_end.network_input(front_end.features(toy.features[:1])[0]).frames
    np.testing.assert_allclose(frames[: len(wanted)], wanted, atol=1e-5)


def test_an_online_folders_extractor_options_are_read(with_ivectors):
    shutil.copytree(with_ivectors[1].parents[2], "copy")
    folder = Path("copy/exp/chain/tdnn")
    write(folder / "conf/ivector_extractor.conf", "--diag-ubm=/gone/final.dubm\n--max-count=0.5\n")
    features = with_ivectors[0].features[:1]
    ivectors = [read_nnet3(path).front_end.features(features)[0][-1, -4:] for path in (with_ivectors[1], folder)]
    assert not np.allclose(*ivectors, atol=1e-3)


@needs_shared
@pytest.mark.parametrize("vosk_model", ["const"], indirect=True)
def test_a_vosk_folders_large_lm_rescores_its_graph(vosk_model, an4):
    shutil.copytree(vosk_model, "vosk")
    words = (AN4 / "data/lang/words.txt").read_text().split()[::2]
    unigrams = [f"{-30 if word == 'E' else -2} {word}" for word in words if word not in ("<eps>", "#0")]
    write(
        Path("large.arpa"), f"\\data\\\nngram 1={len(unigrams)}\n\n\\1-grams:\n" + "\n".join(unigrams) + "\n\n\\end\\\n"
    )
    kaldi(
        Path.cwd(),
        f"""m={an4}/exp/chain/ivectors; cp $m/tree vosk/am; cp $m/graph/* vosk/graph; mkdir vosk/rescore vosk/rnnlm
        cp -r {an4}/data/lang/phones/* vosk/graph/phones; cp {an4}/data/lang/G.fst vosk/rescore
        awk 'NR == FNR {{ id[$1] = $2; next }} /^-/ {{ $2 = id[$2] }} {{ print }}' \
          vosk/graph/words.txt large.arpa > ids.arpa
        arpa-to-const-arpa --bos-symbol={words.index("<s>")} --eos-symbol={words.index("</s>")} ids.arpa \
          vosk/rescore/G.carpa""",
    )
    recipe = [*on_an4(an4, "ivectors"), "model.path=vosk", "adapt.iterations=0", "decoder.lattice_beam=15"]
    rescored, plain = run("a", *recipe), run("b", *recipe, "decoder=kaldi")

    def count(result):
        return sum(sentence.count("e") for sentence in hypotheses(result)["unadapted", 0].values())

    assert count(rescored) < count(plain) / 2 and rescored.systems[0]["wer"] < 0.4
    assert "rnnlm: is not used" in " ".join(rescored.data["warnings"])
    assert "G.carpa: is not used" in " ".join(plain.data["warnings"])
