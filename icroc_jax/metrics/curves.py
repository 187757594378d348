"""ROC curves, and what is read off them: cut-offs, sensitivity at a specificity, partial areas."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from icroc_jax import defaults
from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, namespace
from icroc_jax.kernels.products import columns_at
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.area import LEAST_SUBJECTS, totals
from icroc_jax.metrics.status import Masses, Readout, checked_horizons, masses
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta, checked_theta
from icroc_jax.sieve.splines import integrals

SMOOTH_POINTS = 513
_RANK_SLACK = 1e-6  # so that a position on a subject's rank is not rounded to the one below
_ROUNDINGS = 8  # rates within this many roundings of each other are equal


class RocCurve(NamedTuple):
    """What `roc_curve` returns: points from (0, 0) to (1, 1).

    Attributes:
        false_positive_rate: the share of controls who are positive, or 1 minus the specificity.
        true_positive_rate: the share of cases who are positive, or the sensitivity.
        thresholds: a subject is positive if its marker is at least this or, on the design of a marker that was
            analysed with `lower_is_worse`, at most this.
    """

    false_positive_rate: Float[Array, " points"]
    true_positive_rate: Float[Array, " points"]
    thresholds: Float[Array, " points"]


class Curves(NamedTuple):
    """ROC curves at falling thresholds, with the shares needed for predictive values."""

    false_positive: Float[Array, "points horizons"]
    true_positive: Float[Array, "points horizons"]
    positive: Float[Array, "points 1"]
    cases: Float[Array, " horizons"]
    controls: Float[Array, " horizons"]


def roc_curve(
    params: Params,
    design: Design,
    time: ArrayLike,
    weights: ArrayLike | None = None,
    estimator: str = defaults.ESTIMATOR,
    *,
    controls: str = defaults.CONTROLS,
) -> RocCurve:
    """`P(M ≥ c | control)` and `P(M ≥ c | case)` at one horizon, for falling thresholds c.

    `conditional` gives n + 1 points, with tied markers repeating a point so that the shape is fixed;
    its trapezoid area is `auc`. `plugin` gives 513 points of the smooth curve.

    Args:
        params, design: a fit's parameters, and the design that it was fitted on.
        time: the horizon.
        weights: those that the fit had, one for each row; by default 1.
        estimator: `"conditional"` or `"plugin"`.
        controls: with competing events, `"all"` or `"event_free"`.

    Returns:
        A `RocCurve`: the two rates, and the threshold of each point.

    >>> import icroc_jax as icroc
    >>> design = icroc.make_design([0, 0, 1, 2, 2, 3], [1, 1, 2, None, 3, None], [5, 2, 6, 1, 4, 3])
    >>> curve = icroc.roc_curve(icroc.fit(design).params, design, 2.0)
    >>> print((3 * curve.true_positive_rate).round(), curve.thresholds)
    [0. 1. 2. 2. 2. 3. 3.] [inf  6.  5.  4.  3.  2.  1.]
    """
    readout = Readout(estimator, controls)
    if as_floats("time", time).size != 1:
        raise InputError("time must be one horizon. For several, use jax.vmap over time.")
    theta, horizons = checked_theta(params, design), checked_horizons(design, time)
    return _roc_curve(theta, design, horizons, design.slot_weights(weights), readout)


@program
def _roc_curve(theta: Theta, design: Design, horizons: Horizons, weights: Array, readout: Readout) -> RocCurve:
    mass = masses(theta, design, horizons, weights, readout)
    is_real = design.row.ravel() < design.size
    subjects = jnp.sum(is_real)  # fewer than `size` in a stacked design, whose curve then repeats its last point
    real = jnp.nonzero(is_real, size=design.size)[0]
    if readout.estimator == "plugin":
        positions = smooth_positions(design)
        curve = curves(mass, design, tail_basis(design, positions))
        thresholds = markers_at(design, design.marker.ravel()[real], subjects, positions)
        return RocCurve(curve.false_positive[:, 0], curve.true_positive[:, 0], design.direction * thresholds)
    curve = curves(mass, design, None)
    falling = real[jnp.maximum(subjects - 1 - jnp.arange(design.size), 0)]
    points = jnp.concatenate([jnp.zeros(1, real.dtype), design.row.size - falling])
    thresholds = jnp.concatenate([jnp.full(1, jnp.inf, design.marker.dtype), design.marker.ravel()[falling]])
    return RocCurve(curve.false_positive[points, 0], curve.true_positive[points, 0], design.direction * thresholds)


def smooth_positions(design: Design) -> AnyArray:
    """Falling points on the sieve's marker scale, equally many in each knot span."""
    xp, knots = namespace(design.marker_knots), design.marker_knots
    steps = xp.linspace(len(knots) - 1, 0, SMOOTH_POINTS, dtype=knots.dtype)
    return xp.interp(steps, xp.arange(len(knots), dtype=knots.dtype), knots)


