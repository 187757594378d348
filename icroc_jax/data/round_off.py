"""Times that differ only by round-off are one time.

It matters at a horizon, where `0.1 * 3 <= 0.3` decides who is a case, and between a row's two bounds, or two knots,
where an interval one rounding step wide has a likelihood that is all noise.
"""

import numpy as np

ARITHMETIC = 1e-11  # relative: what is left of a difference of ages or of decimal years, in double precision
SINGLE = 2.5e-7  # relative: two steps of single precision, in which Stata and JAX keep their numbers


def close(one: np.ndarray, other: np.ndarray | float, tolerance: float = SINGLE) -> np.ndarray:
    """Where two finite times are the same, but for round-off."""
    with np.errstate(invalid="ignore"):
        return np.abs(one - other) < tolerance * np.abs(other)


def without_round_off(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with those that are all but equal made so."""
    left = np.where(close(left, right), right, left)
    distinct = np.unique(np.concatenate([left, right]))
    repeats = np.append(False, close(distinct[1:], distinct[:-1], ARITHMETIC))
    if not repeats.any():
        return left, right
    kept, moved = distinct[~repeats], distinct[repeats]
    bounds = np.stack([left, right])
    rows = np.isin(bounds, moved)
    bounds[rows] = kept[np.searchsorted(kept, bounds[rows]) - 1]
    return bounds[0], bounds[1]


def onto_horizons(times: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """The times, with those that are a horizon but for round-off put on it."""
    times = times.copy()
    for horizon in horizons.tolist():
        for time in np.unique(times[close(times, horizon)]).tolist():
            # A horizon such as 4.9999999 is meant to lie just before the visits at 5, which have fewer digits.
            if time not in horizons and (len(repr(time)) > len(repr(horizon)) or close(time, horizon, ARITHMETIC)):
                times[times == time] = horizon
    return times
