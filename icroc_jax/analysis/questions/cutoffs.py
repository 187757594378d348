"""What does a cut-off achieve, and how good is the ROC curve where specificity is high?"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from icroc_jax.analysis.question import Analysis, Fitted, MarkerFit, Need, Plan, Question, TableSpec
from icroc_jax.analysis.questions.roc import curve_points, curves_statistic, cutoff_columns, ordered_markers
from icroc_jax.analysis.settings import BAND_RATES, CHOSEN_RULES, MEASURES, Settings
from icroc_jax.analysis.tables import (
    controls_column,
    interval_columns,
    marker_and_time,
    rows_of,
    with_interval,
    with_thin,
)
from icroc_jax.analysis.widening import widened
from icroc_jax.errors import listing, quote
from icroc_jax.inference.confidence import Evidence, Interval, Spread, share_interval
from icroc_jax.inference.engine.sample_fit import read
from icroc_jax.metrics import curves
from icroc_jax.metrics.status import horizons_of
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View
from icroc_jax.sieve.design import Design

_DIGITS = 12  # so that 1 - 0.9 is 0.1
_MOST_TIED = 0.05  # of the subjects on one value. A smooth curve puts up to half of them on the wrong side of it


def false_positive_limit(settings: Settings) -> float:
    return round(1 - settings.specificity, _DIGITS)


def _plan(fitted: Fitted) -> Plan:
    """The cut-offs that the sample chooses are held fixed in every replicate."""
    settings, design = fitted.settings, fitted.design
    assert settings.cutoffs is not None
    given = fitted.sample.sign(fitted.name) * settings.cutoffs[fitted.name]
    values = np.unique(np.ravel(design.marker)[np.ravel(design.count) > 0])
    only = values[1:] if len(values) == 2 else values[:0]  # two values leave one cut-off, and nothing to choose
    horizons, tied = horizons_of(design, fitted.times), settings.estimator == "plugin" and _heavily_tied(design)
    readout = replace(settings.readout, estimator="conditional") if tied else settings.readout
    thresholds, tails, at_values = curve_points(design, np.append(only, given), readout.estimator)
    only_point, given_points = np.split(at_values, [len(only)])
    curves_of, smooth_of = Partial(curves_statistic, horizons, readout, tails), None
    if tied:
        smooth_of = Partial(curves_statistic, horizons, settings.readout, curve_points(design, only, "plugin").tails)
    rates = np.append(false_positive_limit(settings), BAND_RATES)
    ends = np.append(thresholds[1:] != thresholds[:-1], True)  # one point for each threshold
    found, chosen = read(Partial(_choice, curves_of, ends, np.isfinite(thresholds), rates), fitted.fit)

    at_each_time = (len(given), len(fitted.times))
    points = np.concatenate([chosen, np.broadcast_to(given_points[:, None], at_each_time)]).astype(np.int32)
    cutoffs = np.concatenate([thresholds[chosen], np.broadcast_to(given[:, None], at_each_time)])
    if len(only):
        points[0], cutoffs[0] = only_point, only
    kept = {"curves": (thresholds, found), "cutoffs": cutoffs, "two_values": bool(len(only)), "tied": tied}
    return Plan(Partial(_statistic, curves_of, smooth_of, points, rates), kept)


def _heavily_tied(design: Design) -> bool:
    values = ordered_markers(design)
    return bool(np.unique(values, return_counts=True)[1].max() > max(_MOST_TIED * len(values), 1))


def _choice(curves_of: Partial, ends: Array, finite: Array, rates: Array, *fit: PyTree) -> tuple[curves.Curves, Array]:
    curve = curves_of(*fit)
    return curve, jnp.stack(
        [curves.youden_point(curve, ends & finite), curves.specificity_point(curve, ends, rates[0])]
    )


def _statistic(
    curves_of: Partial, smooth_of: Partial | None, points: Array, rates: Array, *fit: PyTree
) -> dict[str, Array]:
    """All that is read off the curves, for `partial` too. The first of the `rates` ends the partial area.

    `smooth_of` gives the plugin curves, where the cut-offs are not read off those.
    """
    curve = curves_of(*fit)
    drawn = curve if smooth_of is None else smooth_of(*fit)
    index = curve.true_positive - curve.false_positive
    best = curves.youden_point(curve, jnp.arange(len(index)) > 0)
    return curves.at_points(curve, points) | {
        "roc": curves.sensitivity_at(drawn, rates),
        "partial_area": curves.partial_area(drawn, rates[0]),
        "youden_point": best.astype(index.dtype),
        "youden_index": jnp.take_along_axis(index, best[None], axis=0)[0],
    }


def curve_interval(
    analysis: Analysis, fit: MarkerFit, estimate: np.ndarray, spread: Spread, trials: np.ndarray
) -> Interval:
    """The interval of a share of so many `trials`, at each horizon."""
    settings, at = analysis.settings, analysis.at_times
    trials = np.maximum(trials[..., at], 1)
    evidence = Evidence(fit.tally.freedom[at], trials, 0.25 / trials)
    return share_interval(estimate, spread, settings.method, settings.confidence_level, evidence)


@widened
def cutoff_rows(analysis: Analysis) -> Iterator[Row]:
    """Sensitivity, specificity and predictive values at Youden's cut-off, the specificity's, and the caller's."""
    for name, fit in analysis.fits.items():
        cutoffs, sign = fit.kept["cutoffs"], analysis.sample.sign(name)
        # What only Youden's cut-off has: an interval for the cut-off itself, and its optimism.
        low, high, optimism = np.full((3, *cutoffs.shape), np.nan)
        low[0], high[0], optimism[0] = _youden_stability(fit, sign, analysis.settings.confidence_level)
        yield from rows_of(
            marker=name,
            time=analysis.times[:, None],
            rule=np.array([*CHOSEN_RULES, *["given"] * (len(cutoffs) - len(CHOSEN_RULES))], object),
            positive_if=">=" if sign > 0 else "<=",
            **cutoff_columns(analysis, name, cutoffs.T),
            cutoff_low=low.T,
            cutoff_high=high.T,
            **_measure_columns(analysis, fit),
            youden_index=(fit.values["sensitivity"] + fit.values["specificity"] - 1).T,
            optimism=optimism.T,
            **controls_column(analysis),
            thin=fit.thinness.thin[analysis.at_times, None],
        )


