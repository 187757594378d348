"""Constraints, for the list `constraints=`. All but `linear` are also Euclidean projections, for `projection=`."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array

from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, is_traced, namespace
from icroc_jax.kernels.products import dot
from icroc_jax.kernels.programs import laid_out
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack, unpack
from icroc_jax.solver.fitting import fit
from icroc_jax.solver.linear_terms import ANOTHER_DESIGN, Bounds, as_numbers, require_linear
from icroc_jax.solver.objective import Term
from icroc_jax.solver.regions import scaled_simplex
from icroc_jax.solver.terms import Projection

__all__ = ["linear", "monotone_risk", "simplex", "support"]

_LEAST_MASS = 1e-2  # of an even share, for a marker basis: an empty one would break the chain of inequalities
_OTHER_SHARES = 0.05  # summed over the marker bases: a few subjects more or fewer stay below it
_ANOTHER_SAMPLE = (
    "monotone_risk was made from other weights or another design, and holds the marker's distribution at theirs, which"
    " distorts the fit. Pass it uncalled, as constraints=[icroc.constraints.monotone_risk]."
)
# The iterative projection. The first two set its speed, and not its result.
_DUAL_WEIGHT = 5.0
_RELAXATION = 1.7
_MOST_ITERATIONS = 20_000
_PRECISION = {"float32": 1e-6, "float64": 1e-12}
_ACCEPTABLE_ERROR = 1e-5  # beyond it the projection gives NaN, and so a fit that has not converged


def linear(linear: Callable[[Params], Any], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Term:
    """The constraint `low ≤ linear(params) ≤ high`. Equal bounds pin a value.

    Args:
        linear: a JAX function of `Params` that is linear in them. With a second argument, it is given the design.
        low, high: one number, or one for each of its values. They may be traced, and new ones compile nothing.

    Returns:
        A constraint, for the list `constraints=` of `fit`, `bootstrap`, `evaluate` or `cross_validate`.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design(*icroc.simulate(100)[:3])
    >>> known = icroc.constraints.linear(lambda params, design: icroc.time_cdf(params, design, 28.0), 0.4, 0.4)
    >>> print(f"{icroc.time_cdf(icroc.fit(design, constraints=[known]).params, design, 28.0):.3f}")
    0.400
    """
    require_linear(linear)
    low, high = as_numbers("low", low), as_numbers("high", high)
    try:
        np.broadcast_shapes(low.shape, high.shape)
    except ValueError:
        raise InputError(f"low has shape {low.shape}, and high {high.shape}. Give one number, or as many.") from None
    if isinstance(low, np.ndarray) and isinstance(high, np.ndarray):
        if (low > high).any() or (low == np.inf).any() or (high == -np.inf).any():
            raise InputError("low must not be above high, and must leave some finite value between them.")
        if np.isinf(low).all() and np.isinf(high).all():
            raise InputError("Give low or high: without either, this constrains nothing.")
    return Bounds(linear, low, high)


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
    as_floats("gamma", gamma), as_floats("omega", omega)
    masks = np.array(gamma, bool), np.array(omega, bool)
    projection: Any = Partial(_on_support, *masks)
    projection.as_constraint = Bounds(partial(_mass_outside, *masks), -np.inf, 0.0)
    return projection


def _mass_outside(gamma: ArrayLike, omega: ArrayLike, params: Params) -> Array:
    return jnp.sum(jnp.where(gamma, 0, params.gamma)) + jnp.sum(jnp.where(omega, 0, params.omega))


def _on_support(gamma: Array, omega: Array, params: Params) -> Params:
    return simplex(Params(jnp.where(gamma, params.gamma, 0), jnp.where(omega, params.omega, 0)))


def monotone_risk(design: Design, weights: ArrayLike | None = None) -> Projection:
    """Risk that never falls as the marker rises: `P(T ≤ t | M = m)` is non-decreasing in m, at every t.

    The constraint is that `Σ_{i ≤ j} γ_ik / s_k` is non-decreasing in k for each j, where `s_k` is the
    mass of marker basis k. That is sufficient for the guarantee, not necessary. To make the set convex,
    s is held at the unconstrained fit's (with these `weights`), in bootstrap replicates too. With competing
    events the risk is that of the event of interest. Left uncalled in `constraints=`, it is made for each design.

    Args:
        design: that of the fit which is to be constrained.
        weights: that fit's.

    Returns:
        A constraint, for `constraints=` or `projection=`. Called with `Params`, it gives their projection.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(60)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> gamma, omega = icroc.fit(design, constraints=[icroc.constraints.monotone_risk(design)]).params
    >>> risk = gamma.cumsum(axis=0) / (gamma.sum(axis=0) + omega)
    >>> bool((risk[:, 1:] >= risk[:, :-1] - 1e-4).all())
    True
    """
    theta = jax.device_get(pack(fit(design, weights).params))
    bounds = laid_out(_rising_risk) if is_traced(theta) else _rising_risk
    return _MonotoneRisk(*bounds(theta, design, design.slot_weights(weights)))


def _rising_risk(theta: Numbers, design: Design, weights: Numbers) -> tuple[AnyArray, ...]:
    xp = namespace(theta)
    markers, columns = theta.shape
    mass = xp.maximum(xp.asarray(theta, float).sum(axis=1), _LEAST_MASS / markers)
    mass /= mass.sum()
    margins = np.kron(np.eye(markers), np.ones(columns))
    rising = xp.kron(xp.diff(xp.diag(1 / mass), axis=0), np.tri(design.time_bases, columns))
    matrix = xp.vstack([margins, rising]).reshape(-1, markers, columns)
    low, high = (xp.pad(mass, (0, len(rising)), constant_values=bound) for bound in (0, np.inf))
    return matrix, low, high, _shares(design, weights, mass)


def _shares(design: Design, weights: Numbers, mass: Numbers) -> AnyArray:
    """How the subjects' weight falls to the marker bases, if those have this mass."""
    rows, weights = jax.device_get((design.marker_rows, weights))
    shares = mass * rows.total(weights / rows.times(mass))
    return shares / shares.sum()


