"""A model of a large problem that costs the same whatever the number of rows.

Most rows share their coefficients with hundreds of others, and one quadratic describes their sum well, in the sample
and in its replicates alike. A few delicate rows are nearly alone in what they draw on. A replicate that drops or
doubles one of those changes the curvature severalfold, so the model keeps them as they are.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem
from icroc_jax.sieve.product import flip, product
from icroc_jax.sieve.rows import LargeRows, Rows, written_out
from icroc_jax.sieve.runs import runs

DELICATE = 32  # rows of each tile


class Model(NamedTuple):
    """Minus the Hessian of the other rows, and the delicate ones."""

    # Marker bases that are `order` or more apart share no row, so each has a block for its near neighbours alone.
    blocks: Float[Array, "marker_bases columns neighbours columns"]
    flipped: Float[Array, "marker_bases neighbours columns columns"]
    delicate: Int[Array, "tiles delicate"]
    rows: Rows

    def curvature(self, theta: Theta) -> Theta:
        neighbours = self.blocks.shape[2]
        return product(self.blocks, self.flipped, runs(theta, neighbours, neighbours // 2), shared=1, summed=2)

    def around(self, problem: Problem, theta: Theta, gradient: Theta) -> Problem:
        """The model as a problem, whose gradient at Θ is the true one."""
        tiles = jnp.arange(len(self.delicate))[:, None]
        weighing = problem.weighing._replace(weights=problem.weighing.weights[tiles, self.delicate])
        without = replace(
            problem,
            rows=self.rows,
            curvature=self.curvature,
            conjugate=True,
            weighing=weighing._replace(offset=jnp.zeros_like(theta)),
        )
        return replace(without, weighing=weighing._replace(offset=gradient - without.each(Problem.gradient, theta)))


def model_at(problem: Problem, theta: Theta, design: Design) -> Model:
    """The model of one problem, not in lanes, at a point where its weighted rows all have some likelihood."""
    rows, weights = problem.rows, problem.weighing.weights
    assert isinstance(rows, LargeRows)
    likelihood = jnp.where(weights > 0, rows(theta), 1)
    pull = weights / likelihood  # about the row's share of the gradient, whose entries are near 1
    _, delicate = lax.top_k(pull.astype(jnp.float32), min(DELICATE, pull.shape[1]))
    tiles = jnp.arange(len(delicate))[:, None]
    blocks = _blocks(rows, (pull / likelihood).at[tiles, delicate].set(0), design.order)
    kept = written_out(
        None if design.regular else rows.window, rows.marker_factor[tiles, delicate], rows.time_factor[tiles, delicate]
    )
    return Model(blocks, flip(blocks, 1, 2), delicate, kept)


def _blocks(rows: LargeRows, weights: Float[Array, "tiles rows"], order: int) -> Array:
    """`Σ w (b bᵀ) ⊗ (a aᵀ)`, a piece of the rows at a time."""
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
