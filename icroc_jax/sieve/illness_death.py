"""The illness-death model (Joly, Commenges, Helmer and Letenneur, 2002): onset that a death may have hidden.

A first stage fits the hazard of death after onset, `h(t | z) = exp(b0 + b1 z + b2 t)`, to those who were diagnosed.
Given it, a row is again linear in Θ, which has a block for onset and one for death without onset. With
`S(u, v) = exp(-∫ h)` from u to v, `A_j(v) = ∫ M_j(u) S(u, v) du` from `left` to v, and e the last time alive:

    diagnosed at `right`:   A_j(right)            0            0
    died undiagnosed:       A_j(e) h(e)           M_j(e)       0
    alive undiagnosed:      A_j(e) + 1 - I_j(e)   1 - I_j(e)   1
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from icroc_jax.sieve.design import Design, Survival
from icroc_jax.sieve.newton import Quadratic, dot, maximise, outer_rows, with_ridge
from icroc_jax.sieve.params import Params, pack
from icroc_jax.sieve.rows import rows_of
from icroc_jax.sieve.splines import densities, integrals

CELLS = 16  # of the integral A. Each has its exact mass of M, so without deaths the rows are the ordinary ones
_NARROWING = 1.5
_MOST_POINTS = 100_000  # at which the splines are evaluated in one call
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)  # for the cumulative hazard of the diagnosed
# A weak ridge, with time as a share of follow-up. It pulls the hazard toward the crude rate of death among all.
_PRECISION = (0.01, 0.1, 0.1)
_LEAST_DEATHS = 1e-3  # in that rate, where nobody died
_LEAST_SLOPE = 1e-4  # in time: below it, a series replaces the quotient that divides by the slope


def fit_hazard(design: Design, weights: Float[Array, "tiles rows"], warm: bool) -> tuple[Array, Array, Array]:
    """The coefficients b, for time as a share of follow-up; their information; and whether they converged.

    Someone diagnosed at the last time, as at a post-mortem, was never seen at risk and is left out.
    """
    assert design.survival is not None
    end, died, score = (jnp.ravel(column) for column in design.survival[:3])
    end = end / design.time_knots[-1]
    weights = weights.ravel() * (jnp.sum(design.count) / jnp.sum(weights))
    start = jnp.where(design.cause.ravel() == 1, design.right.ravel() / design.time_knots[-1], end)
    deaths = weights * died * (end > start)

    def terms(time: Array, score: Array) -> Array:
        return jnp.stack(jnp.broadcast_arrays(jnp.ones((), time.dtype), score, time), axis=-1).reshape(-1, 3)

    nodes, node_weights = (jnp.asarray(column, end.dtype)[:, None] for column in ((1 + _NODES) / 2, _NODE_WEIGHTS / 2))
    at_risk = terms(start[None] + nodes * (end - start)[None], score[None])
    exposure = (node_weights * (weights * (end - start))[None]).ravel()
    at_deaths = dot(deaths, terms(end, score))
    crude = jnp.log((jnp.sum(weights * died) + _LEAST_DEATHS) / jnp.sum(weights * end))
    centre = jnp.array([1, 0, 0], end.dtype) * crude

    def expand(b: Array) -> Quadratic:
        expected = exposure * jnp.exp(dot(at_risk, b))
        information = dot(expected, outer_rows(at_risk, at_risk)).reshape(3, 3)
        found = Quadratic(dot(at_deaths, b) - jnp.sum(expected), at_deaths - dot(expected, at_risk), information)
        return with_ridge(found, b - centre, jnp.array(_PRECISION, b.dtype))

    b, _, converged = maximise(expand, design.survival.hazard if warm else centre)
    return b, expand(b).information, converged


def with_survival(design: Design, survival: Survival, xp: Any) -> Design:
    """A design of two causes, with the rows of the illness-death model. `xp` is NumPy or `jax.numpy`."""
    design = replace(design, survival=survival)
    knots, end = design.time_knots, end_of(design, xp)
    alive, dead = ((design.cause == cause)[..., None] for cause in (0, 2))
    death = xp.where(
        dead, densities(end, knots, design.order, xp), xp.where(alive, 1 - integrals(end, knots, design.order, xp), 0)
    )
    (onset,) = _onset_by(design, knots[-1:], xp)
    factor = xp.concatenate([onset, death, alive.astype(death.dtype)], axis=-1)
    scale = factor.max(axis=-1)
    log_scale = design.log_scale - xp.log(design.time_scale) + xp.log(scale)
    return replace(design, time_factor=factor / scale[..., None], time_scale=scale, log_scale=log_scale)


def factors_by(design: Design, times: Any, xp: Any) -> Float[Array, "2 horizons tiles rows time_bases"]:
    """The part of each row's onset block, and of its death block, that lies up to each time."""
    knots, end = design.time_knots, end_of(design, xp)
    died = ((design.cause == 2)[None] & (end[None] <= times[:, None, None]))[..., None]
    death = xp.where(died, densities(end, knots, design.order, xp)[None], _after_end(design, times, xp))
    return xp.stack([_onset_by(design, times, xp), death]) / design.time_scale[None, None, ..., None]


