"""Drawing curves, as SVG, PNG and PDF."""

from __future__ import annotations

import io
import json
import re
import warnings
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from asrlab.results.stored import file_name
from asrlab.workspace.cache import Workspace

Pictures = dict[str, bytes]
"""Files by name."""

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers do so in print.
_OF_SYSTEMS = {
    "unadapted": ("#000000", "o"),
    "control": ("#777777", "h"),
    "batch": ("#0072B2", "s"),
    "cv": ("#D55E00", "D"),
    "cv_map": ("#E69F00", "v"),
    "cv_lm": ("#CC79A7", "P"),
    "aggregated": ("#009E73", "^"),
    "supervised": ("#56B4E9", "X"),
}
_OF_OTHERS = (("#882255", "<"), ("#332288", ">"), ("#999933", "p"), ("#44AA99", "d"), ("#AA4499", "*"))
_DASHES = ("-", "--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)))
_STYLE = {
    "svg.hashsalt": "asrlab",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_WITHOUT_DATE = {"svg": {"Date": None}, "png": None, "pdf": {"CreationDate": None}}


def _look(line: str) -> tuple[str, str]:
    """Return the colour and the marker of a line's system, which are the same in every plot."""
    system = re.sub(r"_k\d+$", "", line.rpartition(" ")[2])
    return _OF_SYSTEMS.get(system) or _OF_OTHERS[zlib.crc32(system.encode(errors="replace")) % len(_OF_OTHERS)]


def _draw_lines(axes: Any, curve: Mapping[str, Any]) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
    from matplotlib.transforms import offset_copy

    drawn, used = [], Counter[str]()
    for line, points in curve["lines"].items():
        colour, marker = _look(line)
        dashes = _DASHES[used[colour] % len(_DASHES)]
        fill = "none" if used[colour] % 2 else "full"
        used[colour] += 1
        places, figures = zip(*points, strict=True)
        drawn += axes.plot(places, figures, color=colour, linestyle=dashes, marker=marker, markersize=5, fillstyle=fill)
        if intervals := curve.get("intervals", {}).get(line):
            low, high = zip(*intervals, strict=True)
            aside = offset_copy(axes.transData, axes.figure, 2 * len(drawn) - len(curve["lines"]) - 1, 0, "points")
            axes.update_datalim([(places[0], min(low)), (places[0], max(high))])
            axes.vlines(places, low, high, color=colour, alpha=0.5, linewidth=1, transform=aside)
    xs = sorted({x for points in curve["lines"].values() for x, _ in points})
    if curve["log_x"]:
        axes.set_xscale("log")
        if len(xs) <= 8 and xs[-1] < 100 * xs[0]:
            axes.set_xticks(xs)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=curve["x"], ylabel=curve["y"])
    names = [curve.get("labels", {}).get(line, line) for line in curve["lines"]]
    axes.legend(drawn, names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def render(curve: Mapping[str, Any]) -> dict[str, bytes]:
    """Draw a curve in each format. A curve has `lines` of (x, y) points, or ranked `bars` of (name, value)."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        bars = curve.get("bars", [])
        figure = Figure(figsize=(5.5, 1 + 0.25 * len(bars) if bars else 3.6), dpi=130)
        axes = figure.subplots()
        if bars:
            axes.plot([value for _, value in bars], range(len(bars)), "o", color=_OF_SYSTEMS["batch"][0])
            axes.set_yticks(range(len(bars)), [name for name, _ in bars])
            axes.set(xlabel=curve["x"], ylim=(len(bars) - 0.5, -0.5))
        else:
            _draw_lines(axes, curve)
        axes.set_title(curve.get("title") or "")
        axes.grid(alpha=0.25)
        bounds = figure.get_tightbbox().padded(0.1)
        files = {kind: io.BytesIO() for kind in _WITHOUT_DATE}
        for kind, file in files.items():
            figure.savefig(file, format=kind, bbox_inches=bounds, metadata=_WITHOUT_DATE[kind])
    return {kind: file.getvalue() for kind, file in files.items()}


def _cached(curve: Mapping[str, Any], workspace: Workspace) -> dict[str, bytes]:
    def build(folder: Path) -> None:
        write_pictures(render(curve), folder)

    stage = workspace.stage("plots", [json.dumps(curve), Path(__file__), metadata.version("matplotlib")], build)
    return {kind: (stage.path / kind).read_bytes() for kind in _WITHOUT_DATE}


def pictures_of(curves: Sequence[Mapping[str, Any]], workspace: Workspace | None = None) -> Pictures:
    """Return each curve's files. A `workspace` keeps them, since drawing takes most of a cached run's time."""
    return {
        f"{file_name(curve['name'])}.{kind}": data
        for curve in curves
        for kind, data in (_cached(curve, workspace) if workspace else render(curve)).items()
    }


def write_pictures(pictures: Pictures, folder: Path, prefix: str = "") -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in pictures.items():
        (folder / f"{prefix}{name}").write_bytes(data)
