"""The design: the splines at each subject's visits and marker, which is all that the likelihood needs of the data."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from icroc_jax.errors import InputError, kind_of
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, namespace, placed, possibly, running_max
from icroc_jax.kernels.programs import laid_out
from icroc_jax.kernels.sharding import whole
from icroc_jax.kernels.tiles import MarkerRows
from icroc_jax.sieve.splines import densities, integrals

ORDER, HIGHEST_ORDER = 3, 8  # of the M-splines; 3 is quadratic


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """A pytree from `make_design` or `design_from_knots`.

    Subject i's likelihood is `f_i = a_iᵀ Θ b_i`, with `a_i` its time factor, `b_i` its marker factor
    and Θ the parameters. The public attributes are `time_knots` and `marker_knots` (boundaries
    included), `time_bases`, `marker_bases`, `size`, `order`, `causes` and `marker_scale`. The other
    fields are an internal layout: rows sorted by marker, in padded tiles. A place in a tile is a slot.
    """

    time_knots: Float[AnyArray, " time_knots"]
    marker_knots: Float[AnyArray, " marker_knots"]
    # Both factors are divided by their row's largest entry, so that any unit fits in float32.
    time_factor: Float[AnyArray, "tiles rows columns"]  # a_i
    marker_factor: Float[AnyArray, "tiles rows window"]  # the entries of b_i that its tile can have above 0
    time_scale: Float[AnyArray, "tiles rows"]  # what a_i was divided by
    log_scale: Float[AnyArray, "tiles rows"]  # the log of both divisors, which the log-likelihood adds back
    window: Float[AnyArray, "tiles window marker_bases"]  # picks the marker bases that a tile uses
    before: Float[AnyArray, "tiles rows time_bases"]  # the I-splines at `left`
    outranking: Float[AnyArray, "marker_bases marker_bases"]  # W_kl = ∫ M_k I_l: a draw from k exceeds one from l
    left: Float[AnyArray, "tiles rows"]
    right: Float[AnyArray, "tiles rows"]
    marker: Float[AnyArray, "tiles rows"]  # times `direction`, so that high is worse
    direction: Float[AnyArray, ""]  # -1 for a marker that was analysed with lower_is_worse
    cause: Int[AnyArray, "tiles rows"]  # 0 if right-censored
    row: Int[AnyArray, "tiles rows"]  # the caller's row; `size` in padding
    count: Float[AnyArray, "tiles rows"]  # the subjects that a slot stands for: 0 in padding, more than 1 if merged
    tie_start: Int[AnyArray, " slots"]  # the run of slots that share a slot's marker value
    tie_stop: Int[AnyArray, " slots"]
    size: int = field(metadata={"static": True})
    order: int = field(metadata={"static": True})
    causes: int = field(default=1, metadata={"static": True})  # the blocks of γ
    marker_scale: str = field(default="raw", metadata={"static": True})
    model: Any = None  # the outcome model that made the rows, and knows how to read them
    # In a stack of designs that were padded, the numbers of time and marker bases that they had before.
    shapes: tuple[tuple[int, int], ...] = field(default=(), metadata={"static": True})

    @property
    def time_bases(self) -> int:
        return self.time_knots.shape[-1] - 2 + self.order

    @property
    def marker_bases(self) -> int:
        return self.marker_knots.shape[-1] - 2 + self.order

    @property
    def marker_rows(self) -> MarkerRows:
        return MarkerRows(self.window, self.marker_factor)

    @property
    def span(self) -> Int[Array, "tiles rows"]:
        """The marker's knot span that holds each slot."""
        xp = namespace(self.marker_knots)
        return xp.minimum(self.marker_rows.first(), xp.sum(self.marker_knots < self.marker_knots[-1]) - 1)

    @property
    def has_empty_bases(self) -> AnyArray:
        """As knots that merged leave them, and padding."""
        return (self.time_knots[-2] == self.time_knots[-1]) | (self.marker_knots[-2] == self.marker_knots[-1])

    @property
    def bases_in_use(self) -> Int[AnyArray, " 2"]:
        """In time and in the marker, without the empty ones."""
        xp = namespace(self.time_knots)
        return xp.stack([xp.sum(knots < knots[-1]) - 1 + self.order for knots in (self.time_knots, self.marker_knots)])

    def with_rows(self, rows: Numbers) -> "Design":
        """With another a_i in each slot. The present ones are `time_factor * time_scale[..., None]`."""
        xp, scale = namespace(rows), rows.max(axis=-1)
        log_scale = self.log_scale - xp.log(self.time_scale) + xp.log(scale)
        return replace(self, time_factor=rows / scale[..., None], time_scale=scale, log_scale=log_scale)

    def sound_if(self, condition: Numbers) -> "Design":
        """Without a likelihood unless the condition holds, so that no fit of it converges."""
        return replace(self, marker_factor=jnp.where(condition, self.marker_factor, jnp.nan))

    # Between the caller's rows and the slots

    def in_slots(self, values: Numbers) -> AnyArray:
        """A value for each of the caller's rows, with 0 in the padding."""
        xp = namespace(values, self.row)
        return xp.append(values, xp.zeros(1, values.dtype))[self.row]

    def at_slots(self, values: Numbers) -> AnyArray:
        """The same, with each spare slot repeating the row before it, so that it holds valid numbers."""
        xp, row = namespace(values, self.row), self.row.ravel()
        last_real = running_max(xp.where(row < self.size, xp.arange(row.size), 0))
        return xp.asarray(values)[row[last_real].reshape(self.row.shape)]

    def slot_weights(self, weights: ArrayLike | None) -> Float[Array, "tiles rows"]:
        """`in_slots`, for weights from the caller. By default they are 1."""
        if weights is None:
            return jnp.asarray(self.row < self.size, self.time_factor.dtype)
        weights = whole(as_floats("weights", weights, self.time_factor.dtype))
        if weights.shape != (self.size,):
            raise InputError(
                f"weights must have one entry for each of the {self.size} rows, not shape {weights.shape}."
                " For several weight vectors, use jax.vmap."
            )
        return laid_out(partial(jnp.take, mode="fill", fill_value=0))(weights, self.row)

    def in_rows(self, values: Numbers, otherwise: float = 0) -> AnyArray:
        """Values for each slot, on last axes, in the order of the caller's rows. One left out has `otherwise`."""
        return placed(values.reshape(*values.shape[:-2], -1), self.row.ravel(), self.size, otherwise)

    def slot_of_each_row(self) -> AnyArray:
        """One past the last slot for a row that was left out."""
        return self.in_rows(self.slots_as_rows().row, self.row.size)

    def slots_as_rows(self) -> "Design":
        """With every slot as one of the caller's rows. Similar data then share compiled code, whatever their size."""
        slots = np.arange(self.row.size, dtype=np.int32).reshape(self.row.shape)
        return replace(self, row=slots, size=slots.size)

    def __repr__(self) -> str:
        return f"Design(size={self.size}, marker_scale={self.marker_scale!r}, causes={self.causes})"


