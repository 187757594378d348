"""The likelihood of an interval when `link F(t)` is linear in some coefficients, as in the guide, the clocks and
a risk model.

With B the exponential of that predictor at the left bound, and G its gain by the right, the likelihood is

    exp(-B) (1 - exp(-G))    or, for the logit,    1 / (1 + B) · G / (1 + B + G),

without the second factor if the row is censored. Its logarithm is concave in log B and log G.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

EARLIEST = 1e-4  # of the unit of time: keeps its logarithm finite
LARGEST_PREDICTOR = 20.0  # keeps exp finite in float32
_LEAST_PREDICTOR = -60.0  # and above 0
_NARROWEST = 0.02  # an exact time, or a hair-wide interval, is widened to this share of its end
_LEAST_RISE = 1e-3  # of the predictor over an interval; a model that gives less is about to fall there


class Slopes(NamedTuple):
    """For each row: its log-likelihood, with its slopes and its information in the predictor and in that one's rise."""

    value: Array
    by_left: Array
    by_rise: Array
    in_left: Array
    in_rise: Array
    in_both: Array


def widened(left: Array, right: Array) -> tuple[Array, Array]:
    """Bounds that are finite and apart. The right one of a censored row is not used."""
    had_event = jnp.isfinite(right)
    right = jnp.where(had_event, jnp.maximum(right, EARLIEST), 1)
    return jnp.where(had_event, jnp.minimum(left, (1 - _NARROWEST) * right), left), right


def slopes(
    predictor: Array,
    rise: Array,
    seen_clear: Array,
    had_event: Array,
    weights: Array,
    logit: bool,
    least_rise: float = _LEAST_RISE,
) -> Slopes:
    """The link is the complementary log-log, unless it is the `logit`."""
    events = jnp.where(had_event, weights, 0)
    growth, slope, bend = _log_growth(rise, seen_clear, least_rise)
    before = jnp.where(seen_clear, jnp.exp(jnp.minimum(predictor, LARGEST_PREDICTOR)), 0)
    gain = jnp.exp(jnp.clip(predictor + growth, _LEAST_PREDICTOR, LARGEST_PREDICTOR))
    value = events * jnp.minimum(predictor + growth - _LEAST_PREDICTOR, 0)  # what that clip leaves out
    # `by_gain` is the slope in log G, and `by_both` in log B and log G together. `in_` is the information.
    if logit:
        clear, later = 1 / (1 + before), 1 / (1 + before + gain)
        value += events * jnp.log(gain * later) - weights * jnp.log1p(before)
        by_gain, by_both = events * (1 + before) * later, events * later - weights * before * clear
        in_gain, in_each = by_gain * gain * later, events * gain * later**2
        in_both = events * (before + gain) * later**2 + weights * before * clear**2
    else:
        within = -jnp.expm1(-gain)
        value += events * jnp.log(within) - weights * before
        by_gain = events * gain * jnp.exp(-gain) / within
        by_both, in_gain = by_gain - weights * before, by_gain * (gain / within - 1)
        in_each, in_both = in_gain, in_gain + weights * before
    return Slopes(value, by_both, by_gain * slope, in_both, in_gain * slope**2 + by_gain * bend, in_each * slope)


def _log_growth(rise: Array, seen_clear: Array, least: float) -> tuple[Array, Array, Array]:
    """`log(exp(rise) - 1)`, its slope, and minus its second derivative. Without a left bound there is no 1.

    Below the least rise it goes on as a parabola. A large cohort presses some subject against this wall, and were the
    wall hard, Newton's steps would stick to it.
    """
    short = jnp.where(seen_clear, jnp.minimum(rise - least, 0), 0)
    share = jnp.where(seen_clear, -jnp.expm1(-jnp.maximum(rise, least)), 1)
    slope, bend = 1 / share, (1 - share) / share**2
    return rise - short + jnp.log(share) + short * (slope - bend * short / 2), slope - bend * short, bend
