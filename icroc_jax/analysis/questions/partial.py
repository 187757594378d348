"""How high is the ROC curve at a given specificity? The statistic is that of `cutoffs`."""

from collections.abc import Iterator

import numpy as np

from icroc_jax.analysis.columns import (
    controls_column,
    interval_columns,
    marker_and_time,
    rows_of,
    with_interval,
    with_thin,
)
from icroc_jax.analysis.given_cutoffs import BAND_RATES
from icroc_jax.analysis.question import Question, TableSpec
from icroc_jax.analysis.questions.cutoffs import curve_interval, false_positive_limit
from icroc_jax.analysis.record import Analysis
from icroc_jax.inference.intervals import Interval
from icroc_jax.report import cells
from icroc_jax.report.findings import Row, View


def partial_rows(analysis: Analysis) -> Iterator[Row]:
    """The sensitivity at the chosen specificity, and the area under the curve up to it."""
    rate = false_positive_limit(analysis.settings)
    for name, fit in analysis.fits.items():
        height = fit.values["roc"][0]
        at_rate = curve_interval(analysis, fit, height, fit.spreads["roc"].map(lambda v: v[0]), fit.tally.cases)
        mean = fit.values["partial_area"] / rate  # the mean sensitivity, a proportion
        area = curve_interval(analysis, fit, mean, fit.spreads["partial_area"].map(lambda v: v / rate), fit.tally.cases)

        def standardised(values: np.ndarray) -> np.ndarray:
            """McClish's scale, on which chance is 0.5 and perfection 1."""
            return (1 + (values - rate / 2) / (1 - rate / 2)) / 2

        yield from rows_of(
            marker=name,
            time=analysis.times,
            specificity=analysis.settings.specificity,
            sensitivity=height,
            sensitivity_low=at_rate.low,
            sensitivity_high=at_rate.high,
            partial_auc=mean * rate,
            **interval_columns(Interval(*(part * rate for part in area))),
            standardised=standardised(mean),
            standardised_low=standardised(area.low),
            standardised_high=standardised(area.high),
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.at_times],
        )


def roc_band_rows(analysis: Analysis) -> Iterator[Row]:
    """Pointwise intervals for the sensitivity at fixed false positive rates."""
    for name, fit in analysis.fits.items():
        height = fit.values["roc"][1:]
        interval = curve_interval(analysis, fit, height, fit.spreads["roc"].map(lambda v: v[1:]), fit.tally.cases)
        # A ROC curve never falls, so a lower bound holds at every higher rate too, and an upper one at every lower.
        low = np.minimum(np.maximum.accumulate(interval.low), np.maximum(height, interval.low))
        high = np.maximum(np.minimum.accumulate(interval.high[::-1])[::-1], np.minimum(height, interval.high))
        yield from rows_of(
            marker=name,
            time=analysis.times[:, None],
            false_positive_rate=BAND_RATES,
            true_positive_rate=height.T,
            ci_low=np.where(BAND_RATES == 1, high.T, low.T),  # (1, 1) is so by definition
            ci_high=high.T,
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.at_times, None],
        )


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {
        "Sensitivity": cells.estimate("sensitivity", "sensitivity", ".2f"),
        "Partial AUC": cells.estimate("partial_auc", style=".4f"),
        "Standardised": cells.estimate("standardised", "standardised"),
    }
    note = (
        "The sensitivity is read off the curve, between cut-offs if need be. The partial AUC is the area at this"
        " specificity or higher; standardised, 0.5 is chance and 1 is perfect."
    )
    title = with_interval(f"At {100 * analysis.settings.specificity:g}% specificity", analysis)
    return with_thin(View(title, columns, note), rows)


QUESTION = Question(
    (
        TableSpec("partial", partial_rows, _view, json_key="partial", needs="cutoffs"),
        TableSpec("roc_band", roc_band_rows, json_key="roc_band", needs="cutoffs"),
    )
)
