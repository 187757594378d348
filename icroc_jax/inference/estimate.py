"""The fit to the sample itself, and the influence of each row on its AUCs, in double precision."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from icroc_jax.inference.task import (
    Options,
    Statistics,
    Task,
    planned_curves,
    portable,
    precision,
    statistics,
    task_masses,
)
from icroc_jax.metrics.curves import Curves
from icroc_jax.metrics.status import conditional_probabilities
from icroc_jax.sieve import solver
from icroc_jax.sieve.fitting import default_stop
from icroc_jax.sieve.implicit import optimum
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import pose


class Estimate(NamedTuple):
    """The sample's fit, as NumPy arrays."""

    theta: np.ndarray
    log_likelihood: float
    optimality_gap: float
    converged: bool
    auc: np.ndarray
    case: np.ndarray  # each slot's probability of being a case, at each horizon
    control: np.ndarray


def usable(task: Task) -> np.ndarray:
    """Equal mass on every coefficient that is not padding."""
    design = task.design
    in_time, in_marker = (
        np.arange(bases) < len(np.unique(knots)) - 2 + design.order
        for bases, knots in ((design.time_bases, design.time_knots), (design.marker_bases, design.marker_knots))
    )
    mask = np.outer(in_marker, np.append(np.tile(in_time, design.causes), True))
    return mask / mask.sum()


def estimate(task: Task, options: Options) -> Estimate:
    """Fit the sample."""
    stop = default_stop(np.float64, True, options.optimizer)
    with precision(np.float64):
        found = _estimate(portable(task._replace(plan=None), np.float64), usable(task), stop, options)
        theta, value, gap, auc, case, control = jax.device_get(found)
    return Estimate(
        theta, float(value), float(gap), bool(gap <= stop.acceptable and np.isfinite(value)), auc, case, control
    )


def read_curves(task: Task, theta: np.ndarray, options: Options) -> tuple[Curves, Statistics]:
    """The sample's ROC curves, and all that the task's plan reads off them."""
    with precision(np.float64):
        return jax.device_get(_read_curves(portable(task, np.float64), theta, options))


def influence(task: Task, theta: np.ndarray, units: int, options: Options) -> np.ndarray:
    """`w ∂AUC/∂w` summed within each resampling unit and centred, as (horizons, units)."""
    with precision(np.float64):
        slopes = np.asarray(_slopes(portable(task._replace(plan=None), np.float64), theta, options))
    unit = np.ravel(task.unit)
    values = np.stack([np.bincount(unit, (slope * task.weights).ravel(), units) for slope in slopes])
    return values - values.mean(axis=1, keepdims=True)


@partial(jax.jit, static_argnames="options")
def _estimate(task: Task, start: Theta, stop: solver.Stop, options: Options) -> tuple[Array, ...]:
    problem = pose(task.design, task.weights, task.penalty, task.projection)
    state = solver.solve(problem, start, stop, options.optimizer)
    theta = solver.solution(problem, state.theta)
    value = total_log_likelihood(theta, task.design, task.weights)
    case, control = conditional_probabilities(theta, task.design, task.horizons, options.controls)
    return theta, value, state.gap, statistics(theta, task, task.weights, options)["auc"], case, control


@partial(jax.jit, static_argnames="options")
def _read_curves(task: Task, theta: Theta, options: Options) -> tuple[Curves, Statistics]:
    mass = task_masses(theta, task, task.weights, options)
    return planned_curves(mass, task), statistics(theta, task, task.weights, options)


@partial(jax.jit, static_argnames="options")
def _slopes(task: Task, theta: Theta, options: Options) -> Array:
    def areas(weights: Array) -> Array:
        # The start is the solution, so no step is taken: `optimum` only supplies the derivative.
        solved, _, _ = optimum(
            pose(task.design, weights, task.penalty, task.projection), theta, solver.Stop(0.0, 0.0, 0)
        )
        return statistics(solved, task, weights, options)["auc"]

    return jax.jacrev(areas)(task.weights)
