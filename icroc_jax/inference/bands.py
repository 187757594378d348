"""A simultaneous confidence band for a proportion that changes over time."""

import numpy as np
from scipy.special import ndtr

from icroc_jax.inference.intervals import Evidence, Spread, logit_bounds, quantile, standard_error

_NORMAL_DRAWS = 10_000
_LEAST_ERROR = 1e-6  # a smaller standard error is the replicates' rounding
_FURTHEST = 8  # standard errors, past which the normal's tail rounds to 0


def simultaneous_band(
    estimate: np.ndarray, spread: Spread, level: float, evidence: Evidence, key: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Logit intervals whose critical value is the `level` quantile of the largest standardised deviation.

    The deviations are the replicates' or, for influence values, normal draws with their covariance.
    The critical value then gets the same small-sample correction as a pointwise one.
    """
    error = standard_error(estimate, spread)
    if spread.influence is not None:
        values, vectors = np.linalg.eigh(spread.influence @ spread.influence.T)
        normal = np.random.default_rng(key).standard_normal((len(estimate), _NORMAL_DRAWS))
        deviations = (vectors * np.sqrt(np.maximum(values, 0))) @ normal
    elif spread.replicates is not None and np.isfinite(error).all():
        deviations = spread.replicates - np.nanmean(spread.replicates, axis=1, keepdims=True)
    else:
        return error * np.nan, error * np.nan
    largest = np.fmax.reduce(np.abs(deviations) / np.maximum(error, _LEAST_ERROR)[:, None], axis=0)
    pointwise_level = 2 * ndtr(min(np.nanquantile(largest, level), _FURTHEST)) - 1
    critical = quantile(pointwise_level, evidence.freedom)
    return logit_bounds(estimate, error, critical, level, evidence)
