"""The optimum as a differentiable function of whatever the problem depends on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from icroc_jax.sieve import rounds, solver
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem, Scalar
from icroc_jax.sieve.sharding import varying_like

_COLUMNS_AT_ONCE = 16  # of the Jacobian: each holds a value for every row of the design
_FLAT = {"float32": 1e-6, "float64": 1e-10}  # a singular value below this share of the largest is rounding


def optimum(
    design: Design, problem: Problem, start: Theta, stop: solver.Stop, optimizer: Any = None
) -> tuple[Theta, Scalar, Array]:
    """The solution, its optimality gap and the steps taken.

    The derivative comes from the fixed point `Θ = project(Θ + D · ascent(Θ))`, not from the steps.
    The projection's own derivative confines it to the support, or to the active constraints.
    """

    def run(_: Any, start: Theta) -> tuple[Theta, tuple[Scalar, Scalar]]:
        state = rounds.solve(design, problem, start, stop, optimizer)
        return solver.solution(problem, state.theta), (state.gap, state.steps.astype(start.dtype))

    start = problem.varying(start, start, stop)
    theta, (gap, steps) = lax.custom_root(partial(_residual, problem), start, run, _least_squares, has_aux=True)
    return theta, gap, steps.astype(jnp.int32)


def differentiable(problem: Problem, solution: Theta) -> Theta:
    """A solution that is known already, with the derivative that `optimum` would give it."""
    return lax.custom_root(partial(_residual, problem), solution, lambda _, known: known, _least_squares)


def _residual(problem: Problem, theta: Theta) -> Theta:
    # Second derivatives of a penalty such as Θ log Θ are not finite at exactly 0.
    inside = theta if problem.plain else theta + solver.DUST
    gradient = problem.gradient(inside)
    metric = lax.stop_gradient(problem.metric(*lax.stop_gradient((inside, gradient))))
    return theta - problem.project(theta + metric * problem.ascent(gradient, theta), metric)


def _least_squares(linear: Callable[[Theta], Theta], target: Theta) -> Theta:
    """Solve `linear(x) = target`, leaving out the directions along which the optimum is not unique."""
    basis = jnp.eye(target.size, dtype=target.dtype).reshape(-1, *target.shape)
    matrix = lax.map(linear, varying_like(basis, target), batch_size=_COLUMNS_AT_ONCE).reshape(target.size, -1).T
    cutoff = _FLAT[target.dtype.name]
    with jax.default_matmul_precision("highest"):
        return (jnp.linalg.pinv(matrix, rtol=cutoff) @ target.ravel()).reshape(target.shape)
