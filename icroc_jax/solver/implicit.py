"""The optimum as a differentiable function of whatever the objective depends on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int

from icroc_jax.kernels.derivatives import closure, columns_of, nan_unless, of_moving
from icroc_jax.kernels.lapack import one_at_a_time
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.linear_terms import largest_entries
from icroc_jax.solver.objective import ACTIVE, Objective, Scalar
from icroc_jax.solver.quadratic_model import information
from icroc_jax.solver.regions import ScreenedOrthant
from icroc_jax.solver.steps import ZERO_THRESHOLD

Solution = tuple[Theta, Any]

_RIDGE = 1e-9  # of the Hessian's diagonal, for directions along which the optimum is not unique
_FLAT = {"float32": 1e-6, "float64": 1e-10}  # a singular value below this share of the largest is rounding
_NEWTON_STEPS = 4
_NOTHING = {"float32": 2e-7, "float64": 1e-10}  # of the fixed point's residual
_MARGIN = {"float32": 2e-7, "float64": 1e-9}
_CLEAR_OF_KINKS = 0.02  # a step length. Any gives the same fixed point, and a user's projection is differenced there


def optimum(objective: Objective, start: Theta, search: Callable[[Theta, Array], tuple[Any, Any]]) -> tuple[Theta, Any]:
    """What `search(start, exactly)` gives: the solution, with its derivative, and floats that describe the search.

    The derivative comes from the fixed point `Θ = project(Θ + D · ascent(Θ))`, not from the steps.
    The projection's own derivative confines it to the support, or to the active constraints. The search gives Θ with
    its multipliers, if there are any, and they too are a fixed point.

    A point that is near enough for its value may lie on the wrong side of a kink. So for a derivative the search is
    asked to go on as `exactly` as it can, and where even that leaves the side in doubt, the derivative is NaN.
    """
    first, scale = objective.weighing.multipliers, None
    if first is not None:  # they are then measured by the move in Θ that would cause them
        term = objective.tuned(jnp.full_like(start, 1 / start.size)).augmented
        objective = replace(objective, terms=(*objective.terms[:-1], term))
        scale = lax.stop_gradient(term.rho * largest_entries(term.matrix))

    def solve(exactly: Array) -> tuple[Solution, Any]:
        (theta, multipliers), rest = search(start, exactly)
        return varying_like((theta, jax.tree.map(jnp.divide, multipliers, scale)), start), rest

    residual = closure(
        partial(_residual, objective, scale), varying_like((start, first), start), np.zeros((), start.dtype)
    )
    (theta, _), rest = _root(closure(solve, np.False_), residual, np.False_)
    return theta, rest


@jax.custom_jvp
def _root(solve: Partial, residual: Partial, exactly: Array) -> tuple[Solution, Any]:
    return solve(exactly)


@partial(_root.defjvp, symbolic_zeros=True)
def _root_tangent(given: tuple[Any, ...], changes: tuple[Any, ...]) -> tuple[Any, Any]:
    solve, residual, _ = given
    found, rest = _root(solve, residual, np.True_)
    point, as_solution = ravel_pytree(found)

    def flat(residual: Partial, point: Array, margin: float = _MARGIN[point.dtype.name]) -> Array:
        return ravel_pytree(residual(as_solution(point), np.array(margin, point.dtype)))[0]

    polished = _polished(partial(flat, lax.stop_gradient(residual)), lax.stop_gradient(point))
    point += lax.stop_gradient(polished.point - point)
    function, moving, moves = of_moving(partial(flat, point=point), (residual,), changes[1])
    push, inverse = jax.jvp(function, (moving,), (moves,))[1], jnp.where(polished.sound, polished.inverse, 0)
    change = lax.custom_linear_solve(
        jax.linearize(partial(flat, residual), point)[1],
        -nan_unless(polished.sound, push),  # for forward mode, as the one below is for reverse
        solve=lambda _, target: dot(inverse, target),
        transpose_solve=lambda _, target: dot(target, inverse),
    )
    return (found, rest), (as_solution(nan_unless(polished.sound, change)), jax.tree.map(jnp.zeros_like, rest))


class _Newton(NamedTuple):
    point: Float[Array, " size"]
    inverse: Float[Array, "size size"]  # of the Jacobian, without the directions along which the root is not unique
    root: Float[Array, " size"]  # by one step from the point
    sound: Bool[Array, ""]  # whether that leaves nothing, as it does if the right entries are at their kinks
    steps: Int[Array, ""]


def _polished(residual: Callable[..., Array], near: Array) -> _Newton:
    def step(last: _Newton) -> _Newton:
        jacobian = columns_of(jax.linearize(residual, last.root)[1], near).T
        with jax.default_matmul_precision("highest"):
            inverse = jnp.linalg.pinv(jacobian, rtol=_FLAT[near.dtype.name])
        root = last.root - dot(inverse, residual(last.root, 0))
        sound = jnp.max(jnp.abs(residual(root, 0))) <= _NOTHING[near.dtype.name]
        return _Newton(last.root, inverse, root, sound, last.steps + 1)

    first = _Newton(near, jnp.zeros((len(near), len(near)), near.dtype), near, jnp.array(False), jnp.int32(0))
    return lax.while_loop(lambda last: ~last.sound & (last.steps < _NEWTON_STEPS), step, varying_like(first, near))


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
        return optimum(objective_of(weights), theta, lambda known, _: ((known, multipliers), ()))[0]

    return jax.vmap(jax.vjp(fitted, weights)[1])(slopes)[0]


def _on_the_support(hessian: Array, theta: Array, gradient: Array, slopes: Array) -> Array:
    """`H⁻¹ slope`. The steps leave traces of coefficients that belong at 0: one is in use if Newton's would keep it."""
    diagonal = jnp.diagonal(hessian)
    in_use = (theta * diagonal + gradient - 1 > 0) & (theta > 0) & (diagonal > 0)
    scale = jnp.where(in_use, lax.rsqrt(jnp.where(in_use, diagonal, 1)), 0)
    scaled = scale[:, None] * hessian * scale[None] + jnp.diag(jnp.where(in_use, _RIDGE, 1))
    factor = lax.linalg.cholesky(scaled, symmetrize_input=False)
    return scale[None] * jax.scipy.linalg.cho_solve((factor, True), scale[:, None] * slopes.T).T


def _residual(objective: Objective, scale: Array | None, solution: Solution, margin: Scalar) -> Solution:
    """Whatever is within the `margin` of a kink is taken to lie at it.

    Multipliers need not be unique. So a row that stays at its kink may have one that is on the point of letting it go.
    """
    theta, multipliers = solution[0], jax.tree.map(jnp.multiply, solution[1], scale)
    held = None if scale is None else objective.augmented.holding(theta, multipliers, margin * scale)
    region, objective = objective.region, objective.at(held)
    # A penalty such as Θ log Θ has no second derivative at 0.
    inside = theta + ZERO_THRESHOLD if len(objective.terms) > 1 else theta
    gradient = objective.gradient(inside)
    lengths = lax.stop_gradient(objective.step_lengths(*lax.stop_gradient((inside, gradient))))
    if region.euclidean:
        lengths = jnp.maximum(lengths, _CLEAR_OF_KINKS)
    point = theta + lengths * region.ascent(objective, theta, gradient)
    if scale is None:
        return theta - region.project(objective, point, lengths), None
    moved = theta - region.project(objective, point - 2 * margin * (point < ACTIVE), lengths)
    return moved, (multipliers - objective.augmented.improved(objective, theta)) / scale
