"""A pilot study as the population of a planned one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import defaults
from icroc_jax.analysis.evaluation import QUESTIONS, Result
from icroc_jax.analysis.horizons import checked_times
from icroc_jax.analysis.pipeline import analysis_of
from icroc_jax.analysis.planning.populations import Tabled
from icroc_jax.data.cells import name_key
from icroc_jax.data.matching import several
from icroc_jax.errors import InputError, kind_of, listing
from icroc_jax.metrics.distribution import predict_risk
from icroc_jax.remedies import flag

MARKERS, TIMES = 1024, 48  # in the table: quantiles of the marker, and times on each side of the horizon
_MIXED = 1e-3  # of everyone's risk in each subject's, so that no hazard is 0 and every AUC can be reached


class Pilot(NamedTuple):
    population: Tabled
    marker: str
    subjects: int
    aucs: dict[str, float]  # its estimate, and its interval's bounds
    level: float
    last_time: float
    thin: bool
    lost: float  # the share who were last seen before the horizon, without the event
    reading: list[str]  # sentences for the protocol
    result: Result


def pilot_of(result: Any, time: float) -> Pilot:
    if not isinstance(result, Result):
        raise InputError(f"pilot must be a result of evaluate, not {kind_of(result)}.")
    analysis = result._analysis  # noqa: SLF001
    sample, settings = analysis.sample, analysis.settings
    if len(result.markers) > 1:
        raise InputError(f"The pilot has the markers {listing(result.markers)}. Plan from one at a time.")
    if analysis.has_competing or sample.columns or (sample.grouping and not sample.grouping.by):
        raise InputError(
            "A plan has no competing events, deaths, covariates or landmarks. Analyse the pilot with those who had a"
            f" competing event as censored, or plan from its numbers, with {flag('auc')} and {flag('risk')}."
        )
    if time not in result.times or not settings.has_intervals:
        settings = settings if settings.has_intervals else replace(settings, n_resamples=defaults.RESAMPLES)
        again = analysis_of(QUESTIONS, sample, settings, checked_times(time, sample), True, None)
        result = Result(again, result._notes)  # noqa: SLF001
    (name,), at = result.markers, int(np.flatnonzero(result.times == time)[0])
    if result.auc[at] < 0.5:
        raise InputError(
            f"The pilot's AUC is {result.auc[at]:.3f}, below 0.5. If low values mean high risk, say so with"
            f" {flag('lower_is_worse', True)}."
        )

    rows, design = sample.observed(name), result.design()
    levels, last = (np.arange(MARKERS) + 0.5) / MARKERS, float(design.time_knots[-1])
    markers = np.quantile(sample.markers[name][rows], levels, weights=sample.weights[rows], method="inverted_cdf")
    times = np.concatenate([np.linspace(0, 1, TIMES, endpoint=False), np.linspace(1, max(last / time, 1), TIMES)])
    found = predict_risk(result.fit().params, design, sample.sign(name) * markers, np.minimum(time * times, last))
    risks = np.asarray(found, float).T
    risks = np.maximum.accumulate(risks + _MIXED * (risks.mean(axis=0) - risks), axis=1).clip(0, 1 - 1e-9)
    reading = {
        "Low values of that marker meant high risk.": sample.sign(name) < 0,
        "The pilot's competing events were taken as censoring, so that risk is the one that would hold without them.": (
            "cause" in map(name_key, map(str, several(sample.as_read)))
        ),
    }
    return Pilot(
        Tabled(markers, times, -np.log1p(-risks)),
        name,
        int(rows.sum()),
        {
            "estimate": float(result.auc[at]),
            "lower bound": float(result.ci_low[at]),
            "upper bound": float(result.ci_high[at]),
        },
        float(settings.confidence_level),
        last,
        bool(result.to_frame().thin.iloc[at]),
        float(np.mean(np.isinf(sample.right[rows]) & (sample.left[rows] < (1 - defaults.NEAR) * time))),
        [sentence for sentence, holds in reading.items() if holds],
        result,
    )
