"""Reading a CTC checkpoint's description, and writing an adapted one."""

from __future__ import annotations

import functools
import math
import shutil
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from asrlab.core.errors import require
from asrlab.core.warnings import note
from asrlab.models.ctc.model import CtcFrontEnd, CtcModel
from asrlab.models.ctc.tokens import Tokens
from asrlab.models.hub import Checkpoint

_PROBE_MS = 1920  # a whole number of frames, whichever of the usual lengths they have
_tokenizer = functools.lru_cache(maxsize=1)(Checkpoint.tokenizer)
_LOADER = '''"""from adapted import load; model = load(FOLDER) gives the speaker's model."""

from pathlib import Path

from safetensors.torch import load_file
from transformers import AutoModelForCTC


def load(folder):
    model = AutoModelForCTC.from_pretrained(folder)
    for name, weights in load_file(Path(folder, "affine", "transforms.safetensors")).items():

        def transform(_, args, named, weights=weights):
            hidden = args[0] if args else named["hidden_states"]
            own = weights.to(hidden)
            moved = hidden + hidden @ own[:-1] + own[-1]
            return ((moved, *args[1:]), named) if args else (args, {**named, "hidden_states": moved})

        model.get_submodule(name).register_forward_pre_hook(transform, with_kwargs=True)
    return model
'''


def _split(checkpoint: Checkpoint, word: str) -> list[int]:
    """Tokenise a word after a space, as it stands inside a sentence."""
    tokenizer = _tokenizer(checkpoint)
    marks_space = tokenizer.tokenize("a a")[-1].startswith("Ġ")
    return list(tokenizer.encode(f" {word}" if marks_space else word, add_special_tokens=False))


def _is_spoken(spelling: str) -> bool:
    return not all(unicodedata.category(letter)[0] == "P" and letter not in "'’" for letter in spelling)


def _tokens(checkpoint: Checkpoint, config: dict[str, Any], name: str) -> Tokens:
    tokenizer, outputs = _tokenizer(checkpoint), config["vocab_size"]
    require("Phoneme" not in type(tokenizer).__name__, f"{name} gives phonemes. Give a model of letters or subwords.")
    numbers, specials = tokenizer.get_vocab(), set(tokenizer.all_special_tokens)
    # A tokenizer adds its usual delimiter to a vocabulary that has another, beyond the network's outputs.
    has_rules = "CTCTokenizer" not in type(tokenizer).__name__
    delimiters = [getattr(tokenizer, "word_delimiter_token", None), *(() if has_rules else ("|", " ", "_"))]
    delimiter = next((token for token in delimiters if numbers.get(token, outputs) < outputs), None)
    spoken = {
        n: spelling
        for spelling, n in numbers.items()
        if spelling not in (*specials, delimiter) and _is_spoken(spelling)
    }
    require(
        spoken and max(spoken) < outputs <= 2 * len(numbers),
        f"{name}: its tokenizer has {len(numbers)} tokens and its network {outputs} outputs. Give its own.",
    )
    blanks = [n for n in (tokenizer.pad_token_id, config.get("pad_token_id")) if n is not None and n < outputs]
    require(blanks, f"{name}: has no pad token, which is CTC's blank. Set it in the tokenizer.")
    if len(set(blanks)) > 1:
        note(f"{name}: the blank is taken to be the tokenizer's pad, {blanks[0]}, and not config.json's {blanks[1]}.")
    spellings = tuple("" if n == blanks[0] else spoken.get(n, "") for n in range(outputs))
    separator = numbers.get(delimiter)
    is_alphabet = (
        sum(spelling.isalpha() and ord(spelling[0]) < 0x0E00 for spelling in spoken.values()) > len(spoken) / 2
    )
    require(
        separator is not None or has_rules or not is_alphabet or any(p[0] in "▁Ġ#" for p in spoken.values()),
        f"{name}: none of its tokens is the word delimiter {delimiters[0]!r}. "
        "Set word_delimiter_token in its tokenizer_config.json.",
    )
    return Tokens(spellings, blanks[0], separator, functools.partial(_split, checkpoint) if has_rules else None)


def _shape(checkpoint: Checkpoint, config: dict[str, Any], rate: int) -> tuple[float, int, int]:
    """Return the seconds of a frame, the number of layers and their width.

    Unless the config says, they are measured.
    """
    if {"conv_stride", "num_hidden_layers", "hidden_size"} <= config.keys() and not config.get("add_adapter"):
        return math.prod(config["conv_stride"]) / rate, config["num_hidden_layers"], config["hidden_size"]
    from asrlab.models.ctc.network import CtcNetwork

    network, noise = CtcNetwork(checkpoint), np.random.default_rng(0).normal(0, 100, rate + rate * _PROBE_MS // 1000)
    short, long = (network.features(samples.astype(np.float32)) for samples in (noise[:rate], noise))
    return round(_PROBE_MS / 1000 / (len(long) - len(short)), 4), len(network.layers), network.width(short)


def read_ctc(checkpoint: Checkpoint, name: str) -> CtcModel:
    config = checkpoint.config()
    kind = " ".join(config.get("architectures") or [str(config.get("model_type"))])
    remedy = f"Use decoder=whisper decoder.name={name}." if "whisper" in kind.lower() else "Give one that is."
    require("ForCTC" in kind, f"model.path: {name} is a {kind}, and not a CTC recogniser. {remedy}")
    tokens, extractor = _tokens(checkpoint, config, name), checkpoint.extractor()
    frame_seconds, depth, width = _shape(checkpoint, config, extractor.sampling_rate)
    front_end = CtcFrontEnd(checkpoint, extractor.sampling_rate, frame_seconds)
    state_phones = np.where(tokens.spoken, np.arange(len(tokens.pieces)), -1)
    return _with_exported(
        CtcModel(front_end, tokens, state_phones, checkpoint.files, depth, width, revision=checkpoint.revision)
    )


def write_ctc(model: CtcModel, folder: Path) -> str:
    """Write the checkpoint as it is, the transforms, and the lines that join them. Returns what the user must know."""
    from safetensors.numpy import save_file

    from asrlab.models.ctc.network import load_network

    require(not model.adaptation.entropy, "estimator=entropy adapts to each utterance anew, and leaves no model.")
    network = load_network(model.front_end.checkpoint)
    stack = next(name for name, module in network.model.named_modules() if module is network.layers)
    (folder / "affine").mkdir(parents=True)
    for name, path in model.front_end.checkpoint.files.items():
        shutil.copyfile(path, folder / name)
    transforms = {
        f"{stack}.{number}": np.ascontiguousarray(transform, np.float32)
        for number, transform in model.adaptation.transforms.items()
    }
    save_file(transforms, folder / "affine" / "transforms.safetensors")
    (folder / "adapted.py").write_text(_LOADER, encoding="utf-8")
    return "The transforms cannot be folded into the weights. Load the model with `load` from its adapted.py."


def _with_exported(model: CtcModel) -> CtcModel:
    """Read a folder that `write_ctc` wrote, with its transforms."""
    from safetensors.numpy import load_file

    path = Path(model.front_end.checkpoint.folder, "affine", "transforms.safetensors")
    if not path.exists():
        return model
    transforms = {int(name.rpartition(".")[2]): weights for name, weights in load_file(path).items()}
    adaptation = replace(model.adaptation, transforms=transforms)
    return replace(model, adaptation=adaptation, files={**model.files, "affine": path})
