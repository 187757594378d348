"""Newton's method for the small concave models beside the sieve. It takes a fixed number of steps, and so can be
differentiated and batched like any arithmetic."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from icroc_jax.sieve.sharding import varying_like

_ROUNDINGS = 100  # a value that is lower by fewer than this many has not fallen


class Quadratic(NamedTuple):
    """A concave function near a point."""

    value: Float[Array, ""]
    gradient: Float[Array, " k"]
    information: Float[Array, "k k"]  # minus the Hessian


def maximise(expand: Callable[[Array], Quadratic], start: Array, steps: int) -> tuple[Array, Array]:
    """The maximum's place, and the value one step before it. A step that loses ground is halved."""

    def advance(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        point, best, step = state
        found = expand(point + step)
        slack = _ROUNDINGS * jnp.finfo(best.dtype).eps * jnp.abs(found.value)
        gained = found.value >= best - slack
        following = jnp.where(gained, solve(found.information, found.gradient), step / 2)
        return (jnp.where(gained, point + step, point), jnp.where(gained, found.value, best), following), None

    first = varying_like((start, jnp.array(-jnp.inf, start.dtype), jnp.zeros_like(start)), expand(start).value)
    (point, best, step), _ = lax.scan(advance, first, length=steps)
    return point + step, best


def with_ridge(found: Quadratic, offset: Array, precision: Array) -> Quadratic:
    """The function less `Σ precision · offset² / 2`."""
    pull = precision * offset
    return Quadratic(
        found.value - jnp.sum(pull * offset) / 2, found.gradient - pull, found.information + jnp.diag(precision)
    )


def solve(matrix: Float[Array, "k k"], target: Float[Array, " k"]) -> Float[Array, " k"]:
    """Elimination for a small positive definite matrix. Under `vmap` it stays a few array operations."""
    table = jnp.concatenate([matrix, target[:, None]], axis=1)
    for pivot in range(len(target)):
        row = table[pivot] / table[pivot, pivot]
        table = jnp.where(
            (jnp.arange(len(target)) == pivot)[:, None], row[None], table - table[:, pivot, None] * row[None]
        )
    return table[:, -1]


def dot(left: Array, right: Array) -> Array:
    """A product in full precision, which is not a GPU's default."""
    return jnp.matmul(left, right, precision="highest")


def outer_rows(left: Float[Array, "rows k"], right: Float[Array, "rows k"]) -> Float[Array, "rows kk"]:
    """Each row's outer product, flat, so that a weighted sum of them is one matrix product."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
