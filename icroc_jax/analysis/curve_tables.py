"""The tables read off the ROC curves: the curves, their band, cut-offs and partial areas."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from icroc_jax.analysis import cutoffs
from icroc_jax.analysis.markers import MarkerFit, make_task
from icroc_jax.analysis.run import Analysis
from icroc_jax.analysis.tables import Row, controls_column, interval_columns, rows_of
from icroc_jax.inference.intervals import Evidence, Interval, Spread, proportion_interval


def roc_rows(analysis: Analysis) -> Iterator[Row]:
    """Every distinct point of each ROC curve."""
    sample, times = analysis.sample, analysis.times
    for name, fit in analysis.fits.items():
        readings = fit.readings
        if readings is None:
            task = make_task(sample, name, sample.observed(name), times, analysis.settings)
            _, readings = cutoffs.plan(task, fit.theta, np.empty(0), len(times), analysis.settings)
        thresholds, curves = readings.thresholds, readings.curves
        keep = np.append(True, thresholds[1:] != thresholds[:-1]) | (analysis.settings.estimator == "plugin")
        yield from rows_of(
            marker=name,
            time=times[:, None],
            **_cutoff_columns(analysis, name, thresholds[keep]),
            false_positive_rate=np.asarray(curves.false_positive)[keep].T,
            true_positive_rate=np.asarray(curves.true_positive)[keep].T,
            **controls_column(analysis),
        )


def roc_band_rows(analysis: Analysis) -> Iterator[Row]:
    """Pointwise intervals for the sensitivity at fixed false positive rates."""
    for name, fit, readings in _with_readings(analysis):
        height = readings.values["roc"]
        interval = _interval(analysis, fit, height, fit.spreads["roc"], fit.tally.cases)
        # The curve ends at (1, 1) by definition, not by evidence.
        low = np.where(cutoffs.BAND_RATES == 1, interval.high[1:].T, interval.low[1:].T)
        yield from rows_of(
            marker=name,
            time=analysis.times[:, None],
            false_positive_rate=cutoffs.BAND_RATES,
            true_positive_rate=height[1:].T,
            ci_low=low,
            ci_high=interval.high[1:].T,
            **controls_column(analysis),
        )


def cutoff_rows(analysis: Analysis) -> Iterator[Row]:
    """Sensitivity, specificity and predictive values at Youden's cut-off, the specificity's, and the caller's."""
    at = slice(len(analysis.times))
    for name, fit, readings in _with_readings(analysis):
        values, sign = readings.values, analysis.sample.sign(name)
        cases, controls = fit.tally.cases[at], fit.tally.controls[at]
        positives = cases * values["sensitivity"] + controls * (1 - values["specificity"])
        trials = {"sensitivity": cases, "specificity": controls, "ppv": positives, "npv": cases + controls - positives}
        columns: dict[str, np.ndarray] = {}
        for key, size in trials.items():
            interval = _interval(analysis, fit, values[key], fit.spreads[key], size)
            # Calling nobody positive has a sensitivity of 0 and a specificity of 1 by definition.
            fixed = np.isinf(readings.cutoffs) & (key != "npv")
            low, high = (np.where(fixed, values[key], bound).T for bound in interval[:2])
            columns |= {key: values[key].T, f"{key}_low": low, f"{key}_high": high}
        # What only Youden's cut-off has: an interval for the cut-off itself, and its optimism.
        low, high, optimism = (np.full(readings.cutoffs.shape, np.nan) for _ in range(3))
        low[0], high[0], optimism[0] = _youden_stability(fit, readings, sign, analysis.settings.confidence_level)
        rules = np.array(["youden", "specificity", *["given"] * (len(readings.cutoffs) - 2)], object)
        yield from rows_of(
            marker=name,
            time=analysis.times[:, None],
            rule=rules,
            positive_if=">=" if sign > 0 else "<=",
            **_cutoff_columns(analysis, name, readings.cutoffs.T),
            cutoff_low=low.T,
            cutoff_high=high.T,
            **columns,
            youden_index=(values["sensitivity"] + values["specificity"] - 1).T,
            optimism=optimism.T,
            **controls_column(analysis),
        )


def partial_rows(analysis: Analysis) -> Iterator[Row]:
    """The sensitivity at the chosen specificity, and the area under the curve up to it."""
    rate = round(1 - analysis.settings.specificity, 12)
    for name, fit, readings in _with_readings(analysis):
        height = readings.values["roc"][0]
        at_rate = _interval(analysis, fit, height, fit.spreads["roc"].map(lambda v: v[0]), fit.tally.cases)
        mean = readings.values["partial_area"] / rate  # the mean sensitivity, a proportion
        area = _interval(analysis, fit, mean, fit.spreads["partial_area"].map(lambda v: v / rate), fit.tally.cases)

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
        )


def _cutoff_columns(analysis: Analysis, name: str, thresholds: np.ndarray) -> dict[str, np.ndarray]:
    """Thresholds in the marker's own direction and, if any marker has labels, under those too."""
    sample = analysis.sample
    cutoffs = sample.sign(name) * thresholds + 0.0
    if not any(coding.labels for coding in sample.codings.values()):
        return {"cutoff": cutoffs}
    labels = np.array([sample.codings[name].labels.get(value) for value in cutoffs.ravel().tolist()], object)
    return {"cutoff": cutoffs, "cutoff_label": labels.reshape(cutoffs.shape)}


def _with_readings(analysis: Analysis) -> list[tuple[str, MarkerFit, cutoffs.Readings]]:
    return [(name, fit, fit.readings) for name, fit in analysis.fits.items() if fit.readings is not None]


def _interval(analysis: Analysis, fit: MarkerFit, estimate: np.ndarray, spread: Spread, trials: Any) -> Interval:
    settings, count = analysis.settings, len(analysis.times)
    trials = np.maximum(trials[..., :count], 1)
    evidence = Evidence(fit.tally.freedom[:count], trials, 0.25 / trials)
    return proportion_interval(estimate, spread, settings.method, settings.confidence_level, evidence)


def _youden_stability(fit: MarkerFit, readings: cutoffs.Readings, sign: float, level: float) -> tuple[Any, Any, Any]:
    """Percentiles of the replicates' own best cut-offs, and by how much those flatter themselves.

    The optimism is the mean of a replicate's index at its own cut-off, less the sample's index there.
    """
    points, own = fit.spreads["youden_point"].replicates, fit.spreads["youden_index"].replicates
    if points is None or own is None:
        return np.nan, np.nan, np.nan
    places = np.nan_to_num(points).astype(int)
    index = np.asarray(readings.curves.true_positive - readings.curves.false_positive).T
    chosen = np.where(np.isnan(own), np.nan, sign * readings.thresholds[places] + 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # no usable replicate gives NaN
        low, high = np.nanquantile(chosen, [(1 - level) / 2, (1 + level) / 2], axis=1, method="inverted_cdf")
        return low, high, np.nanmean(own - np.take_along_axis(index, places, axis=1), axis=1)
