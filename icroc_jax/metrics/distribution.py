"""The fitted distribution functions."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import InputError
from icroc_jax.metrics.status import blocks_of
from icroc_jax.sieve.design import Design, slot_weights
from icroc_jax.sieve.params import Params, checked_theta
from icroc_jax.sieve.splines import i_spline


def joint_cdf(
    params: Params, design: Design, time: ArrayLike, marker: ArrayLike, *, cause: int = 1
) -> Float[Array, "*shape"]:
    """`F(t, m) = P(T ≤ t, M ≤ m) = Σ_jk γ_jk I_j(t) I_k(m)`, with `time` and `marker` broadcast.

    `marker` is in its own units; on the rank scale it enters as the share of subjects at or below it.
    With competing events this is the distribution for one `cause`. Past the last visit it stays level.
    For the risk at one value of the marker, use `predict_risk`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000, kendall_tau=0.0)  # independent; both medians give 1/4
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> bool(abs(icroc.joint_cdf(icroc.fit(design).params, design, 30.0, 4.36) - 0.25) < 0.03)
    True
    """
    if not 1 <= cause <= design.causes:
        raise InputError(f"cause must be from 1 to {design.causes}, not {cause}.")
    dtype = design.time_factor.dtype
    time, marker = jnp.broadcast_arrays(jnp.asarray(time, dtype), jnp.asarray(marker, dtype))
    gamma = blocks_of(checked_theta(params, design), design)[:, cause - 1]
    in_time = i_spline(time, design.time_knots, design.order)
    return jnp.einsum("...j,kj,...k->...", in_time, gamma, _marker_basis(design, marker), precision="highest")


def time_cdf(params: Params, design: Design, time: ArrayLike, *, cause: int = 1) -> Float[Array, "*shape"]:
    """`P(T ≤ t) = Σ_jk γ_jk I_j(t)`: with competing events, the cumulative incidence of `cause`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000)  # the median event time is 30
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> print(f"{icroc.time_cdf(icroc.fit(design).params, design, 30.0):.1f}")
    0.5
    """
    return joint_cdf(params, design, time, jnp.inf, cause=cause)


def marker_cdf(params: Params, design: Design, marker: ArrayLike) -> Float[Array, "*shape"]:
    """`P(M ≤ m) = Σ_k (Σ_j γ_jk + ω_k) I_k(m)`, with `marker` in its own units.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(2000)  # the median marker is 4.36
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> print(f"{icroc.marker_cdf(icroc.fit(design).params, design, 4.36):.1f}")
    0.5
    """
    basis = _marker_basis(design, jnp.asarray(marker, design.time_factor.dtype))
    return jnp.matmul(basis, jnp.sum(checked_theta(params, design), axis=1), precision="highest")


@jax.jit
def _marker_basis(design: Design, marker: Array) -> Array:
    """The share of each marker basis at or below each value, in the marker's own direction."""
    reversed_ = design.direction < 0
    position = design.direction * marker
    if design.marker_scale == "rank":
        below, at_or_below = (share_before(design, slot) for slot in slots_around(design, position))
        position = jnp.where(reversed_, below, at_or_below)
    basis = i_spline(position, design.marker_knots, design.order)
    return jnp.where(jnp.isnan(marker)[..., None], jnp.nan, jnp.where(reversed_, 1 - basis, basis))


def slots_around(design: Design, marker: Array) -> tuple[Array, Array]:
    """How many slots hold less than each value, and how many at most that value."""
    ordered = design.marker.ravel()
    return jnp.searchsorted(ordered, marker, side="left"), jnp.searchsorted(ordered, marker, side="right")


def share_before(design: Design, slot: Array) -> Array:
    """The share of the subjects that lie in earlier slots."""
    before = jnp.cumulative_sum(slot_weights(design, None).ravel(), include_initial=True)
    return before[slot] / before[-1]
