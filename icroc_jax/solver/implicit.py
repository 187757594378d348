"""The optimum as a differentiable function of whatever the objective depends on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from icroc_jax.kernels.lapack import one_at_a_time
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.linear_terms import largest_entries
from icroc_jax.solver.objective import Objective
from icroc_jax.solver.quadratic_model import information
from icroc_jax.solver.regions import ScreenedOrthant
from icroc_jax.solver.steps import ZERO_THRESHOLD

Solution = tuple[Theta, Any]

_COLUMNS_AT_ONCE = 16  # of the Jacobian: each holds a value for every row of the design
_RIDGE = 1e-9  # of the Hessian's diagonal, for directions along which the optimum is not unique
_FLAT = {"float32": 1e-6, "float64": 1e-10}  # a singular value below this share of the largest is rounding


def optimum(objective: Objective, start: Theta, search: Callable[[Theta], tuple[Any, Any]]) -> tuple[Theta, Any]:
    """What `search(start)` gives: the solution, with its derivative, and floats that describe the search.

    The derivative comes from the fixed point `Θ = project(Θ + D · ascent(Θ))`, not from the steps.
    The projection's own derivative confines it to the support, or to the active constraints. The search gives Θ with
    its multipliers, if there are any, and they too are a fixed point.
    """
    first, scale = objective.weighing.multipliers, None
    if first is not None:  # they are then measured by the move in Θ that would cause them
        term = objective.tuned(jnp.full_like(start, 1 / start.size)).augmented
        objective = replace(objective, terms=(*objective.terms[:-1], term))
        scale = lax.stop_gradient(term.rho * largest_entries(term.matrix))

    def solve(_: Any, at: Solution) -> tuple[Solution, Any]:
        (theta, multipliers), rest = search(at[0])
        return (theta, jax.tree.map(jnp.divide, multipliers, scale)), rest

    found, rest = lax.custom_root(partial(_residual, objective, scale), (start, first), solve, _least_squares, True)
    return found[0], rest


def slopes_in_weights(
    objective_of: Callable[[Array], Objective], weights: Array, theta: Theta, multipliers: Array | None, slopes: Array
) -> Array:
    """Several statistics' derivatives in Θ at the optimum, as their derivatives in the weights that gave it."""
    objective = objective_of(weights)
    if isinstance(objective.region, ScreenedOrthant) and theta.dtype == np.float64:
        # A likelihood alone has a gradient of 1 on the coefficients in use, so one Cholesky solve is enough.
        gradient, pull_back = jax.vjp(lambda weights: objective_of(weights).gradient(theta), weights)
        hessian = information(objective, theta).reshape(theta.size, theta.size)
        moves = one_at_a_time(
            _on_the_support, hessian, theta.ravel(), gradient.ravel(), slopes.reshape(len(slopes), -1)
        )
        return jax.vmap(pull_back)(moves.reshape(slopes.shape))[0]

    def fitted(weights: Array) -> Theta:
        return optimum(objective_of(weights), theta, lambda known: ((known, multipliers), ()))[0]

    return jax.vmap(jax.vjp(fitted, weights)[1])(slopes)[0]


def _on_the_support(hessian: Array, theta: Array, gradient: Array, slopes: Array) -> Array:
    """`H⁻¹ slope`. The steps leave traces of coefficients that belong at 0: one is in use if Newton's would keep it."""
    diagonal = jnp.diagonal(hessian)
    in_use = (theta * diagonal + gradient - 1 > 0) & (theta > 0) & (diagonal > 0)
    scale = jnp.where(in_use, lax.rsqrt(jnp.where(in_use, diagonal, 1)), 0)
    scaled = scale[:, None] * hessian * scale[None] + jnp.diag(jnp.where(in_use, _RIDGE, 1))
    factor = lax.linalg.cholesky(scaled, symmetrize_input=False)
    return scale[None] * jax.scipy.linalg.cho_solve((factor, True), scale[:, None] * slopes.T).T


def _residual(objective: Objective, scale: Array | None, solution: Solution) -> Solution:
    theta, multipliers = solution[0], jax.tree.map(jnp.multiply, solution[1], scale)
    region, objective = objective.region, objective.at(multipliers)
    # A penalty such as Θ log Θ has no second derivative at 0.
    inside = theta + ZERO_THRESHOLD if len(objective.terms) > 1 else theta
    gradient = objective.gradient(inside)
    lengths = lax.stop_gradient(objective.step_lengths(*lax.stop_gradient((inside, gradient))))
    moved = theta - region.project(objective, theta + lengths * region.ascent(objective, theta, gradient), lengths)
    return moved, None if scale is None else (multipliers - objective.augmented.improved(objective, theta)) / scale


def _least_squares(linear: Callable[[Solution], Solution], target: Solution) -> Solution:
    """Solve `linear(x) = target`, leaving out the directions along which the optimum is not unique."""
    flat, unravel = ravel_pytree(target)
    basis = varying_like(jnp.eye(len(flat), dtype=flat.dtype), flat)
    matrix = lax.map(lambda unit: ravel_pytree(linear(unravel(unit)))[0], basis, batch_size=_COLUMNS_AT_ONCE).T
    with jax.default_matmul_precision("highest"):
        return unravel(jnp.linalg.pinv(matrix, rtol=_FLAT[flat.dtype.name]) @ flat)
