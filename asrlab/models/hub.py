"""Finding a checkpoint, by name or in a folder. Only safetensors are loaded, and no code from the checkpoint runs."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from asrlab.core.errors import InputError, parsing, require, require_choice
from asrlab.workspace.hashing import RESOURCE, digest

PRECISIONS = ("auto", "bfloat16", "float16", "float32", "int8")
CAUSAL_LM = "ForCausalLM|LMHeadModel"  # in the name of its architecture
_PATTERNS = ["*.json", "*.safetensors", "*.model", "vocab.txt", "merges.txt"]
_IGNORED = ["*/*", "adapter.*.safetensors", "*.fp16*", "*.fp32*"]  # other languages' adapters, and other precisions
# A worker takes this much, and so many times the size of the weights' files, which may be in half precision.
_WORKER_BYTES, _COPIES = 700 << 20, 2
_WORKERS_ON_A_GPU = 2  # one computes while the other prepares its input
_GPU_DRIVERS = ("nv[ih]*", "kfd", "dxg")  # in /dev: NVIDIA's, AMD's, and that of WSL
_SAFE = {"local_files_only": True, "trust_remote_code": False}


def require_libraries() -> None:
    if not all(map(importlib.util.find_spec, ("torch", "transformers"))):
        raise InputError("neural models need torch and transformers. In asrlab's folder, run: pip install '.[neural]'")


def _lacking_files(folder: Path) -> list[str]:
    """Name what a checkpoint needs and this folder lacks."""
    needed = {
        "config.json": ["config.json"],
        "a .safetensors file": ["*.safetensors"],
        "preprocessor_config.json": ["preprocessor_config.json", "processor_config.json"],
        "a tokenizer": ["tokenizer.json", "vocab.json", "vocab.txt", "*.model"],
    }
    if (folder / "config.json").exists() and re.search(CAUSAL_LM, (folder / "config.json").read_text(errors="replace")):
        del needed["preprocessor_config.json"]
    lacking = [name for name, patterns in needed.items() if not any(any(folder.glob(p)) for p in patterns)]
    index = folder / "model.safetensors.index.json"
    if index.exists():
        with parsing(index, "index of weights"):
            shards = set(json.loads(index.read_bytes())["weight_map"].values())
        lacking += sorted(shard for shard in shards if not (folder / shard).exists())
    elif any(folder.glob("model-*-of-*.safetensors")):
        lacking.append(index.name)
    return lacking


def _is_cached_whole(folder: Path) -> bool:
    """Return whether a copy in the hub's cache has all that the library would otherwise replace by silent defaults."""
    if _lacking_files(folder):
        return False
    if b'"whisper"' in (folder / "config.json").read_bytes():
        has_merges = (folder / "tokenizer.json").exists() or (folder / "merges.txt").exists()
        return has_merges and (folder / "generation_config.json").exists()
    return (folder / "tokenizer_config.json").exists()


def _download(name: str, revision: str | None, option: str) -> Path:
    """Return a checkpoint's folder.

    A copy that is already on this machine is used as it is, so that a run needs no network and repeats.
    """
    from huggingface_hub import errors, snapshot_download

    options: dict[str, Any] = {"revision": revision, "allow_patterns": _PATTERNS, "ignore_patterns": _IGNORED}
    cached = None
    with contextlib.suppress(Exception):
        cached = Path(snapshot_download(name, local_files_only=True, **options))
    if cached and _is_cached_whole(cached):
        return cached
    try:
        return Path(snapshot_download(name, **options))
    except (errors.RepositoryNotFoundError, errors.RevisionNotFoundError):
        raise InputError(
            f'{option}: "{name}" is neither a folder nor a model that you can reach on Hugging Face. '
            "Check the name and revision, or log in if it is gated."
        ) from None
    except Exception as error:  # the library lets its transport's errors through
        if cached and not _lacking_files(cached):
            return cached
        raise InputError(
            f'{option}: "{name}" is not on this machine, and cannot be downloaded ({type(error).__name__}). '
            "Check the network, or download it elsewhere and give its folder."
        ) from None


def _device(device: str, option: str) -> str:
    if device == "cpu" or (device == "auto" and not any(any(Path("/dev").glob(files)) for files in _GPU_DRIVERS)):
        return "cpu"  # without importing torch, which takes a second and 200 MB
    import torch

    if device == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    require(re.fullmatch(r"cpu|mps|cuda(:\d+)?", device), f'{option}: "{device}" is not known. Use auto, cpu or cuda.')
    present = torch.backends.mps.is_available() if device == "mps" else torch.cuda.is_available()
    require(present, f"{option}: torch finds no {device} device here. Use cpu.")
    return device


@functools.cache
def _has_instructions(pattern: str) -> bool:
    cpu = Path("/proc/cpuinfo")
    return cpu.exists() and bool(re.search(rf"\b({pattern})\b", cpu.read_text()))


def has_avx2_only() -> bool:
    """Return whether this is an x86 processor on which torch's own 8-bit product is a plain loop."""
    return _has_instructions("avx2") and not _has_instructions("avx512_vnni")


def _fastest_floats(device: str) -> str:
    """Without instructions for it, bfloat16 is far slower than float32."""
    return "bfloat16" if device == "cpu" and _has_instructions("(avx512|amx)_bf16") else "float32"


