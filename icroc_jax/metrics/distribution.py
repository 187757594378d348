"""The fitted distribution functions, and a new subject's risk."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import as_integer, require_whole
from icroc_jax.kernels.arrays import as_floats
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.status import checked_horizons, require_one_clock
from icroc_jax.sieve.design import Design, require_design
from icroc_jax.sieve.params import Params, Theta, blocks_of, checked_theta
from icroc_jax.sieve.splines import densities, i_spline
from icroc_jax.solver.borrowed_bases import note_bases


def joint_cdf(
    params: Params, design: Design, time: ArrayLike, marker: ArrayLike, *, cause: int = 1
) -> Float[Array, "*shape"]:
    """`F(t, m) = P(T ≤ t, M ≤ m) = Σ_jk γ_jk I_j(t) I_k(m)`, with `time` and `marker` broadcast.

    `marker` is in its own units; on the rank scale it enters as the share of subjects at or below it.
    With competing events this is the distribution for one `cause`. Past the last visit it stays level.
    For the risk at one value of the marker, use `predict_risk`.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        time, marker: where to read it.
        cause: 1 for the event of interest.

    Returns:
        The probabilities, in the broadcast shape.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000, kendall_tau=0.0)  # independent; both medians give 1/4
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> bool(abs(icroc.joint_cdf(icroc.fit(design).params, design, 30.0, 4.36) - 0.25) < 0.03)
    True
    """
    require_one_clock(design, "A distribution function")
    require_whole("cause", cause := as_integer(cause), 1, design.causes)
    note_bases(design, "time")
    if marker is not jnp.inf:
        note_bases(design, "marker")
    dtype = design.time_factor.dtype
    time, marker = jnp.broadcast_arrays(as_floats("time", time, dtype), as_floats("marker", marker, dtype))
    gamma = blocks_of(checked_theta(params, design), design)[:, cause - 1]
    in_time = i_spline(time, design.time_knots, design.order)
    return jnp.einsum("...j,kj,...k->...", in_time, gamma, _marker_basis(design, marker), precision="highest")


def time_cdf(params: Params, design: Design, time: ArrayLike, *, cause: int = 1) -> Float[Array, "*shape"]:
    """`P(T ≤ t) = Σ_jk γ_jk I_j(t)`: with competing events, the cumulative incidence of `cause`.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        time: where to read it.
        cause: 1 for the event of interest.

    Returns:
        The probabilities, in the shape of `time`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000)  # the median event time is 30
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> print(f"{icroc.time_cdf(icroc.fit(design).params, design, 30.0):.1f}")
    0.5
    """
    return joint_cdf(params, design, time, jnp.inf, cause=cause)


def marker_cdf(params: Params, design: Design, marker: ArrayLike) -> Float[Array, "*shape"]:
    """`P(M ≤ m) = Σ_k (Σ_j γ_jk + ω_k) I_k(m)`, with `marker` in its own units.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        marker: where to read it.

    Returns:
        The probabilities, in the shape of `marker`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000)  # the median marker is 4.36
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> print(f"{icroc.marker_cdf(icroc.fit(design).params, design, 4.36):.1f}")
    0.5
    """
    require_design(design)
    note_bases(design, "marker")
    basis = _marker_basis(design, as_floats("marker", marker, design.time_factor.dtype))
    return jnp.matmul(basis, jnp.sum(checked_theta(params, design), axis=1), precision="highest")


@program
def _marker_basis(design: Design, marker: Array) -> Array:
    """The share of each marker basis at or below each value, in the marker's own direction."""
    reversed_ = design.direction < 0
    position = design.direction * marker
    if design.marker_scale == "rank":
        below, at_or_below = (_share_before(design, slot) for slot in _slots_around(design, position))
        position = jnp.where(reversed_, below, at_or_below)
    basis = i_spline(position, design.marker_knots, design.order)
    return jnp.where(jnp.isnan(marker)[..., None], jnp.nan, jnp.where(reversed_, 1 - basis, basis))


def _slots_around(design: Design, marker: Array) -> tuple[Array, Array]:
    """How many slots hold less than each value, and how many at most that value."""
    ordered = design.marker.ravel()
    return jnp.searchsorted(ordered, marker, side="left"), jnp.searchsorted(ordered, marker, side="right")


def _share_before(design: Design, slot: Array) -> Array:
    """The share of the subjects that lie in earlier slots."""
    before = jnp.cumulative_sum(design.slot_weights(None).ravel(), include_initial=True)
    return before[slot] / before[-1]


def predict_risk(params: Params, design: Design, marker: ArrayLike, times: ArrayLike) -> Float[Array, "*shape"]:
    """`P(T ≤ t | M = m) = Σ_jk γ_jk I_j(t) M_k(m) / Σ_k (Σ_j γ_jk + ω_k) M_k(m)`, as (times, values).

    **For a patient's risk, use `develop`.** The sieve is made for ROC curves, and its risk wavers along the marker: in
    most studies it falls by five points somewhere, even if the true risk only rises.

    `marker` holds new values in the marker's own units, on either scale. One beyond the sample's range
    counts as at its end. One between two of the sample's values takes its risk from both, on the rank
    scale and wherever the fit has no mass. With competing events this is the cumulative incidence of
    the event of interest. A missing value gives NaN.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        marker: the new subjects' values.
        times: one horizon or several, within the range of the visits.

    Returns:
        The risks, with the axes of `times` and then those of `marker`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> risk = icroc.predict_risk(icroc.fit(design).params, design, [2.0, 5.0, 8.0], [12, 28])
    >>> risk.shape, bool(risk[1, 0] < 0.2 < risk[1, 1] < 0.9 < risk[1, 2])
    ((2, 3), True)
    """
    require_one_clock(design, "predict_risk")
    values = as_floats("marker", marker, design.time_factor.dtype)
    risk = _risk(checked_theta(params, design), design, values.ravel(), checked_horizons(design, times).basis)
    return risk.reshape(*jnp.asarray(times).shape, *values.shape)


@program
def _risk(theta: Theta, design: Design, marker: Array, time_basis: Array) -> Float[Array, "horizons values"]:
    missing = jnp.isnan(marker)
    ordered = design.marker.ravel()
    marker = jnp.clip(design.direction * jnp.where(missing, 0, marker), ordered[0], ordered[-1])
    mass = jnp.sum(theta, axis=1)

    first_at_least, first_above = _slots_around(design, marker)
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
    mid_rank = (_share_before(design, design.tie_start[slot]) + _share_before(design, design.tie_stop[slot])) / 2
    return _basis_at(design, mid_rank)


def _basis_at(design: Design, position: Array) -> Array:
    knots = design.marker_knots
    return densities(jnp.clip(position, knots[0], knots[-1]), knots, design.order)
