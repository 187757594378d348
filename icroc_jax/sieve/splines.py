"""M-splines and I-splines (Ramsay 1988) on a vector of knots that includes both boundaries.

The upper boundary may repeat; each repeat adds a basis that is zero everywhere, which is how
designs of different sizes are padded to one shape.
"""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from icroc_jax.errors import InputError, as_integer, require_whole
from icroc_jax.kernels.arrays import AnyArray, Numbers, as_floats, namespace
from icroc_jax.kernels.programs import program


def m_spline(x: ArrayLike, knots: ArrayLike, order: int = 3) -> Float[Array, "*x bases"]:
    """The M-spline bases at `x`: B-splines of degree `order - 1`, scaled to integrate to 1.

    `knots` increases strictly, from the lower boundary to the upper one, and there are
    `len(knots) - 2 + order` bases. Outside the boundaries all are 0.

    Args:
        x: where to evaluate them, in any shape.
        knots: the interior knots with both boundaries.
        order: 3 is quadratic.

    Returns:
        The bases, on a further last axis.

    >>> import icroc_jax as icroc
    >>> print(icroc.m_spline(0.5, [0.0, 1.0]))
    [0.75 1.5  0.75]
    """
    return _densities(*_checked(x, knots, order), order=as_integer(order))


def i_spline(x: ArrayLike, knots: ArrayLike, order: int = 3) -> Float[Array, "*x bases"]:
    """The I-spline bases at `x`: `I_j(x) = ∫ M_j` up to `x`, rising from 0 to 1.

    `knots` and `order` are those of the M-splines, so order 3 gives cubic I-splines.

    Args:
        x: where to evaluate them, in any shape.
        knots, order: as in `m_spline`.

    Returns:
        The bases, on a further last axis.

    >>> import icroc_jax as icroc
    >>> print(icroc.i_spline(0.5, [0.0, 1.0]))
    [0.875 0.5   0.125]
    """
    return _integrals(*_checked(x, knots, order), order=as_integer(order))


def _checked(x: ArrayLike, knots: ArrayLike, order: int) -> tuple[Array, Array]:
    x, knots = as_floats("x", x, None), as_floats("knots", knots, None)
    require_whole("order", as_integer(order), 1, None)
    if knots.ndim != 1 or knots.size < 2:
        raise InputError("knots must be a vector that holds at least the two boundaries.")
    dtype = jnp.result_type(x, knots, float)
    return x.astype(dtype), knots.astype(dtype)


def densities(x: Numbers, knots: Numbers, order: int) -> AnyArray:
    """Every M-spline at x."""
    span, values = _local_densities(x, knots, order)
    dense = _spread(span, values, len(knots) - 2 + order, 0)
    return namespace(x, knots).where(((x < knots[0]) | (x > knots[-1]))[..., None], 0, dense)


def windowed_densities(x: Numbers, knots: Numbers, order: int) -> tuple[AnyArray, AnyArray]:
    """For tiles of x that each lie in one span, or for a single tile: each one's window of bases, and their values."""
    xp, bases = namespace(x, knots), len(knots) - 2 + order
    every = xp.eye(bases, dtype=x.dtype)
    if len(x) == 1:
        return every[None], densities(x, knots, order)
    span, values = _local_densities(x, knots, order)
    first = span[:, :1]
    # An x on the span's upper knot counts in the next, whose last basis is 0 there.
    return every[first + xp.arange(order)[None]], _spread(span - first, values, order + 1, 0)[..., :order]


def integrals(x: Numbers, knots: Numbers, order: int) -> AnyArray:
    """Every I-spline at x: tail sums of the B-splines of the next order."""
    span, values = _b_splines(x, knots, order + 1)
    tails: list[AnyArray] = [sum(values[r + 2 :], values[r + 1]) for r in range(order)]
    return _spread(span, tails, len(knots) - 2 + order, 1)


_densities = program(densities)
_integrals = program(integrals)


def _knot(knots: Numbers, index: Numbers) -> AnyArray:
    return namespace(knots, index).take(knots, index, mode="clip")


def _local_densities(x: Numbers, knots: Numbers, order: int) -> tuple[AnyArray, list[AnyArray]]:
    """The knot span of each x, and the `order` M-splines that can be above 0 there."""
    span, values = _b_splines(x, knots, order)
    widths = [_knot(knots, span + r + 1) - _knot(knots, span + r + 1 - order) for r in range(order)]
    return span, [order * value / width for value, width in zip(values, widths, strict=True)]


def _b_splines(x: Numbers, knots: Numbers, order: int) -> tuple[AnyArray, list[AnyArray]]:
    """The Cox-de Boor recursion, on the bases that are above 0 in each x's span."""
    xp = namespace(x, knots)
    # Unlike clip, where keeps the whole derivative for an x that sits on a boundary.
    x = xp.where(x < knots[0], knots[0], xp.where(x > knots[-1], knots[-1], x))
    span = xp.sum((x[..., None] >= _row(knots[1:], x)) & _row(knots[1:] < knots[-1], x), axis=-1)
    near = {offset: _knot(knots, span + offset) for offset in range(2 - order, order)}
    values = [xp.ones_like(x)]
    for degree in range(1, order):
        raised, carried = [], xp.zeros_like(x)
        for r, value in enumerate(values):
            low, high = near[r + 1 - degree], near[r + 1]
            raised.append(carried + value * ((high - x) / (high - low)))
            carried = value * ((x - low) / (high - low))
        values = [*raised, carried]
    return span, values


def _spread(span: Numbers, local: list[Numbers], bases: int, earlier: int) -> AnyArray:
    """The values of a span's own bases among all the bases, of which those that end before it have `earlier`."""
    xp = namespace(span, *local)
    dense = (earlier * xp.tri(bases, k=-1, dtype=local[0].dtype))[span]
    if xp is np:  # which can write in place, and so need not pass over every base
        flat, first = dense.reshape(-1), bases * np.arange(span.size) + span.ravel()
        for r, value in enumerate(local):
            flat[first + r] = value.ravel()
        return flat.reshape(dense.shape)
    for r, value in enumerate(local):
        dense = xp.where(_row(xp.arange(bases), span) == span[..., None] + r, value[..., None], dense)
    return dense


def _row(vector: Numbers, like: Numbers) -> AnyArray:
    return vector.reshape((1,) * like.ndim + (-1,))
