"""Dotted paths of release 0.1, which stored configs and users' recipes hold, and where they lead now."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "acoustic.binhmm": "acoustic.gmm.htk.binhmm",
    "acoustic.frames": "acoustic.gmm.frames",
    "acoustic.hmmdefs": "acoustic.gmm.htk.hmmdefs",
    "acoustic.htk": "acoustic.gmm.htk.files",
    "acoustic.htk_features": "acoustic.gmm.htk.features",
    "acoustic.htk_set": "acoustic.gmm.htk.model_set",
    "acoustic.kaldi": "acoustic.gmm.kaldi.files",
    "acoustic.kaldi_features": "acoustic.gmm.kaldi.features",
    "acoustic.kaldi_stream": "acoustic.gmm.kaldi.stream",
    "acoustic.likelihood": "acoustic.gmm.likelihood",
    "acoustic.model": "acoustic.gmm.model",
    "acoustic.sphinx": "acoustic.gmm.sphinx.files",
    "acoustic.sphinx_features": "acoustic.gmm.sphinx.features",
    "adaptation.cmllr": "adaptation.estimators.cmllr",
    "adaptation.estimator": "adaptation.estimators.streams",
    "adaptation.map": "adaptation.estimators.map",
    "adaptation.mllr": "adaptation.estimators.mllr",
    "adaptation.statistics": "acoustic.gmm.statistics",
    "adaptation.tree": "adaptation.estimators.tree",
    "corpus.kaldi_dir": "corpus.formats.kaldi_dir",
    "corpus.lexicon": "text.lexicon",
    "corpus.librispeech": "corpus.formats.librispeech",
    "corpus.manifest": "corpus.formats.manifest",
    "corpus.normalise": "text.normalise",
    "corpus.table": "text.table",
    "corpus.textfile": "text.textfile",
    "corpus.transcripts": "text.transcripts",
    "decoders.fst": "decoders.graphs.fst",
    "decoders.graph": "decoders.graphs.hclg",
    "decoders.lattice": "decoders.graphs.lattice",
    "decoders.word_graphs": "decoders.graphs.word_graphs",
    "experiments.config": "running.config",
    "experiments.decoding": "stages.recognition",
    "experiments.executors": "running.executors",
    "experiments.features": "stages.features",
    "experiments.language": "stages.language",
    "experiments.progress": "stages.progress",
    "experiments.recipes": "running.recipes",
    "experiments.recogniser": "stages.recogniser",
    "experiments.run": "running.run",
    "experiments.runner": "running.runner",
    "experiments.scorecard": "stages.scorecard",
    "experiments.sources": "stages.sources",
    "experiments.sweep": "running.sweep",
}


_SPLIT_OFF = {"stages.models": "experiments.sources"}


def _other_name(module: str, table: dict[str, str]) -> str:
    package, _, rest = module.partition(".")
    return f"asrlab.{table[rest]}" if package == "asrlab" and rest in table else module


def current_path(path: str) -> str:
    """Of a class or a function."""
    module, dot, name = path.rpartition(".")
    return _other_name(module, MOVED) + dot + name


def released_path(path: str) -> str:
    module, dot, name = path.rpartition(".")
    return _other_name(module, {new: old for old, new in MOVED.items()} | _SPLIT_OFF) + dot + name


class Importer:
    """Makes an old module name give the module that took its place."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return None if _other_name(name, MOVED) == name else ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_other_name(module.__name__, MOVED))
