"""Confidence intervals, bands and p-values, from replicates or from influence values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri, stdtr, stdtrit

from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, special

FROM_QUANTILES = ("percentile", "bca")  # the other methods form an interval from a standard error

_TIE = 1e-6  # replicates are in float32, so one this close to the estimate equals it
_EDGE = 1e-12  # keeps a logit finite
_POLE = 1e-9  # keeps the denominator of BCa's adjustment positive

_NORMAL_DRAWS = 10_000
_LEAST_ERROR = 1e-6  # a smaller standard error is the replicates' rounding
_FURTHEST = 8  # standard errors, past which the normal's tail rounds to 0
_INVERSE_FREEDOMS = np.linspace(1e-9, 1, 2048)


class Spread(NamedTuple):
    """How a statistic varies. Each is None, or has the statistic's shape and then one more axis."""

    replicates: AnyArray = None
    jackknife: AnyArray = None
    influence: AnyArray = None  # whose squares add up to the variance
    missed: AnyArray = None  # deviations whose squares add up to the variance that those cannot show

    def map(self, function: Callable[..., Numbers], *others: "Spread") -> "Spread":
        """The spread of a linear function of statistics."""
        return Spread(*(None if parts[0] is None else function(*parts) for parts in zip(self, *others, strict=True)))

    def with_missed(self, more: Numbers) -> "Spread":
        both = more if self.missed is None else namespace(more).concatenate([self.missed, more], axis=-1)
        return self._replace(missed=both)

    def deviations(self) -> AnyArray:
        """Those whose squares add up to the variance that it shows. NaN for a replicate without a value."""
        if self.replicates is None:
            return self.influence
        xp = namespace(self.replicates)
        usable = xp.sum(~xp.isnan(self.replicates), axis=-1, keepdims=True)
        usable = xp.where(usable > 1, usable, xp.nan)
        return (self.replicates - xp.nansum(self.replicates, axis=-1, keepdims=True) / usable) / xp.sqrt(usable - 1)


class Interval(NamedTuple):
    low: AnyArray
    high: AnyArray
    standard_error: AnyArray


class Evidence(NamedTuple):
    """How much the data say about a proportion, for the small-sample corrections."""

    freedom: AnyArray  # degrees of freedom of its standard error
    trials: AnyArray  # independent comparisons behind it: for an AUC, the lesser of cases and controls
    step: AnyArray  # how near to 0 or 1 it can come without being there


def standard_error(estimate: Numbers, spread: Spread) -> AnyArray:
    """The standard error; NaN if nothing was resampled, or fewer than two replicates have a value."""
    xp = namespace(estimate, spread)
    if spread.replicates is None and spread.influence is None:
        return xp.full(np.shape(estimate), xp.nan)
    squares = spread.deviations() ** 2
    variance = xp.where(xp.isnan(squares).all(axis=-1), xp.nan, xp.nansum(squares, axis=-1))
    return xp.sqrt(variance if spread.missed is None else variance + xp.nansum(spread.missed**2, axis=-1))


def quantile(level: Numbers | float, freedom: Numbers | float) -> AnyArray:
    """Student's two-sided critical value, widened as a bootstrap variance divides by m and not m - 1."""
    xp, tail = namespace(freedom), (1 + level) / 2
    if xp is np:
        return stdtrit(freedom, tail) * np.sqrt(1 + 1 / freedom)
    # JAX lacks it. Its logarithm is so smooth in 1 / freedom that a table gives six digits.
    student = xp.exp(xp.interp(1 / freedom, _INVERSE_FREEDOMS, np.log(stdtrit(1 / _INVERSE_FREEDOMS, tail))))
    return student * xp.sqrt(1 + 1 / freedom)


