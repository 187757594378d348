"""The fit to the sample itself, its statistics, and the influence of each row on them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from icroc_jax.inference.layout import require_float64
from icroc_jax.inference.task import Statistic, Task, cast, portable, precision
from icroc_jax.sieve import rounds, solver
from icroc_jax.sieve.fitting import default_stop
from icroc_jax.sieve.implicit import differentiable
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.sieve.programs import program

MOST_SLOPES = 2**24  # values × rows × sums over them, that are differentiated at once


class Estimate(NamedTuple):
    """The sample's fit, in double precision."""

    theta: np.ndarray
    log_likelihood: float
    optimality_gap: float
    steps: int
    converged: bool

    @property
    def shortfall(self) -> str:
        """What has not converged, for a warning. A small model that has not leaves the sieve without a gap."""
        return (
            "in a model beside the sieve"
            if self.optimality_gap == np.inf
            else f"optimality gap {self.optimality_gap:.1e}"
        )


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


def influence(
    statistic: Statistic, task: Task, theta: np.ndarray, values: Any, units: int, width: int, dtype: Any
) -> Any:
    """`w ∂statistic/∂w`, summed within each resampling unit and centred, on a last axis of units.

    The statistic is differentiated in `dtype`, and the fit in double precision. `values` are its own, and it takes
    about `width` sums over the rows.
    """
    slot, unit, weights = task.members()
    reader, fitter = for_reading(task, dtype), portable(task, np.float64)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(values)]
    sizes = [math.prod(shape) for shape in shapes]
    at_once = max(min(MOST_SLOPES // (task.weights.size * width), sum(sizes)), 1)
    with precision(dtype):
        found = _slopes(cast(statistic, dtype), reader, theta.astype(dtype), at_once=at_once)
        in_theta, direct = jax.device_get(found)
    with precision(np.float64):
        indirect = np.asarray(_through_fit(fitter, theta, in_theta.astype(float)))
    by_unit = np.stack(
        [
            np.bincount(unit, (np.ravel(a) + np.ravel(b))[slot] * weights, units)
            for a, b in zip(direct, indirect, strict=True)
        ]
    )
    by_unit -= by_unit.mean(axis=1, keepdims=True)
    parts = [
        part.reshape(*shape, units)
        for part, shape in zip(np.split(by_unit, np.cumsum(sizes)[:-1]), shapes, strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(values), parts)


@program
def _estimate(task: Task, start: Theta, stop: solver.Stop) -> tuple[Array, ...]:
    problem = task.problem(task.weights)
    state = rounds.solve(task.design, problem, start, stop, task.optimizer)
    theta = solver.solution(problem, state.theta)
    return (
        theta,
        total_log_likelihood(theta, task.design, task.weights),
        problem.weighing.certified(state.gap),
        state.steps,
    )


@program
def _read(statistic: Statistic, task: Task, theta: Theta) -> Any:
    return task.apply(statistic, theta, task.weights)


@program
def _slopes(statistic: Statistic, task: Task, theta: Theta, at_once: int) -> Any:
    """Each value's derivatives in the parameters, and in the weights with the parameters held."""
    values, pull_back = jax.vjp(lambda *fit: ravel_pytree(task.apply(statistic, *fit))[0], theta, task.weights)
    places = jnp.arange(-(-len(values) // at_once) * at_once)  # whole batches, or the last would be compiled apart
    found = lax.map(
        lambda place: pull_back(jax.nn.one_hot(place, len(values), dtype=values.dtype)), places, batch_size=at_once
    )
    return jax.tree.map(lambda slopes: slopes[: len(values)], found)


@program
def _through_fit(task: Task, theta: Theta, slopes: Array) -> Array:
    """Derivatives in the parameters, as derivatives in the weights that gave them."""

    _, pull_back = jax.vjp(lambda weights: differentiable(task.problem(weights), theta), task.weights)
    return jax.vmap(pull_back)(slopes)[0]
