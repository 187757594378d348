"""The nearest feasible point in a diagonal metric, without a guide's rows and with them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from icroc_jax.sieve.sharding import varying_like

_MOST_NEWTON_STEPS = 50


def scaled_simplex(point: Array, metric: Array) -> Array:
    """The projection onto `{Θ ≥ 0, ΣΘ ≤ 1}` in a diagonal metric: `max(point - ν · metric, 0)`.

    ν comes from Michelot's iteration, which drops coefficients until the support settles.
    """

    def level(point: Array, metric: Array, support: Array) -> Array:
        excess = jnp.sum(jnp.where(support, point, 0)) - 1
        return jnp.maximum(excess, 0) / jnp.where(excess > 0, jnp.sum(jnp.where(support, metric, 0)), 1)

    fixed, lengths = lax.stop_gradient((point, metric))

    def drop(state: tuple[Array, Array]) -> tuple[Array, Array]:
        support = state[0] & (fixed > level(fixed, lengths, state[0]) * lengths)
        return support, jnp.any(support != state[0])

    first = varying_like((fixed > 0, jnp.array(True)), fixed * lengths)
    support, _ = lax.while_loop(lambda state: state[1], drop, first)
    return jnp.where(support | jnp.isnan(point), point - level(point, metric, support) * metric, 0)


def proximal(point: Array, metric: Array, prior: Array) -> Array:
    """The Θ ≥ 0 that maximises `Σ prior log Θ - Σ (Θ - point)² / (2 metric)`: the positive root of a quadratic."""
    product = metric * prior
    larger = (jnp.abs(point) + _root(point, product)) / 2
    # The roots multiply to -product. Dividing avoids the cancellation in the smaller.
    return jnp.where(point > 0, larger, product / larger)


def proximal_on_simplex(point: Array, metric: Array, prior: Array) -> Array:
    """The same with ΣΘ ≤ 1: `proximal(point - ν · metric)`. The sum is convex in ν, so Newton's steps rise to it."""

    def newton(level: Array, point: Array, metric: Array, prior: Array) -> Array:
        shifted = point - level * metric
        theta = proximal(shifted, metric, prior)
        slope = jnp.sum(metric * theta / _root(shifted, metric * prior))
        return jnp.maximum(level + (jnp.sum(theta) - 1) / slope, 0)

    fixed = lax.stop_gradient((point, metric, prior))

    def rising(state: tuple[Array, Array, Array]) -> Array:
        level, last, steps = state
        return (level > last) & (steps < _MOST_NEWTON_STEPS)

    zero = jnp.zeros((), point.dtype)
    first = varying_like((zero, zero - 1, jnp.int32(0)), newton(zero, *fixed))
    level, _, _ = lax.while_loop(rising, lambda state: (newton(state[0], *fixed), state[0], state[2] + 1), first)
    return proximal(point - newton(level, point, metric, prior) * metric, metric, prior)  # this step has the derivative


def _root(point: Array, product: Array) -> Array:
    return jnp.sqrt(point**2 + 4 * product + jnp.finfo(point.dtype).tiny)
