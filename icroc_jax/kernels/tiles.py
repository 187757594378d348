"""Rows sorted by marker, cut into equal tiles that each lie within one knot span.

Only `order` marker bases are above 0 within a span, so a tile needs only that window of the coefficients. The knots are
quantiles, so the rows between the positions of two neighbouring knots lie in one span. That holds with ties too: the
splines are continuous, and a row on a knot belongs to either side. So the tiles are cut by position, and their shape
depends on the sizes alone. Only each tile's window is data.
"""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from icroc_jax.kernels.arrays import AnyArray, Numbers, einsum, namespace


class Tiling(NamedTuple):
    """A place in a tile is a slot. A spare slot repeats the row before it, so the slots hold valid, sorted numbers."""

    row: Int[AnyArray, "tiles rows"]
    real: Bool[AnyArray, "tiles rows"]


def quantile_bounds(present: Numbers, spans: Numbers | int, tiles: int) -> Int[Array, " tiles+1"]:
    """Where the first `present` rows are divided by the quantiles that make so many spans. Further tiles are empty."""
    number = namespace(present, spans).arange(tiles + 1)
    return namespace(number).where(number < spans, -(-(present - 1) * number // spans), present)


def cut(bounds: Numbers, height: int) -> Tiling:
    xp = namespace(bounds)
    places, stop = bounds[:-1, None] + xp.arange(height)[None], bounds[1:, None]
    return Tiling(xp.maximum(xp.minimum(places, stop - 1), 0), places < stop)


class MarkerRows(NamedTuple):
    """Each slot's marker bases b_i."""

    window: Float[AnyArray, "tiles window marker_bases"]  # picks those that a tile uses
    factor: Float[AnyArray, "tiles rows window"]  # their values

    def written_out(self) -> Float[Array, "tiles rows marker_bases"]:
        return einsum("srw,swk->srk", self.factor, self.window)

    def times(self, coefficients: Float[Array, "... marker_bases"]) -> Float[Array, "... tiles rows"]:
        """`Σ_k coefficient_k b_ik`, for each slot."""
        return einsum("...sw,srw->...sr", einsum("...k,swk->...sw", coefficients, self.window), self.factor)

    def total(self, weights: Float[Array, "... tiles rows"]) -> Float[Array, "... marker_bases"]:
        """`Σ_i w_i b_i`."""
        return einsum("...sw,swk->...k", einsum("...sr,srw->...sw", weights, self.factor), self.window)

    def first(self) -> Int[Array, "tiles rows"]:
        """Each slot's first basis that is above 0."""
        xp = namespace(self.window)
        return xp.argmax(self.window[:, :1], axis=2) + xp.argmax(self.factor > 0, axis=2)

    def times_own(self, coefficients: Float[Array, "horizons sets marker_bases"], chosen: Array) -> Array:
        """`times`, where each slot has `chosen` one of several sets of coefficients."""
        xp, bases = namespace(coefficients, chosen), self.window.shape[-1]
        index = chosen[..., None] * bases + xp.argmax(self.window, axis=2)[:, None]
        flat = coefficients.reshape(len(coefficients), -1)
        # Written out, as XLA's own sum over so short an axis takes ten times as long.
        return sum(flat[:, index[..., w]] * self.factor[None, ..., w] for w in range(index.shape[-1]))  # type: ignore[return-value]

    def against(self, rows: Float[Array, "horizons tiles rows columns"], theta: Array) -> Array:
        """`a_iᵀ Θ b_i` for these a_i, as (horizons, tiles, rows)."""
        by_basis = einsum("hsrj,swj->hsrw", rows, einsum("swk,kj->swj", self.window, theta))
        return (by_basis * self.factor[None]).sum(axis=-1)
