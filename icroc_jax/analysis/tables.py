"""What the questions' tables, figures and warnings have in common."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from icroc_jax.analysis.question import Analysis
from icroc_jax.errors import printable
from icroc_jax.inference.confidence import Interval
from icroc_jax.report import formatting
from icroc_jax.report.findings import Cell, Row, View

MOST_CURVES = 4  # in one panel
_MOST_TIMES = 8  # in a sentence


def rows_of(**columns: Any) -> Iterator[Row]:
    """Rows of Python values from columns that broadcast."""
    arrays = np.broadcast_arrays(*(np.asarray(c, object if isinstance(c, str) else None) for c in columns.values()))
    for values in zip(*(array.ravel().tolist() for array in arrays), strict=True):
        yield dict(zip(columns, values, strict=True))


def interval_columns(interval: Interval) -> dict[str, np.ndarray]:
    """An interval under the tables' column names."""
    return {"ci_low": interval.low, "ci_high": interval.high, "standard_error": interval.standard_error}


def controls_column(analysis: Analysis) -> dict[str, str]:
    """With competing events, every table says who the controls are."""
    return {"controls": analysis.settings.controls} if analysis.has_competing else {}


def named(analysis: Analysis, name: str) -> dict[str, Any]:
    """The first column of a table that `evaluate` and `validate` share."""
    return {"model" if analysis.sample.risks else "marker": name}


def marker_and_time(analysis: Analysis) -> dict[str, Cell]:
    """The first two columns of most views."""
    first = {"Model": formatting.text("model")} if analysis.sample.risks else {"Marker": formatting.text("marker")}
    return first | time_column(analysis)


def time_column(analysis: Analysis) -> dict[str, Cell]:
    unit = analysis.sample.source.unit
    return {f"Time ({printable(unit)})" if unit else "Time": formatting.number("time", "g")}


def fullest(analysis: Analysis) -> str:
    """The marker with the most subjects, whose fit answers what is asked of the outcome alone."""
    return max(analysis.fits, key=lambda name: analysis.fits[name].size)


def among_fullest(analysis: Analysis) -> str:
    """A further sentence about a risk from that marker's fit, if some subjects lack even that marker."""
    name, everyone = fullest(analysis), len(analysis.sample.left)
    size = analysis.fits[name].size
    if size == everyone:
        return ""
    return f" It is that among the {size:,} of {everyone:,} who have {analysis.sample.called(name)}."


def level(analysis: Analysis) -> str:
    return f"{100 * analysis.settings.confidence_level:g}%"


def with_interval(heading: str, analysis: Analysis) -> str:
    return f"{heading} ({level(analysis)} CI)" if analysis.settings.has_intervals else heading


def at_times(times: np.ndarray) -> str:
    """'at time 12', 'at times 12, 28'."""
    shown = ", ".join(f"{time:g}" for time in times[:_MOST_TIMES])
    return f"at time{'s' if len(times) > 1 else ''} {shown}{', ...' if len(times) > _MOST_TIMES else ''}"


def thin_note(analysis: Analysis) -> str:
    if analysis.settings.widens:
        return "Thin: the visits leave open who had the event by then, so the interval is widened to span that."
    return "Thin: the visits leave the answer open, at least in part."


def with_thin(analysis: Analysis, view: View, rows: list[Row]) -> View:
    """The view with a column that marks the thin rows, if there are any."""
    if not any(row["thin"] for row in rows):
        return view
    columns = view.columns | {"Thin": lambda row: formatting.Words("yes" if row["thin"] else "no")}
    return view._replace(columns=columns, note=f"{view.note} {thin_note(analysis)}")


def panel_markers(analysis: Analysis) -> list[str | None]:
    """A panel for each marker or, where a few have no shading that could overlap, one for all."""
    together = len(analysis.fits) == 1 or (len(analysis.fits) <= MOST_CURVES and not analysis.settings.has_intervals)
    return [None] if together else list(analysis.fits)


def who(analysis: Analysis, name: str) -> str:
    """A marker or a model, at the start of a sentence."""
    called = analysis.sample.called(name)
    return called[0].upper() + called[1:]
