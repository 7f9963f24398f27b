"""A system of Julius's own, searched as its jconf files say: with its names, its flags and Julius's defaults."""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from asrlab.asr.engine import LmUse
from asrlab.asr.hypothesis import Hypothesis
from asrlab.asr.model import Model
from asrlab.asr.space import SearchSpace
from asrlab.core.arrays import Array
from asrlab.core.errors import require
from asrlab.core.files import read_bytes, write_text
from asrlab.engines.julius import files as julius_files
from asrlab.engines.julius.decoder import LONGEST_SECONDS
from asrlab.engines.julius.options import SystemFlags
from asrlab.engines.julius.output import parse_result
from asrlab.engines.julius.program import julius_folder, program_version
from asrlab.engines.kaldi.adapter import Decoder, FrameSearch
from asrlab.lexicon.files import transparent_words
from asrlab.lm.copies import original
from asrlab.lm.text import EOS
from asrlab.models.gmm.htk.files import hmm_list_text
from asrlab.models.gmm.htk.hmmdefs import structure_macros
from asrlab.models.gmm.htk.model_set import HtkPhonetics, centre_phone
from asrlab.models.gmm.htk.system import JuliusSystem, Parts
from asrlab.models.gmm.model import GmmHmm
from asrlab.models.hmm import AcousticModel
from asrlab.text.encodings import encoding_of
from asrlab.text.normalise import END, START, fold
from asrlab.workspace.hashing import PROGRAM

_OUR_LMS = {"-nlr": "forward.arpa", "-nrl": "backward.arpa"}


def _system(model: AcousticModel) -> tuple[JuliusSystem, HtkPhonetics]:
    assert isinstance(model, JuliusSystem) and isinstance(model.phonetics, HtkPhonetics)
    return model, model.phonetics


def _encoding(dictionary: Path) -> str:
    return encoding_of(read_bytes(dictionary))


def _dictionary(system: JuliusSystem, space: SearchSpace) -> Iterator[str]:
    """Yield the dictionary's lines for an LM that is not the system's own."""
    start, pause, end = system.phonetics.silences
    transparent = transparent_words(system.dictionary, _encoding(system.dictionary))
    yield from (f"{START} [] {start}", f"{END} [] {end}")
    if julius_files.has_pause_word(system):
        yield f"{julius_files.PAUSE_WORD} {{}} {pause}"
    for word in space.words[EOS + 1 :]:
        for output, pronunciations in space.lexicon.output_forms(original(word)).items():
            printed = f"{{{output}}}" if fold(word) in transparent else f"[{output}]"
            for phones, probability, _ in pronunciations:
                share = "" if probability == 1 else f" @{math.log10(probability):.4f} {word}"
                yield f"{word}{share} {printed} {' '.join(phones)}"


