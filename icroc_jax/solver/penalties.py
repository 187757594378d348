"""Penalties: functions from `Params` to a scalar, to be scaled and passed as `penalty=`.

Θ below is γ and ω together. All are convex but `dependence`.

>>> import icroc_jax as icroc
>>> study = icroc.simulate(200)
>>> design = icroc.make_design(study.left, study.right, study.marker)
>>> bool(icroc.fit(design, penalty=lambda params: 100 * icroc.penalties.ridge(params)).converged)
True
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.sieve.params import Params, pack

__all__ = ["dependence", "entropy", "marker_roughness", "ridge", "time_roughness"]


def ridge(params: Params) -> Float[Array, ""]:
    """`Σ Θ²`, which spreads the mass evenly.

    Args:
        params: the coefficients, written Θ when γ is stacked over ω.

    Returns:
        The penalty at a strength of 1.

    >>> print(ridge(Params(jnp.full((1, 2), 0.25), jnp.full(2, 0.25))))
    0.25
    """
    return jnp.sum(pack(params) ** 2)


def entropy(params: Params, smoothing: float = 1e-4) -> Float[Array, ""]:
    """The negative entropy `Σ (Θ + ε) log(Θ + ε)`, which keeps mass off zero. ε keeps its slope finite.

    Args:
        params: the coefficients, written Θ when γ is stacked over ω.
        smoothing: ε.

    Returns:
        The penalty at a strength of 1.

    >>> print(f"{entropy(Params(jnp.full((1, 2), 0.25), jnp.full(2, 0.25))):.2f}")  # -log 4
    -1.39
    """
    theta = pack(params) + smoothing
    return jnp.sum(theta * jnp.log(theta))


def time_roughness(params: Params, order: int = 3) -> Float[Array, ""]:
    """`Σ (Δ² h)²`: squared second differences along time of the heights `h_jk = γ_jk / (u_j v_k)`.

    u and v are the bases' widths in knot spans, as shares of a full one, so the narrow bases at a
    boundary do not count as rough. With knots at quantiles, this is roughness on the quantile scale.

    Args:
        params: the coefficients, written Θ when γ is stacked over ω.
        order: of the design's splines.

    Returns:
        The penalty at a strength of 1.

    >>> flat = jnp.outer(jnp.array([1, 2, 3, 2, 1]), jnp.array([1, 1, 1])) / 27
    >>> print(f"{time_roughness(Params(flat, jnp.zeros(3))):.4f}")
    0.0000
    """
    *_, times, markers = params.gamma.shape
    widths = np.outer(_widths(times, order), _widths(markers, order))
    heights = params.gamma.reshape(-1, times, markers) / jnp.asarray(widths, params.gamma.dtype)[None]
    return jnp.sum(jnp.diff(heights, n=2, axis=1) ** 2)


def marker_roughness(params: Params, order: int = 3) -> Float[Array, ""]:
    """`Σ (Δ² h)²` along the marker, for the heights `Θ_jk / v_k` of γ and ω; see `time_roughness`.

    Args:
        params: the coefficients, written Θ when γ is stacked over ω.
        order: of the design's splines.

    Returns:
        The penalty at a strength of 1.

    >>> print(f"{marker_roughness(Params(jnp.zeros((1, 3)), jnp.array([0, 1 / 3, 0]))):.1f}")
    4.0
    """
    theta = pack(params)
    heights = theta / jnp.asarray(_widths(len(theta), order), theta.dtype)[:, None]
    return jnp.sum(jnp.diff(heights, n=2, axis=0) ** 2)


def dependence(params: Params) -> Float[Array, ""]:
    """`Σ (Θ_jk - r_j c_k)²` for Θ's margins r and c: shrinkage toward independence of time and marker.

    It is not convex, so a converged fit is a stationary point.

    Args:
        params: the coefficients, written Θ when γ is stacked over ω.

    Returns:
        The penalty at a strength of 1.

    >>> print(dependence(Params(jnp.array([[0.125, 0.375]]), jnp.array([0.125, 0.375]))))
    0.0
    """
    theta = pack(params)
    return jnp.sum((theta - jnp.outer(theta.sum(axis=1), theta.sum(axis=0)) / theta.sum()) ** 2)


def _widths(bases: int, order: int) -> np.ndarray:
    return np.convolve(np.ones(bases - order + 1), np.ones(order)) / order
