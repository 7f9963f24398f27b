"""Times three lattice searches of one graph, with the same likelihoods."""

import argparse
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import print_header, print_row

from asrlab import api
from asrlab.audio.read import read_audio
from asrlab.core.arrays import Array
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.kaldi.graph_search import compile_space, with_penalty
from asrlab.engines.native.search import NativeSearch
from asrlab.engines.native.tables import Grammar, SearchGraph
from asrlab.lexicon.files import read_lexicon
from asrlab.lm.estimate.pruning import commonest_words, prune
from asrlab.lm.estimate.training import read_model
from asrlab.models.gmm.sphinx.files import bundled, read_sphinx
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.wfst.fst import Fst
from asrlab.wfst.lattice import StateLattice
from asrlab.wfst.search import KaldiSearch, LoadedGraph

_BEAM, _LATTICE_BEAM, _MAX_ACTIVE = 10.0, 6.0, 7000
Outcome = tuple[float, list[list[int]]]
"""The processor seconds, and each utterance's best words."""


def in_process(search: LoadedGraph, scores: list[Array]) -> Outcome:
    search.lattice(scores[0][:10], _BEAM, _LATTICE_BEAM)  # numba loads its compiled loops
    began = time.process_time()
    lattices = [search.lattice(matrix, _BEAM, _LATTICE_BEAM) for matrix in scores]
    seconds, words, columns = time.process_time() - began, [], np.arange(scores[0].shape[1])
    for raw, matrix in zip(filter(None, lattices), scores, strict=True):
        lattice = StateLattice.of(raw[0], columns, columns < 0)
        words.append(lattice.best_path(matrix[lattice.cell_frames, lattice.states])[1].tolist())
    return seconds, words


def with_program(fst: Fst, scores: list[Array]) -> Outcome:
    """Each column becomes a phone of one state, whose first transition id is 2 * column + 1."""
    phones = " ".join(map(str, range(1, scores[0].shape[1] + 1)))
    states = "<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State>"
    with KaldiPrograms().scratch(3600, {}) as folder:
        topology = (
            f"<Topology> <TopologyEntry> <ForPhones> {phones} </ForPhones> {states} </TopologyEntry> </Topology>\n"
        )
        (folder.path / "topo").write_text(topology)
        folder.run("gmm-init-mono topo 1 final.mdl tree")
        graph = replace(fst, ilabel=np.maximum(2 * fst.ilabel - 1, 0))
        (folder.path / "HCLG.fst").write_bytes(graph.to_bytes(mutable=False))

        def seconds_for(matrices: list[Array]) -> float:
            folder.write_matrices("scores.ark", matrices)
            began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
            folder.run(
                f"latgen-faster-mapped --acoustic-scale=1 --beam={_BEAM} --lattice-beam={_LATTICE_BEAM} "
                f"--max-active={_MAX_ACTIVE} --prune-interval=2000 --determinize-lattice=false --allow-partial=true "
                "final.mdl HCLG.fst ark:scores.ark ark:/dev/null ark,t:words"
            )
            return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began

        loading = seconds_for([scores[0][:10]])
        return seconds_for(scores) - loading, list(folder.read_integers("words").values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("speaker")
    options = parser.parse_args()
    corpus, model = api.read_corpus(options.corpus).of_speakers([options.speaker]), read_sphinx()
    lm = prune(commonest_words(read_model(bundled("en-us.lm.bin")), 50_000), 0, 400_000)
    space = api.SearchSpace.of(lm, read_lexicon(bundled("cmudict-en-us.dict"), model.phonetics.phones))
    settings = KaldiDecoder().settings(model)
    graph = compile_space(model, space, settings)
    fst, scorer, front_end = (
        with_penalty(graph.fst, settings.insertion_penalty),
        model.search_scorer(graph.states),
        model.front_end,
    )
    cepstra = [front_end.cepstra(read_audio(u.audio, front_end.sample_rate)) for u in corpus.utterances if u.audio]
    scores = [scorer(features, 1 / settings.lm_weight) for features in front_end.features(cepstra)]
    native = NativeSearch(SearchGraph.of(fst), Grammar.free(len(space.words)), _MAX_ACTIVE, partial=True)
    outcomes = {
        "The wheel's `LatticeSimpleDecoder`": in_process(KaldiSearch(fst, _MAX_ACTIVE, partial=True), scores),
        "`latgen-faster-mapped`, not determinised": with_program(fst, scores),
        "The native search": in_process(native, scores),
    }
    print_header("Search", "Processor seconds", "WER")
    for name, (seconds, words) in outcomes.items():
        hypotheses = {u.id: [space.words[i] for i in ids] for u, ids in zip(corpus.utterances, words, strict=True)}
        print_row(name, f"{seconds:.1f}", f"{100 * api.count_errors(corpus.references, hypotheses).wer:.1f}")


if __name__ == "__main__":
    main()
