"""How accurate are a model's predicted risks, and is one model better than another?"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax.analysis.question import Analysis, Fitted, MarkerFit, Plan, Question, TableSpec
from icroc_jax.analysis.questions.calibration import has_no_slope
from icroc_jax.analysis.settings import Settings
from icroc_jax.analysis.tables import interval_columns, marker_and_time, rows_of, with_interval, with_thin
from icroc_jax.analysis.widening import widened
from icroc_jax.errors import quote
from icroc_jax.inference.confidence import (
    FROM_QUANTILES,
    Interval,
    difference_test,
    general_interval,
    proportion_interval,
    unseen_variance,
)
from icroc_jax.metrics.prediction import brier, concordant_share, steps_to
from icroc_jax.metrics.status import cases_and_shares, horizons_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

# The slope and the ICI come from the statistic of `calibration`.
MEASURES = {
    "auc": "AUC",
    "concordance": "Concordance",
    "brier": "Brier score",
    "ipa": "Scaled Brier score",
    "observed_over_expected": "Observed / expected",
    "calibration_slope": "Calibration slope",
    "ici": "ICI",
}
_PROPORTIONS = ("auc", "concordance", "brier")
_POSITIVE = ("observed_over_expected", "ici")


def _plan(fitted: Fitted) -> Plan:
    design = fitted.design
    return Plan(Partial(_statistic, horizons_of(design, steps_to(design, fitted.times[0]))))


def _statistic(steps: Horizons, params: Params, design: Design, weights: Array) -> dict[str, Array]:
    by_step, share = cases_and_shares(steps, params, design, weights)
    risk = design.marker.ravel()
    observed, expected, score = jnp.sum(share * by_step[-1]), jnp.sum(share * risk), brier(by_step[-1], risk, share)
    found = {
        "concordance": concordant_share(by_step, design, share),
        "brier": score,
        "ipa": 1 - score / (observed * (1 - observed)),
        "observed_over_expected": observed / expected,
    }
    return {key: jnp.where(jnp.isfinite(value), value, jnp.nan)[None] for key, value in found.items()}


def _interval(measure: str, fit: MarkerFit, settings: Settings) -> Interval:
    value, spread, evidence = fit.values[measure], fit.spreads[measure], fit.tally.evidence
    method, coverage = settings.method, settings.confidence_level
    if measure in _PROPORTIONS:
        return proportion_interval(value, spread, method, coverage, evidence)
    found = general_interval(value, spread, method, coverage, evidence.freedom)
    if measure in _POSITIVE and method not in FROM_QUANTILES and value > 0:  # the same, on the log scale
        with np.errstate(over="ignore"):
            low, high = (value * np.exp(bound / value - 1) for bound in (found.low, found.high))
        found = found._replace(low=low, high=high)
    if measure == "calibration_slope" and settings.has_intervals and has_no_slope(fit):
        found = found._replace(low=np.full(1, -np.inf), high=np.full(1, np.inf))
    if measure == "ici" and settings.has_intervals:
        found = found._replace(low=np.minimum(found.low, _least_ici(fit, coverage)))
    return found


def _least_ici(fit: MarkerFit, coverage: float) -> np.ndarray:
    """Noise alone keeps an estimated ICI above 0. The true one is at least that, less the curve's own error."""
    errors = fit.spreads["curve_error"].replicates
    if errors is None or np.isnan(errors).all():
        return np.zeros(1)
    return np.maximum(fit.values["ici"] - np.nanquantile(errors, coverage), 0)


@widened
def result_rows(analysis: Analysis) -> Iterator[Row]:
    """One row for each model and measure."""
    for name, fit in analysis.fits.items():
        for measure in MEASURES:
            yield from rows_of(
                model=name,
                time=analysis.times,
                measure=measure,
                estimate=fit.values[measure],
                **interval_columns(_interval(measure, fit, analysis.settings)),
                n=fit.size,
                thin=fit.thinness.thin,
            )


