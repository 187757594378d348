"""Who is a case and who is a control at each horizon, according to a fit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from icroc_jax import defaults
from icroc_jax.errors import InputError, choose
from icroc_jax.sieve.design import Design, slot_weights
from icroc_jax.sieve.illness_death import factors_by
from icroc_jax.sieve.likelihood import NEGLIGIBLE
from icroc_jax.sieve.params import Params, Theta, pack
from icroc_jax.sieve.rows import is_large, rows_of
from icroc_jax.sieve.splines import integrals


@jax.tree_util.register_static
@dataclass(frozen=True)
class Readout:
    """How a fit is read. As an argument of a compiled function it is static."""

    estimator: str
    controls: str

    def __post_init__(self) -> None:
        choose("estimator", self.estimator, defaults.ESTIMATORS)
        choose("controls", self.controls, defaults.KINDS_OF_CONTROLS)


class Horizons(NamedTuple):
    """What the read-outs need to know of the horizons. It does not depend on the fit."""

    times: Float[Array, " horizons"]
    basis: Float[Array, "horizons time_bases"]  # the I-splines at t
    passed: Bool[Array, "horizons tiles rows"]  # right ≤ t
    pending: Bool[Array, "horizons tiles rows"]  # left < t < right
    factors: Float[Array, "2 horizons tiles rows time_bases"] | None  # the rows up to t, in an illness-death design


class Masses(NamedTuple):
    """Mass in order of rising marker: for each subject (conditional) or marker basis (plugin)."""

    case: Float[Array, "horizons units"]
    control: Float[Array, "horizons units"]
    everyone: Float[Array, " units"]


def horizons_of(design: Design, times: Any, xp: Any) -> Horizons:
    """`Horizons` for a vector of times, with NumPy or `jax.numpy`."""
    passed = design.right[None] <= times[:, None, None]
    pending = ~passed & (design.left[None] < times[:, None, None])
    factors = None if design.survival is None else factors_by(design, times, xp)
    return Horizons(times, integrals(times, design.time_knots, design.order, xp), passed, pending, factors)


def checked_horizons(design: Design, times: ArrayLike) -> Horizons:
    """`horizons_of`, for the caller's times. Outside the knots: an error or, if traced, NaN."""
    times = jnp.asarray(times, design.time_factor.dtype).ravel()
    horizons, inside = _horizons(design, times)
    if not isinstance(inside, jax.core.Tracer) and not np.all(np.asarray(inside)):
        raise InputError(
            f"times holds {np.asarray(times)[~np.asarray(inside)][0]:g}, outside follow-up:"
            f" this design supports horizons from 0 to {design.time_knots[-1]:g}."
        )
    return horizons


@jax.jit
def _horizons(design: Design, times: Array) -> tuple[Horizons, Array]:
    horizons, inside = horizons_of(design, times, jnp), (times >= 0) & (times <= design.time_knots[-1])
    return horizons._replace(basis=jnp.where(inside[:, None], horizons.basis, jnp.nan)), inside


def blocks_of(theta: Theta, design: Design) -> Float[Array, "marker_bases causes time_bases"]:
    """γ, by marker basis and cause."""
    return theta[:, :-1].reshape(-1, design.causes, design.time_bases)


def conditional_probabilities(
    theta: Theta, design: Design, horizons: Horizons, controls: str
) -> tuple[Float[Array, "horizons tiles rows"], Float[Array, "horizons tiles rows"]]:
    """Each subject's probability of being a case, and of being a control, given its interval and marker."""
    likelihood = rows_of(design)(theta)
    seen = likelihood > NEGLIGIBLE  # false only for rows that had no weight in the fit
    inverse = jnp.where(seen, 1 / (jnp.where(seen, likelihood, 1) * design.time_scale), 0)

    def by_horizon(gamma: Array, possible: Array, certain: Array) -> Array:
        """`(F_i(t) - F_i(left)) / f_i`: only the first term, a short sum, depends on the horizon."""
        reached = jnp.einsum("hj,kj->hk", horizons.basis, gamma, precision="highest")
        reached = _at_each_marker(reached, design)
        share = jnp.clip((reached - rows_of(design, design.before)(gamma)[None]) * inverse[None], 0, 1)
        known = (horizons.passed & certain[None]).astype(share.dtype)
        return known + share * (horizons.pending & possible[None]).astype(share.dtype)

    blocks = blocks_of(theta, design)
    if horizons.factors is not None:
        return _with_hidden_onset(blocks, design, horizons, inverse * design.time_scale, controls)
    case = by_horizon(blocks[:, 0], design.cause <= 1, design.cause == 1)
    control = 1 - case
    if controls == "event_free":
        for k in range(2, design.causes + 1):
            control -= by_horizon(blocks[:, k - 1], (design.cause == k) | (design.cause == 0), design.cause == k)
    return case, jnp.where(control < 0, 0, control)


def _with_hidden_onset(
    blocks: Array, design: Design, horizons: Horizons, inverse: Array, controls: str
) -> tuple[Array, Array]:
    """The share of each row's likelihood that has an onset by t; event-free controls also lose that with a death."""
    assert horizons.factors is not None
    local = jnp.einsum("swk,kcj->cswj", design.window, blocks, precision="highest")

    def share(block: int, factors: Array) -> Array:
        by_basis = jnp.einsum("hsrj,swj->hsrw", factors, local[block], precision="highest")
        return jnp.clip(jnp.sum(by_basis * design.marker_factor[None], axis=-1) * inverse[None], 0, 1)

    case = jnp.where(horizons.passed & (design.cause == 1)[None], 1, share(0, horizons.factors[0]))
    case = jnp.where(jnp.isnan(horizons.basis[:, :1, None]), jnp.nan, case)  # a traced time outside follow-up
    control = 1 - case - (share(1, horizons.factors[1]) if controls == "event_free" else 0)
    return case, jnp.where(control < 0, 0, control)


def _at_each_marker(coefficients: Float[Array, "horizons marker_bases"], design: Design) -> Array:
    """`Σ_k coefficient_k b_ik`, as (horizons, tiles, rows)."""
    if not is_large(design):
        basis = jnp.einsum("srw,swk->ksr", design.marker_factor, design.window, precision="highest")
        return jnp.tensordot(coefficients, basis, 1, precision="highest")
    local = jnp.einsum("hk,swk->hsw", coefficients, design.window, precision="highest")
    return jnp.einsum("hsw,srw->hsr", local, design.marker_factor, precision="highest")


def masses(theta: Theta, design: Design, horizons: Horizons, weights: Array, readout: Readout) -> Masses:
    """The case and control masses of either estimator, for weights in the design's layout."""
    if readout.estimator == "conditional":
        case, control = conditional_probabilities(theta, design, horizons, readout.controls)
        share = (weights / jnp.sum(weights))[None]
        return Masses((share * case).reshape(len(case), -1), (share * control).reshape(len(case), -1), share.ravel())
    theta = theta / jnp.sum(theta)
    incidence = jnp.einsum("kcj,hj->chk", blocks_of(theta, design), horizons.basis, precision="highest")
    everyone = jnp.sum(theta, axis=1)
    lost = jnp.sum(incidence, axis=0) if readout.controls == "event_free" else incidence[0]
    return Masses(incidence[0], jnp.maximum(everyone[None] - lost, 0), everyone)


def masses_of(horizons: Horizons, readout: Readout, params: Params, design: Design, weights: Array) -> Masses:
    """`masses`, from the arguments of a statistic."""
    return masses(pack(params), design, horizons, slot_weights(design, weights), readout)
