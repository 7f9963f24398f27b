"""The dotted paths of earlier releases, which stored configs and users' recipes hold, and where they lead now."""

from __future__ import annotations

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A path is a module, or a class that left its module. A module of release 0.1 comes before its name in 0.2.
MOVED = {
    # Modules of release 0.1
    "acoustic.binhmm": "models.gmm.htk.binhmm",
    "acoustic.frames": "models.gmm.frames",
    "acoustic.hmmdefs": "models.gmm.htk.hmmdefs",
    "acoustic.htk": "models.gmm.htk.files",
    "acoustic.htk_features": "models.gmm.htk.features",
    "acoustic.htk_set": "models.gmm.htk.model_set",
    "acoustic.kaldi": "models.gmm.kaldi.files",
    "acoustic.kaldi_features": "models.gmm.kaldi.features",
    "acoustic.kaldi_stream": "models.gmm.kaldi.stream",
    "acoustic.likelihood": "models.gmm.likelihood",
    "acoustic.model": "models.gmm.model",
    "acoustic.sphinx": "models.gmm.sphinx.files",
    "acoustic.sphinx_features": "models.gmm.sphinx.features",
    "adaptation.cmllr": "models.gmm.estimators.cmllr",
    "adaptation.estimator": "models.gmm.estimators.streams",
    "adaptation.map": "models.gmm.estimators.map",
    "adaptation.mllr": "models.gmm.estimators.mllr",
    "adaptation.statistics": "models.gmm.statistics",
    "adaptation.tree": "models.gmm.estimators.tree",
    "corpus.kaldi_dir": "corpus.layouts.kaldi_dir",
    "corpus.lexicon": "lexicon.model",
    "corpus.librispeech": "corpus.layouts.librispeech",
    "corpus.manifest": "corpus.layouts.manifest",
    "corpus.normalise": "text.normalise",
    "corpus.table": "text.table",
    "corpus.textfile": "text.textfile",
    "corpus.transcripts": "transcripts.keyed",
    "decoders.fst": "wfst.fst",
    "decoders.graph": "wfst.hclg",
    "decoders.lattice": "wfst.lattice",
    "decoders.word_graphs": "wfst.word_graphs",
    "experiments.config": "config.schema",
    "experiments.decoding": "pipeline.decode.first_pass",
    "experiments.executors": "execution.executors",
    "experiments.features": "pipeline.decode.features",
    "experiments.language": "pipeline.lm.models",
    "experiments.progress": "core.progress",
    "experiments.recipes": "config.recipes",
    "experiments.recogniser": "pipeline.decode.cached",
    "experiments.run": "execution.run",
    "experiments.runner": "execution.runner",
    "experiments.scorecard": "pipeline.evaluate.scorer",
    "experiments.sources": "corpus.sources.options",
    "experiments.sweep": "execution.sweeps.sweep",
    # Modules of release 0.2
    "acoustic.ctc.entropy": "models.ctc.entropy",
    "acoustic.ctc.files": "models.ctc.files",
    "acoustic.ctc.hub": "models.hub",
    "acoustic.ctc.integers": "models.ctc.integers",
    "acoustic.ctc.model": "models.ctc.model",
    "acoustic.ctc.network": "models.ctc.network",
    "acoustic.ctc.statistics": "models.affine.statistics",
    "acoustic.ctc.whisper": "models.whisper.model",
    "acoustic.gmm.export": "models.gmm.export",
    "acoustic.gmm.frames": "models.gmm.frames",
    "acoustic.gmm.gaussians": "models.gmm.gaussians",
    "acoustic.gmm.htk.binhmm": "models.gmm.htk.binhmm",
    "acoustic.gmm.htk.features": "models.gmm.htk.features",
    "acoustic.gmm.htk.files": "models.gmm.htk.files",
    "acoustic.gmm.htk.hmmdefs": "models.gmm.htk.hmmdefs",
    "acoustic.gmm.htk.jconf": "models.gmm.htk.jconf",
    "acoustic.gmm.htk.model_set": "models.gmm.htk.model_set",
    "acoustic.gmm.htk.system": "models.gmm.htk.system",
    "acoustic.gmm.kaldi.features": "models.gmm.kaldi.features",
    "acoustic.gmm.kaldi.files": "models.gmm.kaldi.files",
    "acoustic.gmm.kaldi.folder": "models.gmm.kaldi.folder",
    "acoustic.gmm.kaldi.phonetics": "models.gmm.kaldi.phonetics",
    "acoustic.gmm.kaldi.sat": "models.gmm.kaldi.sat",
    "acoustic.gmm.kaldi.stream": "models.gmm.kaldi.stream",
    "acoustic.gmm.likelihood": "models.gmm.likelihood",
    "acoustic.gmm.model": "models.gmm.model",
    "acoustic.gmm.sphinx.features": "models.gmm.sphinx.features",
    "acoustic.gmm.sphinx.files": "models.gmm.sphinx.files",
    "acoustic.gmm.statistics": "models.gmm.statistics",
    "acoustic.phones": "models.gmm.phones",
    "acoustic.protocol": "asr.model",
    "acoustic.tokens": "models.ctc.tokens",
    "adaptation.adapter": "adaptation.context",
    "adaptation.estimators.cmllr": "models.gmm.estimators.cmllr",
    "adaptation.estimators.map": "models.gmm.estimators.map",
    "adaptation.estimators.mllr": "models.gmm.estimators.mllr",
    "adaptation.estimators.neural": "models.affine.estimator",
    "adaptation.estimators.sat": "models.gmm.estimators.sat",
    "adaptation.estimators.streams": "models.gmm.estimators.streams",
    "adaptation.estimators.tree": "models.gmm.estimators.tree",
    "adaptation.voting": "adaptation.combination.voting",
    "arrays": "core.arrays",
    "cli.care": "cli.cleanup",
    "corpus.audio": "audio.read",
    "corpus.download": "corpus.sources.download",
    "corpus.ffmpeg": "audio.ffmpeg",
    "corpus.formats.cues": "transcripts.cues",
    "corpus.formats.hugging_face": "corpus.layouts.hugging_face",
    "corpus.formats.kaldi_dir": "corpus.layouts.kaldi_dir",
    "corpus.formats.layouts": "corpus.layouts.detect",
    "corpus.formats.lhotse": "corpus.layouts.lhotse",
    "corpus.formats.librispeech": "corpus.layouts.librispeech",
    "corpus.formats.ljspeech": "corpus.layouts.ljspeech",
    "corpus.formats.manifest": "corpus.layouts.manifest",
    "corpus.formats.mlf": "transcripts.mlf",
    "corpus.formats.recordings": "corpus.layouts.recordings",
    "corpus.formats.speechbrain": "corpus.layouts.speechbrain",
    "corpus.formats.stm": "transcripts.stm",
    "corpus.formats.subtitles": "transcripts.subtitles",
    "corpus.formats.textgrid": "transcripts.textgrid",
    "corpus.formats.transcribed": "corpus.layouts.transcribed",
    "corpus.kaldi_archive": "corpus.layouts.kaldi_archive",
    "corpus.parquet": "audio.parquet",
    "corpus.pauses": "audio.vad",
    "corpus.prompts": "corpus.sources.prompts",
    "corpus.voices": "corpus.sources.voices",
    "decoders.engine": "pipeline.decode.worker",
    "decoders.graphs.best_sentences": "wfst.best_sentences",
    "decoders.graphs.ctc": "models.ctc.graph",
    "decoders.graphs.fst": "wfst.fst",
    "decoders.graphs.given": "models.gmm.kaldi.graph",
    "decoders.graphs.hclg": "wfst.hclg",
    "decoders.graphs.lattice": "wfst.lattice",
    "decoders.graphs.rescoring": "wfst.rescoring",
    "decoders.graphs.word_graphs": "wfst.word_graphs",
    "decoders.julius": "engines.julius.decoder",
    "decoders.julius_files": "engines.julius.files",
    "decoders.julius_options": "engines.julius.options",
    "decoders.julius_output": "engines.julius.output",
    "decoders.julius_program": "engines.julius.program",
    "decoders.julius_system": "engines.julius.system",
    "decoders.kaldi": "engines.kaldi.decoder",
    "decoders.kaldi_bin": "engines.kaldi_bin.decoder",
    "decoders.kaldi_search": "wfst.search",
    "decoders.pocketsphinx": "engines.pocketsphinx.decoder",
    "decoders.protocol": "asr.engine",
    "decoders.space": "asr.space",
    "decoders.token_paths": "models.ctc.paths",
    "decoders.whisper": "engines.whisper.decoder",
    "errors": "core.errors",
    "lm.adapt.on_disk": "lm.disk.interpolate",
    "lm.arpa": "lm.io.arpa",
    "lm.arpa_lines": "lm.io.arpa_lines",
    "lm.arpa_reading": "lm.io.arpa_reading",
    "lm.bingram": "lm.io.bingram",
    "lm.counts": "lm.estimate.counts",
    "lm.dealing": "lm.disk.shards",
    "lm.excerpt": "lm.io.excerpt",
    "lm.graphones": "lexicon.g2p",
    "lm.marginals": "lm.estimate.marginals",
    "lm.packed": "lm.io.packed",
    "lm.pruning": "lm.estimate.pruning",
    "lm.reversal": "lm.estimate.reversal",
    "lm.smoothing": "lm.estimate.smoothing",
    "lm.sphinx_trie": "lm.io.sphinx_trie",
    "lm.spilling": "lm.disk.train",
    "lm.training": "lm.estimate.training",
    "moved": "config.moved",
    "notes": "core.warnings",
    "process": "core.process",
    "running.axes": "config.axes",
    "running.cluster": "execution.cluster",
    "running.config": "config.schema",
    "running.development": "execution.development",
    "running.executors": "execution.executors",
    "running.inputs": "config.inputs",
    "running.points": "execution.sweeps.points",
    "running.recipes": "config.recipes",
    "running.released": "config.upgrades",
    "running.run": "execution.run",
    "running.runner": "execution.runner",
    "running.sweep": "execution.sweeps.sweep",
    "running.trials": "execution.sweeps.trials",
    "scoring.errors": "scoring.wer",
    "scoring.repeats": "scoring.overlap",
    "scoring.rover": "adaptation.combination.rover",
    "stages.adaptation": "pipeline.adapt.iterations",
    "stages.adaptation_scores": "pipeline.adapt.systems",
    "stages.bench": "workspace.context",
    "stages.constraints": "experiments.search_space.constraints",
    "stages.cutting": "pipeline.decode.segments",
    "stages.decoder": "pipeline.build.prepare",
    "stages.features": "pipeline.decode.features",
    "stages.language": "pipeline.lm.models",
    "stages.models": "models.gmm.sources",
    "stages.options": "pipeline.options",
    "stages.perplexities": "pipeline.lm.perplexities",
    "stages.plan": "pipeline.adapt.plan",
    "stages.progress": "core.progress",
    "stages.pronunciations": "pipeline.build.pronunciations",
    "stages.recogniser": "pipeline.decode.cached",
    "stages.recognition": "pipeline.decode.first_pass",
    "stages.repeats": "pipeline.evaluate.repeats",
    "stages.scorecard": "pipeline.evaluate.scorer",
    "stages.sources": "corpus.sources.options",
    "stages.spaces": "pipeline.build.spaces",
    "stages.synthesis": "corpus.sources.synthesis",
    "stages.texts": "pipeline.lm.texts",
    "stages.transcripts": "pipeline.evaluate.transcripts",
    "stages.understanding": "experiments.understanding.evaluation",
    "stages.units": "experiments.search_space.subwords",
    "stages.warping": "pipeline.adapt.vtln",
    "stages.word_times": "pipeline.evaluate.word_times",
    "text.captions": "transcripts.captions",
    "text.lexicon": "lexicon.model",
    "text.lexicon_files": "lexicon.files",
    "text.recognise": "text.detect_format",
    "text.spelling": "text.vocabulary_match",
    "text.transcripts": "transcripts.keyed",
    "tracking.differences": "results.differences",
    "tracking.folder": "results.folder",
    "tracking.glance": "tracking.dashboard",
    "tracking.patience": "tracking.retry",
    "tracking.plots": "results.plots",
    "tracking.ranking": "results.ranking",
    "tracking.records": "results.records",
    "tracking.report": "results.report",
    "tracking.results": "results.stored",
    "tracking.store": "tracking.mlflow",
    "tracking.tables": "results.tables",
    "workspace.care": "workspace.cleanup",
    # Classes
    **{
        f"{module}.{name}": f"{home}.{name}"
        for module in ("experiments.sources", "stages.sources", "stages.models")
        for name, home in {
            "ModelSource": "asr.source",
            "CtcSource": "models.ctc.source",
            **dict.fromkeys(("SphinxModel", "HtkModel", "JuliusModel"), "models.gmm.sources"),
            "KaldiModel": "models.kaldi_source",
        }.items()
    },
    "acoustic.protocol.AcousticModel": "models.hmm.AcousticModel",
    "acoustic.protocol.Hmm": "wfst.phonetics.Hmm",
    "adaptation.estimators.neural.Entropy": "models.ctc.entropy_estimator.Entropy",
    "decoders.protocol.Decoder": "engines.kaldi.adapter.Decoder",
    "decoders.protocol.Hypothesis": "asr.hypothesis.Hypothesis",
}
_FIRST_NAMES = {new: old for old, new in reversed(MOVED.items())}


def _renamed(path: str, table: dict[str, str]) -> str:
    package, _, rest = path.partition(".")
    module, dot, name = rest.rpartition(".")
    if package != "asrlab" or not (rest in table or module in table):
        return path
    return f"asrlab.{table[rest]}" if rest in table else f"asrlab.{table[module]}{dot}{name}"


def current_path(path: str) -> str:
    """Return today's path of a class or a function."""
    return _renamed(path, MOVED)


def released_path(path: str) -> str:
    """Return the path that a class or a function had in the first release to have it."""
    return _renamed(path, _FIRST_NAMES)


class Importer:
    """Makes an old module importable. Each of its attributes is looked up where it lives now."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        is_package = any(old.startswith(f"{rest}.") for old in MOVED)
        if package != "asrlab" or not (rest in MOVED or is_package) or not rest.islower():
            return None
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def attribute(name: str) -> Any:
            path = f"{module.__name__}.{name}"
            if name.startswith("__") or current_path(path) == path or self.find_spec(path):
                raise AttributeError(f"{module.__name__} has no attribute {name}")
            home, _, current = current_path(path).rpartition(".")
            return getattr(importlib.import_module(home), current)

        vars(module)["__getattr__"] = attribute
