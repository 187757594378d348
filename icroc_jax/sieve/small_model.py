"""The small smooth model that guides the sieve.

With u the time as a share of follow-up and z the marker's normal score, the first event of any cause has

    link F(u | z) = β · (1, log u, u, z, (z² - 1) / 2, z (u - 0.3)),

for the complementary log-log link or the logit, whichever fits better. Given an event, its cause is chosen by a
chain of logistic regressions on (1, u - 0.3, z). All these likelihoods are concave.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from icroc_jax.sieve.design import Design
from icroc_jax.sieve.illness_death import end_of
from icroc_jax.sieve.newton import Quadratic, dot, maximise, outer_rows, with_ridge

# A ridge pulls β toward an exponential time that the marker does not affect, hardest in the terms that bend it.
_CENTRE = (0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
_PRECISION = (1e-3, 0.5, 2.0, 0.1, 4.0, 2.0)  # the first only keeps a replicate without events finite
_CAUSE_PRECISION = (0.1, 0.5, 0.5)
_TYPICAL_TIME = 0.3
_EARLIEST = 1e-4  # of follow-up: keeps log u finite
_NARROWEST = 0.02  # an exact time, or a hair-wide interval, is widened to this share of its end
_LEAST_HAZARD = 1e-6  # within an interval; a model that gives less is falling there
_LARGEST_PREDICTOR = 20.0  # keeps exp finite


class Coefficients(NamedTuple):
    time: Float[Array, "2 6"]  # for each link
    logit: Bool[Array, ""]  # whether the second link fits better
    cause: Float[Array, "causes-1 3"]
    converged: Bool[Array, ""]


class Observations(NamedTuple):
    """The design's slots as the small model sees them. Each is one history or, where onset may be hidden, two."""

    share: Float[Array, "histories slots"]  # of the slot's weight; the other fields have these axes as one
    at_left: Float[Array, "slots 6"]
    at_right: Float[Array, "slots 6"]
    seen_clear: Bool[Array, " slots"]
    had_event: Bool[Array, " slots"]
    at_event: Float[Array, "slots 3"]
    cause_share: Float[Array, "causes slots"]  # 1 for the slot's own cause


def observe(design: Design, score: Float[Array, " slots"]) -> Observations:
    """`score` is each slot's normal score."""
    share, left, right, cause = _histories(design)
    left, right = left / design.time_knots[-1], right / design.time_knots[-1]
    score = jnp.tile(score, len(share))
    had_event = jnp.isfinite(right)
    cause_share = cause[None] == jnp.arange(1, design.causes + 1, dtype=jnp.int32)[:, None]
    right = jnp.where(had_event, jnp.maximum(right, _EARLIEST), 1)
    left = jnp.where(had_event, jnp.minimum(left, (1 - _NARROWEST) * right), left)
    at_event = _cause_terms((left + right) / 2, score)
    return Observations(
        share,
        _terms(left, score),
        _terms(right, score),
        left > _EARLIEST,
        had_event,
        at_event,
        cause_share.astype(score.dtype),
    )


def _histories(design: Design) -> tuple[Array, Array, Array, Array]:
    """The share of each history, with the bounds and the cause of its first event.

    In the illness-death model, either onset followed the last clear visit or the subject stayed well to the last time.
    """
    left, right, cause = design.left.ravel(), design.right.ravel(), design.cause.ravel()
    if design.survival is None:
        return jnp.ones_like(left)[None], left, right, cause
    onset = design.survival.onset.ravel()
    end = end_of(design, jnp).ravel()
    ill = (left, end, jnp.ones_like(cause))
    well = (end, jnp.where(cause == 0, jnp.inf, end), cause)
    left, right, cause = (jnp.concatenate(both) for both in zip(ill, well, strict=True))
    return jnp.stack([onset, 1 - onset]), left, right, cause


def fit_small_model(seen: Observations, weights: Float[Array, " slots"], start: Coefficients | None) -> Coefficients:
    """The fit for weights that sum to the number of subjects. `start` is the sample's fit, for a replicate."""
    weights = (seen.share * weights[None]).ravel()
    by_link = jnp.tile(jnp.array(_CENTRE, weights.dtype), (2, 1)) if start is None else start.time
    by_cause = jnp.zeros((len(seen.cause_share) - 1, 3), weights.dtype) if start is None else start.cause
    links = [maximise(partial(_time_quadratic, seen, weights, logit), by_link[int(logit)]) for logit in (False, True)]
    # Each cause against the later ones, among the events that are of no earlier cause.
    remaining = jnp.cumsum(seen.cause_share[::-1], axis=0)[::-1]
    causes = [
        maximise(partial(_cause_quadratic, seen.at_event, weights * own, weights * among), first)
        for own, among, first in zip(seen.cause_share, remaining, by_cause, strict=False)
    ]
    return Coefficients(
        time=jnp.stack([link.point for link in links]),
        logit=links[1].value > links[0].value,
        cause=jnp.stack([cause.point for cause in causes]) if causes else by_cause,
        converged=jnp.all(jnp.stack([found.converged for found in (*links, *causes)])),
    )


