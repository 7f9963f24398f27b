"""asrlab doctor."""

from __future__ import annotations

import importlib
import json
import shutil
from argparse import Namespace
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from asrlab.audio import ffmpeg
from asrlab.core.errors import InputError, require
from asrlab.corpus.sources import prompts
from asrlab.corpus.sources.voices import find_piper
from asrlab.engines.julius.decoder import JuliusDecoder
from asrlab.engines.kaldi.adapter import Decoder
from asrlab.engines.kaldi.decoder import KaldiDecoder
from asrlab.engines.kaldi_bin.decoder import KaldiBinDecoder
from asrlab.engines.pocketsphinx.decoder import PocketSphinxDecoder
from asrlab.models.gmm.sphinx.files import read_sphinx
from asrlab.models.hub import require_libraries
from asrlab.models.kaldi_programs import KaldiPrograms
from asrlab.models.nnet3 import ivectors
from asrlab.text.normalise import Normaliser


def _wheels(decoder: Decoder[Any], *modules: str) -> str:
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise InputError(f"{error}. Run: pip install --force-reinstall {module.replace('_', '-')}") from None
    return decoder.version()


def _kaldi_programs() -> str:
    version = KaldiBinDecoder().version()
    return f"{version}, in {KaldiPrograms().find(version.split()[0]).parent}"


def _demo_data() -> str:
    if prompts.is_installed():
        return "installed"
    require(shutil.which("apt-get"), f"apt-get is not on this machine. {prompts.OTHERWISE}")
    return "the first run fetches it with apt-get download"


def _japanese() -> str:
    Normaliser(segment="japanese")("日本語")
    return "fugashi"


def _neural() -> str:
    require_libraries()
    return f"torch {version('torch')}, transformers {version('transformers')}"


def _slurm() -> str:
    require(shutil.which("sbatch"), "sbatch is not on PATH. Run on a cluster's submit node, or use executor=joblib.")
    return "sbatch is on PATH"


_CHECKS: dict[str, Callable[[], str]] = {
    "decoder=kaldi": lambda: _wheels(KaldiDecoder(), "kaldifst", "kaldi_decoder"),
    "decoder=julius": lambda: JuliusDecoder().version(),
    "decoder=pocketsphinx": lambda: _wheels(PocketSphinxDecoder(), "pocketsphinx"),
    "decoder=kaldi_bin": _kaldi_programs,
    "nnet3 and chain models": lambda: KaldiPrograms().version("nnet3-compute", *ivectors.PROGRAMS),
    "model=ctc, decoder=whisper": _neural,
    "English model": lambda: f"{len(read_sphinx().state_phones):,} states",
    "demo data": _demo_data,
    "normalise.segment=japanese": _japanese,
    "corpus=synthesised": lambda: find_piper(None),
    "M4A and video": ffmpeg.version,
    "executor=slurm": _slurm,
}
_ESSENTIAL = ("decoder=kaldi", "English model")


def doctor(options: Namespace) -> int:
    """Print what is installed. The exit code is 1 only when the default set-up cannot run."""
    findings = {}
    for name, check in _CHECKS.items():
        try:
            findings[name] = True, check()
        except InputError as error:
            findings[name] = False, str(error)
    if options.json:
        print(json.dumps({name: {"usable": usable, "detail": detail} for name, (usable, detail) in findings.items()}))
    else:
        print(
            "\n".join(
                f"{'ok' if usable else 'missing':8}{name:28}{detail}" for name, (usable, detail) in findings.items()
            )
        )
    return int(not all(findings[name][0] for name in _ESSENTIAL))
