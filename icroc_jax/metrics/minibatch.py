"""A minibatch of scores and outcomes, made safe to differentiate, with the sieve fitted to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from icroc_jax.errors import InputError, require_whole
from icroc_jax.kernels.arrays import as_floats
from icroc_jax.kernels.sharding import whole
from icroc_jax.models.designs import design_from_knots, with_open_ends
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.building import Subjects, time_knots
from icroc_jax.sieve.design import Design
from icroc_jax.solver.fitting import Fit, fit

_LOGISTIC_SCALE = 1.7  # makes the sigmoid of a normal score about uniform
_TAIL = 0.1  # of the weight at each end, pulled in before the centre and the spread are taken
_NORMAL_SPREAD = 0.824  # the standard deviation of a normal score after that
_LINEAR_RANGE = 3.0  # standard deviations, past which a score counts by its logarithm
_BOUND = 8.0  # of the standardised scores
_ROUNDINGS = 8  # scores within this many roundings of each other are constant
_LEAST_SPREAD = 1e-12  # as are those this close: the gradient grows as one over their spread
_FURTHEST = 1e12  # spreads from the centre; the square of more would overflow float32


class Batch(NamedTuple):
    """Faulty input has been replaced, to keep NaN out of the gradient."""

    z: Array  # the standardised scores
    left: Array
    right: Array
    share: Array  # weights that sum to 1
    design: Design
    fitted: Fit
    sound: Bool[Array, ""]  # whether nothing needed replacing
    has_events: Bool[Array, ""]  # with any weight


def checked_columns(
    scores: ArrayLike, left: ArrayLike, right: ArrayLike, weights: ArrayLike | None, n_knots: int
) -> list[Array]:
    """The four as vectors in the precision of the scores. A batch of nobody gains one subject, of weight 0."""
    refuse_if_forked()
    require_whole("n_knots", n_knots, 0, None)
    scores = whole(as_floats("scores", scores, None))
    dtype = jnp.promote_types(scores.dtype, np.float32) if jnp.issubdtype(scores.dtype, jnp.floating) else float
    weights = jnp.ones(scores.shape) if weights is None else weights
    given = {"scores": scores, "left": left, "right": right, "weights": weights}
    columns = [whole(as_floats(name, column, dtype)) for name, column in given.items()]
    if scores.ndim != 1 or any(column.shape != scores.shape for column in columns):
        shapes = ", ".join(str(column.shape) for column in columns)
        hint = " For a network with one output, give scores[:, 0]." if scores.shape[1:] == (1,) else ""
        raise InputError(
            f"scores, left, right and weights must be vectors of one length, not of shapes {shapes}.{hint}"
        )
    return columns if len(scores) else [jnp.pad(column, (0, 1)) for column in columns]


def fitted_batch(
    scores: Array, left: Array, right: Array, weights: Array, knots_in_time: int, knots_in_score: int
) -> Batch:
    left, right, sound = with_open_ends(left, right)
    sound &= ~jnp.isnan(scores) & jnp.isfinite(weights) & (weights >= 0)
    scores, left, weights = (jnp.where(sound, column, 0) for column in (scores, left, weights))
    right = jnp.where(sound, right, jnp.inf)
    has_weight = jnp.any(weights > 0)
    weights = jnp.where(has_weight, weights, 1)
    share = weights / jnp.sum(weights)

    z = standardised(scores, share)
    subjects = Subjects(left, right, jax.nn.sigmoid(_LOGISTIC_SCALE * z))
    in_time, even = time_knots(subjects, knots_in_time, len(z)), jnp.linspace(0, 1, knots_in_time + 2, dtype=z.dtype)
    in_time = jnp.where(in_time[-1] > 0, in_time, even)  # if anyone was seen after time 0
    design = design_from_knots(*subjects[:3], in_time, jnp.linspace(0, 1, knots_in_score + 2, dtype=z.dtype))
    has_events = has_weight & jnp.any(jnp.isfinite(right) & (weights > 0))
    return Batch(z, left, right, share, design, fit(design, weights), jnp.all(sound), has_events)


def standardised(scores: Array, share: Array) -> Array:
    """An increasing, bounded function of the scores, which for normal ones is near their z-score."""
    limits = jnp.finfo(scores.dtype)
    scores = jnp.clip(scores, limits.min / 2, limits.max / 2)  # so that differences are finite
    order = jnp.argsort(scores)
    places = jnp.searchsorted(jnp.cumsum(share[order]), jnp.array([_TAIL, 0.5, 1 - _TAIL], scores.dtype))
    low, middle, high = (scores[order[place]] for place in jnp.minimum(places, len(scores) - 1))

    # The result does not depend on this first unit, which only keeps the squares below in range.
    least = jnp.maximum(_ROUNDINGS * limits.eps * jnp.abs(middle), _LEAST_SPREAD)
    spread_out = high - low > least
    mean_distance = jnp.sum(share * jnp.abs(scores - middle))  # for scores that are mostly tied
    fallback = jnp.where(mean_distance > least, mean_distance, 1)
    unit = jnp.where(spread_out, lax.stop_gradient(high - low), fallback)
    origin = lax.stop_gradient(middle)
    reach = lax.stop_gradient(_FURTHEST * unit)
    x, low, high = (jnp.clip(value - origin, -reach, reach) / unit for value in (scores, low, high))

    pulled_in = jnp.where(x < low, low, jnp.where(x > high, high, x))
    centre = jnp.sum(share * jnp.where(spread_out, pulled_in, x))
    variance = jnp.where(spread_out, jnp.sum(share * (pulled_in - centre) ** 2), _NORMAL_SPREAD**2)
    z = (x - centre) * _NORMAL_SPREAD / jnp.sqrt(variance)
    z = _LINEAR_RANGE * jnp.arcsinh(z / _LINEAR_RANGE)
    return z / jnp.sqrt(1 + (z / _BOUND) ** 2)