@dataclass(frozen=True)
class JuliusSystemDecoder(Decoder[GmmHmm]):
    """An option that is null is left to the jconf."""

    lm_weight: float | None = None
    insertion_penalty: float | None = None
    beam: int | None = None
    options: list[str] = field(default_factory=list)
    program: str | None = field(default=None, metadata=PROGRAM)

    lm_use: ClassVar[LmUse] = LmUse.FROM_SYSTEM
    max_seconds: ClassVar[float] = LONGEST_SECONDS

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [value for value in (self.lm_weight, self.beam) if value is not None]
        require(all(flag > 0 for flag in given), "decoder.lm_weight and decoder.beam must be above 0.")

    def check(self, model: Model, graph: bool = False, tuples: bool = False) -> None:
        require(isinstance(model, JuliusSystem), "decoder=julius_system needs model=julius. Use decoder=julius.")
        super().check(model, graph, tuples)

    def _flags(self, model: GmmHmm) -> SystemFlags:
        flags = SystemFlags.of(_system(model)[0].parts.flags, self.options)
        has_triphones = any(centre_phone(name) != name for name in _system(model)[1].logical)
        return flags.with_search(self.lm_weight, self.insertion_penalty, self.beam, has_triphones)

    def configured(self, model: GmmHmm) -> GmmHmm:
        if isinstance(model, JuliusSystem):
            self._flags(model).name_unused()
        return model

    def version(self) -> str:
        return f"{program_version(self.program)}, files {julius_files.VERSION}"

    def files(self, model: GmmHmm) -> list[Path]:
        system, _ = _system(model)
        lms = [flag.path for flag in system.parts.language_models() if flag.path.is_file()]
        return [*system.option_files, system.dictionary, *lms]

    def prepare(self, model: GmmHmm, space: SearchSpace, folder: Path) -> None:
        system, phonetics = _system(model)
        write_text(folder / "structure", structure_macros(model, phonetics.physical))
        write_text(folder / "hmmlist", hmm_list_text(phonetics))
        if space.lm is None:
            shutil.copyfile(system.dictionary, folder / "dictionary")
            return
        lines = list(_dictionary(system, space))
        julius_files.require_room(len(lines), self.program)
        write_text(folder / "dictionary", "".join(f"{line}\n" for line in lines))
        julius_files.write_language_models(space.lm, space.words, folder)

    def _language_models(self, parts: Parts, prepared: Path) -> dict[str, Path]:
        if (prepared / "forward.arpa").exists():
            return {flag: prepared.absolute() / name for flag, name in _OUR_LMS.items()}
        return {flag.name: flag.path for flag in parts.language_models()}

    def open(self, model: GmmHmm, space: SearchSpace, folder: Path) -> FrameSearch[GmmHmm]:
        (system, phonetics), system_flags = _system(model), self._flags(model).for_lm(is_own=space.lm is None)
        lms = [word for flag, path in self._language_models(system.parts, folder).items() for word in (flag, str(path))]
        flags, encoding = [*lms, *system_flags.search_flags(), "-walign", "-salign"], _encoding(folder / "dictionary")
        hmms = {name: hmm.states for name, hmm in phonetics.physical.items()}
        pause = phonetics.logical.get(system_flags.value("-spmodel", "sp"), "")
        unspoken = {system_flags.value("-silhead", START), system_flags.value("-siltail", END), julius_files.PAUSE_WORD}

        def search(model: GmmHmm, features: Sequence[Array], lattices: bool) -> list[Hypothesis]:
            frames, began = sum(map(len, features)), time.monotonic()
            with julius_folder(self.program) as shop:
                shop.lay_out(folder, model, features)
                blocks = shop.run(flags, 0.9 * self.timeout_for(frames * model.front_end.frame_seconds), encoding)
            per_frame, hypotheses = (time.monotonic() - began) / frames, []
            for i, utterance in enumerate(features):
                hypothesis = parse_result(
                    blocks.get(i, ""), len(utterance), model, hmms, pause, lambda w: w not in unspoken
                )
                hypotheses.append(hypothesis.with_cost(seconds=per_frame * len(utterance)))
            return hypotheses

        return search

    def system_files(self, prepared: Path) -> list[Path]:
        return [prepared / name for name in ("dictionary", *_OUR_LMS.values()) if (prepared / name).exists()]

    def export(self, model: GmmHmm, kept: Path, folder: Path) -> str:
        lines = ["-h hmmdefs", "-hlist hmmlist", "-htkconf config", "-v dictionary"]
        shutil.copyfile(kept / "dictionary", folder / "dictionary")
        for flag, path in self._language_models(_system(model)[0].parts, kept).items():
            name = _OUR_LMS.get(flag, "bingram")
            shutil.copyfile(path, folder / name)
            lines.append(f"{flag} {name}")
        lines += self._flags(model).for_lm(is_own=not (kept / "forward.arpa").exists()).jconf_lines()
        write_text(folder / "main.jconf", "".join(f"{line}\n" for line in lines))
        return f"Run it with: julius -C {folder / 'main.jconf'} -input rawfile"
