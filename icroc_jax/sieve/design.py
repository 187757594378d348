"""The design: everything about the data that the likelihood and the read-outs need."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from icroc_jax import defaults
from icroc_jax.errors import AnalysisWarning, InputError, choose
from icroc_jax.forking import refuse_if_forked
from icroc_jax.sieve import tiles
from icroc_jax.sieve.knots import Knots, knot_count, mid_ranks, place, visit_times
from icroc_jax.sieve.sharding import whole
from icroc_jax.sieve.splines import densities, integrals, local_densities

ORDER, HIGHEST_ORDER = 3, 8  # of the M-splines; 3 is quadratic
_LAST_KNOT_SLACK = 1e-6  # a bound may pass the last knot by float32's rounding


class Survival(NamedTuple):
    """What an illness-death design knows of each slot beyond its visits."""

    last_time: Float[Array, "tiles rows"]  # until which the subject is known to have lived
    died: Float[Array, "tiles rows"]  # 1 if that was a death
    score: Float[Array, "tiles rows"]  # the marker's normal score
    hazard: Float[Array, " 3"]  # the coefficients of the hazard of death after onset, which the rows are made with
    onset: Float[Array, "tiles rows"]  # for the guide: the probability of onset by the last time
    converged: Bool[Array, ""]  # whether the fits behind those two have


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """A pytree from `make_design` or `design_from_knots`.

    Subject i's likelihood is `f_i = a_iᵀ Θ b_i`, with `a_i` its time factor, `b_i` its marker factor
    and Θ the parameters. The public attributes are `time_knots` and `marker_knots` (boundaries
    included), `time_bases`, `marker_bases`, `size`, `order`, `causes` and `marker_scale`. The other
    fields are an internal layout: rows sorted by marker, in padded tiles.
    """

    time_knots: Float[Array, " time_knots"]
    marker_knots: Float[Array, " marker_knots"]
    # Both factors are divided by their row's largest entry, so that any unit fits in float32.
    time_factor: Float[Array, "tiles rows columns"]
    marker_factor: Float[Array, "tiles rows window"]
    time_scale: Float[Array, "tiles rows"]
    log_scale: Float[Array, "tiles rows"]
    window: Float[Array, "tiles window marker_bases"]  # picks the marker bases that a tile uses
    before: Float[Array, "tiles rows time_bases"]  # the I-splines at `left`
    concordance: Float[Array, "marker_bases marker_bases"]  # ∫ M_k I_l
    left: Float[Array, "tiles rows"]
    right: Float[Array, "tiles rows"]
    marker: Float[Array, "tiles rows"]  # times `direction`, so that high is worse
    direction: Float[Array, ""]  # -1 for a marker that was analysed with lower_is_worse
    cause: Int[Array, "tiles rows"]  # 0 if right-censored
    row: Int[Array, "tiles rows"]  # the caller's row; `size` in padding
    count: Float[Array, "tiles rows"]  # the subjects that a slot stands for: 0 in padding, more than 1 if merged
    tie_start: Int[Array, " slots"]  # the run of slots that share a slot's marker value
    tie_stop: Int[Array, " slots"]
    size: int = field(metadata={"static": True})
    order: int = field(metadata={"static": True})
    causes: int = field(metadata={"static": True})
    marker_scale: str = field(metadata={"static": True})
    survival: Survival | None = None  # with it, cause 1 is a diagnosis and cause 2 a death without one
    regular: bool = field(default=False, metadata={"static": True})  # whether tile s has knot span s, for every span

    @property
    def time_bases(self) -> int:
        return self.time_knots.shape[-1] - 2 + self.order

    @property
    def marker_bases(self) -> int:
        return self.marker_knots.shape[-1] - 2 + self.order

    def __repr__(self) -> str:
        return f"Design(size={self.size}, marker_scale={self.marker_scale!r}, causes={self.causes})"


def build_design(
    left: np.ndarray,
    right: np.ndarray,
    marker: np.ndarray,
    cause: np.ndarray,
    *,
    causes: int,
    marker_scale: str,
    order: int = ORDER,
    time_knots: Knots = None,
    marker_knots: Knots = None,
    pad_bases: bool = False,
    counts: np.ndarray | None = None,
    knot_times: np.ndarray | None = None,
) -> Design:
    """A design of float64 NumPy arrays, from checked data.

    `pad_bases` replaces merged knots by empty bases, so that the shapes depend on the sample size alone.
    With `counts`, the knots and ranks are those of each row written out so often. Its weight is the caller's to give.
    `knot_times` replaces the visits as what the time knots are quantiles of.
    """
    choose("marker_scale", marker_scale, defaults.MARKER_SCALES)
    if not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise InputError(f"order must be a whole number from 1 to {HIGHEST_ORDER}, not {order!r}.")
    counts = np.ones(len(marker), int) if counts is None else counts
    n = int(counts.sum())
    scaled = mid_ranks(marker, counts) if marker_scale == "rank" else marker
    low, high = (0.0, 1.0) if marker_scale == "rank" else (marker.min(), marker.max())
    last = max(left.max(), right[np.isfinite(right)].max(initial=0))
    if knot_times is None:
        knot_times = visit_times(left.repeat(counts), right.repeat(counts))
    in_time = place("time_knots", time_knots, knot_times, 0.0, max(last, knot_times.max()), n)
    in_marker = place("marker_knots", marker_knots, scaled.repeat(counts), low, high, n)
    spans = knot_count(n) + 1 if marker_knots is None else len(in_marker) - 1
    if pad_bases and time_knots is None:
        in_time = np.pad(in_time, (0, knot_count(n) + 2 - len(in_time)), mode="edge")
    if pad_bases:
        in_marker = np.pad(in_marker, (0, spans + 1 - len(in_marker)), mode="edge")

    by_marker = np.argsort(marker, kind="stable")
    span, local = local_densities(scaled[by_marker], in_marker, order, np)
    slots, real = tiles.cut(span, spans)
    source = by_marker[slots]
    window = np.eye(len(in_marker) - 2 + order)[span[slots[:, :1]] + np.arange(order)]
    columns = (left[source], right[source], marker[source], cause[source], np.where(real, counts[source], 0.0))
    size = len(marker)
    row = np.where(real, source, size)
    design = _assemble(columns, row, local[slots], window, in_time, in_marker, size, order, causes, marker_scale, np)
    return replace(design, regular=np.array_equal(span[slots[:, 0]], np.arange(len(in_marker) - 1)))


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
    given = [whole(jnp.asarray(array)) for array in (left, right, marker, time_knots, marker_knots)]
    left, right, marker, in_time, in_marker = (a.astype(jnp.result_type(*given, float)) for a in given)
    if not (left.ndim == 1 and left.shape == right.shape == marker.shape):
        shapes = f"{left.shape}, {right.shape} and {marker.shape}"
        raise InputError(f"left, right and marker must be vectors of one length, not of shapes {shapes}.")
    _warn_if_off_scale(marker, in_marker)
    return _traced(
        left, right, marker, None if cause is None else jnp.asarray(cause), in_time, in_marker, order, causes
    )


def _warn_if_off_scale(marker: Array, knots: Array) -> None:
    beyond = jnp.mean((marker < knots[0]) | (marker > knots[-1]))
    if not isinstance(beyond, jax.core.Tracer) and beyond > 0.5:
        message = (
            f"{beyond:.0%} of the markers lie beyond marker_knots, and count as on its boundary. The knots of a design"
            " on the rank scale are not in the marker's units. For a new subject's risk, use predict_risk."
        )
        warnings.warn(message, AnalysisWarning, stacklevel=3)


@partial(jax.jit, static_argnames=("order", "causes"))
def _traced(
    left: Array,
    right: Array,
    marker: Array,
    cause: Array | None,
    in_time: Array,
    in_marker: Array,
    order: int,
    causes: int,
) -> Design:
    left = jnp.where(jnp.isnan(left) | jnp.isneginf(left), 0, left)
    right = jnp.where(jnp.isnan(right), jnp.inf, right)
    event = jnp.isfinite(right).astype(int)
    cause = event if cause is None else cause.astype(int)
    sound = (left >= 0) & (left <= right) & (jnp.where(event, right, left) <= in_time[-1] * (1 + _LAST_KNOT_SLACK))
    sound &= jnp.isfinite(marker) & (cause >= event) & (cause <= event * causes)
    row = jnp.argsort(marker)[None]
    factor = densities(jnp.clip(marker, in_marker[0], in_marker[-1]), in_marker, order, jnp)
    factor = jnp.where(sound[:, None], factor, jnp.nan)[row]
    window = jnp.eye(factor.shape[-1], dtype=factor.dtype)[None]
    columns = (left[row], right[row], marker[row], cause[row], jnp.ones_like(left[row]))
    return _assemble(columns, row, factor, window, in_time, in_marker, len(left), order, causes, "raw", jnp)


def slots_as_rows(design: Design) -> Design:
    """The design with every slot, padding too, as one of the caller's rows.

    Its shapes then no longer depend on the exact sample size, so similar data share compiled code.
    """
    slots = np.arange(design.row.size, dtype=np.int32).reshape(design.row.shape)
    return replace(design, row=slots, size=slots.size)  # type: ignore[arg-type]


def slot_of_each_row(design: Design) -> np.ndarray:
    """One past the last slot for a row that a design taken from a stack does not have."""
    slot = np.full(design.size + 1, design.row.size, np.int32)
    slot[np.ravel(design.row)] = np.arange(design.row.size)
    return slot[:-1]


def in_slots(design: Design, values: np.ndarray) -> np.ndarray:
    """A value for each of the caller's rows, in the design's layout, with 0 in the padding."""
    return np.append(values, np.zeros(1, values.dtype))[np.asarray(design.row)]


def in_caller_order(values: Float[Array, "horizons tiles rows"], design: Design) -> Float[Array, "n horizons"]:
    """Values for each slot, put back in the order of the caller's rows."""
    flat = values.reshape(len(values), -1).T
    return jnp.zeros((design.size, flat.shape[1]), flat.dtype).at[design.row.ravel()].set(flat, mode="drop")


