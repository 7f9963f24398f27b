"""Tiny acoustic models in each toolkit's files, written here without the code under test."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from samples import write

from asrlab.corpus.layouts.kaldi_archive import write_archive
from asrlab.models.gmm.gaussians import Gaussians, Mixtures
from asrlab.models.gmm.model import GmmHmm
from asrlab.wfst.fst import Fst

HMMDEFS = """\
~o <STREAMINFO> 2 2 1 <VECSIZE> 3 <NULLD><USER><DIAGC>
~v "wide" <VARIANCE> 2 2.0 4.0
~m "book1" <MEAN> 1 -1.0 <VARIANCE> 1 1.0
~m "book2" <MEAN> 1 0.0 <VARIANCE> 1 0.5
~m "book3" <MEAN> 1 3.0 <VARIANCE> 1 2.0 <GCONST> 2.53
~t "one" <TRANSP> 3
 0 1 0
 0 0.75 0.25
 0 0 0
~s "shared" <NUMMIXES> 2 3 <SWEIGHTS> 2 1.0 0.5
<STREAM> 1
<MIXTURE> 1 0.4 <MEAN> 2 1.0 2.0 ~v "wide"
<MIXTURE> 2 0.6 <MEAN> 2 -1.0 0.5 <VARIANCE> 2 1.0 1.0
<STREAM> 2 <TMIX> book 0.25*2 0.5
~h "sil" <BeginHMM> <NumStates> 3
<State> 2 <NumMixes> 1 3
<Stream> 1 <Mean> 2 0 0 ~v "wide"
<Stream> 2 <TMix> "book" 0.1 0.2 0.7
~t "one" <EndHMM>
~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "shared" ~t "one" <ENDHMM>
~h "sil-b+a" <BEGINHMM> <NUMSTATES> 4 <STATE> 2 ~s "shared" <STATE> 3 ~s "shared"
<TRANSP> 4 0 1 0 0  0 0.5 0.3 0.2  0 0 0.5 0.5  0 0 0 0 <ENDHMM>
"""
HMM_LIST = "sil\na\nsil-b+a\na-b+a sil-b+a\nb a\n"


def random_model(states=6, size=8, dimensions=(3,), codebooks=None, seed=0):
    """State 0 is silence. With `codebooks`, the states share that many."""
    random, count = np.random.default_rng(seed), codebooks or states
    mixtures = tuple(
        Mixtures.of([size] * count, np.arange(states) % count, random.dirichlet(np.full(size, 5), states))
        for _ in dimensions
    )
    gaussians = tuple(
        Gaussians.checked(random.normal(0, 3, (count * size, d)), random.uniform(0.5, 2, (count * size, d)))
        for d in dimensions
    )
    return GmmHmm("htk", mixtures, gaussians, np.arange(states) - 1, None, None)


def draw_frames(model, frames, seed=0):
    """Features from the model itself, and their states."""
    random, parts = np.random.default_rng(seed), []
    states = random.integers(len(model.state_phones), size=frames)
    for mixtures, stream in zip(model.mixtures, model.gaussians, strict=True):
        chosen = (mixtures.weights[states].cumsum(axis=1)[:, :-1] < random.random((frames, 1))).sum(axis=1)
        rows = mixtures.starts[mixtures.codebook[states]] + chosen
        parts.append(random.normal(stream.means[rows], np.sqrt(stream.variances[rows])))
    return np.hstack(parts).astype(np.float32), states


def assert_same_gaussians(a, b, rtol=0):
    for first, second in zip(a.gaussians, b.gaussians, strict=True):
        np.testing.assert_allclose(first.means, second.means, rtol=rtol, atol=rtol)
        np.testing.assert_allclose(first.variances, second.variances, rtol=rtol)
    for first, second in zip(a.mixtures, b.mixtures, strict=True):
        for name in ("starts", "codebook", "weights", "exponents"):
            np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def shifted_model(model):
    return model.with_gaussians([Gaussians(s.means + np.float32(0.125), s.variances * 2) for s in model.gaussians])


def _numbers(values):
    return " ".join(f"{value:.7g}" for value in values)


def write_kaldi_system(root, means, variances, phones=("SIL", "A", "B"), words=("a A", "b B")):
    """A monophone system in text form, with one state and one Gaussian for each phone. Returns exp/mono."""
    ids = range(1, len(phones) + 1)
    gmms = "".join(
        f"<DiagGMM> <WEIGHTS> [ 1 ]\n<MEANS_INVVARS> [\n {_numbers(mean / variance)} ]\n"
        f"<INV_VARS> [\n {_numbers(1 / variance)} ]\n</DiagGMM>\n"
        for mean, variance in zip(means, variances, strict=True)
    )
    files = {
        "exp/mono/final.mdl": (
            f"<TransitionModel>\n<Topology>\n<TopologyEntry>\n<ForPhones>\n{_numbers(ids)}\n</ForPhones>\n"
            "<State> 0 <PdfClass> 0 <Transition> 0 0.9 <Transition> 1 0.1 </State>\n<State> 1 </State>\n"
            f"</TopologyEntry>\n</Topology>\n<Triples> {len(ids)}\n"
            + "".join(f"{i} 0 {i - 1}\n" for i in ids)
            + f"</Triples>\n<LogProbs>\n [ 0 {_numbers(np.log([0.9, 0.1] * len(ids)))} ]\n</LogProbs>\n"
            f"</TransitionModel>\n<DIMENSION> {len(means[0])} <NUMPDFS> {len(ids)} {gmms}"
        ),
        "exp/mono/tree": f"ContextDependency 1 0 ToPdf TE 0 {len(ids) + 1} ( NULL "
        + "".join(f"CE {i - 1} " for i in ids)
        + ") EndContextDependency\n",
        "exp/mono/cmvn_opts": "--norm-means=false\n",
        "exp/mono/delta_opts": "--delta-order=0\n",
        "conf/mfcc.conf": "--use-energy=false # as in most recipes\n",
        "data/lang/phones.txt": "".join(f"{name} {i}\n" for i, name in enumerate(["<eps>", *phones])),
        "data/lang/phones/silence.csl": "1\n",
        "data/lang/phones/optional_silence.csl": "1\n",
        "data/lang/phones/align_lexicon.txt": "".join(f"{line.split()[0]} {line}\n" for line in words),
    }
    for name, content in files.items():
        write(root / name, content)
    return root / "exp/mono"


def _s3(sizes, values):
    words = np.array([0x11223344, *sizes, np.size(values)], ">i4")
    return b"s3\nversion 1.0\nendhdr\n" + words.tobytes() + np.asarray(values, ">f4").tobytes()


def write_sphinx_model(folder):
    """Continuous and big-endian: two phones of one state, with two Gaussians of two dimensions each."""
    mdef = b"BMDF" + struct.pack("<II", 1, 0) + struct.pack("<10I", 2, 2, 1, 2, 2, 1, 2, 3, 0, 1) + b"A\0SIL\0\0\0"
    mdef += struct.pack("<II4BII4BI2H", 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 0, 0, 2, 0, 1)
    files = {
        "mdef": mdef,
        "means": _s3([2, 1, 2, 2], np.arange(8)),
        "variances": _s3([2, 1, 2, 2], [0, 1, 1, 1, 1, 1, 1, 2]),
        "mixture_weights": _s3([2, 1, 2], [30, 10, 1, 1]),
        "transition_matrices": _s3([1, 1, 2], [90, 10]),
        "feat.params": "-feat 1s_c_d_dd\n-samprate 8000\n",
    }
    for name, content in files.items():
        write(folder / name, content)
    return folder


class Toy(NamedTuple):
    """A Kaldi system for the words a and b, with synthetic features of two speakers who both miss its means."""

    system: Path
    data: Path
    text: Path
    features: list
    references: list

    @property
    def inputs(self):
        return ["model=kaldi", f"model.path={self.system}", f"corpus.path={self.data}"]

    @property
    def recipe(self):
        options = ["adapt.iterations=2", "adapt.folds=2", "adapt.models=2", "estimator.min_occupancy=100", "jobs=0"]
        return ["recipe=speaker_adaptation", *self.inputs, *options]


def write_toy(root):
    random = np.random.default_rng(0)
    means = random.normal(0, 2, (3, 13))
    system = write_kaldi_system(root, means, np.ones((3, 13)))
    arcs = [((0, i, 2 * i, i - 1, 2.0), (i, i, 2 * i - 1, 0, 0.0), (i, 0, 0, 0, 0.0)) for i in (1, 2, 3)]
    graph = Fst.of_arcs({0: 0.0}, [arc for group in arcs for arc in group]).to_bytes(mutable=False)
    write(root / "exp/mono/graph/HCLG.fst", graph)
    lexicon = [(0, 0, 1, 0, 0.7), (0, 0, 2, 1, 0.7), (0, 0, 3, 2, 0.7), (0, 0, 4, 3, 0.0)]
    write(root / "data/lang/L_disambig.fst", Fst.of_arcs({0: 0.0}, lexicon).to_bytes(mutable=True))
    write(root / "exp/mono/graph/words.txt", "<eps> 0\na 1\nb 2\n")
    write(root / "data/lang/words.txt", "<eps> 0\na 1\nb 2\n#0 3\n<s> 4\n</s> 5\n")
    write(root / "data/lang/phones/disambig.int", "4\n")
    references = [tuple(random.choice(["a", "b"], 3 + i % 3).tolist()) for i in range(8)]
    features, keys = [], [f"s{i // 4}-{i}" for i in range(8)]
    for words in references:
        states = np.repeat([0, *(state for word in words for state in (1 + "ab".index(word), 0))], 20)
        features.append(random.normal(means[states] + 0.5).astype(np.float32))
    data = root / "data/test"
    write(data / "text", "".join(f"{key} {' '.join(words)}\n" for key, words in zip(keys, references, strict=True)))
    write(data / "utt2spk", "".join(f"{key} {key[:2]}\n" for key in keys))
    write(data / "feats.scp", "".join(f"{key} {key}.ark:{len(key) + 1}\n" for key in keys))
    for key, matrix in zip(keys, features, strict=True):
        write_archive(data / f"{key}.ark", [(key, matrix)])
    return Toy(system, data, write(root / "lm.txt", "a b\nb a a\nb b\n"), features, references)
