"""One marker on one set of subjects: its fit, and how its statistics vary under resampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icroc_jax.analysis import cutoffs
from icroc_jax.analysis.sample import Sample
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.intervals import check_sample
from icroc_jax.errors import InputError, quote
from icroc_jax.inference.bootstrap import run_replicates
from icroc_jax.inference.estimate import estimate, influence
from icroc_jax.inference.evidence import Tally, tally
from icroc_jax.inference.intervals import Spread
from icroc_jax.inference.task import Task, as_pytree
from icroc_jax.inference.weights import jackknife_replicates, make_scheme
from icroc_jax.metrics.status import horizons_of
from icroc_jax.sieve.design import build_design

# Leaving out one subject moves an AUC far less than resampling does.
JACKKNIFE_TOLERANCE = 2e-5


class MarkerFit(NamedTuple):
    """The arrays cover the horizons and then the grid of the curve over time."""

    size: int
    theta: np.ndarray
    log_likelihood: float
    optimality_gap: float
    converged: bool
    auc: np.ndarray
    tally: Tally
    spreads: dict[str, Spread]
    unconverged: int  # bootstrap replicates
    jackknife_failures: int
    readings: cutoffs.Readings | None


def make_task(sample: Sample, name: str, rows: np.ndarray, times: np.ndarray, settings: Settings) -> Task:
    """The task for a marker on the subjects in the mask `rows`."""
    plain = settings.penalty is None and settings.projection is None
    design = build_design(
        sample.left[rows],
        sample.right[rows],
        sample.markers[name][rows],
        sample.cause[rows],
        causes=max(len(sample.cause_names), 1),
        marker_scale=settings.marker_scale,
        time_knots=settings.n_knots,
        marker_knots=settings.n_knots,
        pad_bases=plain,  # a penalty or a projection must see the parameters in their true shape
    )
    weights = sample.weights[rows] / weight_scale(sample, settings)
    return Task(
        design,
        np.append(weights, 0)[design.row],  # type: ignore[arg-type]
        np.append(sample.unit[rows], 0).astype(np.int32)[design.row],  # type: ignore[arg-type]
        horizons_of(design, times, np),
        None,
        as_pytree(settings.penalty),
        as_pytree(settings.projection),
    )


def weight_scale(sample: Sample, settings: Settings) -> float:
    """Weights are scaled to a mean of 1, unless a penalty is weighed against `Σ w log f`."""
    return float(sample.weights.mean()) if settings.penalty is None else 1.0


def replicate_count(sample: Sample, settings: Settings) -> int:
    """The fits that one marker takes, beyond its own."""
    jackknife = settings.method == "bca" and settings.resamples > 0
    return settings.resamples + jackknife * len(jackknife_replicates(sample.units))


def analyse(
    sample: Sample,
    name: str,
    rows: np.ndarray,
    times: np.ndarray,
    grid: np.ndarray,
    settings: Settings,
    advance: Callable[[int], None],
) -> MarkerFit:
    """Fit a marker and resample it. Every marker sees the same resampled subjects."""
    check_sample(sample.left[rows], sample.right[rows], sample.markers[name][rows], name, fewest=2)
    horizons = np.concatenate([times, grid])
    task, options = make_task(sample, name, rows, horizons, settings), settings.options
    fit = estimate(task, options)
    _check_fit(fit.log_likelihood, fit.auc, horizons, name, task.plain)
    counts = tally(task, fit, settings.controls)
    fit = fit._replace(case=np.empty(0), control=np.empty(0))
    readings = None
    if settings.cutoffs is not None:
        task, readings = cutoffs.plan(task, fit.theta, sample.sign(name) * settings.cutoffs[name], len(times), settings)

    spreads = {key: Spread() for key in ("auc", *(readings.values if readings else ()))}
    unconverged = failures = 0
    if settings.method == "influence":
        spreads["auc"] = Spread(influence=influence(task, fit.theta, sample.units, options))
    elif settings.resamples:
        scheme = make_scheme(settings.key, sample.units)

        def run(numbers: np.ndarray, tolerance: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
            return run_replicates(
                task,
                fit.theta,
                scheme,
                numbers,
                options,
                tolerance=tolerance,
                batch_size=settings.batch_size,
                advance=advance,
            )

        values, converged = run(np.arange(settings.resamples), settings.tolerance)
        spreads, unconverged = {key: Spread(found) for key, found in values.items()}, int((~converged).sum())
        if settings.method == "bca":
            tolerance = settings.tolerance if settings.optimizer else min(settings.tolerance, JACKKNIFE_TOLERANCE)
            values, converged = run(jackknife_replicates(sample.units), tolerance)
            spreads = {key: spreads[key]._replace(jackknife=found) for key, found in values.items()}
            failures = int(np.isnan(values["auc"][: len(times)]).any(axis=0).sum())
    value = fit.log_likelihood * weight_scale(sample, settings)
    return MarkerFit(
        int(rows.sum()),
        fit.theta,
        value,
        fit.optimality_gap,
        fit.converged,
        fit.auc,
        counts,
        spreads,
        unconverged,
        failures,
        readings,
    )


def _check_fit(log_likelihood: float, auc: np.ndarray, horizons: np.ndarray, name: str, plain: bool) -> None:
    if not np.isfinite(log_likelihood):
        cause = (
            "The marker or the times span too many orders of magnitude: use marker_scale 'rank', or rescale them."
            if plain
            else "Check that the penalty and its gradient are finite, and that the projection leaves every"
            " subject's interval and marker some mass."
        )
        raise InputError(f"The fit for marker {quote(name)} has no finite likelihood. {cause}")
    if np.isnan(auc).any():
        raise InputError(
            f"times holds the horizon {horizons[np.isnan(auc)][0]:.10g}, at which marker {quote(name)} has no cases"
            " or no controls. Choose one after the first event, while some subjects are still free of it."
        )
