"""A plot on a user's axes, or as a figure for a report. Those are drawn without pyplot, so that no window opens."""

import io
import threading
import warnings
from typing import Any, NamedTuple

from icroc_jax.errors import AnalysisWarning, InputError, listing, printable
from icroc_jax.report import group_plots, marker_plots, plan_plots, risk_plots, screen_plots
from icroc_jax.report.drawing import as_it_stands, undrawable
from icroc_jax.report.findings import Findings, Picture
from icroc_jax.report.library import Axes, Figure, Text, matplotlib

_PLOTS = marker_plots.PLOTS | risk_plots.PLOTS | screen_plots.PLOTS | group_plots.PLOTS | plan_plots.PLOTS
_AT_A_TIME = ("roc", *risk_plots.PLOTS, *screen_plots.PLOTS, *group_plots.PLOTS)

MOST_PANELS = 12
MOST_COLUMNS = 3
PANEL_WIDTH, PANEL_HEIGHT = 3.5, 3.6  # inches
_SQUARE = ("roc", "calibration")  # pictures that gain nothing from a wider panel
_WIDE = ("groups",)  # and those whose labels take half of one
_DOTS_PER_INCH = 200
# matplotlib's defaults, as the user's settings may ask for a TeX that is not there. In SVG, text stays text.
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "icroc"}]
_DRAWING = threading.Lock()  # matplotlib's style is the whole process's
_UNDATED = {"svg": {"Date": None, "Creator": None, "Type": None, "Format": None}, "pdf": {"CreationDate": None}}


def draw(findings: Findings, kind: str, ax: Axes | None, marker: str | None, time: float | None) -> Axes:
    """One kind of plot, narrowed to a marker or model, and to a horizon."""
    if marker is not None and marker not in findings.markers:
        raise InputError(
            f"{'model' if kind in risk_plots.PLOTS else 'marker'} must be one of {listing(findings.markers)}."
        )
    if time is not None and (kind not in _AT_A_TIME or time not in findings.times):
        raise InputError(f"time picks one of the curves at a horizon: {listing(findings.times)}.")
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    entries, title, place = _PLOTS[kind](findings, ax, marker, time)
    ax.spines[["top", "right"]].set_visible(False)
    # The labels go in afterwards, as a legend drops any that start with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries], ["label"] * len(entries), frameon=False, loc=place, fontsize="small"
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)
    settings = findings.settings
    if kind in ("roc", "auc") and settings["competing_causes"]:
        controls = "all who are not cases" if settings["controls"] == "all" else "free of any event"
        title = f"{title}\nControls: {controls}".strip()
    ax.set_title(title, fontsize="medium")
    for text in (*legend.get_texts(), ax.title, ax.xaxis.label, *(ax.get_yticklabels() if kind == "groups" else ())):
        as_it_stands(text)
    return ax


class Drawn(NamedTuple):
    contents: bytes
    width: float  # as a share of the widest


def figures(findings: Findings, format: str) -> dict[str, Drawn]:
    """Each figure's file, by name. One that fails is left out with a warning, so that the numbers are never lost."""
    drawn, lacking = {}, list[str]()
    for picture in findings.pictures:
        try:
            with _DRAWING, matplotlib.style.context(_STYLE):
                figure = _figure(findings, picture)
                drawn[picture.name] = Drawn(_file(figure, format), figure.get_figwidth() / (MOST_COLUMNS * PANEL_WIDTH))
                lacking += [character for text in figure.findobj(Text) for character in undrawable(text)]
        except Exception as error:
            message = f"The figure '{picture.name}' could not be drawn, and is left out: {printable(error)}"
            warnings.warn(message, AnalysisWarning, stacklevel=2)
    if lacking and format != "svg":  # there the viewer's fonts draw the text
        message = (
            f"No installed font has {listing(dict.fromkeys(lacking), 8)}, so the figures show boxes for them. Install"
            " one that does, such as Noto Sans CJK, or save the figures as SVG."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return drawn


def _file(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=format, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(format))
    return buffer.getvalue()


def _figure(findings: Findings, picture: Picture) -> Figure:
    panels = picture.panels[:MOST_PANELS]
    wide = picture.name in _WIDE and len(panels) > 1
    columns = 2 if len(panels) == 4 or wide else min(len(panels), MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    widths = 2 if len(panels) == 1 and picture.name not in _SQUARE else MOST_COLUMNS if wide else columns
    figure = Figure(figsize=(PANEL_WIDTH * widths, PANEL_HEIGHT * picture.height * rows), layout="constrained")
    for index, (marker, time) in enumerate(panels, start=1):
        draw(findings, picture.name, figure.add_subplot(rows, columns, index), marker, time)
    return figure
