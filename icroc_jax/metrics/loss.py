"""A smooth loss for training a score on interval-censored outcomes."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.metrics.area import case_probability
from icroc_jax.sieve.design import design_from_knots
from icroc_jax.sieve.fitting import fit

_GRID = 128


@partial(jax.jit, static_argnames="n_knots")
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
    The loss is NaN if `time` is outside follow-up, there are no cases or controls, or the fit fails.

    >>> import jax, icroc_jax as icroc
    >>> left, right, marker, _ = icroc.simulate(200)
    >>> noise = jax.random.normal(jax.random.key(0), (200,))
    >>> slope = jax.grad(lambda b: icroc.auc_loss(noise + b * marker, left, right, 12.0))(0.0)
    >>> bool(slope < 0)  # more of the marker lowers the loss
    True
    """
    scores = jnp.asarray(scores, jnp.result_type(scores, float))
    left, right = (jnp.asarray(bound, scores.dtype) for bound in (left, right))
    weights = jnp.ones_like(scores) if weights is None else jnp.asarray(weights, scores.dtype)
    share = weights / jnp.sum(weights)
    centred = scores - jnp.sum(share * scores)
    z = centred / jnp.sqrt(jnp.sum(share * centred**2) + 1e-12)

    low, high = (jnp.where(jnp.isfinite(bound) & (bound > 0), bound, jnp.nan) for bound in (left, right))
    levels = jnp.linspace(0, 1, n_knots + 2, dtype=scores.dtype)
    interior = jnp.nanquantile(jnp.nanmean(jnp.stack([low, high]), axis=0), levels[1:-1])
    time_knots = jnp.concatenate([levels[:1], interior, jnp.nanmax(jnp.stack([low, high]))[None]])
    design = design_from_knots(left, right, jax.nn.sigmoid(1.7 * z), time_knots, levels)  # about uniform
    fitted = fit(design, weights)
    p = case_probability(fitted.params, design, jnp.reshape(jnp.asarray(time), ()))
    return jnp.where(fitted.converged, 1 - smooth_auc(z, share * p, share * (1 - p), bandwidth), jnp.nan)


def smooth_auc(z: Array, case: Array, control: Array, bandwidth: float) -> Float[Array, ""]:
    """`∫ F_control dF_case` for the two distributions of z, each blurred by normal noise."""
    grid = jax.lax.stop_gradient(jnp.linspace(z.min() - 4 * bandwidth, z.max() + 4 * bandwidth, _GRID))
    below = ndtr((grid[:, None] - z[None]) / bandwidth)
    cases, controls = (jnp.matmul(below, mass, precision="highest") / jnp.sum(mass) for mass in (case, control))
    return jnp.sum(jnp.diff(cases) * (controls[1:] + controls[:-1]) / 2)
