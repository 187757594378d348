"""One marker on one set of subjects: its fit, and how the questions' statistics vary under resampling."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis import first_stage
from icroc_jax.analysis.evidence import statuses, tally
from icroc_jax.analysis.question import Fitted, Question
from icroc_jax.analysis.record import MarkerFit
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.analysis.support import Support
from icroc_jax.data.deaths import Deaths
from icroc_jax.data.intervals import check_sample
from icroc_jax.errors import InputError, quote
from icroc_jax.inference.estimate import estimate, read
from icroc_jax.inference.replicates import Effort, compile_ahead
from icroc_jax.inference.resampling import Resampling, spreads
from icroc_jax.inference.task import CONVERGED, Statistic, Task, all_converged, make_task
from icroc_jax.inference.weights import make_scheme
from icroc_jax.metrics.status import horizons_of
from icroc_jax.sieve.design import Design, build_design

RISK_WIDTH = 12  # horizons that a risk model's measures cost as much as
MERGE_FROM = 1000  # subjects; with fewer, another shape to compile costs more than merging saves


def design_of(
    sample: Sample, name: str, rows: np.ndarray, settings: Settings, padded: bool, counts: np.ndarray | None = None
) -> Design:
    """The design of a marker on these rows of the sample, as NumPy arrays."""
    left, right, marker, cause = (
        column[rows] for column in (sample.left, sample.right, sample.markers[name], sample.cause)
    )
    deaths = None if sample.deaths is None else Deaths(*(column[rows] for column in sample.deaths))
    design = build_design(
        left,
        right,
        marker,
        cause,
        causes=max(len(sample.cause_names), 1),
        marker_scale=settings.marker_scale,
        time_knots=settings.n_knots,
        marker_knots=settings.n_knots,
        pad_bases=padded,
        counts=counts,
        knot_times=None if deaths is None else first_stage.knot_times(left, right, cause, deaths),
    )
    if deaths is not None:
        design = first_stage.illness_death_design(design, deaths, marker, sample.weights[rows], name, settings.guided)
    return replace(design, direction=np.array(sample.sign(name)))  # type: ignore[arg-type]


def task_of(sample: Sample, name: str, rows: np.ndarray, settings: Settings, to_fit: bool = False) -> Task:
    """The task for a marker on the subjects in the mask `rows`: to read a fit by or, with its penalty, `to_fit`."""
    subjects, row, counts = np.flatnonzero(rows), _distinct_rows(sample, name, rows), None
    if row is not None:
        counts = np.bincount(row)
        examples = np.empty(len(counts), int)
        examples[row] = subjects
        subjects = examples
    # A penalty or a projection must see the parameters in their true shape. Merged rows share no shape anyway.
    padded = settings.penalty is None and settings.projection is None and row is None
    design = design_of(sample, name, subjects, settings, padded, counts)
    weights = sample.weights[rows] / weight_scale(sample, settings)
    penalty, projection = (settings.penalty, settings.projection) if to_fit else (None, None)
    fitting = penalty, projection, settings.optimizer, settings.guided
    return make_task(design, weights, sample.unit[rows], *fitting, row)


def _distinct_rows(sample: Sample, name: str, rows: np.ndarray) -> np.ndarray | None:
    """Which distinct row each subject has, if that at least halves the rows."""
    subjects = int(rows.sum())
    if subjects < MERGE_FROM or sample.deaths is not None:
        return None
    changes = np.any([column[1:] != column[:-1] for column in (sample.left, sample.right, sample.cause)], axis=0)
    outcome = np.cumulative_sum(changes, include_initial=True)[rows]  # the sample is sorted by its outcomes
    if 2 * np.count_nonzero(np.diff(outcome)) > subjects:
        return None
    values, marker = np.unique(sample.markers[name][rows], return_inverse=True)
    kinds, row = np.unique(outcome * len(values) + marker, return_inverse=True)
    return row if 2 * len(kinds) <= subjects else None


def weight_scale(sample: Sample, settings: Settings) -> float:
    """Weights are scaled to a mean of 1, unless a penalty is weighed against `Σ w log f`."""
    return float(sample.weights.mean()) if settings.penalty is None else 1.0


def resampling_of(sample: Sample, settings: Settings) -> Resampling:
    """Every marker sees the same resampled subjects."""
    return Resampling(settings.method, settings.resamples, settings.key, sample.units)


def analyse(
    questions: Sequence[Question],
    sample: Sample,
    name: str,
    rows: np.ndarray,
    times: np.ndarray,
    grid: np.ndarray,
    settings: Settings,
    advance: Callable[[int], None],
) -> MarkerFit:
    """Fit a marker, and resample all that the questions ask of it in one pass."""
    check_sample(sample.left[rows], sample.right[rows], sample.markers[name][rows], name, 2, sample.risks)
    task = task_of(sample, name, rows, settings, to_fit=True)
    all_times = np.concatenate([times, grid])
    effort = Effort(
        settings.tolerance,
        settings.batch_size,
        len(all_times) * (RISK_WIDTH if sample.risks else 1),
        local=settings.local,
        advance=advance,
    )
    resampling = resampling_of(sample, settings)
    if resampling.resamples:
        compile_ahead(task, make_scheme(resampling.key, resampling.units), effort)
    fit = estimate(task)
    _check_likelihood(fit.log_likelihood, name, task.plain)

    fitted = Fitted(name, sample, settings, times, grid, task, fit.theta)
    plans = [plan for question in questions if question.plan and (plan := question.plan(fitted))]
    statistics = [plan.statistic for plan in plans]
    if sample.deaths is not None:
        statistics.append(Partial(first_stage.hazard_statistic))
    horizons = horizons_of(task.design, all_times, np)
    values = read(Partial(_together, [*statistics, Partial(statuses, horizons, settings.readout)]), task, fit.theta)
    _check_groups(values.pop("has_both"), all_times, name)
    counts = tally(task, horizons, values.pop("case"), values.pop("control"), settings.controls)

    found, converged = spreads(Partial(_together, statistics), task, fit.theta, values, resampling, effort)
    settled = bool(all_converged(values))
    if sample.deaths is not None:
        found, first_converged = first_stage.with_its_uncertainty(Partial(_together, statistics), task, values, found)
        settled &= first_converged
    if not settled:
        fit = fit._replace(converged=False, optimality_gap=np.inf)
    return MarkerFit(
        size=int(rows.sum()),
        units=int(np.count_nonzero(np.bincount(sample.unit[rows]))),
        estimate=fit._replace(log_likelihood=fit.log_likelihood * weight_scale(sample, settings)),
        tally=counts,
        thinness=Support(sample, name, rows, task, fit.theta).at(all_times),
        values=values,
        spreads=found,
        kept={key: value for plan in plans for key, value in plan.kept.items()},
        unconverged=int((~converged).sum()),
    )


def _together(statistics: list[Statistic], *arguments: Any) -> dict[str, Any]:
    parts = [statistic(*arguments) for statistic in statistics]
    flags = [part[CONVERGED] for part in parts if CONVERGED in part]
    return {key: value for part in parts for key, value in part.items()} | (
        {CONVERGED: math.prod(flags)} if flags else {}
    )


def _check_likelihood(log_likelihood: float, name: str, plain: bool) -> None:
    if not np.isfinite(log_likelihood):
        cause = (
            "The marker or the times span too many orders of magnitude: use marker_scale 'rank', or rescale them."
            if plain
            else "Check that the penalty and its gradient are finite, and that the projection leaves every"
            " subject's interval and marker some mass."
        )
        raise InputError(f"The fit for marker {quote(name)} has no finite likelihood. {cause}")


def _check_groups(has_both: np.ndarray, times: np.ndarray, name: str) -> None:
    if not has_both.all():
        raise InputError(
            f"times holds the horizon {times[~has_both][0]:.10g}, at which marker {quote(name)} has no cases"
            " or no controls. Choose one after the first event, while some subjects are still free of it."
        )
