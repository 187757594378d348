"""The report's figures, drawn without pyplot so that no window opens and no global state changes."""

import io
import threading
import warnings
from typing import Any, NamedTuple

from icroc_jax.errors import AnalysisWarning, listing, printable
from icroc_jax.report.findings import Findings, Picture
from icroc_jax.report.fonts import undrawable
from icroc_jax.report.library import Figure, Text, matplotlib
from icroc_jax.report.plots import draw

MOST_PANELS = 12
MOST_COLUMNS = 3
PANEL_WIDTH, PANEL_HEIGHT = 3.5, 3.6  # inches
_SQUARE = ("roc", "calibration")  # pictures that gain nothing from a wider panel
_DOTS_PER_INCH = 200
# matplotlib's defaults, as the user's settings may ask for a TeX that is not there. In SVG, text stays text.
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "icroc"}]
_DRAWING = threading.Lock()  # matplotlib's style is the whole process's
_UNDATED = {"svg": {"Date": None, "Creator": None, "Type": None, "Format": None}, "pdf": {"CreationDate": None}}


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
    columns = 2 if len(panels) == 4 else min(len(panels), MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    widths = 2 if len(panels) == 1 and picture.name not in _SQUARE else columns
    figure = Figure(figsize=(PANEL_WIDTH * widths, PANEL_HEIGHT * rows), layout="constrained")
    for index, (marker, time) in enumerate(panels, start=1):
        draw(findings, picture.name, figure.add_subplot(rows, columns, index), marker, time)
    return figure
