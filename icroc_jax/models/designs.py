"""Designs from arrays that may be traced. Those cannot be refused, so what is unsound gives no likelihood."""

import warnings
from dataclasses import replace

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from icroc_jax import limits
from icroc_jax.errors import AnalysisWarning, InputError, as_integer, require_whole
from icroc_jax.kernels.arrays import as_floats, is_traced
from icroc_jax.kernels.programs import program
from icroc_jax.kernels.sharding import whole
from icroc_jax.models.competing import Competing
from icroc_jax.models.plain import Plain
from icroc_jax.processes import refuse_if_forked
from icroc_jax.sieve.building import Sieve, Subjects, build, from_knots
from icroc_jax.sieve.design import ORDER, Design

_LAST_KNOT_SLACK = 1e-6  # a bound may pass the last knot by float32's rounding
FEWEST_ROWS = 5  # below evaluate's limit, so that a design can be small enough to check by hand


def design_from_knots(
    left: ArrayLike,
    right: ArrayLike,
    marker: ArrayLike,
    time_knots: ArrayLike,
    marker_knots: ArrayLike,
    *,
    order: int = ORDER,
    cause: ArrayLike | None = None,
    causes: int = 1,
) -> Design:
    """A design on fixed knots that can be built, and differentiated, inside `jit`.

    Row i is `a_i = [I_j(right_i) - I_j(left_i), right_i = inf]` and `b_i = [M_k(marker_i)]`, with the
    marker on its raw scale. Both knot vectors include their boundaries: `time_knots` runs from 0 to
    at least the largest finite bound, and a marker beyond `marker_knots` counts as on the boundary.
    `cause` holds codes from 0 to `causes`. Traced values cannot be checked, so a row that makes no
    sense (`left > right`, a NaN marker) gives a NaN likelihood and a fit that has not converged.

    Args:
        left, right: the event lies in `(left, right]`.
        marker: high values mean high risk.
        time_knots, marker_knots: increasing, from one boundary to the other.
        order: of the M-splines; 3 is quadratic.
        cause, causes: with competing events, each row's code, and how many causes there are.

    Returns:
        A `Design` on the raw scale.

    >>> import jax, icroc_jax as icroc
    >>> study = icroc.simulate(200)
    >>> knots = icroc.make_design(study.left, study.right, study.marker).time_knots
    >>> def auc_of(slope):
    ...     score = jax.nn.sigmoid(slope * (study.marker - 5))
    ...     design = icroc.design_from_knots(study.left, study.right, score, knots, [0, 0.3, 0.6, 1])
    ...     return icroc.auc(icroc.fit(design).params, design, 12.0, estimator="plugin")
    >>> bool(jax.numpy.isfinite(jax.jit(jax.grad(auc_of))(0.5)))
    True
    """
    refuse_if_forked()
    subjects, (in_time, in_marker) = as_subjects(
        left, right, marker, cause, time_knots=time_knots, marker_knots=marker_knots
    )
    if any(knots.ndim != 1 or knots.size < 2 for knots in (in_time, in_marker)):
        raise InputError("time_knots and marker_knots must be vectors that hold at least the two boundaries.")
    require_whole("order", order := as_integer(order), 1, None)
    require_whole("causes", causes := as_integer(causes), 1, limits.CAUSES)
    _warn_if_off_scale(subjects.marker, in_marker)
    return _on_knots(subjects, in_time, in_marker, order=order, causes=causes)


def as_subjects(
    left: object, right: object, marker: object, cause: object | None, **others: ArrayLike
) -> tuple[Subjects, list[Array]]:
    """JAX arrays of one precision, and any others in it too."""
    named = {"left": left, "right": right, "marker": marker} | others
    given = [whole(as_floats(name, array, None)) for name, array in named.items()]
    low, high, values, *rest = (array.astype(jnp.result_type(*given, float)) for array in given)
    if not (low.ndim == 1 and low.shape == high.shape == values.shape):
        shapes = f"{low.shape}, {high.shape} and {values.shape}"
        raise InputError(f"left, right and marker must be vectors of one length, not of shapes {shapes}.")
    return Subjects(
        low, high, values, None if cause is None else whole(as_floats("cause", cause, None)).astype(int)
    ), rest


def with_open_ends(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """The bounds, with missing ones as 0 and inf; and which rows are intervals."""
    left, right = jnp.where(jnp.isnan(left) | jnp.isneginf(left), 0, left), jnp.where(jnp.isnan(right), jnp.inf, right)
    return left, right, (left >= 0) & (left <= right) & jnp.isfinite(left)


def _warn_if_off_scale(marker: Array, knots: Array) -> None:
    beyond = jnp.mean((marker < knots[0]) | (marker > knots[-1]))
    if not is_traced(beyond) and beyond > 0.5:
        message = (
            f"{beyond:.0%} of the markers lie beyond marker_knots, and count as on its boundary. The knots of a design"
            " on the rank scale are not in the marker's units. For a new subject's risk, use predict_risk."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


def _checked(subjects: Subjects, causes: int) -> tuple[Subjects, Array]:
    """With which rows make sense."""
    left, right, sound = with_open_ends(subjects.left, subjects.right)
    event = jnp.isfinite(right).astype(int)
    cause = event if subjects.cause is None else subjects.cause
    sound &= (cause >= event) & (cause <= event * causes) & ~jnp.isinf(subjects.marker)
    return subjects._replace(left=left, right=right, cause=cause), sound


def _with_causes(design: Design, cause: Array, causes: int) -> Design:
    design = replace(design, model=Plain())
    return design if causes == 1 else Competing(Plain(), causes).in_blocks(design, design.at_slots(cause))


@program
def _on_knots(subjects: Subjects, in_time: Array, in_marker: Array, order: int, causes: int) -> Design:
    subjects, sound = _checked(subjects, causes)
    last = jnp.where(jnp.isinf(subjects.right), subjects.left, subjects.right)
    sound &= ~jnp.isnan(subjects.marker) & (last <= in_time[-1] * (1 + _LAST_KNOT_SLACK))
    design = from_knots(subjects, in_time, in_marker, order)
    return _with_causes(design, subjects.cause, causes).sound_if(design.at_slots(sound)[..., None])


@program
def traced_design(subjects: Subjects, sieve: Sieve, causes: int) -> Design:
    """`make_design`'s, within a program."""
    subjects, sound = _checked(subjects, causes)
    design = _with_causes(build(subjects, sieve), subjects.cause, causes)
    can_rank = (jnp.sum(design.count) >= FEWEST_ROWS) & (design.marker.min() < design.marker.max())
    has_events = jnp.any(jnp.isfinite(design.right)) & (design.time_knots[-1] > 0)
    return design.sound_if(jnp.all(sound) & can_rank & has_events)
