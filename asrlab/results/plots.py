"""Plots of a result's curves."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from asrlab.results.stored import file_name

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP"
_STYLE = {"svg.hashsalt": "asrlab", "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def _draw_lines(axes: Any, curve: Mapping[str, Any]) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS))
    drawn = [
        axes.plot(*zip(*points, strict=True), color=colour, marker=marker, markersize=5, fillstyle="none")[0]
        for points, (colour, marker) in zip(curve["lines"].values(), styles, strict=False)
    ]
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
    axes.legend(drawn, list(curve["lines"]), frameon=False)


def render(curve: Mapping[str, Any], kind: str = "svg") -> bytes:
    """Draw a curve. A curve has `lines` of (x, y) points, or ranked `bars` of (name, value)."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        bars = curve.get("bars", [])
        figure = Figure(figsize=(6, 1 + 0.25 * len(bars) if bars else 3.8))
        axes = figure.subplots()
        if bars:
            axes.plot([value for _, value in bars], range(len(bars)), "o", color=_COLOURS[0])
            axes.set_yticks(range(len(bars)), [name for name, _ in bars])
            axes.set(xlabel=curve["x"], ylim=(len(bars) - 0.5, -0.5))
        else:
            _draw_lines(axes, curve)
        axes.set_title(curve.get("title") or "")
        axes.grid(alpha=0.25)
        buffer = io.BytesIO()
        figure.savefig(
            buffer, format=kind, dpi=130, bbox_inches="tight", metadata={"Date": None} if kind == "svg" else None
        )
    return buffer.getvalue()


def write_plots(curves: Sequence[Mapping[str, Any]], folder: Path) -> None:
    for curve, kind in itertools.product(curves, ("svg", "png")):
        (folder / f"{file_name(curve['name'])}.{kind}").write_bytes(render(curve, kind))