def markers_at(design: Design, ordered: Numbers, subjects: Numbers | int, positions: Numbers) -> AnyArray:
    """Points on the sieve's marker scale in the marker's own units, given its sorted values."""
    if design.marker_scale == "raw":
        return positions
    xp = namespace(positions)
    index = xp.floor(positions * xp.asarray(subjects, positions.dtype) + _RANK_SLACK).astype(int)
    return xp.where(index < subjects, ordered[xp.minimum(index, subjects - 1)], xp.inf)


def tail_basis(design: Design, positions: Numbers) -> AnyArray:
    """The share of each marker basis above each position."""
    return 1 - integrals(positions, design.marker_knots, design.order)


def curves(mass: Masses, design: Design, tails: Float[Array, "points marker_bases"] | None) -> Curves:
    """The curves of plugin masses at `tails`; without `tails`, of conditional masses at every slot."""

    def above(values: Array) -> Array:
        if tails is not None:
            return jnp.matmul(tails, values.T, precision="highest")
        index = jnp.concatenate([jnp.zeros(1, jnp.int32), values.shape[1] - design.tie_start[::-1]])
        return columns_at(jnp.cumulative_sum(values[:, ::-1], axis=1, include_initial=True), index).T

    def rate(values: Array) -> Array:
        total = above(values)
        return jnp.where(defined[None], jnp.minimum(total / jnp.where(defined, total[-1], 1)[None], 1), jnp.nan)

    cases, controls, defined = totals(mass, design)
    return Curves(rate(mass.control), rate(mass.case), above(mass.everyone[None]), cases, controls)


def at_points(curve: Curves, points: Int[Array, "cutoffs horizons"]) -> dict[str, Float[Array, "cutoffs horizons"]]:
    """Sensitivity, specificity and predictive values. A predictive value of nobody is NaN."""
    true, false = (jnp.take_along_axis(r, points, axis=0) for r in (curve.true_positive, curve.false_positive))
    positive = curve.positive[points, 0]
    negative = curve.positive[-1, 0] - positive
    least = LEAST_SUBJECTS / len(curve.positive)

    def share(part: Array, whole: Array) -> Array:
        return jnp.where(whole > least, jnp.minimum(part / jnp.maximum(whole, least), 1), jnp.nan)

    return {
        "sensitivity": true,
        "specificity": 1 - false,
        "ppv": share(curve.cases[None] * true, positive),
        "npv": share(curve.controls[None] * (1 - false), negative),
    }


def youden_point(curve: Curves, eligible: Bool[Array, " points"]) -> Int[Array, " horizons"]:
    """The first eligible point at which sensitivity + specificity is largest."""
    return _first_largest(jnp.where(eligible[:, None], curve.true_positive - curve.false_positive, -jnp.inf))


def specificity_point(curve: Curves, eligible: Bool[Array, " points"], rate: Array) -> Int[Array, " horizons"]:
    """The first eligible point with the best sensitivity at a false positive rate of at most `rate`."""
    allowed = eligible[:, None] & (curve.false_positive <= rate + _ROUNDINGS * jnp.finfo(rate.dtype).eps)
    return _first_largest(jnp.where(allowed, curve.true_positive, -jnp.inf))


def _first_largest(values: Float[Array, "points horizons"]) -> Int[Array, " horizons"]:
    largest = jnp.max(values, axis=0, keepdims=True)
    return jnp.argmax(values >= largest - _ROUNDINGS * jnp.finfo(values.dtype).eps, axis=0)


def sensitivity_at(curve: Curves, rates: Float[Array, " rates"]) -> Float[Array, "rates horizons"]:
    """The curve's height at false positive rates; on a vertical step, its top."""
    nudged = rates * (1 + _ROUNDINGS * jnp.finfo(rates.dtype).eps)
    height = jax.vmap(lambda x, y: jnp.interp(nudged, x, y), 1, 1)(curve.false_positive, curve.true_positive)
    return jnp.where(jnp.isnan(curve.true_positive[:1]), jnp.nan, height)


def partial_area(curve: Curves, rate: Float[Array, ""]) -> Float[Array, " horizons"]:
    """The area under the curve from a false positive rate of 0 to `rate`."""
    x, y = curve.false_positive, curve.true_positive
    width, whole = jnp.diff(jnp.minimum(x, rate), axis=0), jnp.diff(x, axis=0)
    rise = jnp.diff(y, axis=0) * width / jnp.where(whole > 0, whole, 1)
    return jnp.sum(width * (y[:-1] + rise / 2), axis=0)