def _measure_columns(analysis: Analysis, fit: MarkerFit) -> dict[str, np.ndarray]:
    values, columns = fit.values, dict[str, np.ndarray]()
    cases, controls = fit.tally.cases[analysis.at_times], fit.tally.controls[analysis.at_times]
    positives = cases * values["sensitivity"] + controls * (1 - values["specificity"])
    for key, trials in zip(MEASURES, (cases, controls, positives, cases + controls - positives), strict=True):
        interval = curve_interval(analysis, fit, values[key], fit.spreads[key], trials)
        # Calling nobody positive has a sensitivity of 0 and a specificity of 1 by definition.
        fixed = np.isinf(fit.kept["cutoffs"]) & (key != "npv")
        low, high = (np.where(fixed, values[key], bound).T for bound in (interval.low, interval.high))
        columns |= {key: values[key].T, f"{key}_low": low, f"{key}_high": high}
    return columns


def _youden_stability(fit: MarkerFit, sign: float, coverage: float) -> tuple[Any, Any, Any]:
    """Percentiles of the replicates' own best cut-offs, and by how much those flatter themselves.

    The optimism is the mean of a replicate's index at its own cut-off, less the sample's index there.
    """
    points, own = fit.spreads["youden_point"].replicates, fit.spreads["youden_index"].replicates
    if points is None or own is None:
        return np.nan, np.nan, np.nan
    if fit.kept["two_values"]:
        return sign * fit.kept["cutoffs"][0], sign * fit.kept["cutoffs"][0], 0.0
    thresholds, curve = fit.kept["curves"]
    places = np.nan_to_num(points).astype(int)
    index = (curve.true_positive - curve.false_positive).T
    chosen = np.where(np.isnan(own), np.nan, sign * thresholds[places] + 0.0)
    excess, tails = own - np.take_along_axis(index, places, axis=1), [(1 - coverage) / 2, (1 + coverage) / 2]
    low, high, optimism = np.full((3, len(own)), np.nan)
    some = ~np.isnan(own).all(axis=1)
    if some.any():
        low[some], high[some] = np.nanquantile(chosen[some], tails, axis=1, method="inverted_cdf")
        optimism[some] = np.nanmean(excess[some], axis=1)
    return low, high, optimism


