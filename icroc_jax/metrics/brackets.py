"""The times between which the visits leave an undetermined subject's status open.

The fit's shape between two visits that all share, or past the last, is arbitrary. But a status at t lies between those
at the visits on either side, which the data do settle. So a thin horizon is read twice more: with the undetermined as
of the visits before it, and as of those after it. Where subjects of some kind are not followed so long, there is no
visit after it, and the later reading takes all of them who were still free of an event to have had it.
"""

from typing import NamedTuple

from jaxtyping import Array, Float, Int

from icroc_jax.kernels.arrays import AnyArray, Numbers, each, namespace, segment_min, segment_sum
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design

ENOUGH_VISITS = 3  # one or two may be strays from a schedule


class Bracket(NamedTuple):
    before: AnyArray
    after: AnyArray  # infinite where there is no such visit


class Visits(NamedTuple):
    """Each slot's two."""

    time: Float[AnyArray, "2 slots"]
    subjects: Int[AnyArray, "2 slots"]  # who had it; 0 for a bound that is no visit


def visits_of(design: Design, count: Numbers) -> Visits:
    xp = namespace(design.left, count)
    time = xp.stack(design.model.visits(design)).reshape(2, -1)
    return Visits(time, xp.where((time > 0) & xp.isfinite(time), count[None], 0))


def nearest(visits: Visits, group: Numbers, groups: int, time: Numbers | float) -> Bracket:
    """For each group of slots, its `ENOUGH_VISITS`-th visit on either side of a time."""
    xp = namespace(visits.time, group, time)
    seen, count, group = visits.time.ravel(), visits.subjects.ravel(), xp.tile(group, 2)

    def kth_least(values: Numbers) -> AnyArray:
        """With repeats counted."""
        least = segment_min(values, group, groups)
        for _ in range(ENOUGH_VISITS - 1):
            reached = values <= least[group]
            enough = segment_sum(xp.where(reached, count, 0), group, groups) >= ENOUGH_VISITS
            least = xp.where(enough, least, segment_min(xp.where(reached, xp.inf, values), group, groups))
        return least

    before = -kth_least(xp.where((count > 0) & (seen <= time), -seen, xp.inf))
    return Bracket(xp.maximum(before, 0), kth_least(xp.where((count > 0) & (seen >= time), seen, xp.inf)))


def bracket(design: Design, times: Float[Array, " horizons"], unseen: Numbers | None) -> Bracket:
    """For each slot: the nearest visits in its third of the marker, or the last in its knot span if those end sooner.

    Without covariates, the slots of a knot span share theirs. `unseen` numbers from 1 the groups of covariates that
    lack visits of their own, and is 0 for other slots.
    """
    xp, span, count, spans = (
        namespace(design.left, times),
        design.span.ravel(),
        design.count.ravel(),
        design.marker_bases,
    )
    sizes = segment_sum(count, span, spans)
    third = xp.minimum(3 * (xp.cumsum(sizes) - sizes / 2) // xp.sum(sizes), 2).astype(int)[span]
    visits, clock = visits_of(design, count), design.model.clock(design)

    def of_slots(visits: Visits, group: Numbers, groups: int, time: Numbers | float) -> Bracket:
        return Bracket(*(end[group].reshape(design.row.shape) for end in nearest(visits, group, groups, time)))

    def at(time: Numbers) -> Bracket:
        found, in_span = of_slots(visits, third, 3, time), of_slots(visits, span, spans, time)
        found = _widened(found, in_span, xp.isinf(in_span.after))
        if clock is not None:
            own = of_slots(visits._replace(time=clock.of(slice(None)).at(visits.time)), span, spans, xp.inf)
            until = clock.inverse(own.before)
            found = _widened(found, Bracket(until, own.after), until < time)
        if unseen is not None:
            found = _widened(found, of_slots(visits, unseen.ravel(), unseen.size + 1, time), unseen > 0)
        return found

    return each(at, xp.asarray(times))


def bracketed(design: Design, horizons: Horizons, found: Bracket) -> tuple[Horizons, Horizons]:
    """The horizons with the undetermined as of the visits before them, and as of those after."""
    xp = namespace(found.after)
    endless = xp.isinf(found.after)
    earlier = design.model.as_of(design, horizons, found.before)
    later = design.model.as_of(design, horizons, xp.where(endless, found.before, found.after))
    return earlier, later._replace(overdue=endless & horizons.pending & (design.cause <= 1)[None])


def _widened(found: Bracket, other: Bracket, where: Numbers) -> Bracket:
    xp = namespace(found.before, other.before)
    before, after = xp.minimum(found.before, other.before), xp.maximum(found.after, other.after)
    return Bracket(xp.where(where, before, found.before), xp.where(where, after, found.after))
