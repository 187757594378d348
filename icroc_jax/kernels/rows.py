"""The linear map from Θ to every row's `a_iᵀ Θ b_i`, in one form for small designs and one for large."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.kernels.products import dot, flip, product
from icroc_jax.kernels.programs import on_cpu

LARGE = 2500  # slots, from which the rows no longer fit in a core's cache
PIECE = 512  # a large design is visited at least this many rows at a time, and under twice as many where it divides

Term = Callable[[Array, Array], Array]  # of some rows' values and their weights, to a scalar


class Tiled(Protocol):
    """A design, as far as the kernels know it."""

    @property
    def window(self) -> Float[Array, "tiles window marker_bases"]: ...
    @property
    def marker_factor(self) -> Float[Array, "tiles rows window"]: ...
    @property
    def time_factor(self) -> Float[Array, "tiles rows columns"]: ...


class Rows(NamedTuple):
    """With each row's outer product written out, for repeated use."""

    window: Float[Array, "tiles window marker_bases"]
    window_flipped: Float[Array, "marker_bases tiles window"]
    matrix: Float[Array, "tiles rows window columns"]
    flipped: Float[Array, "tiles window columns rows"]

    def __call__(self, theta: Array) -> Float[Array, "tiles rows"]:
        local = product(self.window, self.window_flipped, theta, shared=0, summed=1)
        return product(self.matrix, self.flipped, local, shared=1, summed=2)

    def total(self, term: Term, theta: Array, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
        return term(self(theta), weights)


class LargeRows(NamedTuple):
    """As the two factors, visited a piece at a time. A gradient then reads the data once, and stores nothing."""

    window: Float[Array, "tiles window marker_bases"]
    marker_factor: Float[Array, "tiles rows window"]
    time_factor: Float[Array, "tiles rows columns"]

    def __call__(self, theta: Array) -> Float[Array, "tiles rows"]:
        local = self._local(theta)
        values = lax.map(lambda piece: self._values(local[piece], piece), jnp.arange(len(local)))
        return values.reshape(self.time_factor.shape[:2])

    def total(self, term: Term, theta: Array, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
        @jax.checkpoint
        def of_piece(piece: tuple[Array, Array]) -> Array:
            local, number = piece
            return term(self._values(local, number), self.piece_of(weights, number))

        local = self._local(theta)
        return jnp.sum(lax.map(of_piece, (local, jnp.arange(len(local)))))

    @property
    def pieces(self) -> int:
        """To a tile. A GPU has no small cache to fit them into, and would wait for the launch of each."""
        if not on_cpu():
            return 1
        rows = self.time_factor.shape[1]
        return math.gcd(rows, 1 << max((rows // PIECE).bit_length() - 1, 0))

    def piece_of(self, array: Array, number: Array) -> Array:
        tiles, rows, *rest = array.shape
        return lax.dynamic_index_in_dim(
            array.reshape(tiles * self.pieces, rows // self.pieces, *rest), number, 0, False
        )

    def _local(self, theta: Array) -> Float[Array, "pieces window columns"]:
        return jnp.repeat(product(self.window, flip(self.window, 0, 1), theta, shared=0, summed=1), self.pieces, axis=0)

    def _values(self, local: Float[Array, "window columns"], number: Array) -> Float[Array, " rows"]:
        marker, time = self.piece_of(self.marker_factor, number), self.piece_of(self.time_factor, number)
        return jnp.tensordot(marker[:, :, None] * time[:, None, :], local, 2, precision="highest")


class LargeRowsAlone(LargeRows):
    """For one Θ, which does not repay a piece's outer products. Under `vmap` over many, this is the slower."""

    def _values(self, local: Float[Array, "window columns"], number: Array) -> Float[Array, " rows"]:
        marker, time = self.piece_of(self.marker_factor, number), self.piece_of(self.time_factor, number)
        return jnp.sum(dot(local, time.T) * marker.T, axis=0)


def written_out(window: Array, marker_factor: Array, time_factor: Array) -> Rows:
    matrix = marker_factor[..., :, None] * time_factor[..., None, :]
    return Rows(window, flip(window, 0, 1), matrix, flip(matrix, 1, 2))


def is_large(design: Tiled) -> bool:
    return math.prod(design.time_factor.shape[:2]) >= LARGE


def row_map(design: Tiled, time_factor: Array | None = None, *, alone: bool = False) -> Rows | LargeRows:
    """The design's rows, or the same rows with another time factor. With `alone`, no other lane shares them."""
    factors = design.marker_factor, design.time_factor if time_factor is None else time_factor
    if is_large(design):
        return (LargeRowsAlone if alone else LargeRows)(design.window, *factors)
    return written_out(design.window, *factors)


def row_values(design: Tiled, theta: Array, time_factor: Array | None = None) -> Float[Array, "tiles rows"]:
    """`row_map(design, time_factor)(theta)`, for reading a fit.

    Under `vmap` this keeps the rows innermost, as the arithmetic of a statistic has them, where the solver has the
    replicates. XLA would otherwise transpose within each of the statistic's loops, which then run three times slower.
    """
    rows = row_map(design, time_factor)
    if isinstance(rows, LargeRows):
        return rows(theta)
    local = jnp.einsum("kj,swk->swj", theta, design.window, precision="highest")
    return lax.dot_general(local, rows.matrix, (((1, 2), (2, 3)), ((0,), (0,))), precision="highest")


def gram_blocks(design: Tiled, weights: Float[Array, "tiles rows"], order: int) -> Array:
    """`Σ w (b bᵀ) ⊗ (a aᵀ)`, as (marker_bases, columns, neighbours, columns). It takes a piece at a time."""
    rows = LargeRows(design.window, design.marker_factor, design.time_factor)
    tiles, window, bases = rows.window.shape
    first, apart = jnp.array([(w, d) for d in range(order) for w in range(window - d)]).T

    def add(sums: Array, number: Array) -> tuple[Array, None]:
        marker, time = rows.piece_of(rows.marker_factor, number), rows.piece_of(rows.time_factor, number)
        pairs = marker[:, first] * marker[:, first + apart] * rows.piece_of(weights, number)[:, None]
        found = jnp.tensordot(pairs[:, :, None] * time[:, None, :], time, (0, 0), precision="highest")
        return sums.at[number // rows.pieces].add(found), None

    columns = rows.time_factor.shape[-1]
    empty = jnp.zeros_like(weights, shape=(tiles, len(first), columns, columns))
    sums, _ = lax.scan(add, empty, jnp.arange(tiles * rows.pieces))
    distance = (apart[:, None] == jnp.arange(order)[None]).astype(sums.dtype)
    above = jnp.einsum("spk,pd,spij->dkij", rows.window[:, first], distance, sums, precision="highest")
    below = [jnp.pad(above[d], ((d, 0), (0, 0), (0, 0)))[:bases] for d in range(order - 1, 0, -1)]  # by symmetry
    return jnp.stack([*below, *above], axis=2)


class Chosen(NamedTuple):
    """Equally many slots from each tile."""

    place: Int[Array, "tiles chosen"]

    @classmethod
    def largest(cls, values: Float[Array, "tiles rows"], count: int) -> "Chosen":
        return cls(lax.top_k(values.astype(jnp.float32), min(count, values.shape[1]))[1])

    def of(self, values: Array) -> Array:
        return values[jnp.arange(len(self.place))[:, None], self.place]

    def left_out_of(self, weights: Array) -> Array:
        return weights.at[jnp.arange(len(self.place))[:, None], self.place].set(0)

    def rows(self, design: Tiled) -> Rows:
        return written_out(design.window, self.of(design.marker_factor), self.of(design.time_factor))
