"""The fit to the sample itself, its statistics, and the influence of each row on them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from icroc_jax.inference.layout import require_float64
from icroc_jax.inference.task import Statistic, Task, cast, portable, precision
from icroc_jax.sieve import rounds, solver
from icroc_jax.sieve.fitting import default_stop
from icroc_jax.sieve.implicit import differentiable
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Theta, uniform


class Estimate(NamedTuple):
    """The sample's fit, in double precision."""

    theta: np.ndarray
    log_likelihood: float
    optimality_gap: float
    steps: int
    converged: bool


def estimate(task: Task, tolerance: float | None = None) -> Estimate:
    """Fit the sample, by default as exactly as double precision allows."""
    require_float64()
    stop = default_stop(np.float64, True, task.optimizer)
    if tolerance is not None:
        stop = stop._replace(target=tolerance, acceptable=tolerance)
    with precision(np.float64):
        found = _estimate(portable(task, np.float64), np.asarray(uniform(task.design, np), float), stop)
        theta, value, gap, steps = jax.device_get(found)
    converged = bool(gap <= stop.acceptable and np.isfinite(value))
    return Estimate(theta, float(value), float(gap), int(steps), converged)


def read(statistic: Statistic, task: Task, theta: np.ndarray, dtype: Any = np.float64) -> Any:
    """A statistic of the sample's fit, as NumPy arrays."""
    with precision(dtype):
        return jax.device_get(_read(cast(statistic, dtype), for_reading(task, dtype), theta.astype(dtype)))


def for_reading(task: Task, dtype: Any) -> Task:
    """The task without what only the solver needs, so that any way of fitting shares a statistic's compiled code."""
    return portable(replace(task, merged=None, penalty=None, projection=None, optimizer=None, guided=False), dtype)


def influence(statistic: Statistic, task: Task, theta: np.ndarray, units: int, dtype: Any) -> Any:
    """`w ∂statistic/∂w`, summed within each resampling unit and centred, on a last axis of units.

    The statistic is differentiated in `dtype`, and the fit in double precision.
    """
    with precision(dtype):
        found = _slopes(cast(statistic, dtype), for_reading(task, dtype), theta.astype(dtype))
        in_theta, in_weights = jax.device_get(found)
    slot, unit, weights = task.members()

    def by_unit(in_theta: np.ndarray, direct: np.ndarray) -> np.ndarray:
        with precision(np.float64):
            indirect = _through_fit(portable(task, np.float64), theta, in_theta.reshape(-1, *theta.shape).astype(float))
        slopes = direct.reshape(-1, task.weights.size) + np.reshape(np.asarray(indirect), (-1, task.weights.size))
        values = np.stack([np.bincount(unit, slope[slot] * weights, units) for slope in slopes])
        values -= values.mean(axis=1, keepdims=True)
        return values.reshape(*direct.shape[:-2], units)

    return jax.tree.map(by_unit, in_theta, in_weights)


@jax.jit
def _estimate(task: Task, start: Theta, stop: solver.Stop) -> tuple[Array, ...]:
    problem = task.problem(task.weights)
    state = rounds.solve(task.design, problem, start, stop, task.optimizer)
    theta = solver.solution(problem, state.theta)
    return theta, total_log_likelihood(theta, task.design, task.weights), state.gap, state.steps


@jax.jit
def _read(statistic: Statistic, task: Task, theta: Theta) -> Any:
    return task.apply(statistic, theta, task.weights)


@jax.jit
def _slopes(statistic: Statistic, task: Task, theta: Theta) -> Any:
    """The statistic's derivatives in the parameters, and in the weights with the parameters held."""
    in_theta = jax.jacrev(lambda point: task.apply(statistic, point, task.weights))(theta)
    return in_theta, jax.jacrev(lambda weights: task.apply(statistic, theta, weights))(task.weights)


@jax.jit
def _through_fit(task: Task, theta: Theta, slopes: Array) -> Array:
    """Derivatives in the parameters, as derivatives in the weights that gave them."""

    _, pull_back = jax.vjp(lambda weights: differentiable(task.problem(weights), theta), task.weights)
    return jax.vmap(pull_back)(slopes)[0]
