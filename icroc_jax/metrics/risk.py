"""A new subject's risk."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.metrics.distribution import share_before, slots_around
from icroc_jax.metrics.status import blocks_of, checked_horizons
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, checked_theta
from icroc_jax.sieve.splines import densities


def predict_risk(params: Params, design: Design, marker: ArrayLike, times: ArrayLike) -> Float[Array, "*shape"]:
    """`P(T ≤ t | M = m) = Σ_jk γ_jk I_j(t) M_k(m) / Σ_k (Σ_j γ_jk + ω_k) M_k(m)`, as (times, values).

    `marker` holds new values in the marker's own units, on either scale. One beyond the sample's range
    counts as at its end. One between two of the sample's values takes its risk from both, on the rank
    scale and wherever the fit has no mass. With competing events this is the cumulative incidence of
    the event of interest. A missing value gives NaN.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> risk = icroc.predict_risk(icroc.fit(design).params, design, [2.0, 5.0, 8.0], [12, 28])
    >>> risk.shape, bool(risk[1, 0] < 0.2 < risk[1, 1] < 0.9 < risk[1, 2])
    ((2, 3), True)
    """
    values = jnp.asarray(marker, design.time_factor.dtype)
    risk = _risk(checked_theta(params, design), design, values.ravel(), checked_horizons(design, times).basis)
    return risk.reshape(*jnp.asarray(times).shape, *values.shape)


@jax.jit
def _risk(theta: Theta, design: Design, marker: Array, time_basis: Array) -> Float[Array, "horizons values"]:
    missing = jnp.isnan(marker)
    ordered = design.marker.ravel()
    marker = jnp.clip(design.direction * jnp.where(missing, 0, marker), ordered[0], ordered[-1])
    mass = jnp.sum(theta, axis=1)

    first_at_least, first_above = slots_around(design, marker)
    basis = _basis_of(design, first_at_least) + _basis_of(design, first_above - 1)
    if design.marker_scale == "raw":
        own = _basis_at(design, marker)
        basis = jnp.where(jnp.matmul(own, mass, precision="highest")[:, None] > 0, own, basis)
    reached = jnp.einsum("hj,kj,vk->hv", time_basis, blocks_of(theta, design)[:, 0], basis, precision="highest")
    risk = reached / jnp.matmul(basis, mass, precision="highest")[None]
    return jnp.where(missing[None], jnp.nan, jnp.where(risk > 1, 1, risk))


def _basis_of(design: Design, slot: Array) -> Array:
    """The marker bases of the subjects in these slots."""
    if design.marker_scale == "raw":
        return _basis_at(design, design.marker.ravel()[slot])
    mid_rank = (share_before(design, design.tie_start[slot]) + share_before(design, design.tie_stop[slot])) / 2
    return _basis_at(design, mid_rank)


def _basis_at(design: Design, position: Array) -> Array:
    knots = design.marker_knots
    return densities(jnp.clip(position, knots[0], knots[-1]), knots, design.order, jnp)