def cell_probabilities(
    model: Coefficients, ends: Float[Array, " cells"], score: Float[Array, " groups"]
) -> Float[Array, "groups outcomes"]:
    """For each score: the probability of each cause in each cell of time up to these `ends`, and then of no event."""
    time, score = jnp.broadcast_arrays(ends[None], score[:, None])
    predictor = dot(_terms(time, score), jnp.where(model.logit, model.time[1], model.time[0]))
    predictor = jax.lax.associative_scan(jnp.maximum, predictor, axis=1)  # F cannot fall
    odds = jnp.exp(jnp.minimum(predictor, _LARGEST_PREDICTOR))
    survival = jnp.where(model.logit, 1 / (1 + odds), jnp.exp(-odds))
    remaining = jnp.maximum(-jnp.diff(survival, axis=1, prepend=jnp.ones_like(survival[:, :1])), 0)
    middle = (time + jnp.pad(time[:, :-1], ((0, 0), (1, 0)))) / 2
    blocks = []
    for coefficients in model.cause:
        share = jax.nn.sigmoid(dot(_cause_terms(middle, score), coefficients))
        blocks.append(remaining * share)
        remaining = remaining * (1 - share)
    return jnp.concatenate([*blocks, remaining, survival[:, -1:]], axis=1)


def _terms(time: Array, score: Array) -> Array:
    log_time = jnp.log(jnp.maximum(time, _EARLIEST))
    return jnp.stack(
        [jnp.ones_like(time), log_time, time, score, (score**2 - 1) / 2, score * (time - _TYPICAL_TIME)], -1
    )


def _cause_terms(time: Array, score: Array) -> Array:
    return jnp.stack([jnp.ones_like(time), time - _TYPICAL_TIME, score], axis=-1)


def _hazard(predictor: Array, logit: bool, present: Array) -> tuple[Array, Array, Array]:
    """The cumulative hazard `-log(1 - F)` and its first two derivatives; 0 where the bound is not `present`."""
    odds = jnp.where(present, jnp.exp(jnp.minimum(predictor, _LARGEST_PREDICTOR)), 0)
    if not logit:
        return odds, odds, odds
    survival = 1 / (1 + odds)
    return jnp.log1p(odds), odds * survival, odds * survival**2


def _time_quadratic(seen: Observations, weights: Array, logit: bool, beta: Array) -> Quadratic:
    """A row's log-likelihood is `-H(left) + log(1 - exp(H(left) - H(right)))`, without the last term if censored."""
    left, right = seen.at_left, seen.at_right
    before, before_slope, before_bend = _hazard(dot(left, beta), logit, seen.seen_clear)
    after, after_slope, after_bend = _hazard(dot(right, beta), logit, seen.had_event)
    within = jnp.where(seen.had_event, -jnp.expm1(-jnp.maximum(after - before, _LEAST_HAZARD)), 1)
    odds = 1 / within - 1  # of outliving the interval; 0 if censored
    value = jnp.sum(weights * (jnp.log(within) - before))

    gradient = dot(weights * odds * after_slope, right) - dot(weights * (1 + odds) * before_slope, left)
    shared = odds * (1 + odds)
    in_left = weights * (shared * before_slope**2 + (1 + odds) * before_bend)
    in_right = weights * (shared * after_slope**2 - odds * after_bend)
    across = -weights * shared * before_slope * after_slope
    information = dot(in_left, outer_rows(left, left)) + dot(in_right, outer_rows(right, right))
    information += dot(across, outer_rows(left, right) + outer_rows(right, left))
    found = Quadratic(value, gradient, information.reshape(len(beta), -1))
    return with_ridge(found, beta - jnp.array(_CENTRE, beta.dtype), jnp.array(_PRECISION, beta.dtype))


def _cause_quadratic(terms: Array, own: Array, among: Array, coefficients: Array) -> Quadratic:
    predictor = dot(terms, coefficients)
    share = jax.nn.sigmoid(predictor)
    value = jnp.sum(own * predictor - among * jax.nn.softplus(predictor))
    information = dot(among * share * (1 - share), outer_rows(terms, terms)).reshape(len(coefficients), -1)
    found = Quadratic(value, dot(own - among * share, terms), information)
    return with_ridge(found, coefficients, jnp.array(_CAUSE_PRECISION, coefficients.dtype))
