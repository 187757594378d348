"""The tensor product behind the likelihood, with a `vmap` rule that keeps replicates innermost.

JAX's own rules for a matrix product put the batch axis first on the way back, which on a CPU
costs several transposes a step and half the speed. This primitive is the same bilinear map, so
autodiff goes through it in either mode and to any order; only its memory layout is tuned.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from icroc_jax.sieve.sharding import is_distributed, reshaped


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


def _evaluate(matrix: Array, flipped: Array, x: Array, *, shared: int, summed: int) -> Array:
    contracted = (range(matrix.ndim - summed, matrix.ndim), range(shared, shared + summed))
    # GPUs default to 10-bit products, far too coarse for the optimality gap.
    return lax.dot_general(matrix, x, (contracted, (range(shared),) * 2), precision=lax.Precision.HIGHEST)


def _abstract(matrix: Any, flipped: Any, x: Any, *, shared: int, summed: int) -> Any:
    return reshaped(x, matrix.shape[:-summed] + x.shape[shared + summed :])


def _transpose(cotangent: Any, matrix: Any, flipped: Any, x: Any, *, shared: int, summed: int) -> Any:
    cotangent = ad.instantiate_zeros(cotangent)
    return None, None, product(flipped, matrix, cotangent, shared, matrix.ndim - shared - summed)


def _batch(arguments: Any, axes: Any, *, shared: int, summed: int) -> tuple[Array, int]:
    matrix, flipped, x = arguments
    if axes[0] is None and axes[1] is None:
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
