"""Smooth losses for training a score on interval-censored outcomes: at one horizon, or over all of follow-up."""

import warnings

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import AnalysisWarning, InputError, as_integer, as_number
from icroc_jax.kernels.arrays import as_floats, is_traced
from icroc_jax.kernels.programs import program
from icroc_jax.kernels.sharding import whole
from icroc_jax.metrics.area import LEAST_SUBJECTS, case_probability
from icroc_jax.metrics.distribution import time_cdf
from icroc_jax.metrics.minibatch import Batch, checked_columns, fitted_batch
from icroc_jax.sieve.likelihood import log_likelihood
from icroc_jax.sieve.params import Params

CHANCE = 0.5
_GRID = 128  # points, which lie under one default bandwidth apart even where the scores reach both bounds
_GRID_MARGIN = 4  # bandwidths past the extreme scores
CLEAR_TREND = 2.0  # standard errors, from which the scores count as the right way up
# With knots in the score, clusters of scores, as a binary feature makes, each get bases of their own. The likelihood is
# then flat within each, and training stalls.
SCORE_KNOTS = 0
_LEAST_VARIANCE = 1e-6  # of the outcomes' ranks; less is what the solver's tolerance leaves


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
    n_knots = as_integer(n_knots)
    columns, horizon = checked_columns(scores, left, right, weights, n_knots), whole(as_floats("time", time))
    if horizon.size != 1:
        raise InputError(f"time must be one number, not {horizon.size}. For all of follow-up, use likelihood_loss.")
    if not is_traced(bandwidth) and not as_number("bandwidth", bandwidth) > 0:
        raise InputError(f"bandwidth must be above 0, not {bandwidth:g}.")
    loss, ranks = _auc_loss(*columns, horizon.astype(columns[0].dtype).reshape(()), bandwidth, n_knots=n_knots)
    _warn_unless(ranks, "auc_loss has no case, no control or no visit as late as this time, and so gives 0.5.")
    return loss


def likelihood_loss(
    scores: ArrayLike, left: ArrayLike, right: ArrayLike, weights: ArrayLike | None = None, *, n_knots: int = 2
) -> Float[Array, ""]:
    """Minus the mean log-likelihood of the intervals given the scores, whose high values mean high risk.

    That is `-ℓ`, with ℓ the weighted mean of `log_likelihood(..., conditional=True)` under a sieve that is fitted to
    these scores. It needs no horizon, and assumes no proportional hazards. The gradient passes through the fit.

    ℓ is as high for scores that run backwards. So, with Z their trend with early events in standard errors, the loss
    is exactly `-ℓ` only for Z ≥ 2. Below that it is `-ℓ + (1 - s)(ℓ - ℓ₀) + (√(1 + (2 - Z)²) - 1) / √n`, where ℓ₀
    ignores the scores and s falls smoothly to -1 at Z = -2. For backward scores, what they explain is a cost.

    Outliers and constant scores are treated as in `auc_loss`. A batch that cannot rank, as it has no event or its
    outcomes are all alike, gives 0 and a gradient of 0; outside `jit` it also warns. A NaN score, an impossible
    interval or a failed fit gives NaN, and again a gradient of 0.

    Args:
        scores: one for each subject.
        left, right: the event lies in `(left, right]`.
        weights: sampling weights; by default 1. Pad a short batch with weights of 0.
        n_knots: the sieve's interior knots in time. In the score it is one quadratic.

    Returns:
        A scalar, differentiable in the scores.

    >>> import icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200)
    >>> forward, constant, backward = (icroc.likelihood_loss(b * marker, left, right) for b in (1.0, 0.0, -1.0))
    >>> bool(forward < constant < backward)
    True
    """
    n_knots = as_integer(n_knots)
    loss, ranks = _likelihood_loss(*checked_columns(scores, left, right, weights, n_knots), n_knots=n_knots)
    _warn_unless(ranks, "likelihood_loss has no event, or outcomes that are all alike, and so gives 0.")
    return loss


def _warn_unless(ranks: Array, message: str) -> None:
    if not is_traced(ranks) and not ranks:
        warnings.warn(message, AnalysisWarning, stacklevel=3)


