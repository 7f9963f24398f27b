"""Tiny nnet3 and chain systems, made by Kaldi's own programs."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from samples import AN4, write

from asrlab.core.errors import InputError
from asrlab.models.kaldi_programs import KaldiPrograms

try:
    PROGRAMS = KaldiPrograms().find("nnet3-compute").parent
except InputError:
    PROGRAMS = None
needs_kaldi = pytest.mark.skipif(
    PROGRAMS is None, reason="Kaldi is not installed; scripts/setup test needs conda for it"
)
COEFFICIENTS, IVECTOR_DIMENSION, WIDTH, EPOCHS = 20, 4, 96, 9
ONLINE_IVECTORS = "--online-ivectors=ark:ivectors.ark --online-ivector-period=10"


def kaldi(folder, script):
    """Run a shell script with Kaldi on its PATH, and return its output."""
    settings = {"PATH": f"{PROGRAMS}:{os.environ['PATH']}", "LD_LIBRARY_PATH": f"{PROGRAMS}/../lib/fst", "LC_ALL": "C"}
    command = ["bash", "-eo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=os.environ | settings, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def chain_topology(phones):
    state = "<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>"
    entry = f"<ForPhones> {' '.join(map(str, phones))} </ForPhones> {state} <State> 1 </State>"
    return f"<Topology> <TopologyEntry> {entry} </TopologyEntry> </Topology>\n"


def matrix_text(matrix):
    return "[\n" + "\n".join(" ".join(map(str, row)) for row in matrix) + " ]\n"


def train_extractor(root, folder, features, dimension):
    """Train an extractor of eight Gaussians on the archive `features`. Its LDA only adds up neighbouring frames."""
    write(root / folder / "final.mat", matrix_text(np.hstack([np.eye(dimension) / 3] * 3)))
    write(root / folder / "splice_opts", "--left-context=1 --right-context=1\n")
    write(root / folder / "online_cmvn.conf", "# the defaults\n")
    kaldi(
        root,
        f"""
        e={folder}
        compute-cmvn-stats --binary=false ark:{features} $e/global_cmvn.stats
        project() {{ splice-feats --left-context=1 --right-context=1 ark:- ark:- |
          transform-feats $e/final.mat ark:- ark:$1; }}
        apply-cmvn-online $e/global_cmvn.stats ark:{features} ark:- | project normalised.ark
        project projected.ark < {features}
        gmm-global-init-from-feats --num-gauss=8 --num-iters=4 --num-threads=1 ark:normalised.ark $e/final.dubm
        gmm-global-to-fgmm $e/final.dubm - | ivector-extractor-init --ivector-dim={IVECTOR_DIMENSION} \
          --use-weights=false - $e/final.ie
        gmm-global-get-post --n=5 $e/final.dubm ark:normalised.ark ark:- | scale-post ark:- 0.1 ark:posteriors.ark
        for iteration in 1 2; do
          ivector-extractor-acc-stats $e/final.ie ark:projected.ark ark:posteriors.ark sums
          ivector-extractor-est --num-threads=1 --gaussian-min-count=5 $e/final.ie sums $e/final.ie
        done
        """,
    )


def extract_online(root, folder, features, spk2utt):
    write(root / "splice.conf", "--left-context=1\n--right-context=1\n")
    kaldi(
        root,
        f"""e={folder}; ivector-extract-online2 --cmvn-config=$e/online_cmvn.conf --splice-config=splice.conf \
        --lda-matrix=$e/final.mat --global-cmvn-stats=$e/global_cmvn.stats --diag-ubm=$e/final.dubm \
        --ivector-extractor=$e/final.ie ark:{spk2utt} ark:{features} ark:ivectors.ark""",
    )


def toy_network(toy, means, is_chain, has_ivectors=False):
    """Make a network of one layer for the toy's speech, whose outputs are the log-likelihoods of its Gaussians."""
    root, name = toy.system.parent.parent, "exp/chain/tdnn" if is_chain else "exp/nnet3/tdnn"
    weights = np.column_stack([means, -0.5 * (means**2).sum(axis=1)])
    inputs, nodes = "input", "input-node name=input dim=13\n"
    if has_ivectors:
        from_ivector = np.random.default_rng(0).normal(0, 0.05, (3, IVECTOR_DIMENSION))
        weights = np.column_stack([weights[:, :-1], from_ivector, weights[:, -1]])
        inputs = "Append(input, ReplaceIndex(ivector, t, 0))"
        nodes += f"input-node name=ivector dim={IVECTOR_DIMENSION}\n"
        kaldi(toy.data, "copy-feats scp:feats.scp ark:../../toy.ark")
        train_extractor(root, "exp/nnet3/extractor", "toy.ark", 13)
    write(root / "layer.mat", matrix_text(np.repeat(weights, 1 + is_chain, axis=0)))
    nodes += "component name=layer type=AffineComponent matrix=layer.mat\n"
    write(
        root / "network",
        f"{nodes}component-node name=layer component=layer input={inputs}\noutput-node name=output input=layer\n",
    )
    (root / name).mkdir(parents=True)
    if is_chain:
        write(root / "topology", chain_topology([1, 2, 3]))
        write(root / name / "frame_subsampling_factor", "3\n")
        kaldi(root, f"gmm-init-mono topology 1 gmm.mdl {name}/tree")
    else:
        kaldi(root, f"cp exp/mono/final.mdl gmm.mdl; cp exp/mono/tree {name}; cp -r exp/mono/graph {name}")
    kaldi(root, f"nnet3-init network - | nnet3-am-init gmm.mdl - {name}/final.mdl")
    if not is_chain:
        kaldi(root, f"echo '[ 8 1 1 ]' | nnet3-am-adjust-priors {name}/final.mdl - {name}/final.mdl")
    return root / name


