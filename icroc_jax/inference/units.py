"""Resampling units, numbered by their data alone, so that neither row order nor labels change a replicate."""

from collections.abc import Sequence

import numpy as np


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
