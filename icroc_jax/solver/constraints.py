"""Constraints: Euclidean projections onto subsets of the feasible set, to be passed as `projection=`."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array

from icroc_jax.errors import InputError
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack, unpack
from icroc_jax.solver.fitting import fit
from icroc_jax.solver.regions import scaled_simplex
from icroc_jax.solver.terms import Projection

__all__ = ["monotone_risk", "simplex", "support"]

_LEAST_MASS = 1e-2  # of an even share, for a marker basis: an empty one would break the chain of inequalities
# The iterative projection. The first two set its speed, and not its result.
_DUAL_WEIGHT = 5.0
_RELAXATION = 1.7
_MOST_ITERATIONS = 20_000
_PRECISION = {"float32": 1e-6, "float64": 1e-12}
_ACCEPTABLE_ERROR = 1e-5  # beyond it the projection gives NaN, and so a fit that has not converged


def simplex(params: Params) -> Params:
    """The nearest point of the feasible set `{Θ ≥ 0, ΣΘ ≤ 1}`: `max(Θ - ν, 0)` for the least ν ≥ 0 that fits.

    Args:
        params: any coefficients.

    Returns:
        Feasible `Params`.

    >>> print(simplex(Params(jnp.array([[1.0, -1.0]]), jnp.array([0.5, 0.0]))).omega)
    [0.25 0.  ]
    """
    theta = pack(params)
    return unpack(scaled_simplex(theta, jnp.ones_like(theta)), params.gamma.shape)


def support(gamma: ArrayLike = True, omega: ArrayLike = True) -> Projection:
    """The constraint `Θ_jk = 0` wherever the masks, which broadcast against γ and ω, are false.

    Args:
        gamma, omega: masks of the coefficients that may be above 0.

    Returns:
        A projection, for `fit`, `bootstrap` or `evaluate`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> no_cure = icroc.constraints.support(omega=False)  # everyone has the event by the last visit
    >>> print(no_cure(icroc.fit(design).params).omega.sum())
    0.0
    """
    return Partial(_on_support, np.asarray(gamma, bool), np.asarray(omega, bool))


def _on_support(gamma: Array, omega: Array, params: Params) -> Params:
    return simplex(Params(jnp.where(gamma, params.gamma, 0), jnp.where(omega, params.omega, 0)))


def monotone_risk(design: Design, weights: ArrayLike | None = None) -> Projection:
    """Risk that never falls as the marker rises: `P(T ≤ t | M = m)` is non-decreasing in m, at every t.

    The constraint is that `Σ_{i ≤ j} γ_ik / s_k` is non-decreasing in k for each j, where `s_k` is the
    mass of marker basis k. That is sufficient for the guarantee, not necessary. To make the set convex,
    s is held at the unconstrained fit's (with these `weights`), in bootstrap replicates too. With competing
    events the risk is that of the event of interest. The projection is iterative, and so slow.

    Args:
        design: that of the fit which is to be constrained.
        weights: that fit's.

    Returns:
        A projection, for `fit` or `bootstrap`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(60)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> gamma, omega = icroc.fit(design, projection=icroc.constraints.monotone_risk(design)).params
    >>> risk = gamma.cumsum(axis=0) / (gamma.sum(axis=0) + omega)
    >>> bool((risk[:, 1:] >= risk[:, :-1] - 1e-4).all())
    True
    """
    theta = np.asarray(pack(fit(design, weights).params), float)
    markers, columns = theta.shape
    mass = np.maximum(theta.sum(axis=1), _LEAST_MASS / markers)
    mass /= mass.sum()
    # The set is {base + free · x : rules · x + slack ≥ 0}, with `free` spanning the moves that keep s.
    base = np.repeat(mass / columns, columns)
    free = np.kron(np.eye(markers), np.linalg.svd(np.ones((1, columns)))[2][1:].T)
    rising = np.kron(np.diff(np.diag(1 / mass), axis=0), np.tri(design.time_bases, columns))
    inequalities = np.vstack([np.eye(theta.size), rising])
    inequalities /= np.linalg.norm(inequalities, axis=1, keepdims=True)
    rules, slack = inequalities @ free, inequalities @ base
    return Partial(_on_polyhedron, base, free, rules, slack)


def _on_polyhedron(base: Array, free: Array, rules: Array, slack: Array, params: Params) -> Params:
    theta = pack(params)
    if theta.size != base.size:
        raise InputError("This constraint was made for another design. Make it from the same data and marker.")
    base, free, rules, slack = (jnp.asarray(a, theta.dtype) for a in (base, free, rules, slack))
    nearest = base + dot(free, _nearest(dot(free.T, theta.ravel() - base), rules, slack))
    return unpack(jnp.maximum(nearest, 0).reshape(theta.shape), params.gamma.shape)


def _nearest(point: Array, rules: Array, slack: Array) -> Array:
    """The nearest x with `rules · x + slack ≥ 0`, by the alternating direction method of multipliers."""
    weight, precision = _DUAL_WEIGHT, _PRECISION[point.dtype.name]
    inverse = jnp.linalg.inv(jnp.eye(len(point), dtype=point.dtype) + weight * dot(rules.T, rules))

    def position(split: Array) -> Array:
        return dot(inverse, point + weight * dot(rules.T, jnp.abs(split) - slack))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        split, _, count = state  # its positive part is the slack, and its negative part the multipliers
        change = dot(rules, position(split)) + slack - jnp.maximum(split, 0)
        return split + _RELAXATION * change, jnp.max(jnp.abs(change)), count + 1

    start = (dot(rules, point) + slack, jnp.array(jnp.inf, point.dtype), jnp.int32(0))
    split, error, _ = lax.while_loop(
        lambda s: (s[1] > precision) & (s[2] < _MOST_ITERATIONS), step, varying_like(start, start[0])
    )
    return jnp.where(error <= _ACCEPTABLE_ERROR, position(split), jnp.nan)
