"""The paper's log-likelihood.

The joint distribution of the event time T and the marker M, and the marker's own, are

    F(t, m) = Σ_jk γ_jk I_j(t) I_k(m)        F₂(m) = Σ_k (Σ_j γ_jk + ω_k) I_k(m).

Subject i has the marker m_i and the visits u_i < v_i. Its event came before u_i (δ¹), between the two (δ²) or after
v_i (δ³). With M_k for the derivative of I_k,

    l(γ, ω) = Σ_i δ¹_i log Σ_jk γ_jk I_j(u_i) M_k(m_i)
                + δ²_i log Σ_jk γ_jk {I_j(v_i) - I_j(u_i)} M_k(m_i)
                + δ³_i log Σ_k {Σ_j γ_jk (1 - I_j(v_i)) + ω_k} M_k(m_i).

Write the three cases as the intervals (0, u_i], (u_i, v_i] and (v_i, ∞), and stack γ over ω as Θ. As I_j(0) = 0 and
I_j(∞) = 1, each term is then `log(a_iᵀ Θ b_i)`, with

    a_i = [I_j(right_i) - I_j(left_i) for each j, δ³_i]        b_i = [M_k(m_i) for each k].

The design holds a_i and b_i. A weight w_i on each term gives sampling weights, folds and bootstrap replicates.

`row_map(design)(theta)` gives every `a_iᵀ Θ b_i`. It is `einsum("ij,jk,ik->i", a, Θ, b)`, without the zeros of b.
"""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.kernels.programs import program
from icroc_jax.kernels.rows import LargeRows, Rows, row_map
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, checked_theta

# Below this a likelihood counts as zero. Its square must not underflow in float32.
NEGLIGIBLE = 1e-15


def scaled_log_likelihood(
    theta: Theta, rows: Rows | LargeRows, weights: Float[Array, "tiles rows"]
) -> Float[Array, ""]:
    """`Σ w log f`, but for the constant that the rows' scales contribute."""
    return rows.total(_weighted_logs, theta, weights)


def floored_log_likelihood(
    theta: Theta, rows: Rows | LargeRows, weights: Float[Array, "tiles rows"]
) -> Float[Array, ""]:
    """The same for the solver, with a trace added to every f: to ask which rows have weight takes a tenth of a step."""
    floor = NEGLIGIBLE if theta.dtype == np.float32 else NEGLIGIBLE**2
    return rows.total(lambda likelihoods, weights: jnp.sum(weights * jnp.log(likelihoods + floor)), theta, weights)


def _weighted_logs(likelihoods: Array, weights: Array) -> Float[Array, ""]:
    # A row of weight 0 may have no likelihood: keep 0 · log 0 out of the value and the gradient.
    return jnp.sum(weights * jnp.log(jnp.where(weights == 0, likelihoods + NEGLIGIBLE, likelihoods)))


def log_likelihood(
    params: Params, design: Design, weights: ArrayLike | None = None, conditional: bool = False
) -> Float[Array, ""]:
    """The weighted log-likelihood `Σ_i w_i log(a_iᵀ Θ b_i)`, which is concave in the parameters.

    Θ is γ stacked over ω, `b_i` holds the marker M-splines at subject i's marker, and `a_i` holds
    `I_j(right) - I_j(left)` (or `M_j(t)` for an exact time) followed by 1 if `right` is infinite.
    `weights` are in the order of the caller's rows, and default to 1.

    It is the joint likelihood, which holds the marker's own density. Do not train a score on it: it rewards scores
    that bunch together, and not those that predict. Train on `likelihood_loss`.

    Args:
        params: γ and ω, in the shapes of this design.
        design: from `make_design` or `design_from_knots`.
        weights: one for each row.
        conditional: give that of the intervals given the markers, `Σ_i w_i log(a_iᵀ Θ b_i / 1ᵀ Θ b_i)`, which is
            not concave. It compares markers, but is the same for a marker as for its negative.

    Returns:
        A scalar.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> fitted = icroc.fit(design)
    >>> bool(abs(icroc.log_likelihood(fitted.params, design) - fitted.log_likelihood) < 1e-3)
    True
    """
    total = conditional_log_likelihood if conditional else total_log_likelihood
    return total(checked_theta(params, design), design, design.slot_weights(weights))


@program
def total_log_likelihood(theta: Theta, design: Design, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
    """`Σ w log f`, for weights in the design's layout."""
    return scaled_log_likelihood(theta, row_map(design), weights) + jnp.sum(weights * design.log_scale)


@program
def conditional_log_likelihood(theta: Theta, design: Design, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
    """The same, less the log of each marker's density `1ᵀ Θ b_i`. The scale of b_i cancels."""
    of_markers = row_map(design, jnp.ones_like(design.time_factor[..., :1]))
    in_markers = scaled_log_likelihood(jnp.sum(theta, axis=1, keepdims=True), of_markers, weights)
    joint = scaled_log_likelihood(theta, row_map(design), weights) + jnp.sum(weights * jnp.log(design.time_scale))
    return jnp.where(jnp.isneginf(joint), joint, joint - in_markers)
