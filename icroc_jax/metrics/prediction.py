"""How good predicted risks are. Each measure is its usual self, with the case probability p for the unknown status.

The design's marker should be the risk itself, so that p is conditional on it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import InputError, locate
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, is_traced, namespace
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.area import case_probability, outranked
from icroc_jax.metrics.status import checked_horizons
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, checked_theta

STEPS = 8  # of time, within which two events count as in either order. A marker hardly orders such near ones


def brier_score(
    params: Params, design: Design, risk: ArrayLike, times: ArrayLike, weights: ArrayLike | None = None
) -> Float[Array, "*times"]:
    """The mean squared error of predicted risks, `Σ w [p (1 - r)² + (1 - p) r²] / Σ w`, differentiable in them.

    p is `case_probability`, on a design whose marker is the risk.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        risk: the predicted risks, as (n,), or (n, times) for several times.
        times: one horizon or several, within the range of the visits.
        weights: those that the fit had, one for each row; by default 1.

    Returns:
        The scores, in the shape of `times`.

    >>> import icroc_jax as icroc
    >>> risk = [0.9, 0.2, 0.8, 0.1, 0.6, 0.3]
    >>> design = icroc.make_design([0, 0, 1, 2, 2, 3], [1, 1, 2, None, 3, None], risk)
    >>> print(f"{icroc.brier_score(icroc.fit(design).params, design, risk, 2.0):.4f}")
    0.1917
    """
    case, risk, share = _columns(params, design, risk, times, weights)
    return brier(case, risk, share).reshape(jnp.shape(jnp.asarray(times)))


def net_benefit(
    params: Params,
    design: Design,
    risk: ArrayLike,
    times: ArrayLike,
    thresholds: ArrayLike,
    weights: ArrayLike | None = None,
) -> Float[Array, "*shape"]:
    """`Σ w 1[r ≥ c] (p - (1 - p) c / (1 - c)) / Σ w`, as (times, thresholds) (Vickers and Elkin, 2006).

    It is the share of subjects rightly treated, less those wrongly treated at the odds that the threshold c implies.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        risk: the predicted risks, as (n,), or (n, times) for several times.
        times: one horizon or several, within the range of the visits.
        thresholds: the risks at which to treat.
        weights: those that the fit had, one for each row; by default 1.

    Returns:
        The net benefits, with the axes of `times` and then those of `thresholds`.

    >>> import icroc_jax as icroc
    >>> risk = [0.9, 0.2, 0.8, 0.1, 0.6, 0.3]
    >>> design = icroc.make_design([0, 0, 1, 2, 2, 3], [1, 1, 2, None, 3, None], risk)
    >>> print(f"{icroc.net_benefit(icroc.fit(design).params, design, risk, 2.0, 0.5):.4f}")  # (2 - 1) / 6
    0.1667
    """
    case, risk, share = _columns(params, design, risk, times, weights)
    levels = as_floats("thresholds", thresholds, case.dtype)
    _refuse(~((levels >= 0) & (levels < 1)), "thresholds must be at least 0 and below 1")

    def at(level: Array) -> Array:
        treated = jnp.where(risk >= level, share[None], 0)
        return benefit(jnp.sum(treated * case, axis=1), jnp.sum(treated, axis=1), level)

    found = jax.lax.map(at, levels.ravel()).T
    found = jnp.where(jnp.isnan(risk).any(axis=1, keepdims=True), jnp.nan, found)
    return found.reshape(*jnp.shape(jnp.asarray(times)), *levels.shape)


def concordance(
    params: Params, design: Design, times: ArrayLike, weights: ArrayLike | None = None
) -> Float[Array, "*times"]:
    """The chance that the earlier of two events has the higher marker, over pairs whose earlier event is by t.

    This is the truncated concordance of Uno and others (2011), from each subject's case probabilities at 8 steps up to
    t. Ties count one half, as do two events within one step. With competing events, whoever never has the event of
    interest is the later of the pair (Wolbers and others, 2009).

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        times: one horizon or several, within the range of the visits.
        weights: those that the fit had, one for each row; by default 1.

    Returns:
        The concordances, in the shape of `times`.

    >>> import icroc_jax as icroc
    >>> study = icroc.simulate(300, kendall_tau=0.6)
    >>> design = icroc.make_design(study.left, study.right, study.marker)
    >>> bool(0.8 < icroc.concordance(icroc.fit(design).params, design, 28.0) < 0.92)
    True
    """
    horizons = checked_horizons(design, times)
    found = _concordance(checked_theta(params, design), design, horizons, design.slot_weights(weights))
    return found.reshape(jnp.shape(jnp.asarray(times)))


def brier(case: Array, risk: Array, share: Array) -> Array:
    """Over the last axis, for weights that sum to 1. `Σ w (p - r)²` would flatter the model."""
    return jnp.sum(jnp.broadcast_to(share, case.shape) * (case * (1 - 2 * risk) + risk**2), axis=-1)


def benefit(rightly: Array, treated: Array, thresholds: Array) -> Array:
    """From the shares of subjects who are treated and are cases, and who are treated."""
    return rightly - (treated - rightly) * thresholds / (1 - thresholds)


def steps_to(design: Design, time: Numbers) -> AnyArray:
    """Times up to this one, equally many in each knot span, and so with about equally many events between them."""
    xp, knots = namespace(design.time_knots, time), design.time_knots
    places = xp.arange(len(knots), dtype=knots.dtype)
    span = xp.sum(knots[1:] < time)  # not by interpolation, as padding repeats the last knot
    place = places[span] + (time - knots[span]) / (knots[span + 1] - knots[span])
    earlier = xp.interp(place * xp.arange(1, STEPS, dtype=knots.dtype) / STEPS, places, knots)
    return xp.concatenate([earlier, xp.reshape(time, (1,))])


def concordant_share(case: Float[Array, "steps slots"], design: Design, weights: Float[Array, " slots"]) -> Array:
    """The concordance, from the case probabilities at `steps_to` a time."""
    share = (weights / jnp.sum(weights))[None]
    earlier = jnp.pad(case[:-1], ((1, 0), (0, 0)))
    now, later = share * (case - earlier), share * (1 - (case + earlier) / 2)
    beaten = outranked(later, design.tie_start, design.tie_stop)
    with_itself = jnp.sum(now * later / jnp.maximum(design.count.ravel(), 1)[None])  # which would count as a tie
    return (jnp.sum(now * beaten) - with_itself / 2) / (
        jnp.sum(now * jnp.sum(later, axis=1, keepdims=True)) - with_itself
    )


@program
def _concordance(theta: Theta, design: Design, horizons: Horizons, weights: Array) -> Array:
    def up_to(time: Array) -> Array:
        steps = design.model.horizons(design, steps_to(design, time))
        case, _ = design.model.status(theta, design, steps, "all")
        return concordant_share(case.reshape(STEPS, -1), design, weights.ravel())

    return jnp.where(jnp.isnan(horizons.basis[:, 0]), jnp.nan, jax.vmap(up_to)(horizons.times))


def _columns(
    params: Params, design: Design, risk: ArrayLike, times: ArrayLike, weights: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """p and the risks as (times, n), and weights that sum to 1."""
    case = case_probability(params, design, as_floats("times", times).ravel()).T
    risk = as_floats("risk", risk, case.dtype)
    if risk.shape != case.T.shape and not (risk.shape == (design.size,) and len(case) == 1):
        raise InputError(
            f"risk must have a row for each subject and a column for each time, {case.T.shape}, not {risk.shape}."
        )
    present = design.in_rows(design.count) > 0
    risk, case = jnp.where(present[None], risk.reshape(design.size, -1).T, 0), jnp.where(present[None], case, 0)
    _refuse(~((risk >= 0) & (risk <= 1)).all(axis=0), "risk must lie between 0 and 1")
    by_row = design.in_rows(design.slot_weights(weights))
    return case, risk, by_row / jnp.sum(by_row)


def _refuse(bad: Array, problem: str) -> None:
    if not is_traced(bad) and bad.any():
        raise InputError(f"{problem}, but not so in {locate(np.atleast_1d(np.asarray(bad)))}.")