def proportion_interval(
    estimate: Numbers, spread: Spread, method: str, level: Numbers | float, evidence: Evidence
) -> Interval:
    """The interval for a statistic in [0, 1]. Without two usable replicates it is all of [0, 1]."""
    xp, error = namespace(estimate, spread), standard_error(estimate, spread)
    if spread.replicates is None and spread.influence is None:
        return Interval(error, error, error)
    if method in FROM_QUANTILES:
        low, high = (xp.clip(bound, 0, 1) for bound in _from_quantiles(estimate, spread, method, level))
    else:
        low, high = logit_bounds(estimate, error, quantile(level, evidence.freedom), level, evidence)
    unknown = xp.isnan(error) & ~xp.isnan(estimate)
    return Interval(xp.where(unknown, 0.0, low), xp.where(unknown, 1.0, high), error)


def general_interval(
    estimate: Numbers, spread: Spread, method: str, level: Numbers | float, freedom: Numbers | float
) -> Interval:
    """The interval for a statistic of any size: from quantiles of the replicates, or else Student's."""
    xp, error = namespace(estimate, spread), standard_error(estimate, spread)
    if method in FROM_QUANTILES and spread.replicates is not None:
        size = xp.max(xp.abs(spread.replicates), axis=-1, where=xp.isfinite(spread.replicates), initial=0)
        size = xp.where(size > 0, size, 1)  # ties are judged in proportion to it
        low, high = _from_quantiles(estimate / size, spread.map(lambda values: values / size[..., None]), method, level)
        return Interval(low * size, high * size, error)
    reach = quantile(level, freedom) * error
    return Interval(estimate - reach, estimate + reach, error)


def logit_bounds(
    estimate: Numbers, error: Numbers, critical: Numbers | float, level: Numbers | float, evidence: Evidence
) -> tuple[AnyArray, AnyArray]:
    """`logit(estimate) ± critical · error / (estimate (1 - estimate))`, transformed back.

    At an edge every replicate agrees, but the truth is no surer for that. There the bound is exact:
    m independent trials all succeed with probability p^m.
    """
    xp, functions = namespace(estimate, error), special(estimate, error)
    inside = xp.clip(estimate, _EDGE, 1 - _EDGE)
    centre, reach = functions.logit(inside), critical * error / (inside * (1 - inside))
    low, high = functions.expit(centre - reach), functions.expit(centre + reach)
    exact = ((1 - level) / 2) ** (1 / xp.maximum(evidence.trials, 1))
    top, bottom = estimate >= 1 - evidence.step, estimate <= evidence.step
    low = xp.where(top, xp.minimum(exact, estimate), xp.where(bottom, 0.0, low))
    return low, xp.where(top, 1.0, xp.where(bottom, xp.maximum(1 - exact, estimate), high))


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
    unseen: Numbers | float = 0,
) -> tuple[Interval, np.ndarray]:
    """The interval for a difference that cannot pass `bound`, and the two-sided p-value that inverts it.

    `unseen` is the `unseen_variance` of its two sides.
    """
    error = np.sqrt(standard_error(estimate, spread) ** 2 + (0 if method in FROM_QUANTILES else unseen))
    if spread.replicates is None and spread.influence is None:
        return Interval(error, error, error), error
    if method in FROM_QUANTILES:
        low, high = _from_quantiles(estimate, spread, method, level)
        p_value = _inverted_p_value(estimate, spread, method)
    else:
        reach = quantile(level, freedom) * error
        low, high = np.maximum(estimate - reach, -bound), np.minimum(estimate + reach, bound)
        p_value = 2 * stdtr(freedom, -np.abs(estimate) / np.maximum(error * np.sqrt(1 + 1 / freedom), _TIE**2))
    p_value = np.where((np.abs(estimate) < _TIE) & (error < _TIE), 1.0, p_value)
    unknown = np.isnan(error)
    return Interval(np.where(unknown, -bound, low), np.where(unknown, bound, high), error), np.where(
        unknown, 1.0, p_value
    )


def auc_difference(
    aucs: tuple[np.ndarray, np.ndarray], paired: Spread, evidence: tuple[Evidence, Evidence], method: str, level: float
) -> tuple[Interval, np.ndarray]:
    """`difference_test` for the first of two AUCs less the second, in the same subjects."""
    freedom = np.minimum(evidence[0].freedom, evidence[1].freedom)
    unseen = unseen_variance(aucs[0], level, evidence[0]) + unseen_variance(aucs[1], level, evidence[1])
    return difference_test(aucs[0] - aucs[1], paired, method, level, freedom, unseen=unseen)


