"""The rules between the parts, which docs/architecture.md gives."""

import ast
import re

import pytest
from samples import ROOT

# A part may import only those before it.
LAYERS = (
    *(
        "moved",
        "errors",
        "notes",
        "arrays",
        "process",
        "text",
        "workspace",
        "transcripts",
        "audio",
        "corpus",
        "lm",
        "scoring",
        "understanding",
    ),
    *("acoustic", "decoders", "adaptation", "tracking", "stages", "running", "experiments", "api", "cli", "__main__"),
)
# What only these modules may import.
CONFINED = {
    r"hydra|omegaconf": r"running|cli",
    r"torch|transformers|safetensors": r"acoustic\.ctc",
    r"huggingface_hub": r"acoustic\.ctc|corpus\.voices",
    r"optuna": r"running\.trials",
    r"asrlab\.acoustic\.ctc": r"acoustic\.ctc|adaptation\.estimators|stages\.models|decoders\.whisper|cli\.doctor",
    r"mlflow": r"tracking",
    r"asrlab\.acoustic\.gmm": r"acoustic\.gmm|adaptation\.estimators|stages\.models|api|cli\.doctor"
    r"|decoders\.(julius\w*|pocketsphinx|kaldi_bin|graphs\.given)",
    r"asrlab\.adaptation\.estimators": r"adaptation\.estimators|api",
    r"asrlab\.corpus\.(model|reading)": r"corpus|stages|running|api|cli",
    r"asrlab\.running\.(config|run)": r"running|experiments|cli",
    r"subprocess": r"process|workspace\.workers|cli\.dashboard",
}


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
    package, found = ROOT / "asrlab", {}
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package).with_suffix("").parts)
        if module != "__init__" and (names := list(breaches(module, imports(path)))):
            found[module] = names
    assert found == {}


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("adaptation.loops", "asrlab.acoustic.gmm.model.GmmHmm"),
        ("adaptation.loops", "asrlab.corpus.model.Corpus"),
        ("stages.features", "asrlab.running.config.Config"),
        ("stages.options", "omegaconf.OmegaConf"),
        ("lm.text", "asrlab.decoders.protocol"),
    ],
)
def test_a_breach_is_found(module, name):
    assert set(breaches(module, [name])) == {name}
