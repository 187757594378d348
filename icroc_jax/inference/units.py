"""Resampling units and strata, numbered by their data alone: neither row order nor labels change a replicate."""

from collections.abc import Sequence

import numpy as np

from icroc_jax.errors import InputError, count

FEWEST_IN_A_STRATUM = 10  # on average. Resampling m units finds (m - 1) / m of their variance
LARGE_SHARE, TIMES_USUAL = 0.1, 2  # a unit is large if it has this share of the weight, and this many times the mean


def data_order(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The rows sorted by left, right, cause, each marker and the weight, which `columns` holds in that order."""
    return np.lexsort(list(columns)[::-1])


def cluster_numbers(columns: Sequence[np.ndarray], cluster: np.ndarray) -> np.ndarray:
    """For rows in `data_order`, each with any whole number for its cluster: the clusters in the order of their data."""
    _, cluster = np.unique(cluster, return_inverse=True)
    rows = np.nan_to_num(np.column_stack(columns), nan=-np.inf)
    differs = (rows[1:] != rows[:-1]).any(axis=1)
    kind_of_row = np.concatenate([[0], np.cumsum(differs)])
    members: list[list[int]] = [[] for _ in range(cluster.max() + 1)]
    for number, kind in zip(cluster.tolist(), kind_of_row.tolist(), strict=True):
        members[number].append(kind)
    rank = np.argsort(sorted(range(len(members)), key=members.__getitem__))
    return rank[cluster]


def numbered(
    columns: Sequence[np.ndarray], order: np.ndarray, cluster: np.ndarray | None, stratum: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """For the rows that `order` lists in `data_order`: the unit of each, and the stratum of each unit.

    `cluster` and `stratum` have any whole number for each entry of `order`.
    """
    if cluster is None and stratum is None:
        return np.arange(len(order)), None
    columns = [column[order] for column in columns]
    if stratum is None:
        return cluster_numbers(columns, cluster), None  # type: ignore[arg-type]
    stratum = cluster_numbers(columns, stratum)
    by_stratum, unit = data_order([*columns, stratum]), np.empty(len(order), int)  # it settles ties, and no more
    unit[by_stratum] = np.arange(len(order))
    if cluster is not None:
        unit[by_stratum] = cluster_numbers([column[by_stratum] for column in (*columns, stratum)], cluster[by_stratum])
    of_unit = np.zeros(unit.max() + 1, int)
    of_unit[unit] = stratum
    if len(split := np.unique(unit[of_unit[unit] != stratum])):
        raise InputError(
            f"A cluster is resampled whole, so it must lie within one stratum, but strata (--strata) splits"
            f" {count(len(split), 'cluster')}. Stratify by something that a cluster's members share, or not at all."
        )
    if 2 * (stratum.max() + 1) > len(of_unit):
        raise InputError(
            f"strata (--strata) has {stratum.max() + 1:,} values for {len(of_unit):,}"
            f" {'subjects' if cluster is None else 'clusters'}, which leaves next to nothing to resample. Give a few"
            " large groups, such as arms or sites. For matched sets or identifiers, use cluster (--cluster)."
        )
    return unit, of_unit


def strata_shortfall(stratum: np.ndarray | None) -> float:
    """The variance that resampling within small strata misses, over that which it finds. For large ones, 0."""
    if stratum is None or (mean := len(stratum) / (stratum.max() + 1)) >= FEWEST_IN_A_STRATUM:
        return 0.0
    return float(1 / (mean - 1))


def unit_shares(unit: np.ndarray, weights: np.ndarray, units: int = 0) -> np.ndarray:
    """Each unit's share of these rows' weight."""
    return np.bincount(unit, weights, units) / weights.sum()


def large_units(unit: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The numbers of those that hold much of these rows' weight."""
    if not weights.any():
        return np.empty(0, int)
    shares = unit_shares(unit, weights)
    return np.flatnonzero(shares > max(LARGE_SHARE, TIMES_USUAL / np.count_nonzero(shares)))


def missed_part(share: np.ndarray) -> np.ndarray:
    """Of the change that leaving a unit out makes, the part that resampling misses, for a unit with this share.

    A unit pulls the estimate toward itself, so its influence value is only `1 - share` times that change. A bootstrap
    falls as short. The jackknife does not, and this makes up the difference in the squares.
    """
    return np.sqrt(1 - (1 - share) ** 2)
