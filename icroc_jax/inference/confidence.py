"""Confidence intervals, bands and p-values, from replicates or from influence values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtr, ndtri, stdtr, stdtrit

FROM_QUANTILES = ("percentile", "bca")  # the other methods form an interval from a standard error

_TIE = 1e-6  # replicates are in float32, so one this close to the estimate equals it
_EDGE = 1e-12  # keeps a logit finite
_POLE = 1e-9  # keeps the denominator of BCa's adjustment positive

_NORMAL_DRAWS = 10_000
_LEAST_ERROR = 1e-6  # a smaller standard error is the replicates' rounding
_FURTHEST = 8  # standard errors, past which the normal's tail rounds to 0


class Spread(NamedTuple):
    """How a statistic varies. Each array has the statistic's shape and then one more axis."""

    replicates: np.ndarray | None = None
    jackknife: np.ndarray | None = None
    influence: np.ndarray | None = None
    missed: np.ndarray | None = None  # deviations whose squares add up to the variance that those cannot show

    def map(self, function: Callable[..., np.ndarray], *others: "Spread") -> "Spread":
        """The spread of a linear function of statistics."""
        return Spread(*(None if parts[0] is None else function(*parts) for parts in zip(self, *others, strict=True)))


class Interval(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    standard_error: np.ndarray


class Evidence(NamedTuple):
    """How much the data say about a proportion, for the small-sample corrections."""

    freedom: Any  # degrees of freedom of its standard error
    trials: Any  # independent comparisons behind it: for an AUC, the lesser of cases and controls
    step: Any  # how near to 0 or 1 it can come without being there


def standard_error(estimate: np.ndarray, spread: Spread) -> np.ndarray:
    """The standard error; NaN if nothing was resampled."""
    if spread.missed is not None:
        shown = standard_error(estimate, spread._replace(missed=None))
        return np.sqrt(shown**2 + np.nansum(spread.missed**2, axis=-1))
    if spread.influence is not None:
        units = spread.influence.shape[-1]
        return np.sqrt(units / (units - 1) * np.sum(spread.influence**2, axis=-1))
    if spread.replicates is None:
        return np.full(np.shape(estimate), np.nan)
    usable = ~np.isnan(spread.replicates)
    number = usable.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):  # fewer than two usable replicates give NaN
        mean = np.sum(spread.replicates, axis=-1, where=usable) / number
        squares = np.sum((spread.replicates - mean[..., None]) ** 2, axis=-1, where=usable)
        return np.sqrt(squares / np.maximum(number - 1, 0))


def quantile(level: float, freedom: Any) -> np.ndarray:
    """Student's two-sided critical value, widened as a bootstrap variance divides by m and not m - 1."""
    return stdtrit(freedom, (1 + level) / 2) * np.sqrt(1 + 1 / freedom)


def proportion_interval(
    estimate: np.ndarray, spread: Spread, method: str, level: float, evidence: Evidence
) -> Interval:
    """The interval for a statistic in [0, 1]. Without two usable replicates it is all of [0, 1]."""
    error = standard_error(estimate, spread)
    if spread.replicates is None and spread.influence is None:
        return Interval(error, error, error)
    if method in FROM_QUANTILES:
        low, high = np.clip(_from_quantiles(estimate, spread, method, level), 0, 1)
    else:
        low, high = logit_bounds(estimate, error, quantile(level, evidence.freedom), level, evidence)
    unknown = np.isnan(error) & ~np.isnan(estimate)
    return Interval(np.where(unknown, 0.0, low), np.where(unknown, 1.0, high), error)


def general_interval(estimate: np.ndarray, spread: Spread, method: str, level: float, freedom: Any) -> Interval:
    """The interval for a statistic of any size: from quantiles of the replicates, or else Student's."""
    error = standard_error(estimate, spread)
    if method in FROM_QUANTILES and spread.replicates is not None:
        size = np.max(np.abs(spread.replicates), axis=-1, where=np.isfinite(spread.replicates), initial=0)
        size = np.where(size > 0, size, 1)  # ties are judged in proportion to it
        low, high = _from_quantiles(estimate / size, spread.map(lambda values: values / size[..., None]), method, level)
        return Interval(low * size, high * size, error)
    reach = quantile(level, freedom) * error
    return Interval(estimate - reach, estimate + reach, error)


