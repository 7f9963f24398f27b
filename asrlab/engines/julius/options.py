"""A user's own Julius flags. Julius gets finished features, and mostly renamed words, so not all can reach it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from asrlab.core.errors import InputError, require
from asrlab.core.warnings import note, some
from asrlab.models.gmm.htk import jconf
from asrlab.models.gmm.htk.features import HtkFrontEnd
from asrlab.models.gmm.htk.jconf import Flag
from asrlab.models.gmm.model import GmmHmm

# Of several flags for one key, the later one here counts.
_PARTS = {"-h": "model.path", "-hlist": "model.hmm_list", "-v": "model.lexicon"}
_PARTS |= dict.fromkeys(("-nlr", "-nrl", "-d"), "lm.path")
_OF_AUDIO = (
    *("-input", "-filelist", "-lv", "-zc", "-headmargin", "-tailmargin", "-chunksize", "-rejectshort", "-rejectlong"),
    *("-powerthres", "-fvad", "-fvad_param", "-cutsilence", "-nocutsilence", "-strip", "-nostrip", "-zmean"),
    *("-nozmean", "-48", "-adport", "-record", "-realtime", "-norealtime", "-cmnload", "-cmnsave", "-cmnupdate"),
    *("-cmnnoupdate", "-cmnmapweight", "-charconv", "-nocharconv", "-notypecheck", "-progout", "-proginterval"),
)
_OF_SILENCE = frozenset(("-strip", "-nostrip"))  # a whole system's front end obeys them
_OF_WORDS = ("-silhead", "-siltail", "-mapunk", "-iwspword", "-iwspentry")
_DROPPED = frozenset((*_OF_AUDIO, *_OF_WORDS, "-spmodel"))
_HIDING = frozenset(("-quiet", "-demo", "-nolog", "-logfile", "-outfile", "-module"))
_UNSUPPORTED = (
    *("-dfa", "-gram", "-gramlist", "-w", "-wlist", "-adddict", "-addentry", "-AM", "-LM", "-SR", "-AM_GMM", "-gmm"),
    *("-gshmm", "-spsegment", "-no_ccd", "-plugindir"),
)
# Julius's own LM weight and insertion score for each pass, which one flag sets together.
_TRIPHONE_WEIGHTS = {"-lmp": ("8.0", "-2.0"), "-lmp2": ("8.0", "-2.0")}
_MONOPHONE_WEIGHTS = {"-lmp": ("5.0", "-1.0"), "-lmp2": ("6.0", "0.0")}


def _of_options(options: Sequence[str]) -> list[Flag]:
    return jconf.parse_flags([(word, "decoder.options") for option in options for word in option.split()], Path.cwd())


@dataclass(frozen=True)
class OwnFlags:
    flags: list[Flag]

    @classmethod
    def of(cls, file: str | None, options: Sequence[str]) -> OwnFlags:
        flags = [*(jconf.read_jconf(Path(file)) if file else ()), *_of_options(options)]
        for flag in flags:
            if flag.name in _HIDING:
                raise InputError(f"{flag.origin}: {flag.name} hides the output that results are read from. Remove it.")
            require(flag.name not in _UNSUPPORTED, f"{flag.origin}: {flag.name} is not supported. Remove it.")
        return cls(flags)

    def search_flags(self) -> list[str]:
        others = {*_PARTS, *_DROPPED, *jconf.FRONT_END_FLAGS, "-C"}
        return [word for flag in self.flags if flag.name not in others for word in (flag.name, *flag.values)]

    def parts(self) -> dict[str, str]:
        given = {flag.name: flag for flag in self.flags}
        parts = {key: str(given[name].path) for name, key in _PARTS.items() if name in given}
        if "-nrl" in given and "-d" not in given:
            parts["lm.direction"] = "backward"
        return parts

    def configured(self, model: GmmHmm) -> GmmHmm:
        names = list(dict.fromkeys(flag.name for flag in self.flags))
        if dropped := [name for name in names if name in _DROPPED]:
            note(
                f"Julius's {some(dropped, 30)}: not used, since asrlab gives it finished features and names the words."
            )
        if "-nlr" in names and {"-nrl", "-d"} & set(names):
            note("Julius's -nlr: not used, since both passes' LMs are derived from the one of the second pass.")
        if isinstance(model.front_end, HtkFrontEnd):
            return replace(model, front_end=jconf.configured(model.front_end, self.flags))
        if unused := [name for name in names if name in jconf.FRONT_END_FLAGS]:
            note(f"Julius's {some(unused, 30)}: not used, since this model brings its own front end.")
        return model


@dataclass(frozen=True)
class SystemFlags:
    """Those of a whole system, whose words and phones keep their names."""

    flags: Sequence[Flag]

    _LEFT_OUT: ClassVar = frozenset((*_OF_AUDIO, *_HIDING, "-gshmm", "-gsnum"))
    _APPLIED: ClassVar = frozenset((*_PARTS, *jconf.FRONT_END_FLAGS, "-C"))

    @classmethod
    def of(cls, flags: Sequence[Flag], options: Sequence[str]) -> SystemFlags:
        added = _of_options(options)
        for flag in added:
            require(
                flag.name not in cls._APPLIED,
                f"decoder.options: put {flag.name} in a jconf, and add that to model.path.",
            )
        for flag in (*flags, *added):
            is_supported = flag.name not in _UNSUPPORTED or flag.name in ("-gshmm", "-no_ccd")
            require(is_supported, f"{flag.origin}: {flag.name} is not supported. Remove it.")
        return cls([*flags, *added])

    def _values(self, name: str) -> tuple[str, ...]:
        return next((flag.values for flag in reversed(self.flags) if flag.name == name), ())

    def value(self, name: str, default: str) -> str:
        return (*self._values(name), default)[0]

    def with_search(
        self, lm_weight: float | None, insertion_penalty: float | None, beam: int | None, has_triphones: bool
    ) -> SystemFlags:
        names = {flag.name for flag in self.flags}
        uses_context = "-force_ccd" in names or (has_triphones and "-no_ccd" not in names)
        defaults = _TRIPHONE_WEIGHTS if uses_context else _MONOPHONE_WEIGHTS
        words = [] if beam is None else [f"-b {beam}"]
        if lm_weight is not None or insertion_penalty is not None:
            for name in ("-lmp", "-lmp2"):
                weight, score = (*self._values(name), *defaults[name])[:2]
                words.append(
                    f"{name} {lm_weight or weight} {score if insertion_penalty is None else -insertion_penalty}"
                )
        return SystemFlags([*self.flags, *_of_options(words)])

    def for_lm(self, is_own: bool) -> SystemFlags:
        """Return the flags for a search.

        With another LM, the dictionary is written anew, with the usual names for its special words.
        """
        return self if is_own else SystemFlags([flag for flag in self.flags if flag.name not in _OF_WORDS])

    def name_unused(self) -> None:
        if unused := list(dict.fromkeys(flag.name for flag in self.flags if flag.name in self._LEFT_OUT - _OF_SILENCE)):
            note(
                f"Julius's {some(unused, 30)}: not used, since asrlab gives it finished features and reads its output."
            )

    def search_flags(self) -> list[str]:
        passed = [flag for flag in self.flags if flag.name not in self._LEFT_OUT | self._APPLIED]
        return [word for flag in passed for word in (flag.name, *flag.values)]

    def jconf_lines(self) -> list[str]:
        """Return the flags that name no file, and that the exported front end does not cover."""
        with_files = {"-filelist", "-cmnload", "-cmnsave", "-record", "-logfile", "-gshmm", "-gsnum"}
        kept = [flag for flag in self.flags if flag.name not in self._APPLIED | with_files]
        return [
            " ".join([flag.name, *(f'"{value}"' if " " in value else value for value in flag.values)]) for flag in kept
        ]
