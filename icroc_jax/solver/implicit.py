"""The optimum as a differentiable function of whatever the objective depends on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import Objective
from icroc_jax.solver.steps import DUST

_COLUMNS_AT_ONCE = 16  # of the Jacobian: each holds a value for every row of the design
_FLAT = {"float32": 1e-6, "float64": 1e-10}  # a singular value below this share of the largest is rounding


def optimum(objective: Objective, start: Theta, search: Callable[[Theta], tuple[Theta, Any]]) -> tuple[Theta, Any]:
    """What `search(start)` gives: the solution, with its derivative, and floats that describe the search.

    The derivative comes from the fixed point `Θ = project(Θ + D · ascent(Θ))`, not from the steps.
    The projection's own derivative confines it to the support, or to the active constraints.
    """
    return lax.custom_root(partial(_residual, objective), start, lambda _, at: search(at), _least_squares, has_aux=True)


def _residual(objective: Objective, theta: Theta) -> Theta:
    region = objective.region
    inside = theta + DUST * (len(objective.terms) > 1)  # a penalty such as Θ log Θ has no second derivative at 0
    gradient = objective.gradient(inside)
    lengths = lax.stop_gradient(objective.step_lengths(*lax.stop_gradient((inside, gradient))))
    return theta - region.project(objective, theta + lengths * region.ascent(objective, theta, gradient), lengths)


def _least_squares(linear: Callable[[Theta], Theta], target: Theta) -> Theta:
    """Solve `linear(x) = target`, leaving out the directions along which the optimum is not unique."""
    basis = jnp.eye(target.size, dtype=target.dtype).reshape(-1, *target.shape)
    matrix = lax.map(linear, varying_like(basis, target), batch_size=_COLUMNS_AT_ONCE).reshape(target.size, -1).T
    cutoff = _FLAT[target.dtype.name]
    with jax.default_matmul_precision("highest"):
        return (jnp.linalg.pinv(matrix, rtol=cutoff) @ target.ravel()).reshape(target.shape)
