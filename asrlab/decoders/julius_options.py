"""A user's own Julius flags. Julius gets finished features and renamed words, so only search flags can reach it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrlab.acoustic.gmm.htk import jconf
from asrlab.acoustic.gmm.htk.features import HtkFrontEnd
from asrlab.acoustic.gmm.htk.jconf import Flag
from asrlab.acoustic.gmm.model import GmmHmm
from asrlab.errors import InputError, require
from asrlab.notes import note, some

# Of several flags for one key, the later one here counts.
_PARTS = {"-h": "model.path", "-hlist": "model.hmm_list", "-v": "model.lexicon"}
_PARTS |= dict.fromkeys(("-nlr", "-nrl", "-d"), "lm.path")
_DROPPED = frozenset(
    [
        "-input",
        "-filelist",
        "-lv",
        "-zc",
        "-headmargin",
        "-tailmargin",
        "-chunksize",
        "-rejectshort",
        "-rejectlong",
        "-powerthres",
        "-fvad",
        "-fvad_param",
        "-cutsilence",
        "-nocutsilence",
        "-strip",
        "-nostrip",
        "-zmean",
        "-nozmean",
        "-48",
        "-adport",
        "-record",
        "-realtime",
        "-norealtime",
        "-cmnload",
        "-cmnsave",
        "-cmnupdate",
        "-cmnnoupdate",
        "-cmnmapweight",
        "-charconv",
        "-nocharconv",
        "-silhead",
        "-siltail",
        "-spmodel",
        "-mapunk",
        "-iwspword",
        "-iwspentry",
        "-notypecheck",
        "-progout",
        "-proginterval",
    ]
)
_HIDING = frozenset(("-quiet", "-demo", "-nolog", "-logfile", "-outfile", "-module"))
_UNSUPPORTED = frozenset(
    [
        "-dfa",
        "-gram",
        "-gramlist",
        "-w",
        "-wlist",
        "-adddict",
        "-addentry",
        "-AM",
        "-LM",
        "-SR",
        "-AM_GMM",
        "-gmm",
        "-gshmm",
        "-spsegment",
        "-no_ccd",
    ]
)


@dataclass(frozen=True)
class OwnFlags:
    flags: list[Flag]

    @classmethod
    def of(cls, file: str | None, options: Sequence[str]) -> OwnFlags:
        words = [(word, "decoder.options") for option in options for word in option.split()]
        flags = [*(jconf.read_jconf(Path(file)) if file else ()), *jconf.parse_flags(words, Path.cwd())]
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