def slot_weights(design: Design, weights: ArrayLike | None) -> Float[Array, "tiles rows"]:
    """The caller's weights in the design's layout, with 0 in the padding."""
    dtype = design.time_factor.dtype
    if weights is None:
        return jnp.asarray(design.row < design.size, dtype)
    weights = whole(jnp.asarray(weights, dtype))
    if weights.shape != (design.size,):
        raise InputError(
            f"weights must have one entry for each of the {design.size} rows, not shape {weights.shape}."
            " For several weight vectors, use jax.vmap."
        )
    return jnp.take(weights, design.row, mode="fill", fill_value=0)


def _assemble(
    columns: tuple[Any, Any, Any, Any, Any],
    row: Any,
    marker_factor: Any,
    window: Any,
    time_knots: Any,
    marker_knots: Any,
    size: int,
    order: int,
    causes: int,
    marker_scale: str,
    xp: Any,
) -> Design:
    left, right, marker, cause, count = columns
    before = integrals(left, time_knots, order, xp)
    time_factor = _time_factor(left, right, cause, before, time_knots, order, causes, xp)
    time_scale, marker_height = time_factor.max(axis=-1), marker_factor.max(axis=-1)
    time_factor /= time_scale[..., None]
    flat = marker.ravel()
    return Design(
        time_knots=time_knots,
        marker_knots=marker_knots,
        time_factor=time_factor,
        marker_factor=marker_factor / marker_height[..., None],
        time_scale=time_scale,
        log_scale=xp.log(time_scale) + xp.log(marker_height),
        window=window,
        before=before,
        concordance=_concordance(marker_knots, order, xp),
        left=left,
        right=right,
        marker=marker,
        direction=xp.ones((), marker.dtype),
        cause=cause.astype(np.int32),
        row=row.astype(np.int32),
        count=count,
        tie_start=xp.searchsorted(flat, flat, side="left").astype(np.int32),
        tie_stop=xp.searchsorted(flat, flat, side="right").astype(np.int32),
        size=size,
        order=int(order),
        causes=causes,
        marker_scale=marker_scale,
    )