def logit_bounds(
    estimate: np.ndarray, error: np.ndarray, critical: Any, level: float, evidence: Evidence
) -> tuple[np.ndarray, np.ndarray]:
    """`logit(estimate) ± critical · error / (estimate (1 - estimate))`, transformed back.

    At an edge every replicate agrees, but the truth is no surer for that. There the bound is exact:
    m independent trials all succeed with probability p^m.
    """
    inside = np.clip(estimate, _EDGE, 1 - _EDGE)
    reach = critical * error / (inside * (1 - inside))
    low, high = expit(logit(inside) - reach), expit(logit(inside) + reach)
    exact = ((1 - level) / 2) ** (1 / np.maximum(evidence.trials, 1))
    top, bottom = estimate >= 1 - evidence.step, estimate <= evidence.step
    low = np.where(top, np.minimum(exact, estimate), np.where(bottom, 0.0, low))
    return low, np.where(top, 1.0, np.where(bottom, np.maximum(1 - exact, estimate), high))


def share_interval(estimate: np.ndarray, spread: Spread, method: str, level: float, evidence: Evidence) -> Interval:
    """For a share of subjects. A logit interval is kept no wider than both the exact binomial one and twice Student's.

    Within a subject or so of 0 or 1 the logit's slope is so steep that a small error would span the whole range.
    """
    interval = proportion_interval(estimate, spread, method, level, evidence)
    if method in FROM_QUANTILES:
        return interval
    tail, reach = (1 - level) / 2, 2 * quantile(level, evidence.freedom) * interval.standard_error
    successes, failures = evidence.trials * estimate, evidence.trials * (1 - estimate)
    exact_low = betaincinv(np.maximum(successes, _EDGE), failures + 1, tail)
    exact_high = betaincinv(successes + 1, np.maximum(failures, _EDGE), 1 - tail)
    lowest, highest = np.minimum(exact_low, estimate - reach), np.maximum(exact_high, estimate + reach)
    return interval._replace(
        low=np.where(interval.low < lowest, lowest, interval.low),
        high=np.where(interval.high > highest, highest, interval.high),
    )


def unseen_variance(estimate: np.ndarray, level: float, evidence: Evidence) -> np.ndarray:
    """For a proportion at an edge, where no replicate varies: the variance that its exact bound implies."""
    low, high = logit_bounds(estimate, 0 * estimate, 0, level, evidence)
    return ((high - low) / quantile(level, evidence.freedom)) ** 2


def difference_test(
    estimate: np.ndarray,
    spread: Spread,
    method: str,
    level: float,
    freedom: np.ndarray,
    bound: float = 1,
    unseen: Any = 0,
) -> tuple[Interval, np.ndarray]:
    """The interval for a difference that cannot pass `bound`, and the two-sided p-value that inverts it.

    `unseen` is the `unseen_variance` of its two sides.
    """
    error = np.sqrt(standard_error(estimate, spread) ** 2 + (0 if method in FROM_QUANTILES else unseen))
    if spread.replicates is None and spread.influence is None:
        return Interval(error, error, error), error
    if method in FROM_QUANTILES:
        low, high = _from_quantiles(estimate, spread, method, level)
        p_value = _each(estimate, spread, partial(_inverted_p_value, method=method))
    else:
        reach = quantile(level, freedom) * error
        low, high = np.maximum(estimate - reach, -bound), np.minimum(estimate + reach, bound)
        p_value = 2 * stdtr(freedom, -np.abs(estimate) / np.maximum(error * np.sqrt(1 + 1 / freedom), _TIE**2))
    p_value = np.where((np.abs(estimate) < _TIE) & (error < _TIE), 1.0, p_value)
    unknown = np.isnan(error)
    return Interval(np.where(unknown, -bound, low), np.where(unknown, bound, high), error), np.where(
        unknown, 1.0, p_value
    )


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values adjusted by Holm's step-down method, which holds under any dependence."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def acceleration(jackknife: np.ndarray) -> float:
    """Efron's acceleration: a sixth of the skewness of the jackknife's influence values."""
    jackknife = jackknife[~np.isnan(jackknife)]
    if len(jackknife) < 2 or np.ptp(jackknife) < _TIE:
        return 0.0
    influence = jackknife.mean() - jackknife
    return float(np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5))


