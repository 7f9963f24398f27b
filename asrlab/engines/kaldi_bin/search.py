"""Decoding a batch of utterances with one call of a Kaldi program."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asrlab.asr.hypothesis import Hypothesis
from asrlab.core.arrays import Array
from asrlab.core.process import ProgramError
from asrlab.engines.kaldi.graph_search import SearchOutput, SearchSettings, with_penalty
from asrlab.models.gmm.kaldi.files import write_final_mdl
from asrlab.models.gmm.kaldi.phonetics import KaldiPhonetics
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.hmm import AcousticModel
from asrlab.models.kaldi_programs import KaldiFolder, KaldiPrograms
from asrlab.wfst.frame_model import aligned_hypothesis
from asrlab.wfst.fst import read_fst
from asrlab.wfst.hclg import Graph
from asrlab.wfst.lattice import StateLattice
from asrlab.workspace.workers import worker_log

# By whether the model is a GMM, the one-best decoder and the lattice decoder. A network's scores come as matrices.
DECODERS = {True: ("gmm-decode-faster", "gmm-latgen-faster"), False: ("decode-faster-mapped", "latgen-faster-mapped")}
_MIN_ACTIVE = 200  # the default of the lattice decoders, which max_active must not undercut


@dataclass(frozen=True)
class ProgramSearch:
    programs: KaldiPrograms
    settings: SearchSettings
    graph: Path
    words: Sequence[str]  # by the graph's output label
    word_ids: Array  # likewise, each word's id in the search space
    timeout_for: Callable[[float], float]
    rescoring: Mapping[str, Path]  # G.fst, the LM in the graph, and G.carpa, which takes its place; or neither

    def _write_input(self, folder: KaldiFolder, model: AcousticModel, features: Sequence[Array]) -> list[Array] | None:
        """Write final.mdl and input.ark. Returns the scores if those are the input."""
        if isinstance(model, GmmHmm):
            write_final_mdl(model, folder.path / "final.mdl")
            folder.write_matrices("input.ark", map(model.transformed, features))
            return None
        (folder.path / "final.mdl").symlink_to(model.files["final.mdl"].absolute())
        folder.write_matrices("input.ark", scores := list(model.all_scores(features)))
        return scores

    def _lattice(self, path: Path, phonetics: KaldiPhonetics, scores: Array | None) -> StateLattice:
        raw, ids = read_fst(path), phonetics.transition_ids
        raw = with_penalty(replace(raw, olabel=self.word_ids[raw.olabel]), self.settings.insertion_penalty)
        graph = Graph.labelled(raw, ids.states, ids.starts_word)
        lattice = StateLattice.of(graph.fst, graph.states, graph.starts_word)
        return lattice if scores is None else replace(lattice, scores=scores[lattice.cell_frames, lattice.states])

    def _decode(self, folder: KaldiFolder, is_gmm: bool, lattices: bool) -> str:
        """Write words.int, states.int and, if they are wanted, the lattices. Returns the decoder's name."""
        settings, program = self.settings, DECODERS[is_gmm][lattices or bool(self.rescoring)]
        scale, tables = f"--acoustic-scale={1 / settings.lm_weight:.6f}", "ark,t:words.int ark,t:states.int"
        search = f"{program} --max-active={settings.max_active} --beam={settings.beam} {scale} --allow-partial=true"
        inputs = "final.mdl HCLG.fst ark:input.ark"
        wide = f"--lattice-beam={settings.lattice_beam} --min-active={min(_MIN_ACTIVE, settings.max_active)}"
        if self.rescoring:
            folder.run(
                f"{search} {wide} {inputs} ark:- "
                f"| lattice-lmrescore-pruned --add-const-arpa=true {scale} G.fst G.carpa ark:- ark:rescored.ark"
            )
            folder.run(f"lattice-best-path {scale} ark:rescored.ark {tables}")
            folder.run("lattice-copy --write-compact=false ark:rescored.ark scp:lattices.scp")
        elif lattices:  # they are not determinised, since adaptation needs every alignment of a sentence
            whole = "--determinize-lattice=false --prune-interval=2000"
            folder.run(f"{search} {wide} {whole} {inputs} scp:lattices.scp {tables}")
        else:
            folder.run(f"{search} {inputs} {tables}")
        return program

    def __call__(self, model: AcousticModel, features: Sequence[Array], lattices: bool) -> list[SearchOutput]:
        assert isinstance(model.phonetics, KaldiPhonetics)
        ids, frames, began = model.phonetics.transition_ids, sum(map(len, features)), time.monotonic()
        lattices = lattices or self.settings.insertion_penalty != 0  # as in Kaldi's scoring, lattices take the penalty
        timeout, outputs = 0.9 * self.timeout_for(frames * model.front_end.frame_seconds), []
        with self.programs.scratch(timeout, {"HCLG.fst": self.graph, **self.rescoring}) as folder:
            scores = self._write_input(folder, model, features)
            (folder.path / "lattices.scp").write_text("".join(f"{i} {i}.lattice\n" for i in range(len(features))))
            program = self._decode(folder, isinstance(model, GmmHmm), lattices)
            labels, alignments = folder.read_integers("words.int"), folder.read_integers("states.int")
            seconds_per_frame = (time.monotonic() - began) / frames
            for i, utterance in enumerate(features):
                # The program exits 0 if any utterance succeeded, so the keys that came back decide.
                path = np.array(alignments.get(i, []), int)
                if i not in labels or len(path) != len(utterance):
                    raise ProgramError(f"{program} gave no complete result for an utterance. See {worker_log()}")
                words = [self.words[label] for label in labels[i]]
                best: Hypothesis = aligned_hypothesis(model, words, ids.states[path], ids.starts_word[path])
                lattice = (
                    self._lattice(folder.path / f"{i}.lattice", model.phonetics, scores[i] if scores else None)
                    if lattices
                    else None
                )
                outputs.append(SearchOutput(best.with_cost(seconds=seconds_per_frame * len(utterance)), lattice))
        return outputs
