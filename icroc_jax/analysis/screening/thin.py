"""The thin flag of `identifiability.Support`, for one horizon and under `vmap`. A test holds the two together."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from icroc_jax.analysis import identifiability as rules
from icroc_jax.data.covariates import NEAR
from icroc_jax.data.levels import SMALLEST_GROUP
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.knots import MOST_DEFAULT_KNOTS
from icroc_jax.sieve.params import Theta, blocks_of
from icroc_jax.sieve.splines import integrals


def is_thin(theta: Theta, design: Design, weights: Array, time: Array) -> Bool[Array, ""]:
    left, right, real, weights = design.left.ravel(), design.right.ravel(), design.count.ravel() > 0, weights.ravel()
    size, counted = jnp.sum(real), jnp.cumulative_sum(real, dtype=jnp.int32, include_initial=True)
    visits = jnp.stack([left, jnp.where(right > left, right, 0)])
    visited = real[None] & (visits > 0) & jnp.isfinite(visits)
    undetermined = real & (left < time) & (time < right)
    density = jnp.einsum("srw,sw->sr", design.marker_factor, design.window @ theta.sum(axis=1)).ravel()

    def unplaced_mass(group: Array) -> Array:
        before = jnp.maximum(-_kth_least(jnp.where(visited & group[None] & (visits <= time), -visits, jnp.inf)), 0)
        after = _kth_least(jnp.where(visited & group[None] & (visits >= time), visits, jnp.inf))
        share = jnp.where(group, weights, 0) / jnp.sum(weights * group)
        drawn = jnp.where(share > 0, share / density, 0).reshape(design.row.shape)
        basis = jnp.einsum("sw,swk->k", jnp.sum(drawn[..., None] * design.marker_factor, axis=1), design.window)
        times = jnp.stack([before, time, after])
        by_then = integrals(times, design.time_knots, design.order, jnp) @ (
            basis @ blocks_of(theta, design).sum(axis=1)
        )
        mass = rules.mass_to_nearer_side(tuple(times), tuple(jnp.where(jnp.isinf(times), 1, by_then)), jnp)
        still_open = jnp.sum(share * (undetermined & (jnp.isinf(after) | jnp.isfinite(right))))
        return jnp.where(jnp.any(group), jnp.minimum(mass, still_open), 0)

    third = _thirds(counted[design.tie_stop] / size)
    mass = jnp.max(jax.vmap(lambda number: unplaced_mass(real & (third == number)))(jnp.arange(3)))
    near = jnp.sum(visited & (visits >= time * (1 - NEAR)) & (visits <= time * (1 + NEAR)))
    far = (near < rules.FEWEST_VISITS) & (jnp.sum(undetermined) / size > rules.MOST_UNDETERMINED)
    most_mass = jnp.maximum(rules.MASS_BY_ROOT_N / jnp.sqrt(size), rules.LEAST_MASS)
    return (mass > most_mass) | far | is_stranded(design, weights, design.left, time, time)


def is_stranded(design: Design, weights: Array, left: Array, time: Array, own: Array) -> Bool[Array, ""]:
    """`left` and `time` are in the study's time, and `own` is that horizon in the design's: one, or one a slot."""
    real, censored = design.count.ravel() > 0, jnp.isinf(design.right).ravel()
    size, counted = jnp.sum(real), jnp.cumulative_sum(real, dtype=jnp.int32, include_initial=True)

    # Each slot's nearest neighbours by marker, with all who are tied with them.
    knots = jnp.minimum(jnp.round(jnp.cbrt(size)), MOST_DEFAULT_KNOTS).astype(int)
    neighbours = jnp.maximum(size // (knots + 1), rules.ENOUGH_VISITS)
    first = jnp.clip((counted[design.tie_start] + counted[design.tie_stop] - neighbours) // 2, 0, size - neighbours)
    slots = jnp.arange(len(real))
    slot_of = jnp.zeros_like(slots).at[jnp.where(real, counted[:-1], len(real))].set(slots, mode="drop")
    start, stop = design.tie_start[slot_of[first]], design.tie_stop[slot_of[first + neighbours - 1]]
    last = jnp.where(real, jnp.where(censored, design.left.ravel(), design.right.ravel()), -1)
    if jnp.ndim(own) == 0:
        followed = jnp.cumulative_sum(last >= own, dtype=jnp.int32, include_initial=True)
        alike = followed[stop] - followed[start]
    else:

        def count(slot: Any) -> Array:
            return jnp.sum((slots >= slot[0]) & (slots < slot[1]) & (last >= slot[2]), dtype=jnp.int32)

        alike = jax.lax.map(count, (start, stop, own.ravel()), batch_size=design.row.shape[0])
    lost = (censored & (alike < rules.ENOUGH_VISITS)) * weights.ravel() * jnp.maximum(1 - left.ravel() / time, 0)
    return jnp.sum(lost) / jnp.sum(weights) > rules.most_stranded(size, jnp)


def _kth_least(values: Array) -> Array:
    """The `ENOUGH_VISITS`-th, with repeats counted."""
    least = jnp.min(values)
    for _ in range(rules.ENOUGH_VISITS - 1):
        enough = jnp.sum(values <= least) >= rules.ENOUGH_VISITS
        least = jnp.where(enough, least, jnp.min(jnp.where(values > least, values, jnp.inf)))
    return least


def _thirds(below: Array) -> Array:
    """Each slot's group, from the share of subjects at or below its marker."""
    group, start = jnp.zeros(below.shape, int), jnp.zeros(())
    for target in (1 / 3, 2 / 3):
        allowed = (below - start >= SMALLEST_GROUP) & (1 - below >= SMALLEST_GROUP)
        cut = below[jnp.argmin(jnp.where(allowed, jnp.abs(below - target), jnp.inf))]
        group, start = group + (jnp.any(allowed) & (below > cut)), jnp.where(jnp.any(allowed), cut, start)
    return group
