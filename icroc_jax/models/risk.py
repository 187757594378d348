"""A risk model: `link F(t | x) = g(log t) + β · x`, for a rising spline g (after Royston and Parmar, 2002).

The slope of g runs straight between its values at the knots, and is constant beyond them. So g rises if those
are at least 0, and with one knot the model is the Weibull, or the log-logistic. The likelihood is concave in all the
coefficients, which are g at the first knot, its slopes, and then β.

With competing events each cause has such a model of its own hazard, and the two are integrated to an absolute risk.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.kernels.products import dot
from icroc_jax.models import transformation
from icroc_jax.models.newton import Quadratic

ROUGHNESS = 1.0  # the precision of a difference between neighbouring slopes: it decides what the visits leave open
STEPS = 100  # of time, over which competing hazards are integrated
_HAIR = 1e-6  # an exact time is an interval of this relative width
_LEAST_RISE = 1e-12
_END_QUANTILE = 0.05  # of the visits, at the outer knots


class Baseline(NamedTuple):
    """g."""

    knots: np.ndarray  # as times
    start: float  # its value at the first
    slopes: np.ndarray  # in log t, at each

    def at(self, times: np.ndarray) -> np.ndarray:
        return self.start + time_terms(times, self.knots)[..., 1:] @ self.slopes


def knots_for(left: np.ndarray, right: np.ndarray, interior: int) -> np.ndarray:
    """At quantiles of the events' bounds, and rounded. There are fewer than the distinct times, which they rest on."""
    seen = np.isfinite(right)
    bounds = np.concatenate([left[seen], right[seen]])
    bounds = bounds[bounds > 0] if (bounds > 0).any() else left[left > 0]
    interior = min(interior, len(np.unique(bounds)) - 3)
    levels = np.linspace(_END_QUANTILE, 1 - _END_QUANTILE, interior + 2) if interior > 0 else [0.5]
    return np.unique([float(f"{knot:.3g}") for knot in np.quantile(bounds, levels)])


def time_terms(times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """1, and then what each slope adds to g by these times."""
    log_times, log_knots, units = np.log(times), np.log(knots), np.eye(len(knots))
    by_knot = np.cumulative_sum(
        np.diff(log_knots)[:, None] * (units[1:] + units[:-1]) / 2, axis=0, include_initial=True
    )
    span = np.maximum(np.searchsorted(log_knots, log_times) - 1, 0)
    slopes = np.stack([np.interp(log_times, log_knots, unit) for unit in units], axis=-1)
    rises = by_knot[span] + (log_times - log_knots[span])[..., None] * (units[span] + slopes) / 2
    return np.concatenate([np.ones_like(rises[..., :1]), rises], axis=-1)


class Outcomes(NamedTuple):
    """The subjects' intervals, as the model of one cause sees them."""

    at_left: Float[AnyArray, "n time_terms"]
    change: Float[AnyArray, "n time_terms"]  # from the left bound to the right
    seen_clear: Bool[AnyArray, " n"]
    had_event: Bool[AnyArray, " n"]
    start: Float[AnyArray, " time_terms"]  # a constant hazard, at about the data's rate


def outcomes_of(left: np.ndarray, right: np.ndarray, had_event: np.ndarray, knots: np.ndarray) -> Outcomes:
    """One who had another cause's event is censored at the middle of its interval."""
    followed = np.where(np.isfinite(right), (left + right) / 2, left)
    end = np.maximum(np.where(had_event, right, followed), transformation.EARLIEST * knots[0])
    clear = np.where(had_event, np.minimum(left, (1 - _HAIR) * end), followed)
    at_left, at_right = time_terms(np.where(clear > 0, clear, end), knots), time_terms(end, knots)
    start = np.append(np.log((had_event.sum() + 0.5) * knots[0] / followed.sum()), np.ones(len(knots)))
    return Outcomes(at_left, np.where(had_event[:, None], at_right - at_left, 0), clear > 0, had_event, start)


def expanded(seen: Outcomes, terms: Array, weights: Array, logit: bool, point: Array) -> tuple[Quadratic, Array]:
    """The log-likelihood near a point, less g's roughness; and each subject's score, times its weight."""
    size = len(seen.start)
    at_left = jnp.concatenate([seen.at_left, terms], axis=1)
    predictor, rise = dot(at_left, point), dot(seen.change, point[:size])
    row = transformation.slopes(predictor, rise, seen.seen_clear, seen.had_event, weights, logit, _LEAST_RISE)
    change = jnp.pad(seen.change, ((0, 0), (0, terms.shape[1])))
    scores = row.by_left[:, None] * at_left + row.by_rise[:, None] * change
    information = dot(at_left.T, row.in_left[:, None] * at_left + row.in_both[:, None] * change)
    of_rise = dot(seen.change.T, row.in_both[:, None] * at_left + row.in_rise[:, None] * change)

    steps = np.diff(np.eye(len(point))[1:size], axis=0)
    roughness = jnp.asarray(ROUGHNESS * steps.T @ steps)
    pull = dot(roughness, point)
    gradient = dot(row.by_left, at_left) + dot(row.by_rise, change) - pull
    value = jnp.sum(row.value) - dot(pull, point) / 2
    return Quadratic(value, gradient, information.at[:size].add(of_rise) + roughness), scores


def absolute_risks(baselines: list[Baseline], scores: np.ndarray, times: np.ndarray, logit: bool) -> np.ndarray:
    """`P(the first cause by t)` as (subjects, times), from each cause's g and each subject's `β · x` for it."""

    def hazards(cause: int, times: np.ndarray) -> np.ndarray:
        predictor = scores[cause][:, None] + baselines[cause].at(times)[None]
        return np.logaddexp(0, predictor) if logit else np.exp(np.minimum(predictor, transformation.LARGEST_PREDICTOR))

    if len(baselines) == 1:
        return -np.expm1(-hazards(0, times))
    risks = np.empty((scores.shape[1], len(times)))
    for place, time in enumerate(times):
        grid = time * (np.arange(1, STEPS + 1) / STEPS) ** 3
        own, other = (np.diff(hazards(cause, grid), axis=1, prepend=0).clip(0) for cause in (0, 1))
        ended = np.diff(-np.expm1(-np.cumsum(own + other, axis=1)), axis=1, prepend=0)
        risks[:, place] = np.sum(ended * own / np.maximum(own + other, 1e-300), axis=1)
    return risks.clip(0, 1)