def holm(p_values: np.ndarray) -> np.ndarray:
    """P-values adjusted by Holm's step-down method, which holds under any dependence."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def acceleration(jackknife: Numbers) -> AnyArray:
    """Efron's acceleration: a sixth of the skewness of the jackknife's influence values."""
    xp = namespace(jackknife)
    influence = -xp.nan_to_num(Spread(jackknife).deviations())
    usable = ~xp.isnan(jackknife)
    highest, lowest = (
        xp.max(jackknife, -1, where=usable, initial=-np.inf),
        xp.min(jackknife, -1, where=usable, initial=np.inf),
    )
    squares = xp.where(highest - lowest < _TIE, xp.inf, xp.sum(influence**2, axis=-1))
    return xp.sum((influence / xp.sqrt(squares)[..., None]) ** 3, axis=-1) / 6


def _stretch(estimate: Numbers, spread: Spread) -> AnyArray:
    """The standard error, over that which the replicates or the influence values show."""
    xp, shown = namespace(estimate, spread), standard_error(estimate, spread._replace(missed=None))
    return xp.where(shown > 0, standard_error(estimate, spread) / xp.where(shown > 0, shown, 1), 1)


def _stretched(estimate: Numbers, spread: Spread) -> AnyArray:
    """The replicates, as far from the estimate as the standard error says."""
    if spread.missed is None:
        return spread.replicates
    centre = namespace(estimate).asarray(estimate)[..., None]
    return centre + (spread.replicates - centre) * _stretch(estimate, spread)[..., None]


def _from_quantiles(
    estimate: Numbers, spread: Spread, method: str, level: Numbers | float
) -> tuple[AnyArray, AnyArray]:
    xp, functions = namespace(estimate, spread), special(estimate, spread)
    ordered = xp.sort(_stretched(estimate, spread), axis=-1)
    last = xp.sum(~xp.isnan(ordered), axis=-1) - 1

    def bound(tail: Numbers | float) -> AnyArray:
        if method == "bca":
            bias = functions.ndtri(_share_below(ordered, estimate))
            shifted = bias + functions.ndtri(tail)
            # Past its pole the adjustment would wrap round to the other tail.
            tail = functions.ndtr(bias + shifted / xp.maximum(1 - acceleration(spread.jackknife) * shifted, _POLE))
        position = tail * xp.maximum(last, 0)
        places = xp.stack([xp.floor(position), xp.ceil(position)], axis=-1).astype(int)
        below, above = xp.moveaxis(xp.take_along_axis(ordered, places, axis=-1), -1, 0)
        found = below + (above - below) * (position % 1)
        found = xp.where(xp.abs(found - estimate) < _TIE, estimate, found)
        return xp.where((last > 0) & ~xp.isnan(estimate), found, xp.nan)

    return bound((1 - level) / 2), bound((1 + level) / 2)


def _inverted_p_value(estimate: np.ndarray, spread: Spread, method: str) -> np.ndarray:
    replicates = _stretched(estimate, spread)
    normal = ndtri(_share_below(replicates, 0 * estimate))
    if method == "bca":
        bias = ndtri(_share_below(replicates, estimate))
        normal = (normal - bias) / np.maximum(1 + acceleration(spread.jackknife) * (normal - bias), _POLE) - bias
    least = 1 / np.maximum(np.sum(~np.isnan(replicates), axis=-1), 1)
    return np.where(np.isnan(estimate), np.nan, np.maximum(2 * ndtr(-abs(normal)), least))


def _share_below(replicates: Numbers, value: Numbers) -> AnyArray:
    """Ties count one half. The share stays half a replicate away from 0 and 1, where its probit is infinite."""
    xp = namespace(replicates, value)
    value, usable = xp.asarray(value)[..., None], xp.maximum(xp.sum(~xp.isnan(replicates), axis=-1), 1)
    below = (xp.sum(replicates < value - _TIE, axis=-1) + xp.sum(replicates <= value + _TIE, axis=-1)) / 2
    return xp.clip(below, 0.5, usable - 0.5) / usable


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
