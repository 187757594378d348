"""How does the AUC change over time, and what is its mean?"""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.question import Analysis, FigureSpec, Need, Question, TableSpec
from icroc_jax.analysis.questions.auc import auc_part
from icroc_jax.analysis.tables import (
    controls_column,
    interval_columns,
    level,
    panel_markers,
    rows_of,
    with_interval,
    with_thin,
)
from icroc_jax.analysis.widening import widened
from icroc_jax.inference.confidence import Evidence, proportion_interval, simultaneous_band
from icroc_jax.report import formatting
from icroc_jax.report.findings import Picture, Row, View


@widened
def over_time_rows(analysis: Analysis) -> Iterator[Row]:
    """The AUC on a grid, with pointwise intervals and a band that covers the whole grid at once."""
    settings, coverage = analysis.settings, analysis.settings.confidence_level
    for name, fit in analysis.fits.items():
        auc, spread, evidence = auc_part(fit, analysis.on_grid)
        interval = proportion_interval(auc, spread, settings.method, coverage, evidence)
        low, high = simultaneous_band(auc, spread, coverage, evidence, settings.key)
        yield from rows_of(
            marker=name,
            time=analysis.grid,
            auc=auc,
            **interval_columns(interval),
            band_low=np.minimum(low, interval.low),
            band_high=np.maximum(high, interval.high),
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.on_grid],
        )


@widened
def integrated_rows(analysis: Analysis) -> Iterator[Row]:
    """The mean of the AUC over the grid's window, with equal weight to equal time (trapezoid rule)."""
    settings = analysis.settings
    weights = np.ones(len(analysis.grid))
    weights[[0, -1]] = 0.5
    weights /= weights.sum()
    for name, fit in analysis.fits.items():
        auc, spread, evidence = auc_part(fit, analysis.on_grid)
        typical = Evidence(np.median(evidence.freedom), np.median(evidence.trials), np.min(evidence.step) / len(auc))
        mean = np.atleast_1d(weights @ auc)
        spread = spread.map(lambda values: (weights @ values)[None])
        interval = proportion_interval(mean, spread, settings.method, settings.confidence_level, typical)
        yield from rows_of(
            marker=name,
            start=analysis.grid[0],
            end=analysis.grid[-1],
            weighting="uniform in time",
            auc=mean,
            **interval_columns(interval),
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.on_grid].any(),
        )


def _integrated_view(analysis: Analysis, rows: list[Row]) -> View:
    columns = {
        "Marker": formatting.text("marker"),
        "Window": lambda row: f"{row['start']:.5g} to {row['end']:.5g}",
        with_interval("Mean AUC", analysis): formatting.estimate("auc"),
    }
    note = "The mean of the AUC over the window, with equal weight for equal lengths of time."
    replicates = [fit.spreads["auc"].replicates for fit in analysis.fits.values()]
    if any(found is not None and np.isnan(found).any() for found in replicates):
        note += " Resamples without an AUC at some time are left out."
    return with_thin(analysis, View("Integrated AUC", columns, note), rows)


def _picture(analysis: Analysis) -> Picture:
    caption = "Points: the times in the main table."
    if analysis.settings.has_intervals:
        caption += (
            f" Dark shading: pointwise {level(analysis)} intervals. Light shading: a {level(analysis)} band for the"
            " whole curve at once."
        )
    if any(fit.thinness.thin.any() for fit in analysis.fits.values()):
        caption += " Open circles and crosses: thin times, where the visits leave the answer open."
    markers = panel_markers(analysis)
    return Picture("auc", "AUC over time", "The AUC against time", caption, [(name, None) for name in markers])


def _methods(analysis: Analysis) -> str:
    grid = analysis.grid
    band = ""
    if analysis.settings.has_intervals:
        band = ", with a simultaneous band from the largest standardised deviation"
    return (
        f"The AUC was also estimated at {len(grid)} equally spaced times from {grid[0]:.5g} to {grid[-1]:.5g}{band},"
        " and averaged over them by the trapezoid rule."
    )


QUESTION = Question(
    (
        FigureSpec("auc", ("auc", "over_time"), _picture),
        TableSpec("over_time", over_time_rows, json_key="over_time"),
        TableSpec("integrated", integrated_rows, _integrated_view, json_key="integrated"),
    ),
    needs=Need("over_time=True", lambda settings: settings.over_time),
    methods=_methods,
)
