"""Ranks, quantiles, and where the knots go. A row stands for `counts` subjects, and for none if it is left out."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from icroc_jax.errors import InputError, as_integer
from icroc_jax.kernels.arrays import AnyArray, Numbers, is_traced, namespace, placed, required, tied_runs

Knots = int | Sequence[float] | np.ndarray | None

# The count that n = 5,000 reaches. docs/performance.md measures what the cap changes.
MOST_DEFAULT_KNOTS = 17
MOST_KNOTS = 100
SMALLEST_GROUP = 0.1  # of the subjects; where ties would leave less, there are fewer than three thirds
_ROUNDING = 1e-14  # relative. Knots this near coincide, or a change of unit would change the sieve


def knot_count(subjects: Numbers | int) -> AnyArray:
    """The default number of interior knots: the cube root of the sample size, capped."""
    xp = namespace(subjects)
    return xp.minimum(xp.round(xp.cbrt(subjects)), MOST_DEFAULT_KNOTS).astype(int)


def knots_asked(knots: Knots, subjects: int) -> int:
    """How many interior knots these are at most."""
    number = knot_count(subjects) if knots is None else knots if isinstance(knots, int | np.integer) else np.size(knots)
    return min(int(number), MOST_KNOTS)


def checked_knots(argument: str, knots: Knots) -> int | tuple[float, ...] | None:
    """As plain numbers, which nobody can change afterwards."""
    knots = as_integer(knots)
    if knots is None:
        return None
    if isinstance(knots, int | np.integer):
        if not 0 <= knots <= MOST_KNOTS:
            raise InputError(f"{argument} must be from 0 to {MOST_KNOTS} interior knots, not {knots}.")
        return int(knots)
    if is_traced(knots):
        raise InputError(f"{argument} sets a shape, so it cannot be traced. For traced knots, use design_from_knots.")
    given = np.asarray(knots, object)
    if given.ndim != 1 or given.size > MOST_KNOTS or not all(isinstance(knot, Real) for knot in given):
        raise InputError(f"{argument} must be a whole number, or up to {MOST_KNOTS} positions.")
    return tuple(np.asarray(knots, float).tolist())


def visit_times(left: Numbers, right: Numbers) -> AnyArray:
    """One time for each row: its only finite bound, or the midpoint of two. NaN for a row that tells nothing."""
    xp = namespace(left, right)
    if_censored = xp.where(left > 0, left, xp.nan)
    return xp.where(xp.isinf(right), if_censored, xp.where(left == 0, right, (left + right) / 2))


def sorted_ranks(ordered: Numbers, counts: Numbers) -> AnyArray:
    """(mid-rank - 1/2) / n, for values in rising order."""
    xp = namespace(ordered, counts)
    before = xp.cumulative_sum(counts, include_initial=True)
    start, stop = tied_runs(ordered)
    return (before[start] + before[stop]).astype(ordered.dtype) / (2 * before[-1]).astype(ordered.dtype)


def mid_ranks(values: Numbers) -> AnyArray:
    """The same for values in any order, among those that are not NaN. Those have 1/2."""
    xp = namespace(values)
    order = xp.argsort(values)
    ordered = values[order].astype(xp.result_type(values, float))
    ranks = placed(sorted_ranks(ordered, (~xp.isnan(ordered)).astype(int)), order, len(values))
    return xp.where(xp.isnan(values), 0.5, ranks)


def quantiles(ordered: Numbers, counts: Numbers, spans: Numbers | int, most: int) -> AnyArray:
    """Those at 1/spans, 2/spans, ... of values in rising order, by linear interpolation; then inf, up to `most`."""
    xp = namespace(ordered, counts, spans)
    reached, number = xp.cumsum(counts), xp.arange(1, most + 1)
    last = reached[-1] - 1
    position, remainder = xp.divmod(last * xp.minimum(number, spans), spans)
    below, above = (
        ordered[xp.searchsorted(reached, place, side="right")] for place in (position, xp.minimum(position + 1, last))
    )
    return xp.where(number < spans, below + (above - below) * (remainder / spans).astype(ordered.dtype), xp.inf)


def positions(argument: str, knots: Sequence[float], low: Numbers, high: Numbers) -> AnyArray:
    """The caller's own interior knots."""
    xp = namespace(low, high)
    interior = xp.asarray(sorted(knots), low.dtype)
    boundaries = "" if is_traced(low, high) else f", {low:g} and {high:g}"
    inside = required(
        (interior >= low) & (interior <= high), f"{argument} must lie between the boundaries{boundaries}."
    )
    return xp.where(inside, interior, xp.nan)


def with_boundaries(interior: Numbers, low: Numbers, high: Numbers) -> AnyArray:
    """Knots that coincide merge into one. The upper boundary repeats in their place, and adds empty bases."""
    xp = namespace(interior, low, high)
    interior = xp.minimum(interior, high)
    rounding = _ROUNDING * xp.abs(interior)
    merged = (interior - xp.append(low, interior)[:-1] <= rounding) | (high - interior <= rounding)
    return xp.concatenate([low[None], xp.sort(xp.where(merged, high, interior)), high[None]])


def third_of(below: Numbers) -> AnyArray:
    """From the share of subjects at or below each value: its group, of up to three that are as equal as ties allow."""
    xp = namespace(below)
    group, start = xp.zeros(below.shape, int), 0.0
    for target in (1 / 3, 2 / 3):
        allowed = (below - start >= SMALLEST_GROUP) & (1 - below >= SMALLEST_GROUP)
        cut = below[xp.argmin(xp.where(allowed, xp.abs(below - target), xp.inf))]
        group, start = xp.where(allowed.any() & (below > cut), group + 1, group), xp.where(allowed.any(), cut, start)
    return group