def onset_probability(params: Params, design: Design, weights: Array) -> Float[Array, "tiles rows"]:
    """A statistic: the share of each row's likelihood that has an onset by the last time."""
    theta = pack(params)
    onset, death = jnp.split(design.time_factor[..., :-1], 2, axis=-1)
    # For the living, the part of the onset block that lies after the last time equals the death block.
    by_end = jnp.where(design.cause[..., None] == 0, jnp.maximum(onset - death, 0), onset)
    with_onset = rows_of(design, by_end)(theta[:, : design.time_bases])
    return with_onset / jnp.maximum(rows_of(design)(theta), jnp.finfo(theta.dtype).tiny)


def end_of(design: Design, xp: Any) -> Any:
    """By when any onset that the row records, or that its death hid, had come."""
    assert design.survival is not None
    return xp.where(design.cause == 1, design.right, xp.minimum(design.survival.last_time, design.time_knots[-1]))


def _after_end(design: Design, times: Any, xp: Any) -> Any:
    """For the living, each basis's mass between the last time and each later one."""
    by_end, by_time = (integrals(at, design.time_knots, design.order, xp) for at in (end_of(design, xp), times))
    return xp.where((design.cause == 0)[None, ..., None], xp.maximum(by_time[:, None, None] - by_end[None], 0), 0)


def _onset_by(design: Design, times: Any, xp: Any) -> Any:
    assert design.survival is not None
    knots, left, end = design.time_knots, design.left, end_of(design, xp)
    base, by_score, by_time = design.survival.hazard
    rate = xp.exp(base + by_score * design.survival.score + by_time * end / knots[-1]) / knots[-1]  # h(end)
    reached = integrals(times, knots, design.order, xp)[:, None, None]

    # Cells run back from the end, and narrow toward it, as a high hazard leaves only a late onset likely.
    ago = (end - left)[None] * xp.asarray(np.linspace(1, 0, CELLS + 1) ** _NARROWING, left.dtype)[:, None, None]
    lived = xp.exp(-rate[None] * _shrunk((ago[:-1] + ago[1:]) / 2, by_time / knots[-1], xp))
    at_once = max(_MOST_POINTS // left.size, 1)
    total, before = 0, xp.minimum(design.before[None], reached)
    for first in range(0, CELLS, at_once):
        edges = integrals(end[None] - ago[first + 1 : first + 1 + at_once], knots, design.order, xp)
        for cell, edge in enumerate(edges, start=first):
            after = xp.minimum(edge[None], reached)
            total, before = total + xp.maximum(after - before, 0) * lived[cell][None, ..., None], after

    exact = (design.cause == 1) & (end - left <= np.finfo(left.dtype).eps ** 0.5 * end)
    at_end = densities(end, knots, design.order, xp)[None] * (end[None] <= times[:, None, None])[..., None]
    total = xp.where(exact[None, ..., None], at_end, total * xp.where(design.cause == 2, rate, 1)[None, ..., None])
    return total + _after_end(design, times, xp)


def _shrunk(length: Any, slope: Any, xp: Any) -> Any:
    """`∫ exp(-slope · s) ds` from 0 to `length`."""
    exponent = slope * length
    small = xp.abs(exponent) < _LEAST_SLOPE
    return length * xp.where(small, 1 - exponent / 2, -xp.expm1(-exponent) / xp.where(small, 1, exponent))