def _network(pdfs, has_ivectors):
    """Describe a TDNN of three layers."""
    lines, below, size = [f"input-node name=input dim={COEFFICIENTS}"], "input", COEFFICIENTS

    def add(name, kind, inputs):
        lines.extend(
            [f"component name={name} type={kind}", f"component-node name={name} component={name} input={inputs}"]
        )
        return name

    if has_ivectors:
        lines.append(f"input-node name=ivector dim={IVECTOR_DIMENSION}")
        size += IVECTOR_DIMENSION
    below = add(
        "scaled",
        f"BatchNormComponent dim={size}",
        "Append(input, ReplaceIndex(ivector, t, 0))" if has_ivectors else below,
    )
    for layer, reach in enumerate((2, 3, 6)):
        spliced = f"Append(Offset({below}, -{reach}), {below}, Offset({below}, {reach}))"
        below = add(
            f"affine{layer}",
            f"NaturalGradientAffineComponent input-dim={3 * size} output-dim={WIDTH} max-change=1",
            spliced,
        )
        below = add(f"relu{layer}", f"RectifiedLinearComponent dim={WIDTH}", below)
        below, size = add(f"norm{layer}", f"BatchNormComponent dim={WIDTH}", below), WIDTH
    add(
        "last", f"NaturalGradientAffineComponent input-dim={WIDTH} output-dim={pdfs} param-stddev=0 max-change=2", below
    )
    return "\n".join([*lines, "output-node name=output input=last\n"])


def _prepare_an4(root):
    """Lay out AN4 as a recipe does, with high-resolution features, an extractor and tri1's alignments."""
    shutil.copytree(AN4 / "data/lang", root / "data/lang", copy_function=shutil.copyfile)
    options = f"--use-energy=false --dither=0 --num-mel-bins={COEFFICIENTS} --num-ceps={COEFFICIENTS} --high-freq=-400"
    write(root / "conf/mfcc_hires.conf", "\n".join(options.split()) + "\n")
    ids = dict(line.split() for line in (AN4 / "data/lang/words.txt").read_text().splitlines())
    rows = [line.split() for line in (AN4 / "data/test/text").read_text().splitlines()]
    write(
        root / "text.int",
        "".join(f"{key} {' '.join(ids.get(w, ids['<UNK>']) for w in words)}\n" for key, *words in rows),
    )
    write(
        root / "topology",
        chain_topology(range(1, 1 + max(map(int, (AN4 / "data/lang/phones/nonsilence.int").read_text().split())))),
    )
    kaldi(
        root,
        f"""
        ln -s {AN4} an4; cp an4/data/test/{{spk2utt,utt2spk}} .; sed 's# # an4/#' an4/data/test/wav.scp > wav.scp
        with_cmvn() {{
          compute-cmvn-stats --spk2utt=ark:spk2utt ark:$1 ark:means.ark
          apply-cmvn --utt2spk=ark:utt2spk ark:means.ark ark:$1 ark:-
        }}
        compute-mfcc-feats --config=conf/mfcc_hires.conf scp:wav.scp ark:hires.ark
        with_cmvn hires.ark > hires_cmvn.ark
        compute-mfcc-feats --config=an4/conf/mfcc.conf scp:wav.scp ark:mfcc.ark
        with_cmvn mfcc.ark | add-deltas ark:- ark:deltas.ark
        gmm-align --beam=15 --retry-beam=60 --acoustic-scale=0.1 --self-loop-scale=0.1 an4/exp/tri1/{{tree,final.mdl}} \
          data/lang/L.fst ark:deltas.ark ark:text.int ark:alignments.ark
        gmm-init-mono --shared-phones=data/lang/phones/sets.int topology {COEFFICIENTS} mono.mdl mono.tree
        ali-to-phones an4/exp/tri1/final.mdl ark:alignments.ark ark:- |
          chain-est-phone-lm --ngram-order=2 --no-prune-ngram-order=2 --num-extra-lm-states=0 ark:- phones.fst
        """,
    )
    train_extractor(root, "exp/nnet3/extractor", "hires.ark", COEFFICIENTS)
    extract_online(root, "exp/nnet3/extractor", "hires.ark", "spk2utt")