def _view(analysis: Analysis, rows: list[Row]) -> View:
    rules = {"youden": "Youden", "specificity": f"Spec. {100 * analysis.settings.specificity:g}%", "given": "Given"}
    rules["only"] = "Its two values"
    two = [name for name, fit in analysis.fits.items() if fit.kept["two_values"]]
    rows = [
        row | {"rule": "only"} if row["marker"] in two and row["rule"] == "youden" else row
        for row in rows
        if not (row["marker"] in two and row["rule"] == "specificity")
    ]
    columns = marker_and_time(analysis) | {
        "Rule": lambda row: formatting.Words(rules[row["rule"]]),
        "Positive if": lambda row: formatting.Words(_rule(row) + _cutoff_interval(analysis, row)),
    }
    for heading, key in zip(("Sensitivity", "Specificity", "PPV", "NPV"), MEASURES, strict=True):
        columns[heading] = formatting.estimate(key, key, ".2f")
    optimism = [row["optimism"] for row in rows if row["rule"] == "youden" and not math.isnan(row["optimism"])]
    size = f": the resamples put the excess in Youden's index at up to {max(optimism):.2f}" if optimism else ""
    chosen = (
        "The Youden cut-off has the largest sum of sensitivity and specificity. A cut-off chosen on these same data"
        f" flatters itself, and will do less well in new patients{size}. "
    )
    if optimism:
        chosen += "Its own interval is that of the resamples' best cut-offs; the others take it as fixed. "
    note = chosen if len(two) < len(analysis.fits) else ""
    if two:
        note += "A marker with two values has only one cut-off. "
    note += (
        "Predictive values (PPV, NPV) hold only at this study's risk of the event. Their intervals leave out any"
        " resample with nobody on one side."
    )
    if analysis.has_competing and analysis.settings.controls == "event_free":
        note += " The NPV is the share of the negative who stay free of any event."
    return with_thin(analysis, View(with_interval("Cut-offs", analysis), columns, note, rows), rows)


def _cutoff_interval(analysis: Analysis, row: Row) -> str:
    if row["rule"] != "youden" or math.isnan(row["cutoff_low"]):
        return ""
    labels = analysis.sample.codings[row["marker"]].labels
    low, high = (
        quote(labels[bound]) if bound in labels else f"{bound:.6g}" for bound in (row["cutoff_low"], row["cutoff_high"])
    )
    return f" ({low} to {high})"


def _methods(analysis: Analysis) -> str:
    settings, specificity = analysis.settings, f"{100 * analysis.settings.specificity:g}%"
    text = ""
    if not all(fit.kept["two_values"] for fit in analysis.fits.values()):
        text += (
            "Cut-offs were chosen from these data, to maximise the sum of sensitivity and specificity (Youden, 1950)"
            f" and to reach a specificity of {specificity}. "
        )
        if settings.resamples:
            text += "The first was chosen anew in each resample, for a percentile interval and for its optimism. "
    if any(map(len, (settings.cutoffs or {}).values())):
        text += "Further cut-offs were specified by the analyst. "
    if tied := listing(_tied(analysis)):
        text += f"For {tied}, with many ties, cut-offs were judged by each subject's probability of being a case. "
    return f"{text}The partial AUC is that at a specificity of {specificity} or more (McClish, 1989)."


def _tied(analysis: Analysis) -> list[str]:
    return [name for name, fit in analysis.fits.items() if fit.kept["tied"]]


def _rule(row: Row) -> str:
    if math.isinf(row["cutoff"]):
        return "nobody"
    label = row.get("cutoff_label")
    return f"{row['positive_if']} {quote(label) if label else format(row['cutoff'], '.6g')}"


def _warnings(analysis: Analysis) -> Iterator[str]:
    for name in _tied(analysis):
        yield (
            f"Marker {quote(name)} has many subjects on one value, and the plugin estimator smooths over ties. Its"
            " cut-offs are therefore read by the default estimator, and need not lie on the smooth ROC curve."
        )
    if not analysis.settings.resamples or "cutoffs" in analysis.settings.unasked:
        return
    for name, fit in analysis.fits.items():
        replicates = {key: np.asarray(fit.spreads[key].replicates) for key in ("auc", "ppv", "npv")}
        usable = ~np.isnan(replicates["auc"][analysis.at_times])
        lacking = max(
            np.max((np.isnan(replicates[key]) & usable).sum(axis=-1), where=~np.isnan(fit.values[key]), initial=0)
            for key in ("ppv", "npv")
        )
        if lacking:
            yield (
                f"Marker {quote(name)}: in up to {lacking:,} of {analysis.settings.resamples:,} resamples nobody was on"
                " one side of a cut-off. They are left out of the interval for that predictive value."
            )


@widened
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


@widened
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


def _partial_view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {
        "Sensitivity": formatting.estimate("sensitivity", "sensitivity", ".2f"),
        "Partial AUC": formatting.estimate("partial_auc", style=".4f"),
        "Standardised": formatting.estimate("standardised", "standardised"),
    }
    note = (
        "The sensitivity is read off the curve, between cut-offs if need be. The partial AUC is the area at this"
        " specificity or higher; standardised, 0.5 is chance and 1 is perfect."
    )
    title = with_interval(f"At {100 * analysis.settings.specificity:g}% specificity", analysis)
    return with_thin(analysis, View(title, columns, note), rows)


QUESTION = Question(
    (
        TableSpec("cutoffs", cutoff_rows, _view, json_key="cutoffs"),
        TableSpec("partial", partial_rows, _partial_view, json_key="partial"),
        TableSpec("roc_band", roc_band_rows, json_key="roc_band"),
    ),
    _plan,
    _warnings,
    Need("cutoffs=True", lambda settings: settings.cutoffs is not None),
    _methods,
)
