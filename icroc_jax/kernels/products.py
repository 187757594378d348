"""The products behind the likelihood, with a `vmap` rule that keeps replicates on the innermost axis.

JAX's own rules put the batch axis first on the way back, which on a CPU costs several transposes a step. The
primitive here is the same linear map, so autodiff goes through it in either mode and to any order; only its memory
layout is tuned. docs/development.md has what it is worth.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from icroc_jax.kernels.arrays import AnyArray, Numbers
from icroc_jax.kernels.sharding import is_distributed, reshaped

_WRITTEN_OUT = 24  # terms of a sum, past which it would be slow to compile


def product(matrix: Array, flipped: Array, x: Array, shared: int, summed: int) -> Array:
    """`matrix[shared, out, summed] · x[shared, summed, rest] -> [shared, out, rest]`.

    `shared` and `summed` count axes. `flipped` must be `flip(matrix, shared, summed)`: the caller
    makes it once, outside the solver's loop, for the gradient to use.
    """
    if any(is_distributed(array) for array in (matrix, x)):  # JAX's own product knows the rules of a caller's mesh
        return _evaluate(matrix, flipped, x, shared=shared, summed=summed)
    return _primitive.bind(matrix, flipped, x, shared=shared, summed=summed)


def flip(matrix: Array, shared: int, summed: int) -> Array:
    """The matrix with its out and summed axes exchanged."""
    axes = list(range(matrix.ndim))
    return matrix.transpose(axes[:shared] + axes[-summed:] + axes[shared:-summed])


def _evaluate(matrix: Array, flipped: Array, x: Array, shared: int, summed: int) -> Array:
    contracted = (range(matrix.ndim - summed, matrix.ndim), range(shared, shared + summed))
    # GPUs default to 10-bit products, far too coarse for the optimality gap.
    return lax.dot_general(matrix, x, (contracted, (range(shared),) * 2), precision=lax.Precision.HIGHEST)


def _abstract(matrix: ShapedArray, flipped: ShapedArray, x: ShapedArray, *, shared: int, summed: int) -> ShapedArray:
    return reshaped(x, matrix.shape[:-summed] + x.shape[shared + summed :])


def _transpose(cotangent: Array, matrix: Array, flipped: Array, x: Array, *, shared: int, summed: int) -> Any:
    cotangent = ad.instantiate_zeros(cotangent)
    return None, None, product(flipped, matrix, cotangent, shared, matrix.ndim - shared - summed)


def _batch(arguments: Sequence[Array], axes: Sequence[int | None], *, shared: int, summed: int) -> tuple[Array, int]:
    matrix, flipped, x = arguments
    if axes[0] is None and axes[1] is None and axes[2] is not None:
        out = product(matrix, flipped, jnp.moveaxis(x, axes[2], -1), shared, summed)
        return out, out.ndim - 1
    return jax.vmap(partial(_evaluate, shared=shared, summed=summed), tuple(axes))(*arguments), 0


_primitive = Primitive("sieve_product")
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_abstract)
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
ad.defjvp(
    _primitive,
    lambda tangent, matrix, flipped, x, **axes: _evaluate(tangent, flipped, x, **axes),
    None,
    lambda tangent, matrix, flipped, x, **axes: product(matrix, flipped, tangent, **axes),
)
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch


def sliding_window(x: Array, length: int, margin: int = 0) -> Array:
    """`x[s + w]` at `[s, w]`, for every run of that `length`, once x has `margin` zeros at each end."""
    x = jnp.pad(x, [(margin, margin)] + [(0, 0)] * (x.ndim - 1))
    return jnp.stack([x[w : len(x) - length + 1 + w] for w in range(length)], axis=1)


def dot(left: Array, right: Array) -> Array:
    """A product in full precision, which is not a GPU's default."""
    return jnp.matmul(left, right, precision="highest")


def outer_rows(left: Numbers, right: Numbers) -> Float[AnyArray, "rows kl"]:
    """Each row's outer product, flat, so that a weighted sum of them is one matrix product."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def lane_sum(values: Array) -> Array:
    """A sum over the first two axes. XLA's own reductions are slow across lanes, so this adds, and then multiplies."""
    if values.ndim > 2 and len(values) <= _WRITTEN_OUT:
        values = reduce(jnp.add, (values[row] for row in range(len(values))))[None]
    return jnp.tensordot(jnp.ones(values.shape[:2], values.dtype), values, 2, precision="highest")


def columns_at(values: Array, index: Array) -> Array:
    """`values[:, index]`, for indices known to be in range."""
    return values.at[:, index].get(mode="promise_in_bounds")


def lane_where(condition: Array, new: Array, old: Array) -> Array:
    """`where`, for a condition on the last axis."""
    return jnp.where(jnp.broadcast_to(condition, old.shape), new, old)