class _MonotoneRisk(Bounds):
    """The first rows hold s. Our own steps read the bounds; a caller may still call it, as a projection."""

    shares: Any  # of the sample that it was made from

    name: ClassVar[str] = "monotone"

    def doubts(self, design: Design, weights: Numbers) -> list[str]:
        shares = _shares(design, weights, np.asarray(self.low)[: design.marker_bases])
        return [_ANOTHER_SAMPLE] if np.abs(shares - np.asarray(self.shares)).sum() > _OTHER_SHARES else []

    def __call__(self, params: Params) -> Params:
        theta = pack(params)
        if theta.shape != self.function.shape[1:]:
            raise InputError(ANOTHER_DESIGN)
        markers, columns = theta.shape
        # The set is {base + free · x : rules · x + slack ≥ 0}, with `free` spanning the moves that keep s.
        base = jnp.repeat(jnp.asarray(self.low[:markers], theta.dtype) / columns, columns)
        free = jnp.asarray(np.kron(np.eye(markers), np.linalg.svd(np.ones((1, columns)))[2][1:].T), theta.dtype)
        rising = jnp.asarray(self.function[markers:], theta.dtype).reshape(-1, theta.size)
        inequalities = jnp.vstack([jnp.eye(theta.size, dtype=theta.dtype), rising])
        inequalities /= jnp.linalg.norm(inequalities, axis=1, keepdims=True)
        rules, slack = dot(inequalities, free), dot(inequalities, base)
        nearest = base + dot(free, _nearest(dot(free.T, theta.ravel() - base), rules, slack))
        return unpack(jnp.maximum(nearest, 0).reshape(theta.shape), params.gamma.shape)


class _MonotoneForEachDesign(Term):
    role: ClassVar[str] = "constraint"
    name: ClassVar[str] = "monotone"

    def frozen(self, design: Design, weights: Numbers | None) -> Term:
        return monotone_risk(design, weights)  # type: ignore[return-value]


# What these two stand for in a list of constraints.
simplex.as_constraint = None  # type: ignore[attr-defined]
monotone_risk.as_constraint = _MonotoneForEachDesign()  # type: ignore[attr-defined]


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