def _time_factor(left: Any, right: Any, cause: Any, before: Any, knots: Any, order: int, causes: int, xp: Any) -> Any:
    """The one row formula: the mass of each time basis in (left, right], then the mass beyond."""
    end = xp.minimum(right, knots[-1])
    mass = xp.maximum(integrals(end, knots, order, xp) - before, 0)
    # In a hair-wide interval the difference cancels, and the midpoint rule is exact to rounding.
    narrow = xp.isfinite(right) & (end - left <= np.finfo(left.dtype).eps ** 0.5 * end)
    if xp is not np or narrow.any():
        width = xp.where(left == right, 1, end - left)
        midpoint = densities((left + end) / 2, knots, order, xp) * width[..., None]
        mass = xp.where(narrow[..., None], midpoint, mass)
    blocks = [xp.where(((cause == k) | (cause == 0))[..., None], mass, 0) for k in range(1, causes + 1)]
    return xp.concatenate([*blocks, (cause == 0)[..., None].astype(mass.dtype)], axis=-1)


def _concordance(knots: Any, order: int, xp: Any) -> Any:
    """`∫ M_k I_l`, which `order` Gauss points a span give exactly."""
    knots = knots - knots[0]
    nodes, weights = (xp.asarray(a, knots.dtype)[None] for a in np.polynomial.legendre.leggauss(order))
    half = xp.diff(knots)[:, None] / 2
    x = knots[:-1, None] + half * (1 + nodes)
    weighted = (half * weights)[..., None] * densities(x, knots, order, xp)
    return (weighted[..., :, None] * integrals(x, knots, order, xp)[..., None, :]).sum(axis=(0, 1))