def require_design(design: object) -> None:
    if not isinstance(design, Design):
        origins = "make_design, design_from_knots or a result's design()"
        raise InputError(f"design must come from {origins}, and not be {kind_of(design)}.")
    if design.row.ndim != 2:
        raise InputError("design is a stack of several. Take them one at a time, with jax.vmap.")


def time_rows(left: Numbers, right: Numbers, knots: Numbers, order: int) -> tuple[AnyArray, AnyArray]:
    """`I_j(left)`; and `a_i`: each time basis's mass `I_j(right) - I_j(left)`, and then 1 if right-censored, for ω."""
    xp = namespace(left, right, knots)
    before, end = integrals(left, knots, order), xp.minimum(right, knots[-1])
    mass = xp.maximum(integrals(end, knots, order) - before, 0)
    # An exact time has the density M_j. In a hair-wide interval the difference would cancel, so it has that too.
    narrow = xp.isfinite(right) & (end - left <= np.finfo(left.dtype).eps ** 0.5 * end)
    if possibly(narrow):
        width = xp.where(left == right, 1, end - left)
        midpoint = densities((left + end) / 2, knots, order) * width[..., None]
        mass = xp.where(narrow[..., None], midpoint, mass)
    return before, xp.concatenate([mass, xp.isinf(right)[..., None].astype(mass.dtype)], axis=-1)
