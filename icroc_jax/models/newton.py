"""Newton's method for the small concave models beside the sieve."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.kernels.lapack import one_at_a_time
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.sharding import varying_like

MOST_STEPS = 200  # halvings included; separated data take some 50
_ROUNDINGS = 100  # a value that is lower by fewer than this many has not fallen
_LAST_STEP = {"float32": 1e-3, "float64": 1e-7}  # relative. Convergence is quadratic, so it leaves its own square
_UNSEEN_GAIN = 0.01  # of a rounding of the value: a step that promises less is itself rounding
_WRITTEN_OUT = 6  # unknowns, past which a loop compiles sooner
ELIMINATED = 32  # unknowns, past which LAPACK is faster even if it takes one matrix at a time
_LONGEST = 5  # of a step, relative: where the function is nearly flat, Newton's would be millions


class Quadratic(NamedTuple):
    """A concave function near a point."""

    value: Float[Array, ""]
    gradient: Float[Array, " k"]
    information: Float[Array, "k k"]  # minus the Hessian


class Maximum(NamedTuple):
    point: Float[Array, " k"]
    value: Float[Array, ""]
    converged: Bool[Array, ""]


class _Search(NamedTuple):
    point: Float[Array, " k"]
    value: Float[Array, ""]
    step: Float[Array, " k"]  # to be tried next
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class Kinks(NamedTuple):
    """At 0: a lasso, or a wall below which a coefficient may not go."""

    strength: Float[Array, " k"]
    is_wall: Bool[AnyArray, " k"]


def at_kinks(found: Quadratic, point: Array, kinks: Kinks) -> tuple[Quadratic, Array]:
    """The function less the lasso, in the orthant into which it rises; and which coefficients are free to move."""
    side = jnp.where(point == 0, jnp.sign(found.gradient), jnp.sign(point))
    gradient = found.gradient - kinks.strength * side
    is_held = (point == 0) & jnp.where(kinks.is_wall, gradient <= 0, (kinks.strength > 0) & (gradient * side <= 0))
    information = jnp.where(is_held[:, None] | is_held[None], jnp.eye(len(point)), found.information)
    value = found.value - jnp.sum(kinks.strength * jnp.abs(point))
    return Quadratic(value, jnp.where(is_held, 0, gradient), information), ~is_held


def climb(expand: Callable[[Array], Quadratic], start: Array, kinks: Kinks | None = None) -> Maximum:
    """Newton's steps until one is negligible. One that loses ground is halved, and one stops at a kink."""
    eps = jnp.finfo(start.dtype).eps

    def moved(point: Array, step: Array) -> Array:
        if kinks is None:
            return point + step
        return jnp.where((kinks.is_wall | (kinks.strength > 0)) & (point * (point + step) < 0), 0, point + step)

    def advance(old: _Search) -> _Search:
        trial = moved(old.point, old.step)
        found = expand(trial) if kinks is None else at_kinks(expand(trial), trial, kinks)[0]
        step = solve(found.information, found.gradient)
        gained = (found.value >= old.value - _ROUNDINGS * eps * jnp.abs(found.value)) & jnp.all(jnp.isfinite(step))
        length = jnp.max(jnp.abs(step)) / (1 + jnp.max(jnp.abs(trial)))
        promised = jnp.abs(jnp.sum(step * found.gradient))
        negligible = (length <= _LAST_STEP[start.dtype.name]) | (promised <= _UNSEEN_GAIN * eps * jnp.abs(found.value))
        if kinks is not None:  # a coefficient leaves its kink only on the side on which the function rises
            leaves = (kinks.is_wall | (kinks.strength > 0)) & (trial == 0)
            step = jnp.where(leaves & (step * found.gradient <= 0), 0, step)
        return _Search(
            point=jnp.where(gained, trial, old.point),
            value=jnp.where(gained, found.value, old.value),
            step=jnp.where(gained, step / jnp.maximum(length / _LONGEST, 1), old.step / 2),
            converged=gained & negligible,
            steps=old.steps + 1,
        )

    first = _Search(start, jnp.array(-jnp.inf, start.dtype), jnp.zeros_like(start), jnp.array(False), jnp.int32(0))
    end = lax.while_loop(lambda now: ~now.converged & (now.steps < MOST_STEPS), advance, varying_like(first, start[0]))
    return Maximum(moved(end.point, jnp.where(end.converged, end.step, 0)), end.value, end.converged)


def maximise(expand: Callable[[Array], Quadratic], start: Array) -> Maximum:
    """`climb`, with implicit derivatives."""

    def search(_: Any, start: Array) -> tuple[Array, tuple[Array, Array]]:
        point, value, converged = climb(expand, start)
        return point, (value, converged.astype(start.dtype))

    def linear_solve(linear: Callable[[Array], Array], target: Array) -> Array:
        units = varying_like(jnp.eye(len(target), dtype=target.dtype), start[0])
        inverse = jax.vmap(solve, (None, 0))(jax.vmap(linear)(units), units)
        return dot(target, inverse)  # a product, which reverse mode can transpose

    if not jax.sharding.get_abstract_mesh().empty:
        start = varying_like(start, expand(start).value)
    point, (value, converged) = lax.custom_root(
        lambda at: -expand(at).gradient, start, search, linear_solve, has_aux=True
    )
    return Maximum(point, value, converged > 0)


def with_ridge(found: Quadratic, offset: Array, precision: Array) -> Quadratic:
    """The function less `Σ precision · offset² / 2`."""
    pull = precision * offset
    return Quadratic(
        found.value - jnp.sum(pull * offset) / 2, found.gradient - pull, found.information + jnp.diag(precision)
    )


def solve(matrix: Float[Array, "k k"], target: Float[Array, "k ..."]) -> Float[Array, "k ..."]:
    """For a positive definite matrix. If it is small, by elimination: LAPACK can hang, as `kernels.lapack` tells."""
    size = len(target)
    if size > ELIMINATED:
        return one_at_a_time(partial(jax.scipy.linalg.solve, assume_a="pos"), matrix, target)

    def eliminated(pivot: Array | int, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return jnp.where((jnp.arange(size) == pivot)[:, None], row[None], table - table[:, pivot, None] * row[None])

    table = jnp.concatenate([matrix, target.reshape(size, -1)], axis=1)
    if size > _WRITTEN_OUT:
        table = lax.fori_loop(0, size, eliminated, table)
    else:
        for pivot in range(size):
            table = eliminated(pivot, table)
    return table[:, size:].reshape(target.shape)