def _stretch(estimate: np.ndarray, spread: Spread) -> np.ndarray:
    """The standard error, over that which the replicates or the influence values show."""
    shown = standard_error(estimate, spread._replace(missed=None))
    return np.divide(standard_error(estimate, spread), shown, out=np.ones(np.shape(shown)), where=shown > 0)


def _each(
    estimate: np.ndarray, spread: Spread, function: Callable[..., Any], outputs: tuple[int, ...] = ()
) -> np.ndarray:
    """`function(estimate, usable replicates, jackknife)` for each statistic that has such replicates."""
    assert spread.replicates is not None
    found, replicates = np.full(np.shape(estimate) + outputs, np.nan), spread.replicates
    if spread.missed is not None:
        centre = np.asarray(estimate)[..., None]
        replicates = centre + (replicates - centre) * _stretch(estimate, spread)[..., None]
    for index in np.ndindex(np.shape(estimate)):
        usable = replicates[index][~np.isnan(replicates[index])]
        if len(usable) > 1 and not np.isnan(estimate[index]):
            found[index] = function(
                estimate[index], usable, None if spread.jackknife is None else spread.jackknife[index]
            )
    return found


def _from_quantiles(estimate: np.ndarray, spread: Spread, method: str, level: float) -> tuple[np.ndarray, np.ndarray]:
    tails = np.array([1 - level, 1 + level]) / 2

    def bounds(value: float, replicates: np.ndarray, jackknife: Any) -> np.ndarray:
        levels = tails
        if method == "bca":
            bias = ndtri(_share_below(replicates, value))
            shifted = bias + ndtri(tails)
            # Past its pole the adjustment would wrap round to the other tail.
            levels = ndtr(bias + shifted / np.maximum(1 - acceleration(jackknife) * shifted, _POLE))
        found = np.quantile(replicates, levels)
        return np.where(np.abs(found - value) < _TIE, value, found)

    found = _each(estimate, spread, bounds, (2,))
    return found[..., 0], found[..., 1]


def _inverted_p_value(value: float, replicates: np.ndarray, jackknife: Any, method: str) -> float:
    normal = ndtri(_share_below(replicates, 0.0))
    if method == "bca":
        bias = ndtri(_share_below(replicates, value))
        normal = (normal - bias) / max(1 + acceleration(jackknife) * (normal - bias), _POLE) - bias
    return float(max(2 * ndtr(-abs(normal)), 1 / len(replicates)))


def _share_below(replicates: np.ndarray, value: float) -> float:
    """Ties count one half. The share stays half a replicate away from 0 and 1, where its probit is infinite."""
    share = (np.mean(replicates < value - _TIE) + np.mean(replicates <= value + _TIE)) / 2
    return float(np.clip(share, 0.5 / len(replicates), 1 - 0.5 / len(replicates)))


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
    shown = np.maximum(error / _stretch(estimate, spread), _LEAST_ERROR)
    largest = np.fmax.reduce(np.abs(deviations) / shown[:, None], axis=0)
    pointwise_level = 2 * ndtr(min(np.nanquantile(largest, level), _FURTHEST)) - 1
    critical = quantile(pointwise_level, evidence.freedom)
    return logit_bounds(estimate, error, critical, level, evidence)
