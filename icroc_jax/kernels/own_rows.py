"""The map from Θ to every row's `a_iᵀ Θ b_i`, where each lane of a `vmap` has rows of its own.

That is a batch of tiny matrix products, which XLA takes one at a time. With the lanes innermost and the sums written
out term by term it is a few loops over all the lanes, and five times as fast. As in `products.py`, a linear primitive
holds that layout, and autodiff goes through it.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from icroc_jax.kernels.products import sliding_window
from icroc_jax.kernels.programs import on_cpu
from icroc_jax.kernels.rows import Term, Tiled
from icroc_jax.kernels.sharding import reshaped

MOST_TERMS = 48  # of a sum that is written out. More would take long to compile


class OwnRows(NamedTuple):
    marker_factor: Float[Array, "tiles rows window"]
    time_factor: Float[Array, "tiles rows columns"]
    window: Float[Array, "tiles window marker_bases"]

    def __call__(self, theta: Array) -> Float[Array, "tiles rows"]:
        return _primitive.bind(theta, *jax.tree.leaves(self), transposed=False)

    def total(self, term: Term, theta: Array, weights: Float[Array, "tiles rows"]) -> Float[Array, ""]:
        return term(self(theta), weights)


def own_rows(design: Tiled) -> OwnRows:
    return OwnRows(design.marker_factor, design.time_factor, design.window)


def _evaluate(x: Array, marker: Array, time: Array, window: Array, *, transposed: bool) -> Array:
    """Every array may have further last axes, of lanes."""
    if not transposed:
        local = _by_windows(_picked, _slid, x, window)
        return _summed(2, marker, _summed(3, time[:, :, None], local[:, None]))
    local = _summed(1, (marker * x[:, :, None])[:, :, :, None], time[:, :, None], kept=True)
    return _by_windows(_put_back, _slid_back, local, window)


def _by_windows(general: Callable[..., Array], sliding: Callable[..., Array], x: Array, window: Array) -> Array:
    """Unless knots have merged, each tile's window starts one basis after the last, and then needs no product."""
    tiles, width, bases, *lanes = window.shape
    if not on_cpu() or tiles + width - 1 != bases:  # a GPU would ask the host which it is
        return general(x, window, kept=True)
    usual = np.stack([np.eye(tiles, bases, first) for first in range(width)], axis=1).astype(window.dtype)
    slides = jnp.all(window == usual.reshape(*usual.shape, *[1] * len(lanes)))
    return lax.cond(slides, sliding, partial(general, kept=False), x, window)


def _picked(x: Array, window: Array, kept: bool) -> Array:
    return _summed(2, window[:, :, :, None], x[None, None], kept)


def _put_back(local: Array, window: Array, kept: bool) -> Array:
    return _summed(0, lax.collapse(window, 0, 2)[:, :, None], lax.collapse(local, 0, 2)[:, None], kept)


def _slid(x: Array, window: Array) -> Array:
    return sliding_window(x, window.shape[1])


def _slid_back(local: Array, window: Array) -> Array:
    last, others = window.shape[1] - 1, [(0, 0)] * (local.ndim - 2)
    return reduce(jnp.add, [jnp.pad(local[:, first], [(first, last - first), *others]) for first in range(last + 1)])


def _summed(axis: int, one: Array, other: Array, kept: bool = False) -> Any:
    """`(one * other).sum(axis)`. A long axis is taken in a loop, a stretch at a time.

    So is a sum that must be `kept`: XLA would otherwise work it out again for each term that uses it.
    """
    length = one.shape[axis]
    terms = max(
        count for count in range(1, max(min(MOST_TERMS, length // 2 if kept else length), 1) + 1) if length % count == 0
    )

    def stretch(number: Array | int) -> Any:
        parts = (lax.dynamic_slice_in_dim(array, number * terms, terms, axis) for array in (one, other))
        return sum(a * b for a, b in zip(*(jnp.unstack(part, axis=axis) for part in parts), strict=True))

    if terms == length:
        return stretch(0)
    zeros = jnp.zeros(jax.eval_shape(stretch, 0).shape, one.dtype)
    return lax.fori_loop(0, length // terms, lambda number, total: total + stretch(number), zeros)


def _abstract(
    x: ShapedArray, marker: ShapedArray, time: ShapedArray, window: ShapedArray, *, transposed: bool
) -> ShapedArray:
    shape = (window.shape[2], time.shape[2]) if transposed else marker.shape[:2]
    return reshaped(x, shape + x.shape[2:])


def _transpose(cotangent: Array, _: Array, *rows: Array, transposed: bool) -> Any:
    return _primitive.bind(ad.instantiate_zeros(cotangent), *rows, transposed=not transposed), *[None] * len(rows)


def _batch(arguments: Sequence[Array], axes: Sequence[int | None], *, transposed: bool) -> tuple[Array, int]:
    lanes = next(array.shape[axis] for array, axis in zip(arguments, axes, strict=True) if axis is not None)
    x, *rows = (
        a[..., None] if axis is None else jnp.moveaxis(a, axis, -1) for a, axis in zip(arguments, axes, strict=True)
    )
    found = _primitive.bind(jnp.broadcast_to(x, (*x.shape[:-1], lanes)), *rows, transposed=transposed)
    return found, found.ndim - 1


_primitive = Primitive("own_rows")
_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_abstract)
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
ad.primitive_jvps[_primitive] = lambda given, tangents, **flags: (
    _primitive.bind(*given, **flags),
    _primitive.bind(ad.instantiate_zeros(tangents[0]), *given[1:], **flags),  # the rows are data
)
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch
