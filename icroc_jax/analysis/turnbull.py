"""Turnbull's nonparametric estimate of a distribution from intervals."""

import numpy as np

from icroc_jax.data.source import warn

_MOST_ENDS = 2000
_TOLERANCE = 1e-4
_MOST_STEPS = 50_000


def turnbull(left: np.ndarray, right: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The innermost intervals, as starts and ends, and the mass of each, by EM to an optimality gap of 1e-4.

    Past 2,000 distinct times the intervals are first widened to that many quantiles, finer than a plot shows.
    """
    ends = np.unique(np.concatenate([left, right]))
    if len(ends) > _MOST_ENDS:
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_ENDS).astype(int)]
        left, right = ends[np.searchsorted(ends, left, side="right") - 1], ends[np.searchsorted(ends, right)]
    # Position 2k is the k-th time itself and 2k + 1 the gap after it, so (l, r] and [t, t] are both ranges.
    first, last = 2 * np.searchsorted(ends, left) + (left < right), 2 * np.searchsorted(ends, right)
    (first, last), kind = np.unique([first, last], axis=1, return_inverse=True)
    share = np.bincount(kind.ravel(), weights) / weights.sum()
    opens, closes = np.unique(first), np.unique(last)
    stops = np.unique(closes[np.searchsorted(closes, opens)])
    starts = opens[np.searchsorted(opens, stops, side="right") - 1]
    low, high = np.searchsorted(starts, first), np.searchsorted(stops, last, side="right")
    mass = np.full(len(stops), 1 / len(stops))
    for _ in range(_MOST_STEPS):
        total = np.append(0, np.cumsum(mass))
        ratio = share / (total[high] - total[low])
        gradient = np.cumsum(np.bincount(low, ratio, len(mass) + 1) - np.bincount(high, ratio, len(mass) + 1))[:-1]
        if gradient.max() - 1 < _TOLERANCE:
            return ends[starts // 2], ends[stops // 2], mass
        mass *= gradient
    warn(["Turnbull's estimate did not converge, so the check of the fit leaves it out."])
    return ends[starts // 2], ends[stops // 2], mass * np.nan
