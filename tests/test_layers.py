"""The rules between the parts, which docs/architecture.md gives."""

import ast
import graphlib
import re
from collections import Counter

import pytest
from samples import ROOT

# A part may import only those before it.
LAYERS = (
    *("core", "workspace", "text", "transcripts", "audio", "corpus", "lm", "lexicon", "scoring", "asr", "wfst"),
    *("models", "engines", "adaptation", "understanding", "results", "tracking", "pipeline", "config", "execution"),
    *("experiments", "api", "cli", "__main__"),
)
NEURAL = r"models\.(ctc|whisper|hub|neural_lm)|engines\.outside\.libraries"
# What only these modules may import.
CONFINED = {
    r"hydra|omegaconf": r"config|execution|cli",
    r"torch|safetensors|tokenizers": NEURAL,
    r"transformers": rf"{NEURAL}|text\.whisper_style",
    r"huggingface_hub": r"models\.hub|corpus\.sources\.voices|text\.whisper_style",
    r"optuna": r"execution\.sweeps\.trials",
    r"mlflow": r"tracking",
    r"av": r"audio\.ffmpeg",
    r"asrlab\.(wfst|models|engines)": r"wfst|models|engines|api|cli\.(doctor|vosk)",
    r"asrlab\.corpus\.(model|reading)": r"corpus|pipeline|config|execution|experiments|api|cli",
    r"asrlab\.(config\.schema|execution\.run)": r"config|execution|experiments|api|cli",
    r"subprocess": r"core\.process|workspace\.workers",
    r"dask|distributed|dask_jobqueue": r"execution\.dask_workers",
}
PACKAGE = ROOT / "asrlab"
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def breaches(module, names):
    for name in names:
        for what, allowed in CONFINED.items():
            if re.match(rf"({what})\b", name) and not re.match(rf"({allowed})\b", module):
                yield name
        package, part, *_ = [*name.split("."), ""]
        if package == "asrlab" and part in LAYERS and LAYERS.index(part) > LAYERS.index(module.split(".")[0]):
            yield name


def test_no_module_breaks_a_rule():
    found = {module: list(breaches(module, imports(path))) for module, path in MODULES.items() if module != "__init__"}
    assert {module: names for module, names in found.items() if names} == {}


def test_no_imports_go_in_a_circle():
    def sources(path):
        names = [name.removeprefix("asrlab.") for name in imports(path) if name.startswith("asrlab.")]
        return {name if name in MODULES else name.rpartition(".")[0] for name in names}

    graphlib.TopologicalSorter({module: sources(path) for module, path in MODULES.items()}).prepare()


def test_no_folder_is_crowded_and_no_class_name_is_used_twice():
    assert max(Counter(path.parent for path in MODULES.values() if path.stem != "__init__").values()) <= 15
    names = Counter(
        name for path in MODULES.values() for name in re.findall(r"(?m)^class ([A-Z]\w+)", path.read_text())
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_models_and_engines_ask_which_model_they_have():
    concrete = {
        name
        for module, path in MODULES.items()
        if module.startswith(("models.", "engines."))
        for name in re.findall(r"(?m)^class (\w+)", path.read_text())
    }
    for module, path in MODULES.items():
        tested = set(re.findall(r"\w+", " ".join(re.findall(r"isinstance\([^,]+, ([^)]+)\)", path.read_text()))))
        assert module.startswith(("models.", "engines.")) or not tested & concrete, module


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("adaptation.loops", "asrlab.models.gmm.model.GmmHmm"),
        ("adaptation.loops", "asrlab.corpus.model.Corpus"),
        ("pipeline.decode.cached", "asrlab.engines.kaldi.decoder.KaldiDecoder"),
        ("pipeline.decode.features", "asrlab.config.schema.Config"),
        ("pipeline.options", "omegaconf.OmegaConf"),
        ("engines.whisper.beam", "torch"),
        ("lm.text", "asrlab.asr.engine"),
    ],
)
def test_a_breach_is_found(module, name):
    assert set(breaches(module, [name])) == {name}
