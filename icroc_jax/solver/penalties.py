"""Penalties, for `penalty=`. The smooth ones are functions from `Params` to a scalar, to be scaled.

Those with a kink are made from a linear function of yours. Θ below is γ and ω together.
All are convex but `dependence`, `mcp` and `scad`.

>>> import icroc_jax as icroc
>>> study = icroc.simulate(200)
>>> design = icroc.make_design(study.left, study.right, study.marker)
>>> bool(icroc.fit(design, penalty=lambda params: 100 * icroc.penalties.ridge(params)).converged)
True
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import as_integer, require_function, require_whole
from icroc_jax.kernels.arrays import as_floats
from icroc_jax.sieve.params import Params, pack, require_params
from icroc_jax.solver.folded import STARTS, folded
from icroc_jax.solver.linear_terms import (
    AbsoluteSum,
    GroupNorm,
    NuclearNorm,
    Proximal,
    checked_strength,
    require_linear,
)
from icroc_jax.solver.objective import Term

__all__ = [
    "dependence",
    "entropy",
    "group_norm",
    "l1",
    "marker_roughness",
    "mcp",
    "nuclear_norm",
    "proximal",
    "ridge",
    "scad",
    "time_roughness",
]

_FAN_AND_LI = 3.7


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
    theta = pack(params) + as_floats("smoothing", smoothing, None)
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
    require_params(params)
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


def l1(linear: Callable[[Params], Any], strength: Any = 1.0) -> Term:
    """`strength · Σ |linear(params)|`, which sets some of those values to 0. Of differences, it is total variation.

    Args:
        linear: a JAX function of `Params` that is linear in them. With a second argument, it is given the design.
        strength: at least 0. It may be traced, and a new one compiles nothing.

    Returns:
        A penalty, for `fit`, `bootstrap`, `evaluate` or `cross_validate`.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design(*icroc.simulate(100)[:3])
    >>> steps = lambda params: jnp.diff(params.gamma, axis=1)
    >>> flat = icroc.fit(design, penalty=icroc.penalties.l1(steps, 1000.0))
    >>> bool(flat.converged), bool(abs(steps(flat.params)).max() < 1e-5)
    (True, True)
    """
    return AbsoluteSum(*_checked(linear, strength))


def mcp(linear: Callable[[Params], Any], strength: Any, threshold: Any, *, starts: int = STARTS) -> Term:
    """Zhang's (2010) minimax concave penalty: `l1` near 0, with a slope that falls evenly to 0 at the threshold.

    For each x in `linear(params)` it is `strength · (|x| - x² / (2 threshold))`, and flat beyond the threshold. So it
    sets small values to 0, and does not shrink large ones. It is not convex: a converged fit is a stationary point.

    Args:
        linear, strength: as in `l1`.
        threshold: above 0, in the units of `linear`'s values. It may be traced.
        starts: how many searches to make, of which the best is kept. The first starts from the `l1` fit of this
            strength, and the others from weaker and stronger ones. With `init=`, `fit` makes one search from there.

    Returns:
        A penalty.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design(*icroc.simulate(100)[:3])
    >>> few_jumps = icroc.penalties.mcp(lambda params: jnp.diff(params.gamma, axis=1), 30.0, threshold=0.02)
    >>> bool(icroc.fit(design, penalty=few_jumps).converged)
    True
    """
    return folded(*_checked(linear, strength), threshold, 0.0, starts)


def scad(linear: Callable[[Params], Any], strength: Any, threshold: Any, *, starts: int = STARTS) -> Term:
    """Fan and Li's (2001) smoothly clipped absolute deviation, with their a of 3.7.

    Its slope is `strength` up to `threshold / 3.7`, and then falls evenly to 0 at the threshold, beyond which it is
    flat. It is not convex: a converged fit is a stationary point.

    Args:
        linear, strength, threshold, starts: as in `mcp`.

    Returns:
        A penalty.

    >>> import icroc_jax as icroc
    >>> few_jumps = icroc.penalties.scad(lambda params: jnp.diff(params.gamma, axis=1), 30.0, threshold=0.02)
    """
    return folded(*_checked(linear, strength), threshold, 1 / _FAN_AND_LI, starts)


def group_norm(linear: Callable[[Params], Any], strength: Any = 1.0) -> Term:
    """`strength · Σ ‖linear(params)‖`, of Euclidean norms over the last axis, which sets whole groups to 0.

    Args:
        linear, strength: as in `l1`.

    Returns:
        A penalty.

    >>> import icroc_jax as icroc
    >>> alike = icroc.penalties.group_norm(lambda params: jnp.diff(params.gamma.T, axis=0), 20.0)  # adjacent markers
    """
    return GroupNorm(*_checked(linear, strength))


def nuclear_norm(linear: Callable[[Params], Any], strength: Any = 1.0) -> Term:
    """`strength · Σ` of the singular values of `linear(params)`, which lowers its rank. Leading axes hold matrices.

    Args:
        linear, strength: as in `l1`.

    Returns:
        A penalty.

    >>> import icroc_jax as icroc
    >>> few_patterns = icroc.penalties.nuclear_norm(lambda params: params.gamma, 20.0)
    """
    return NuclearNorm(*_checked(linear, strength))


def proximal(
    linear: Callable[[Params], Any], value: Callable[[Array], Any], prox: Callable[[Array, Array], Any]
) -> Term:
    """`value(linear(params))`, for a convex `value` of your own with a known proximal map.

    Args:
        linear: as in `l1`.
        value: a convex JAX function from what `linear` gives to a scalar.
        prox: `prox(point, step)` is the x that minimises `value(x) + ‖x - point‖² / (2 step)`, for a scalar step.
            At the end of the sample's fit it is tested against `value`.

    Returns:
        A penalty.

    >>> import icroc_jax as icroc
    >>> falls = icroc.penalties.proximal(  # of ω from one marker basis to the next, each at a cost of 50
    ...     lambda params: -jnp.diff(params.omega),
    ...     lambda x: 50 * jnp.maximum(x, 0).sum(),
    ...     lambda point, step: point - jnp.clip(point, 0, 50 * step),
    ... )
    """
    require_linear(linear)
    require_function("value", value, "point")
    require_function("prox", prox, "point, step")
    return Proximal(linear, 1.0, value, prox)


def _checked(linear: Any, strength: ArrayLike) -> tuple[Any, Any]:
    require_linear(linear)
    return linear, checked_strength(strength)


def _widths(bases: int, order: int) -> np.ndarray:
    require_whole("order", order := as_integer(order), 1, bases)
    return np.convolve(np.ones(bases - order + 1), np.ones(order)) / order
