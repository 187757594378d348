"""Overlapping runs of an array's first axis, with a `vmap` rule that keeps replicates innermost, as `product` has."""

from typing import Any

import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from icroc_jax.sieve.sharding import is_distributed, reshaped


def runs(x: Array, length: int, margin: int = 0) -> Array:
    """`x[s + w]` at `[s, w]`, for every run of that `length`, once x has `margin` zeros at each end."""
    return _apply(x, length=length, margin=margin, transposed=False)


def _apply(x: Array, **shape: Any) -> Array:
    return _evaluate(x, **shape) if is_distributed(x) else _primitive.bind(x, **shape)


def _evaluate(x: Array, *, length: int, margin: int, transposed: bool) -> Array:
    def padded(part: Array, before: int, after: int) -> Array:
        return jnp.pad(part, [(before, after)] + [(0, 0)] * (part.ndim - 1))

    if transposed:
        first, *others = (padded(x[:, w], w, length - 1 - w) for w in range(length))
        return sum(others, first)[margin : len(first) - margin]
    x = padded(x, margin, margin)
    return jnp.stack([x[w : len(x) - length + 1 + w] for w in range(length)], axis=1)


def _abstract(x: Any, *, length: int, margin: int, transposed: bool) -> Any:
    lost = length - 1 - 2 * margin
    shape = (x.shape[0] + lost, *x.shape[2:]) if transposed else (x.shape[0] - lost, length, *x.shape[1:])
    return reshaped(x, shape)


def _transpose(cotangent: Any, x: Any, *, transposed: bool, **shape: Any) -> Any:
    return [_apply(ad.instantiate_zeros(cotangent), transposed=not transposed, **shape)]


def _batch(arguments: Any, axes: Any, **shape: Any) -> tuple[Array, int]:
    out = _apply(jnp.moveaxis(arguments[0], axes[0], -1), **shape)
    return out, out.ndim - 1


_primitive = Primitive("sieve_runs")
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_abstract)
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
ad.deflinear2(_primitive, _transpose)
batching.primitive_batchers[_primitive] = _batch
