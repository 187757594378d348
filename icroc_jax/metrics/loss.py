"""A smooth loss for training a score on interval-censored outcomes."""

import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import AnalysisWarning, InputError
from icroc_jax.kernels.sharding import whole
from icroc_jax.metrics.area import LEAST_SUBJECTS, case_probability
from icroc_jax.models.designs import design_from_knots
from icroc_jax.processes import refuse_if_forked
from icroc_jax.solver.fitting import fit

CHANCE = 0.5
_GRID = 128  # points, which lie under one default bandwidth apart even where the scores reach both bounds
_GRID_MARGIN = 4  # bandwidths past the extreme scores
_LOGISTIC_SCALE = 1.7  # makes the sigmoid of a normal score about uniform
_TAIL = 0.1  # of the weight at each end, pulled in before the centre and the spread are taken
_NORMAL_SPREAD = 0.824  # the standard deviation of a normal score after that
_LINEAR_RANGE = 3.0  # standard deviations, past which a score counts by its logarithm
_BOUND = 8.0  # of the standardised scores
_ROUNDINGS = 8  # scores within this many roundings of each other are constant
_LEAST_SPREAD = 1e-12  # as are those this close: the gradient grows as one over their spread
_FURTHEST = 1e12  # spreads from the centre; the square of more would overflow float32


def auc_loss(
    scores: ArrayLike,
    left: ArrayLike,
    right: ArrayLike,
    time: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    bandwidth: float = 0.15,
    n_knots: int = 3,
) -> Float[Array, ""]:
    """One minus a smooth AUC at `time`, for a vector of scores whose high values mean high risk.

    With z the standardised scores and h the `bandwidth`, the loss is
    `1 - Σ_ij a_i b_j Φ((z_i - z_j) / (h √2)) / (Σa · Σb)`, where `a = w p`, `b = w (1 - p)`, and p is
    `case_probability` under a sieve with `n_knots` knots, fitted to these scores. The gradient passes
    through that fit. The double sum is taken on a grid, so the cost is linear in n, and minibatches work.

    z takes its centre and spread from the middle 80% of the scores and draws in the tails, so an outlier
    counts as one high score. Constant scores are taken to have a spread of 1. A batch that cannot rank, as
    it has no case, no control or no visit as late as `time`, gives 0.5 and a gradient of 0; outside `jit`
    it also warns. A NaN score, an impossible interval or a failed fit gives NaN, and again a gradient of 0.

    Args:
        scores: one for each subject.
        left, right: the event lies in `(left, right]`.
        time: the horizon.
        weights: sampling weights; by default 1.
        bandwidth: of the smoothing, in standard deviations of the scores.
        n_knots: the sieve's interior knots in each direction.

    Returns:
        A scalar between 0 and 1, differentiable in the scores.

    >>> import jax, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200)
    >>> slope = jax.grad(lambda b: icroc.auc_loss(b * marker, left, right, 12.0))(0.0)
    >>> bool(-10 < slope < 0)  # more of the marker lowers the loss
    True
    """
    refuse_if_forked()
    scores = _array(scores)
    dtype = jnp.promote_types(scores.dtype, np.float32) if jnp.issubdtype(scores.dtype, jnp.floating) else float
    weights = jnp.ones(scores.shape) if weights is None else weights
    columns = [_array(column).astype(dtype) for column in (scores, left, right, weights)]
    if scores.ndim != 1 or any(column.shape != scores.shape for column in columns) or _array(time).size != 1:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(
            f"scores, left, right and weights must be vectors of one length ({shapes}), and time one number."
        )
    loss, ranks = _loss(*columns, _array(time).astype(dtype).reshape(()), bandwidth, n_knots)
    if not isinstance(ranks, jax.core.Tracer) and not ranks:
        message = "auc_loss has no case, no control or no visit as late as this time, and so gives 0.5."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return loss


def _array(values: Any) -> Array:
    traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
    return whole(jnp.asarray(values if traced else np.asarray(values, float)))