@widened
def comparison_rows(analysis: Analysis) -> Iterator[Row]:
    """Each model against the first, in every measure and in the net benefit at each threshold."""
    settings = analysis.settings
    for name, (own, base) in analysis.pairs.items():
        freedom = np.minimum(own.tally.freedom, base.tally.freedom)
        for measure in (*MEASURES, "net_benefit"):
            difference = own.values[measure] - base.values[measure]
            paired = own.spreads[measure].map(np.subtract, base.spreads[measure])
            bound = 1 if measure in _PROPORTIONS else np.inf
            sides = (own, base) if measure in _PROPORTIONS else ()
            unseen = sum(
                unseen_variance(fit.values[measure], settings.confidence_level, fit.tally.evidence) for fit in sides
            )
            interval, p_value = difference_test(
                difference, paired, settings.method, settings.confidence_level, freedom, bound, unseen
            )
            low, high, p_value = (np.where(np.isnan(difference), np.nan, part) for part in (*interval[:2], p_value))
            if measure == "calibration_slope" and (has_no_slope(own) or has_no_slope(base)):
                low, high, p_value = np.full((3, 1), np.nan)
            yield from rows_of(
                model=name,
                reference=next(iter(analysis.fits)),
                time=analysis.times,
                measure=measure,
                threshold=settings.thresholds if measure == "net_benefit" else np.nan,
                difference=difference,
                ci_low=low,
                ci_high=high,
                p_value=p_value,
                n=own.size,
                thin=own.thinness.thin | base.thinness.thin,
            )


def _measure(row: Row) -> str:
    return formatting.Words(MEASURES.get(row["measure"]) or f"Net benefit at {row['threshold']:g}")


def results_view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {
        "Measure": _measure,
        with_interval("Estimate", analysis): formatting.estimate("estimate"),
    }
    sentences = [
        analysis.settings.words.cases,
        analysis.settings.words.caveat,
        "For the AUC and the concordance, 0.5 is chance and 1 perfect. The Brier score is the mean squared error of the"
        " risks; scaled, 0 is no better than the same risk for all and 1 is perfect. In a calibrated model, observed /"
        " expected and the slope are 1 and the ICI, the mean distance of the calibration curve from the diagonal, is 0."
        " Noise alone keeps an estimated ICI above 0, which its lower bound allows for.",
    ]
    view = View("Performance", columns | {"n": formatting.count("n")}, " ".join(filter(None, sentences)))
    return with_thin(analysis, view, rows)


def comparisons_view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {"Reference": formatting.text("reference"), "Measure": _measure}
    columns[with_interval("Difference", analysis)] = formatting.estimate("difference", style="+.3f")
    note = "The model's measure minus the reference's, on the subjects who have both."
    if analysis.settings.has_intervals:
        columns["p"] = formatting.p_value("p_value")
        note += " Resamples are paired. The p-values are not adjusted for their number."
    return with_thin(analysis, View("Comparison of models", columns, note), rows)


def _warnings(analysis: Analysis) -> Iterator[str]:
    for name, fit in analysis.fits.items():
        if np.isnan(fit.values["observed_over_expected"]).any():
            yield f"Model {quote(name)} expects no events, so observed over expected is undefined."


def _methods(analysis: Analysis) -> str:
    measures = (
        "Each measure took the probability of being a case in place of the status. Discrimination was measured by the"
        " area under the ROC curve (AUC), and by the concordance over pairs whose earlier event came by that time."
        " Overall accuracy was measured by the Brier score (Graf et al., 1999), also scaled to that of a constant risk."
    )
    compared = f" Each model was compared with {quote(next(iter(analysis.fits)))}, in the subjects who had both."
    if analysis.settings.has_intervals:
        if analysis.settings.method not in FROM_QUANTILES:
            measures += " The intervals of observed over expected and of the ICI were formed on the log scale."
        measures += " The ICI's lower bound was lowered for the noise in the calibration curve."
        compared += " The tests were paired and two-sided, with no adjustment."
    return measures + compared if analysis.pairs else measures


TABLES = (
    TableSpec("results", result_rows, results_view, json_key="results"),
    TableSpec("comparisons", comparison_rows, comparisons_view, json_key="comparisons"),
)
QUESTION = Question(TABLES, _plan, _warnings, methods=_methods)
