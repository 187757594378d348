"""The report's figures, drawn without pyplot so that no window opens and no global state changes."""

import io
import warnings
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.figure import Figure

from icroc_jax.report.plots import draw

if TYPE_CHECKING:
    from icroc_jax.analysis.result import Result

MOST_PANELS = 12
_MOST_CURVES = 4  # in one panel of ROC curves or of the AUC over time


def figures(result: "Result") -> dict[str, Figure]:
    """The figures by name. Each shows up to 12 panels; the tables hold everything."""
    by_marker = [(name, None) for name in result.markers]
    together = len(result.markers) <= _MOST_CURVES
    times = list(dict.fromkeys(result.times.tolist()))
    panels: dict[str, list[Any]] = {
        "roc": [(None, time) for time in times] if together else [(name, t) for name in result.markers for t in times],
        "auc": [(None, None)] if together else by_marker,
        "fit_check": by_marker,
    }
    if result.settings["competing_causes"]:
        panels["incidence"] = [(None, None)]
    return {kind: _figure(result, kind, chosen[:MOST_PANELS]) for kind, chosen in panels.items()}


def render(figure: Figure, format: str) -> bytes:
    """A figure's file. In SVG, text stays text."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None, "Type": None, "Format": None}, "pdf": {"CreationDate": None}}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "icroc"}), warnings.catch_warnings():
        if format == "svg":  # the viewer's fonts draw the text
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=format, dpi=200, metadata=undated.get(format))
    return buffer.getvalue()


def _figure(result: "Result", kind: str, panels: list[Any]) -> Figure:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    width = 7.0 if len(panels) == 1 and kind != "roc" else 3.5 * columns
    figure = Figure(figsize=(width, 3.6 * rows), layout="constrained")
    for index, (marker, time) in enumerate(panels, start=1):
        draw(result, kind, figure.add_subplot(rows, columns, index), marker, time)
    return figure
