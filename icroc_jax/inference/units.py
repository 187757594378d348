"""Resampling units and strata, numbered by their data alone: neither row order nor labels change a replicate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icroc_jax.errors import count
from icroc_jax.kernels.arrays import (
    AnyArray,
    Numbers,
    known,
    namespace,
    placed,
    possibly,
    required,
    segment_sum,
    tied_runs,
    while_loop,
)
from icroc_jax.remedies import argument

FEWEST_IN_A_STRATUM = 10  # on average. Resampling m units finds (m - 1) / m of their variance
LARGE_SHARE, TIMES_USUAL = 0.1, 2  # a unit is large if it has this share of the weight, and this many times the mean


def data_order(columns: Sequence[Numbers]) -> AnyArray:
    """The rows sorted by left, right, cause, each marker and the weight, which `columns` holds in that order."""
    if (xp := namespace(*columns)) is not np:
        return xp.lexsort(list(columns)[::-1])
    # The same, but each column sorts only those rows that are still tied, which are soon few.
    order = np.arange(len(columns[0]))
    tied, run = order.copy(), np.zeros(len(order), np.int32)
    for column in (*columns, order.copy()):
        rows = order[tied]
        within = np.argsort(column[rows])
        within = within[np.argsort(run[within].astype(np.min_scalar_type(run[-1])), kind="stable")]
        order[tied] = rows[within]
        run = _kinds([run, column[rows[within]]])
        shared = np.bincount(run)[run] > 1
        if not shared.any():
            break
        tied, run = tied[shared], run[shared]
    return order


def _kinds(columns: Sequence[Numbers]) -> AnyArray:
    """For sorted rows, a number that rises wherever they differ."""
    xp = namespace(*columns)
    changes = [(column[1:] != column[:-1]) & ~(xp.isnan(column[1:]) & xp.isnan(column[:-1])) for column in columns]
    return xp.cumulative_sum(xp.any(xp.stack(changes), axis=0), dtype=np.int32, include_initial=True)


def cluster_numbers(columns: Sequence[Numbers], cluster: Numbers) -> AnyArray:
    """For rows in `data_order`, each with any whole number for its cluster: the clusters in the order of their data.

    That is the order of words in a dictionary, with members for letters. Each member is ranked by itself and those
    that follow it, over twice as many in each round, until the first members tell the clusters apart.
    """
    xp, size = namespace(cluster, *columns), len(cluster)
    together = xp.argsort(cluster, stable=True)
    cluster, place = cluster[together], xp.arange(size)
    first, stop = tied_runs(cluster)

    def undecided(state: tuple[Numbers, Numbers]) -> AnyArray:
        reach, rank = state
        sharing = segment_sum((place == first).astype(int), rank, size)
        return (reach < xp.max(stop - first)) & (xp.max(sharing) > 1)

    def refined(state: tuple[Numbers, Numbers]) -> tuple[AnyArray, AnyArray]:
        reach, rank = state
        following = xp.where(place + reach < stop, xp.roll(rank, -reach), -1)
        order = data_order([rank, following])
        return 2 * reach, placed(_kinds([rank[order], following[order]]), order, size)

    _, rank = while_loop(undecided, refined, (xp.ones((), int), _kinds(columns)[together]))
    number = placed(place, xp.argsort(xp.where(place == first, rank, size), stable=True), size)
    return placed(number[first], together, size)


class Units(NamedTuple):
    of_row: AnyArray
    in_all: AnyArray
    stratum: AnyArray = None  # of each unit
    sound: AnyArray = np.array(True)  # traced strata cannot be refused


def numbered(
    columns: Sequence[Numbers], cluster: Numbers | None, stratum: Numbers | None, used: Numbers | None = None
) -> Units:
    """For rows in `data_order`, each with any whole number for its cluster and its stratum.

    Those that are not `used` come last, with a cluster and a stratum of their own.
    """
    xp, size = namespace(*columns), len(columns[0])
    used, unit = xp.ones(size, bool) if used is None else used, xp.arange(size)
    if stratum is None:
        unit = unit if cluster is None else cluster_numbers(columns, cluster)
        return Units(unit, xp.max(unit, where=used, initial=0) + 1)
    stratum = cluster_numbers(columns, stratum)
    by_stratum = data_order([_kinds(columns), stratum])  # it settles ties, and no more
    if cluster is not None:
        unit = cluster_numbers([column[by_stratum] for column in (*columns, stratum)], cluster[by_stratum])
    unit = placed(unit, by_stratum, size)
    units, strata = (xp.max(numbers, where=used, initial=0) + 1 for numbers in (unit, stratum))
    of_unit = placed(stratum, unit, size)
    split = xp.sum(segment_sum((of_unit[unit] != stratum).astype(int), unit, size) > 0)
    sound = required(
        split == 0,
        f"A cluster is resampled whole, so it must lie within one stratum, but {argument('strata')} splits"
        f" {count(known(split, size), 'cluster')}. Stratify by something that a cluster's members share, or not at"
        " all.",
    )
    sound &= required(
        2 * strata <= units,
        f"{argument('strata')} has {known(strata, size):,} values for {known(units, size):,}"
        f" {'subjects' if cluster is None else 'clusters'}, which leaves next to nothing to resample. Give a few large"
        f" groups, such as arms or sites. For matched sets or identifiers, use {argument('cluster')}.",
    )
    return Units(unit, units, of_unit[: known(units, size)], sound)


def strata_shortfall(units: Numbers, strata: Numbers) -> AnyArray:
    """The variance that resampling within small strata misses, over that which it finds. For large ones, 0."""
    mean = units / strata
    return namespace(mean).where(mean < FEWEST_IN_A_STRATUM, 1 / (mean - 1), 0)


def unit_shares(unit: Numbers, weights: Numbers, units: int) -> AnyArray:
    """Each unit's share of these rows' weight."""
    return segment_sum(weights, unit, units) / weights.sum()


def large_units(unit: Numbers, weights: Numbers, units: int) -> AnyArray:
    """The numbers of those that hold much of these rows' weight. Traced, they are filled out with -1."""
    if not possibly(weights > 0):
        return np.empty(0, int)
    xp, shares = namespace(weights), unit_shares(unit, weights, units)
    large = shares > xp.maximum(LARGE_SHARE, TIMES_USUAL / xp.count_nonzero(shares))
    return np.flatnonzero(large) if xp is np else xp.flatnonzero(large, size=round(1 / LARGE_SHARE), fill_value=-1)


def missed_part(share: Numbers) -> AnyArray:
    """Of the change that leaving a unit out makes, the part that resampling misses, for a unit with this share.

    A unit pulls the estimate toward itself, so its influence value is only `1 - share` times that change. A bootstrap
    falls as short. The jackknife does not, and this makes up the difference in the squares.
    """
    return (1 - (1 - share) ** 2) ** 0.5
