"""A function of the user's that reads some design's splines means what it says only where the fit has the same ones.

The distribution functions say here which design they were given, so that a term can be refused on another.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from icroc_jax.errors import InputError
from icroc_jax.kernels.arrays import is_traced
from icroc_jax.sieve.design import Design

_ROUNDING = 1e-5  # as one design may be in float32
_read: ContextVar[list[tuple[str, Design]] | None] = ContextVar("bases read", default=None)


def note_bases(design: Design, *axes: str) -> None:
    """That the design's splines in "time", or in the "marker", are being read."""
    if (read := _read.get()) is not None:
        read.extend((axis, design) for axis in axes)


@contextmanager
def only_bases_of(design: Design) -> Iterator[None]:
    """Refuse a block that reads other splines than this design's. Traced ones cannot be compared."""
    read: list[tuple[str, Design]] = []
    token = _read.set(read)
    try:
        yield
    finally:
        _read.reset(token)
    for axis, other in read:
        traced = is_traced(design, other)
        if not traced and not all(map(_same, _bases(design, axis), _bases(other, axis))):
            raise InputError(
                f"A penalty or a constraint reads another design, whose {axis} splines are not this fit's: missing"
                " markers and last_time move the knots too. Write it as `lambda params, design: ...`, and it is given"
                " each fit's own."
            )


def _bases(design: Design, axis: str) -> list[Any]:
    if axis == "time":
        return [design.order, design.time_knots]
    ranked = np.quantile(np.ravel(design.marker).repeat(np.ravel(design.count).astype(int)), np.linspace(0, 1, 21))
    return [design.order, design.marker_knots, design.direction, ranked if design.marker_scale == "rank" else 0]


def _same(one: ArrayLike, other: ArrayLike) -> bool:
    one, other = np.asarray(one), np.asarray(other)
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=_ROUNDING * np.abs(one).max())
