"""The tables of AUCs: at the horizons, between markers, and over time. Each is a list of plain rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from icroc_jax.analysis.markers import MarkerFit
from icroc_jax.analysis.run import Analysis
from icroc_jax.inference.bands import simultaneous_band
from icroc_jax.inference.intervals import Evidence, Interval, Spread, difference_test, holm, proportion_interval

Row = dict[str, Any]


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
    return {"controls": analysis.settings.controls} if len(analysis.sample.cause_names) > 1 else {}


def auc_rows(analysis: Analysis) -> Iterator[Row]:
    """One row for each marker and horizon."""
    settings, at = analysis.settings, slice(len(analysis.times))
    for name, fit in analysis.fits.items():
        auc, spread, evidence = _part(fit, at)
        interval = proportion_interval(auc, spread, settings.method, settings.confidence_level, evidence)
        absent = 0 if spread.replicates is None else np.isnan(spread.replicates).sum(axis=1)
        neither = {"known_neither": fit.tally.known_neither[at]} if controls_column(analysis) else {}
        yield from rows_of(
            marker=name,
            time=analysis.times,
            auc=auc,
            **interval_columns(interval),
            n=fit.size,
            known_cases=fit.tally.known_cases[at],
            known_controls=fit.tally.known_controls[at],
            undetermined=fit.tally.undetermined[at],
            **neither,
            **controls_column(analysis),
            degrees_of_freedom=evidence.freedom,
            log_likelihood=fit.log_likelihood,
            optimality_gap=fit.optimality_gap,
            converged=fit.converged,
            resamples_unconverged=fit.unconverged,
            resamples_without_auc=absent - fit.unconverged,
        )


def comparison_rows(analysis: Analysis) -> list[Row]:
    """Each marker against the first, with p-values adjusted over all the rows."""
    settings, at, rows = analysis.settings, slice(len(analysis.times)), list[Row]()
    for name, pair in analysis.pairs.items():
        (auc, spread, evidence), (base, base_spread, base_evidence) = (_part(fit, at) for fit in pair)
        freedom = np.minimum(evidence.freedom, base_evidence.freedom)
        paired = spread.map(np.subtract, base_spread)
        interval, p_value = difference_test(auc - base, paired, settings.method, settings.confidence_level, freedom)
        rows += rows_of(
            marker=name,
            reference=next(iter(analysis.fits)),
            time=analysis.times,
            difference=auc - base,
            **interval_columns(interval),
            p_value=p_value,
            p_adjusted=np.nan,
            n=pair[0].size,
            **controls_column(analysis),
        )
    for row, adjusted in zip(rows, holm(np.array([row["p_value"] for row in rows])).tolist(), strict=True):
        row["p_adjusted"] = adjusted
    return rows


def over_time_rows(analysis: Analysis) -> Iterator[Row]:
    """The AUC on a grid, with pointwise intervals and a band that covers the whole grid at once."""
    settings, level = analysis.settings, analysis.settings.confidence_level
    for name, fit in analysis.fits.items():
        auc, spread, evidence = _part(fit, slice(len(analysis.times), None))
        interval = proportion_interval(auc, spread, settings.method, level, evidence)
        low, high = simultaneous_band(auc, spread, level, evidence, settings.key)
        yield from rows_of(
            marker=name,
            time=analysis.grid,
            auc=auc,
            **interval_columns(interval),
            band_low=np.minimum(low, interval.low),
            band_high=np.maximum(high, interval.high),
            **controls_column(analysis),
        )


def integrated_rows(analysis: Analysis) -> Iterator[Row]:
    """The mean of the AUC over the grid's window, with equal weight to equal time (trapezoid rule)."""
    settings = analysis.settings
    weights = np.ones(len(analysis.grid))
    weights[[0, -1]] = 0.5
    weights /= weights.sum()
    for name, fit in analysis.fits.items():
        auc, spread, evidence = _part(fit, slice(len(analysis.times), None))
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
        )


def _part(fit: MarkerFit, at: slice) -> tuple[np.ndarray, Spread, Evidence]:
    evidence = Evidence(*(values[at] for values in fit.tally.evidence))
    return fit.auc[at], fit.spreads["auc"].map(lambda values: values[at]), evidence
