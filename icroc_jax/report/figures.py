"""The report's figures, drawn without pyplot so that no window opens and no global state changes."""

import io
import warnings

import matplotlib
from matplotlib.figure import Figure

from icroc_jax.report.findings import Findings, Picture
from icroc_jax.report.plots import draw

MOST_PANELS = 12
MOST_COLUMNS = 3
PANEL_WIDTH, PANEL_HEIGHT = 3.5, 3.6  # inches
_SQUARE = ("roc",)  # pictures that gain nothing from a wider panel
_DOTS_PER_INCH = 200


def figures(findings: Findings) -> dict[str, Figure]:
    """The figures by name. Each shows up to `MOST_PANELS` panels; the tables hold everything."""
    return {picture.name: _figure(findings, picture) for picture in findings.pictures}


def render(figure: Figure, format: str) -> bytes:
    """A figure's file. In SVG, text stays text."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None, "Type": None, "Format": None}, "pdf": {"CreationDate": None}}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "icroc"}), warnings.catch_warnings():
        if format == "svg":  # the viewer's fonts draw the text
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=format, dpi=_DOTS_PER_INCH, metadata=undated.get(format))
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