@partial(jax.jit, static_argnames="n_knots")
def _loss(
    scores: Array, left: Array, right: Array, weights: Array, time: Array, bandwidth: float, n_knots: int
) -> tuple[Array, Array]:
    """The loss, and whether the batch can rank. Faulty input is replaced first, to keep NaN out of the gradient."""
    left = jnp.where(jnp.isnan(left) | jnp.isneginf(left), 0, left)
    right = jnp.where(jnp.isnan(right), jnp.inf, right)
    sound = ~jnp.isnan(scores) & (left >= 0) & (left <= right) & jnp.isfinite(left)
    sound &= jnp.isfinite(weights) & (weights >= 0)
    scores, left, weights = (jnp.where(sound, column, 0) for column in (scores, left, weights))
    right = jnp.where(sound, right, jnp.inf)
    has_weight = jnp.any(weights > 0)
    weights = jnp.where(has_weight, weights, 1)
    share = weights / jnp.sum(weights)

    z = standardised(scores, share)
    levels = jnp.linspace(0, 1, n_knots + 2, dtype=scores.dtype)
    time_knots = _time_knots(left, right, levels)
    followed = (time >= 0) & (time <= jnp.max(jnp.where(jnp.isfinite(right), right, left)))
    design = design_from_knots(left, right, jax.nn.sigmoid(_LOGISTIC_SCALE * z), time_knots, levels)
    fitted = fit(design, weights)
    case = case_probability(fitted.params, design, jnp.where(followed, time, 0))

    cases, controls = share * case, share * (1 - case)
    has_both = jnp.minimum(jnp.sum(cases), jnp.sum(controls)) > LEAST_SUBJECTS / len(scores)
    ranks = has_weight & followed & has_both & jnp.any(jnp.isfinite(right) & (weights > 0))
    area = smooth_auc(z, jnp.where(ranks, cases, share), jnp.where(ranks, controls, share), bandwidth)
    loss = jnp.where(ranks, 1 - area, CHANCE)
    return jnp.where(jnp.all(sound) & ~jnp.isnan(time) & (fitted.converged | ~ranks), loss, jnp.nan), ranks


def _time_knots(left: Array, right: Array, levels: Array) -> Array:
    bounds = jnp.stack([left, right])
    bounds = jnp.where(jnp.isfinite(bounds) & (bounds > 0), bounds, jnp.nan)
    interior = jnp.nanquantile(jnp.nanmean(bounds, axis=0), levels[1:-1])
    knots = jnp.concatenate([levels[:1], interior, jnp.nanmax(bounds)[None]])
    return jnp.where(jnp.isnan(knots[-1]), levels, knots)  # nobody was seen after time 0


def standardised(scores: Array, share: Array) -> Array:
    """An increasing, bounded function of the scores, which for normal ones is near their z-score."""
    limits = jnp.finfo(scores.dtype)
    scores = jnp.clip(scores, limits.min / 2, limits.max / 2)  # so that differences are finite
    order = jnp.argsort(scores)
    places = jnp.searchsorted(jnp.cumsum(share[order]), jnp.array([_TAIL, 0.5, 1 - _TAIL], scores.dtype))
    low, middle, high = (scores[order[place]] for place in jnp.minimum(places, len(scores) - 1))

    # The result does not depend on this first unit, which only keeps the squares below in range.
    least = jnp.maximum(_ROUNDINGS * limits.eps * jnp.abs(middle), _LEAST_SPREAD)
    spread_out = high - low > least
    mean_distance = jnp.sum(share * jnp.abs(scores - middle))  # for scores that are mostly tied
    fallback = jnp.where(mean_distance > least, mean_distance, 1)
    unit = jnp.where(spread_out, lax.stop_gradient(high - low), fallback)
    origin = lax.stop_gradient(middle)
    reach = lax.stop_gradient(_FURTHEST * unit)
    x, low, high = (jnp.clip(value - origin, -reach, reach) / unit for value in (scores, low, high))

    pulled_in = jnp.where(x < low, low, jnp.where(x > high, high, x))
    centre = jnp.sum(share * jnp.where(spread_out, pulled_in, x))
    variance = jnp.where(spread_out, jnp.sum(share * (pulled_in - centre) ** 2), _NORMAL_SPREAD**2)
    z = (x - centre) * _NORMAL_SPREAD / jnp.sqrt(variance)
    z = _LINEAR_RANGE * jnp.arcsinh(z / _LINEAR_RANGE)
    return z / jnp.sqrt(1 + (z / _BOUND) ** 2)


def smooth_auc(z: Array, case: Array, control: Array, bandwidth: float) -> Float[Array, ""]:
    """`∫ F_control dF_case` for the two distributions of z, each blurred by normal noise."""
    margin = _GRID_MARGIN * bandwidth
    grid = lax.stop_gradient(jnp.linspace(z.min() - margin, z.max() + margin, _GRID))
    below = ndtr((grid[:, None] - z[None]) / bandwidth)
    cases, controls = (jnp.matmul(below, mass, precision="highest") / jnp.sum(mass) for mass in (case, control))
    return jnp.sum(jnp.diff(cases) * (controls[1:] + controls[:-1]) / 2)
