"""The times between which the visits leave an undetermined subject's status open.

The fit's shape between two visits that all share, or past the last, is arbitrary. But a status at t lies between those
at the visits on either side, which the data do settle. So a thin horizon is read twice more: with the undetermined as
of the visits before it, and as of those after it. Where subjects of some kind are not followed so long, there is no
visit after it, and the later reading takes all of them who were still free of an event to have had it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design

ENOUGH_VISITS = 3  # one or two may be strays from a schedule


class Bracket(NamedTuple):
    """For each slot. Without covariates, the slots of a knot span share theirs."""

    before: Float[Array, "horizons tiles rows"]
    after: Float[Array, "horizons tiles rows"]  # infinite where there is no such visit


def bracket(design: Design, times: Float[Array, " horizons"], unseen: Int[Array, "tiles rows"] | None) -> Bracket:
    """The nearest visits in each subject's third of the marker, or the last in its knot span if those end sooner.

    `unseen` numbers from 1 the groups of covariates that lack visits of their own, and is 0 for other subjects.
    """
    span = jnp.broadcast_to(jnp.argmax(design.window[:, 0], axis=1)[:, None], design.row.shape)
    sizes = jax.ops.segment_sum(design.count.ravel(), span.ravel(), design.marker_bases)
    third = (3 * (jnp.cumsum(sizes) - sizes / 2) // jnp.sum(sizes)).astype(int)[span]
    visits, clock = jnp.stack(design.model.visits(design, jnp)), design.model.clock(design, jnp)

    def nearest(visits: Array, group: Array, groups: int, time: Array | float) -> Bracket:
        seen = (visits > 0) & jnp.isfinite(visits) & (design.count > 0)[None]
        before = -_kth_least(jnp.where(seen & (visits <= time), -visits, jnp.inf), design.count, group, groups)
        after = _kth_least(jnp.where(seen & (visits >= time), visits, jnp.inf), design.count, group, groups)
        return Bracket(jnp.maximum(before, 0), after)

    def at(time: Array) -> Bracket:
        found = nearest(visits, third, 3, time)
        in_span = nearest(visits, span, design.marker_bases, time)
        found = _widened(found, in_span, jnp.isinf(in_span.after))
        if clock is not None:
            own = nearest(clock.at(visits, jnp), span, design.marker_bases, jnp.inf)
            until = clock.inverse(own.before, jnp)
            found = _widened(found, Bracket(until, own.after), until < time)
        if unseen is not None:
            found = _widened(found, nearest(visits, unseen, unseen.size + 1, time), unseen > 0)
        return found

    return jax.lax.map(at, times)


def bracketed(design: Design, horizons: Horizons, found: Bracket, xp: Any) -> tuple[Horizons, Horizons]:
    """The horizons with the undetermined as of the visits before them, and as of those after."""
    endless = xp.isinf(found.after)
    earlier = design.model.as_of(design, horizons, found.before, xp)
    later = design.model.as_of(design, horizons, xp.where(endless, found.before, found.after), xp)
    return earlier, later._replace(overdue=endless & horizons.pending & (design.cause <= 1)[None])


def _widened(found: Bracket, other: Bracket, where: Bool[Array, "tiles rows"]) -> Bracket:
    before, after = jnp.minimum(found.before, other.before), jnp.maximum(found.after, other.after)
    return Bracket(jnp.where(where, before, found.before), jnp.where(where, after, found.after))


def _kth_least(
    values: Float[Array, "2 tiles rows"], count: Array, group: Array, groups: int
) -> Float[Array, "tiles rows"]:
    """The `ENOUGH_VISITS`-th in each slot's group, with repeats counted."""

    def least_above(floor: Array | float) -> Array:
        above = jnp.where(values > floor, values, jnp.inf).min(axis=0)
        return jax.ops.segment_min(above.ravel(), group.ravel(), groups)[group]

    least = least_above(-jnp.inf)
    for _ in range(ENOUGH_VISITS - 1):
        reached = count * jnp.sum(values <= least[None], axis=0)
        enough = jax.ops.segment_sum(reached.ravel(), group.ravel(), groups)[group] >= ENOUGH_VISITS
        least = jnp.where(enough, least, least_above(least[None]))
    return least
