"""How many were still at risk at each horizon, and how many had had the event?"""

from collections.abc import Iterator

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from icroc_jax.analysis.question import Analysis, Fitted, Plan, Question, TableSpec
from icroc_jax.analysis.questions import over_time
from icroc_jax.analysis.tables import among_fullest, fullest, rows_of, time_column, with_interval
from icroc_jax.analysis.widening import widened
from icroc_jax.inference.confidence import Evidence, proportion_interval
from icroc_jax.metrics.status import at_each_horizon, horizons_of, share_of_cases
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View

RISK = "risk"


def _plan(fitted: Fitted) -> Plan:
    return Plan(Partial(_statistic, horizons_of(fitted.design, fitted.times)))


def _statistic(horizons: Horizons, *fit: PyTree) -> dict[str, Array]:
    return {RISK: at_each_horizon(share_of_cases, horizons, *fit)}


def _risk_columns(analysis: Analysis) -> dict[str, np.ndarray]:
    """A screen has no one fit to take them from."""
    if not analysis.fits:
        return {}
    settings, fit, at = analysis.settings, analysis.fits[fullest(analysis)], analysis.at_times
    risk, evidence = fit.values[RISK], Evidence(max(fit.units - 1, 1), fit.size, 0.25 / fit.size)
    interval = proportion_interval(risk, fit.spreads[RISK], settings.method, settings.confidence_level, evidence)
    found = {RISK: risk, "ci_low": interval.low, "ci_high": interval.high, "thin": fit.thinness.thin[at]}
    return found | {"risk_among": np.full(len(risk), fit.size)}


@widened
def _rows(analysis: Analysis) -> Iterator[Row]:
    sample, times = analysis.sample, analysis.times

    def by_then(ends: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(ends), times, side="right")

    at_risk = np.array([np.sum((sample.left >= time) & (sample.right > time)) for time in times])
    events, competing = by_then(sample.right[sample.cause == 1]), by_then(sample.right[sample.cause > 1])
    unknown = len(sample.left) - at_risk - events - competing
    return rows_of(
        time=times, at_risk=at_risk, events=events, competing=competing, unknown=unknown, **_risk_columns(analysis)
    )


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = time_column(analysis)
    columns |= {"At risk": formatting.count("at_risk"), "Events": formatting.count("events")}
    if analysis.has_competing:
        columns["Died undiagnosed" if "died" in analysis.sample.columns else "Competing"] = formatting.count(
            "competing"
        )
    columns["Not known"] = formatting.count("unknown")
    note = (
        "At risk: seen free of any event at that time or later. Events: found by then. Not known: last seen before"
        " then, or with that time between the bounds of an event of any kind."
    )
    if analysis.has_competing and analysis.settings.controls == "all" and "died" not in analysis.sample.columns:
        note += " One of them who went on to a competing event is a known control all the same."
    if analysis.fits:
        if among := among_fullest(analysis):
            columns["Have the marker"] = formatting.count("risk_among")
        heading = with_interval("Their risk of the event" if among else "Risk of the event", analysis)
        columns[heading] = lambda row: formatting.estimate(RISK, style=".1%")(row) + (", thin" if row["thin"] else "")
        note += f" The risk allows for those not known, by the fit for {analysis.sample.called(fullest(analysis))}."
        note += among
        if analysis.sample.weighted:
            note += " The risk is weighted, and the counts are not."
    return View("Numbers at risk", columns, note)


def _methods(analysis: Analysis) -> str:
    sample = analysis.sample
    text = (
        "Median follow-up was estimated by the reverse Kaplan-Meier method (Schemper and Smith, 1996), in which an"
        " event of any kind censored follow-up when it was found."
    )
    if sample.account["seen_once"]:
        text = "Follow-up was the time of each subject's one visit."
    if sample.account["landmarks"]:
        text += " It was counted from each landmark visit, and pooled."
    if sample.weighted:
        text += " Counts, follow-up and other summaries of the sample were not weighted."
    if analysis.fits:
        text += f" The risk of the event was the subjects' mean probability of being a case.{among_fullest(analysis)}"
    return text


QUESTION = Question((TableSpec("at_risk", _rows, _view, json_key="at_risk", printed=False),), _plan, methods=_methods)
OVER_TIME = QUESTION._replace(needs=over_time.QUESTION.needs)  # so that a plain bootstrap reads the AUC alone
