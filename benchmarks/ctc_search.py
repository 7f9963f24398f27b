"""Kaldi's decoder against pyctcdecode, on the same log posteriors and the same LM. Each is tuned on the first corpus.

Needs: pip install --no-deps pyctcdecode pygtrie kenlm
"""

import argparse
import functools
import itertools
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import kenlm
import pyctcdecode
import torch

from asrlab import api
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.kaldi.graph_search import GraphSearch, compile_space
from asrlab.lm.estimate.pruning import commonest_words, prune
from asrlab.lm.estimate.training import read_model
from asrlab.models.ctc.model import CtcModel
from asrlab.models.ctc.paths import with_spelt_words
from asrlab.models.ctc.source import CtcSource

Decode = Callable[[Array], str]
Setting = tuple[float, float]


class Heard(NamedTuple):
    logs: dict[str, Array]
    references: Any


def posteriors(model: CtcModel, path: Path) -> Heard:
    corpus, front_end = api.read_corpus(path), model.front_end
    features = {
        u.id: front_end.cepstra(read_audio(u.audio, front_end.sample_rate)) for u in corpus.utterances if u.audio
    }
    return Heard({key: model.log_posteriors(own) for key, own in features.items()}, corpus.references)


def measure(decode: Decode, heard: Heard) -> tuple[float, float]:
    """WER and seconds."""
    began = time.process_time()
    found = {key: decode(logs) for key, logs in heard.logs.items()}
    return api.count_errors(heard.references, found).wer, time.process_time() - began


def compare(name: str, make: Callable[..., Decode], grid: Sequence[Setting], tune: Heard, test: Heard) -> None:
    best = min(grid, key=lambda setting: measure(make(*setting), tune)[0])
    wer, seconds = measure(make(*best), test)
    print(f"{name:12} weight and penalty {best}: WER {100 * wer:.1f}, search {seconds:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tune", type=Path)
    parser.add_argument("test", type=Path)
    options = parser.parse_args()
    torch.set_num_threads(1)
    source = CtcSource()
    model = source.load()
    tokens = model.tokens
    tune, test = posteriors(model, options.tune), posteriors(model, options.test)
    full = read_model(source.default_lm())
    space = api.SearchSpace.of(prune(commonest_words(full, 50_000), 0, 400_000), model.units.lexicon(full.words))
    graph = compile_space(model, space, KaldiDecoder().settings(model))

    def ours(weight: float, penalty: float) -> Decode:
        search = GraphSearch.with_kaldi(
            KaldiDecoder(lm_weight=weight, insertion_penalty=penalty).settings(model), graph, space.words
        )
        return lambda logs: " ".join(
            with_spelt_words(search.search(model, search.columns(logs, 1 / weight)), tokens, None).words
        )

    compare("asrlab", ours, list(itertools.product((1.1, 1.3, 1.5), (-1.0, 0.0))), tune, test)
    with tempfile.TemporaryDirectory() as name:
        api.write_arpa(space.model, Path(name, "lm.arpa"))
        lm = kenlm.Model(f"{name}/lm.arpa")
    columns = [n for n, piece in enumerate(tokens.pieces) if piece or n in (tokens.blank, tokens.separator)]
    alphabet = pyctcdecode.Alphabet(
        [" " if n == tokens.separator else tokens.pieces[n].lower() for n in columns], False
    )

    def theirs(alpha: float, beta: float) -> Decode:
        scorer = pyctcdecode.LanguageModel(lm, space.words[3:], alpha=alpha, beta=beta)
        decode = functools.partial(pyctcdecode.BeamSearchDecoderCTC(alphabet, scorer).decode, beam_width=100)
        return lambda logs: str(decode(logs[:-1, columns]))

    compare("pyctcdecode", theirs, list(itertools.product((0.5, 0.8, 1.1), (0.0, 1.5))), tune, test)


if __name__ == "__main__":
    main()