@program
def _auc_loss(
    scores: Array, left: Array, right: Array, weights: Array, time: Array, bandwidth: float, n_knots: int
) -> tuple[Array, Array]:
    """The loss, and whether the batch can rank."""
    batch = fitted_batch(scores, left, right, weights, n_knots, n_knots)
    followed = (time >= 0) & (time <= jnp.max(jnp.where(jnp.isfinite(batch.right), batch.right, batch.left)))
    case = case_probability(batch.fitted.params, batch.design, jnp.where(followed, time, 0))

    cases, controls = batch.share * case, batch.share * (1 - case)
    has_both = jnp.minimum(jnp.sum(cases), jnp.sum(controls)) > LEAST_SUBJECTS / len(scores)
    ranks = batch.has_events & followed & has_both
    area = smooth_auc(batch.z, jnp.where(ranks, cases, batch.share), jnp.where(ranks, controls, batch.share), bandwidth)
    loss = jnp.where(ranks, 1 - area, CHANCE)
    return jnp.where(batch.sound & ~jnp.isnan(time) & (batch.fitted.converged | ~ranks), loss, jnp.nan), ranks


@program
def _likelihood_loss(scores: Array, left: Array, right: Array, weights: Array, n_knots: int) -> tuple[Array, Array]:
    """The loss, and whether the batch can rank."""
    absent = weights == 0  # whose values, NaN or not, must place no knot
    scores, left, right = jnp.where(absent, 0, scores), jnp.where(absent, 0, left), jnp.where(absent, jnp.inf, right)
    batch = fitted_batch(scores, left, right, weights, n_knots, SCORE_KNOTS)
    gamma, omega = params = batch.fitted.params
    ignoring = Params(*(jnp.broadcast_to(part.mean(axis=-1, keepdims=True), part.shape) for part in (gamma, omega)))
    given, null = (log_likelihood(each, batch.design, batch.share, conditional=True) for each in (params, ignoring))

    subjects = 1 / jnp.sum(batch.share**2)  # Kish's effective number
    earliness = _earliness(batch)
    variance = jnp.sum(batch.share * earliness**2)
    ranks = batch.has_events & (variance > _LEAST_VARIANCE)
    trend = jnp.sum(batch.share * batch.z * earliness) * jnp.sqrt(subjects / jnp.where(ranks, variance, 1))
    direction = jnp.sin(jnp.pi / 2 * jnp.clip(trend / CLEAR_TREND, -1, 1))
    # In units of correlation. It gives a slope to scores that explain nothing, or whose likelihood is flat.
    shortfall = (jnp.hypot(1, jnp.maximum(CLEAR_TREND - trend, 0)) - 1) / jnp.sqrt(subjects)
    loss = jnp.where(ranks, (1 - direction) * (given - null) + shortfall - given, 0)
    return jnp.where(batch.sound & (batch.fitted.converged | ~ranks), loss, jnp.nan), ranks


def _earliness(batch: Batch) -> Array:
    """The share of events that are known to come after each subject's, less those before (Peto), centred."""
    seen = jnp.isfinite(batch.right)
    bounds = jnp.stack([batch.left, jnp.where(seen, batch.right, 0)])
    by_left, by_right = time_cdf(batch.fitted.params, batch.design, bounds)
    earliness = 1 - by_left - jnp.where(seen, by_right, 1)
    return earliness - jnp.sum(batch.share * earliness)


def smooth_auc(z: Array, case: Array, control: Array, bandwidth: float) -> Float[Array, ""]:
    """`∫ F_control dF_case` for the two distributions of z, each blurred by normal noise."""
    margin = _GRID_MARGIN * bandwidth
    grid = lax.stop_gradient(jnp.linspace(z.min() - margin, z.max() + margin, _GRID))
    below = ndtr((grid[:, None] - z[None]) / bandwidth)
    cases, controls = (jnp.matmul(below, mass, precision="highest") / jnp.sum(mass) for mass in (case, control))
    return jnp.sum(jnp.diff(cases) * (controls[1:] + controls[:-1]) / 2)
