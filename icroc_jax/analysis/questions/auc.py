"""How well does each marker tell cases from controls? docs/validation.md has the evidence for the warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.pipeline import task_of
from icroc_jax.analysis.question import Analysis, Fitted, MarkerFit, Plan, Question, TableSpec
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.analysis.tables import (
    at_times,
    controls_column,
    interval_columns,
    level,
    marker_and_time,
    rows_of,
    who,
    with_thin,
)
from icroc_jax.analysis.widening import widened
from icroc_jax.errors import InputError, listing
from icroc_jax.inference.confidence import FROM_QUANTILES, Evidence, Interval, Spread, proportion_interval
from icroc_jax.inference.engine.sample_fit import estimate, read
from icroc_jax.metrics.area import auc_statistic
from icroc_jax.metrics.status import horizons_of
from icroc_jax.remedies import argument
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View

FEWEST_KNOWN = 10
CLEARLY = 2  # standard errors
PERFECT = 1e-6  # an AUC this near to 0 or 1 is there, but for rounding


def _plan(fitted: Fitted) -> Plan:
    return Plan(Partial(auc_statistic, fitted.horizons, fitted.settings.readout), lengths={"auc": fitted.asked})


def auc_part(fit: MarkerFit, at: slice) -> tuple[np.ndarray, Spread, Evidence]:
    """The AUCs at the horizons or on the grid, how they vary, and what they rest on."""
    evidence = Evidence(*(values[at] for values in fit.tally.evidence))
    return fit.values["auc"][at], fit.spreads["auc"].map(lambda values: values[at]), evidence


def uncorrected_auc(analysis: Analysis, name: str) -> np.ndarray:
    """Without the sample's further columns. NaN if that fit does not converge, or a penalty needs the other's knots."""
    sample, settings = replace(analysis.sample, columns={}), analysis.settings
    options = settings.options.without("constraint")  # one made for this design would not fit the other
    settings = replace(settings, request=settings.request._replace(columns=()), options=options)
    try:
        return refitted_auc(sample, name, settings, analysis.times)
    except InputError:
        return np.full(len(analysis.times), np.nan)


def refitted_auc(
    sample: Sample, name: str, settings: Settings, times: np.ndarray, tolerance: float | None = None
) -> np.ndarray:
    """The estimate alone, under other settings. NaN if the fit does not converge."""
    fit = estimate(task_of(sample, name, sample.observed(name), settings, to_fit=True), tolerance)
    horizons = horizons_of(fit.task.design, np.minimum(times, fit.task.design.time_knots[-1]))
    return np.where(fit.converged, read(Partial(auc_statistic, horizons, settings.readout), fit)["auc"], np.nan)


def _interval(analysis: Analysis, auc: np.ndarray, spread: Spread, evidence: Evidence) -> Interval:
    return proportion_interval(auc, spread, analysis.settings.method, analysis.settings.confidence_level, evidence)


@widened
def auc_rows(analysis: Analysis) -> Iterator[Row]:
    """One row for each marker and horizon."""
    at = analysis.at_times
    for name, fit in analysis.fits.items():
        auc, spread, evidence = auc_part(fit, at)
        interval = _interval(analysis, auc, spread, evidence)
        absent = 0 if spread.replicates is None else np.isnan(spread.replicates).sum(axis=1)
        neither = {"known_neither": fit.tally.known_neither[at]} if analysis.has_competing else {}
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
            log_likelihood=fit.estimate.log_likelihood,
            optimality_gap=fit.estimate.optimality_gap,
            converged=fit.estimate.converged,
            resamples_unconverged=fit.unconverged,
            resamples_without_auc=absent - fit.unconverged,
            thin=fit.thinness.thin[at],
        )


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {"AUC": formatting.number("auc")}
    if analysis.settings.has_intervals:
        columns[f"{level(analysis)} CI"] = formatting.bounds()
    columns["n"] = formatting.count("n")
    columns["Known cases"] = formatting.count("known_cases")
    columns["Known controls"] = formatting.count("known_controls")
    if any(row.get("known_neither") for row in rows):
        columns["Competing event"] = formatting.count("known_neither")
    columns["Undetermined"] = formatting.count("undetermined")

    words, lower = analysis.settings.words, analysis.sample.lower_is_worse
    sentences = [
        words.cases,
        words.caveat,
        "The visits leave an undetermined subject's status open; the fit gives it a probability.",
        f"Low values mean high risk for {listing(lower)}." if lower else "High marker values mean high risk.",
    ]
    return with_thin(analysis, View("Time-dependent AUC", columns, " ".join(filter(None, sentences))), rows)


def _warnings(analysis: Analysis) -> Iterator[str]:
    yield from few_known(analysis)
    for name, fit in analysis.fits.items():
        yield from _doubts(name, fit, analysis)


def few_known(analysis: Analysis) -> Iterator[str]:
    times, at = analysis.times, analysis.at_times
    for name, fit in analysis.fits.items():
        subject, tally = who(analysis, name), fit.tally
        for group, known in (("cases", tally.known_cases[at]), ("controls", tally.known_controls[at])):
            if (known < FEWEST_KNOWN).any():
                yield (
                    f"{subject} has too few known {group} {at_times(times[known < FEWEST_KNOWN])} (as few as"
                    f" {known.min()}; {FEWEST_KNOWN} are needed): the AUC there is rough, as its interval shows."
                )


def _doubts(name: str, fit: MarkerFit, analysis: Analysis) -> Iterator[str]:
    subject = who(analysis, name)
    times, sample, tally = analysis.times, analysis.sample, fit.tally
    at = analysis.at_times
    auc = fit.values["auc"][at]
    inverted = auc + CLEARLY * np.sqrt(tally.variance[at]) < 0.5
    if inverted.any() and analysis.settings.has_intervals:  # that variance leaves out what the censoring adds
        inverted &= ~(_interval(analysis, *auc_part(fit, at)).high >= 0.5)
        for reading in fit.readings:  # a thin horizon's interval spans theirs
            inverted &= ~(fit.thinness.thin[at] & (_interval(analysis, *auc_part(reading, at)).high >= 0.5))
    if inverted.any():
        remedy = (
            f"It was analysed with {argument('lower_is_worse')}: should it be?"
            if name in sample.lower_is_worse
            else f"If a lower value means higher risk, say so with {argument('lower_is_worse')}."
        )
        if sample.risks:
            remedy = "If its values are survival probabilities, give 1 minus them: they are never flipped for you."
        yield f"{subject} has an AUC clearly below 0.5 {at_times(times[inverted])}. {remedy}"
    edge = np.minimum(auc, 1 - auc) < PERFECT
    if edge.any() and analysis.settings.resamples and analysis.settings.method in FROM_QUANTILES:
        yield (
            f"{subject} separates cases from controls perfectly {at_times(times[edge])}, so the resamples all agree"
            " and the interval has no width. Method 'logit' gives an exact bound there."
        )


def _methods(analysis: Analysis) -> str:
    lower = analysis.sample.lower_is_worse
    direction = f"Low values of {listing(lower)} were" if lower else "High values were"
    text = (
        "Discrimination was measured by the area under the time-dependent ROC curve (AUC), with ties counting one half."
        f" {direction} taken to mean high risk."
    )
    if not analysis.times_chosen:
        text += " The times were chosen from the follow-up, without regard to the marker."
    return text


TABLE = TableSpec("auc", auc_rows, _view, json_key="results")
QUESTION = Question((TABLE,), _plan, _warnings, methods=_methods)