@dataclass(frozen=True)
class Checkpoint:
    """As a stage's input it stands for its files' contents, its revision, and how it is computed."""

    folder: str = field(metadata=RESOURCE)
    contents: str
    revision: str | None
    device: str
    precision: str
    libraries: str
    adapter: str | None = None  # the language of an MMS checkpoint

    @classmethod
    def find(
        cls, name: str, revision: str | None, device: str, precision: str, option: str, integers: bool = True
    ) -> Checkpoint:
        """Find a checkpoint. `option` is the key that named it. `integers` says whether its network can run in int8."""
        require_libraries()
        group = option.partition(".")[0]
        require_choice(f"{group}.precision", precision, PRECISIONS if integers else PRECISIONS[:-1])
        if Path(name).is_dir():
            folder, revision = Path(name).absolute(), None
        else:
            is_name = re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", name) and not Path(name).exists()
            require(is_name, f"{option}: {name} is not a folder. Give a checkpoint's folder, or its Hugging Face name.")
            folder = _download(name, revision, option)
            revision = folder.name
        require((folder / "config.json").exists(), f"{option}: {name} has no config.json, so it is not a checkpoint.")
        require(
            any(folder.glob("*.safetensors")),
            f"{option}: {name} has no .safetensors file, and pickled weights can run code. "
            "If you trust them, convert them with save_pretrained.",
        )
        lacking = _lacking_files(folder)
        require(not lacking, f"{option}: {name} lacks {', '.join(lacking)}. Copy or download the whole checkpoint.")
        device = _device("cpu" if (device, precision) == ("auto", "int8") else device, f"{group}.device")
        require(precision != "int8" or device == "cpu", f"{group}.precision=int8 is for {group}.device=cpu.")
        require(precision != "float16" or device != "cpu", f"{group}.precision=float16 is for a GPU. Use bfloat16.")
        if precision == "auto":
            has_fast_integers = integers and device == "cpu" and _has_instructions("avx2")
            precision = "int8" if has_fast_integers else _fastest_floats(device)
        libraries = f"torch {version('torch')}, transformers {version('transformers')}"
        return cls(str(folder), digest(_files(folder)), revision, device, precision, libraries)

    def with_adapter(self, name: str, language: str) -> Checkpoint:
        """Return the checkpoint with one language's adapter and vocabulary, as MMS has them."""
        from huggingface_hub import hf_hub_download

        file = f"adapter.{language}.safetensors"
        if self.revision and not Path(self.folder, file).exists():
            with contextlib.suppress(Exception):  # the library lets its transport's errors through
                hf_hub_download(name, file, revision=self.revision)
        require(
            Path(self.folder, file).exists(),
            f"model.language: {name} has no {file}, or it cannot be downloaded. Give a code such as fra.",
        )
        return replace(self, adapter=language, contents=digest(_files(Path(self.folder), language)))

    @property
    def _language(self) -> dict[str, str]:
        return {"target_lang": self.adapter} if self.adapter else {}

    @property
    def worker_limit(self) -> int:
        """How many workers can each hold a copy of the network, in the free memory of this machine or of its GPUs."""
        stored = sum(path.stat().st_size for name, path in self.files.items() if name.endswith(".safetensors"))
        needed = _WORKER_BYTES + _COPIES * stored
        fitting = psutil.virtual_memory().available // needed
        if self.device.startswith("cuda"):
            import torch

            devices = range(torch.cuda.device_count()) if self.device == "cuda" else [self.device]
            each = min(torch.cuda.get_device_properties(device).total_memory // needed for device in devices)
            fitting = min(fitting, len(devices) * min(each, _WORKERS_ON_A_GPU))
        return max(int(fitting), 1)

    def own_device(self) -> str:
        """Return the device of this process. Workers take the GPUs in turn."""
        import torch

        if self.device != "cuda":
            return self.device
        return f"cuda:{int(os.environ.get('ASRLAB_WORKER', 0)) % torch.cuda.device_count()}"

    @property
    def files(self) -> dict[str, Path]:
        return _files(Path(self.folder), self.adapter)

    def config(self) -> dict[str, Any]:
        path = Path(self.folder, "config.json")
        with parsing(path, "model configuration"):
            return dict(json.loads(path.read_bytes()))

    @contextlib.contextmanager
    def _loading(self, what: str) -> Iterator[Any]:
        import transformers

        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            yield transformers
        except Exception as error:  # a damaged checkpoint makes the library raise anything
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{self.folder}: its {what} cannot be loaded ({cause}). Check the checkpoint.") from error

    def tokenizer(self) -> Any:
        with self._loading("tokenizer") as transformers:
            return transformers.AutoTokenizer.from_pretrained(self.folder, **self._language, **_SAFE)

    def extractor(self) -> Any:
        with self._loading("feature extractor") as transformers:
            return transformers.AutoFeatureExtractor.from_pretrained(self.folder, **_SAFE)

    def pipeline(self, task: str) -> Any:
        import torch

        options = {"dtype": getattr(torch, self.precision), "device": self.own_device(), "trust_remote_code": False}
        with self._loading("pipeline") as transformers:
            return transformers.pipeline(task, self.folder, model_kwargs={"use_safetensors": True}, **options)

    def network(self, kind: str) -> Any:
        """Load the network. `kind` is the name of one of the library's automatic classes."""
        import torch

        floats = "float32" if self.precision == "int8" else self.precision
        with self._loading("network") as transformers:
            network, report = getattr(transformers, kind).from_pretrained(
                self.folder,
                use_safetensors=True,
                dtype=getattr(torch, floats),
                output_loading_info=True,
                **_SAFE,
            )
            if self.adapter:
                network.load_adapter(self.adapter, use_safetensors=True, local_files_only=True)
        missing = sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key)
        require(
            not missing, f"{self.folder}: lacks weights such as {' '.join(missing[:2])}. Give a trained recogniser."
        )
        return network.to(self.own_device()).eval().requires_grad_(False)


def _files(folder: Path, adapter: str | None = None) -> dict[str, Path]:
    paths = [path for pattern in _PATTERNS for path in sorted(folder.glob(pattern))]
    return {path.name: path for path in paths if not path.match("adapter.*.*") or path.match(f"adapter.{adapter}.*")}