_BIPHONE_TREE = """
    context="--context-width=2 --central-position=1"; phones=data/lang/phones
    convert-ali --frame-subsampling-factor=3 an4/exp/tri1/final.mdl mono.mdl mono.tree ark:alignments.ark \
      ark:subsampled.ark
    subsample-feats --n=3 ark:hires_cmvn.ark ark:- |
      acc-tree-stats $context --ci-phones=$(cat $phones/context_indep.csl) mono.mdl ark:- ark:subsampled.ark tree.sums
    cluster-phones $context tree.sums $phones/sets.int questions.int
    compile-questions $context topology questions.int questions
    # With one pdf for a phone's first and later frames, "six thirty" and "sixth thirty" would tie exactly.
    sed 's/^shared/not-shared/' $phones/roots.int > roots.int
    build-tree $context --max-leaves=130 --thresh=10 --cluster-thresh=0 tree.sums roots.int questions \
      topology $m/tree
    gmm-init-model-flat $m/tree topology gmm.mdl
"""


def train_chain(root, has_ivectors):
    """Train on AN4's test speech, and decode it. With i-vectors the phones have left context, and there is no CMVN."""
    if not (root / "ivectors.ark").exists():
        _prepare_an4(root)
    name = f"exp/chain/{'ivectors' if has_ivectors else 'plain'}"
    features, ivectors = ("hires.ark", ONLINE_IVECTORS) if has_ivectors else ("hires_cmvn.ark", "")
    write(root / name / "frame_subsampling_factor", "3\n")
    write(root / name / "cmvn_opts", f"--norm-means={str(not has_ivectors).lower()} --norm-vars=false\n")
    tree = _BIPHONE_TREE if has_ivectors else "cp mono.tree $m/tree; cp mono.mdl gmm.mdl"
    pdfs = int(kaldi(root, f"m={name}\n{tree}\ntree-info $m/tree").split()[1])
    write(root / "network", _network(pdfs, has_ivectors))
    kaldi(
        root,
        f"""
        m={name}; mkdir -p $m/graph; cp data/lang/{{words,phones}}.txt $m/graph
        chain-make-den-fst $m/tree gmm.mdl phones.fst denominator.fst normalisation.fst
        ali-to-phones --write-lengths=true an4/exp/tri1/final.mdl ark:alignments.ark ark:- |
          chain-get-supervision --lattice-input=false --frame-subsampling-factor=3 $m/tree gmm.mdl ark:- ark:targets.ark
        nnet3-chain-get-egs {ivectors} --left-context=12 --right-context=12 --num-frames=60 \
          --frame-subsampling-factor=3 \
          normalisation.fst ark:{features} ark:targets.ark ark:examples.ark
        nnet3-init network - | nnet3-copy --learning-rate=0.003 - network.raw
        for epoch in $(seq {EPOCHS}); do
          nnet3-chain-copy-egs --frame-shift=$((epoch % 3 - 1)) ark:examples.ark ark:- |
            nnet3-chain-shuffle-egs --srand=$epoch ark:- ark:- | nnet3-chain-merge-egs --minibatch-size=16 ark:- ark:- |
            nnet3-chain-train --use-gpu=no --l2-regularize=0.0005 --leaky-hmm-coefficient=0.1 network.raw \
              denominator.fst ark:- network.raw
        done
        nnet3-am-init gmm.mdl network.raw $m/final.mdl
        compile-graph --read-disambig-syms=data/lang/phones/disambig.int --transition-scale=1 --self-loop-scale=1 \
          $m/tree $m/final.mdl data/lang/L_disambig.fst data/lang/G.fst $m/graph/HCLG.fst
        """,
    )
    write(root / name / "kaldi.txt", decode_with_kaldi(root, name, features, ivectors))


def decode_with_kaldi(root, name, features, flags):
    """Return nnet3-latgen-faster's transcripts."""
    table = kaldi(
        root,
        f"""nnet3-latgen-faster {flags} --frame-subsampling-factor=3 --acoustic-scale=1 --beam=15 --max-active=7000 \
        --lattice-beam=1 --determinize-lattice=false --allow-partial=true {name}/final.mdl {name}/graph/HCLG.fst \
        ark:{features} ark:/dev/null ark,t:-""",
    )
    words = dict(line.split()[::-1] for line in Path(root, "data/lang/words.txt").read_text().splitlines())
    return "".join(f"{key} {' '.join(map(words.get, ids))}\n" for key, *ids in map(str.split, table.splitlines()))
