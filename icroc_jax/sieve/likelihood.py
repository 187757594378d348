"""The one weighted log-likelihood."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.sieve.design import Design, slot_weights
from icroc_jax.sieve.params import Params, Theta, checked_theta
from icroc_jax.sieve.rows import LargeRows, Rows, rows_of

# Below this a likelihood counts as zero. Its square must not underflow in float32.
NEGLIGIBLE = 1e-15


def scaled_log_likelihood(
    theta: Theta, rows: Rows | LargeRows, weights: Float[Array, "tiles rows"]
) -> Float[Array, ""]:
    """`Σ w log f`, but for the constant that the rows' scales contribute."""
    return rows.total(_weighted_logs, theta, weights)


def _weighted_logs(likelihoods: Array, weights: Array) -> Float[Array, ""]:
    # A row of weight 0 may have no likelihood: keep 0 · log 0 out of the value and the gradient.
    return jnp.sum(weights * jnp.log(likelihoods + NEGLIGIBLE * (weights == 0).astype(likelihoods.dtype)))


def log_likelihood(params: Params, design: Design, weights: ArrayLike | None = None) -> Float[Array, ""]:
    """The weighted log-likelihood `Σ_i w_i log(a_iᵀ Θ b_i)`, which is concave in the parameters.

    Θ is γ stacked over ω, `b_i` holds the marker M-splines at subject i's marker, and `a_i` holds
    `I_j(right) - I_j(left)` (or `M_j(t)` for an exact time) followed by 1 if `right` is infinite.
    `weights` are in the order of the caller's rows, and default to 1.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> fitted = icroc.fit(design)
    >>> bool(abs(icroc.log_likelihood(fitted.params, design) - fitted.log_likelihood) < 1e-3)
    True
    """
    return total_log_likelihood(checked_theta(params, design), design, slot_weights(design, weights))


@jax.jit
def total_log_likelihood(theta: Theta, design: Design, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
    """`Σ w log f`, for weights in the design's layout."""
    return scaled_log_likelihood(theta, rows_of(design), weights) + jnp.sum(weights * design.log_scale)
