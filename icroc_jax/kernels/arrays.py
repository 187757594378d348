"""One function for NumPy's arrays and for JAX's.

A design, a thin flag or an interval is worked out once for a study, and takes NumPy a millisecond where compiling it
takes a second. Within a program the same lines run on traced arrays. So such a function asks for the `namespace` of
its arguments, and uses these few helpers where the two libraries differ. Nothing here imports JAX until it is in use.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import TYPE_CHECKING, Any, ForwardRef, TypeAlias, TypeVar

import numpy as np
import scipy.special

from icroc_jax.errors import InputError, kind_of

if TYPE_CHECKING:
    import jax

    Numbers: TypeAlias = np.ndarray | jax.Array  # an argument
else:
    Numbers = np.ndarray | ForwardRef("Array", module="jax")
# A result or a field, which is of the library that its arguments came from. No type checker can follow that.
AnyArray: TypeAlias = Any
State = TypeVar("State")
Found = TypeVar("Found")
_PLAIN = {np.ndarray, np.float64, np.int64, np.bool_, float, int}  # which need no search


def _jax_arrays(trees: object) -> Iterator["jax.Array"]:
    if jax := sys.modules.get("jax"):
        yield from (leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, jax.Array))


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise NumPy."""
    if _PLAIN.issuperset(map(type, arrays)):
        return np
    return np if next(_jax_arrays(arrays), None) is None else sys.modules["jax.numpy"]


def special(*arrays: object) -> ModuleType:
    """The same for `scipy.special`."""
    if namespace(*arrays) is np:
        return scipy.special
    from jax.scipy import special

    return special


def is_traced(*trees: object) -> bool:
    """Whether any of their values is unknown as yet, as under `jit`, `vmap` or `grad`."""
    return namespace(*trees) is not np and any(
        isinstance(array, sys.modules["jax"].core.Tracer) for array in _jax_arrays(trees)
    )


def possibly(condition: Numbers) -> bool:
    """Whether it holds anywhere or, being traced, may. Use it to skip work that would change nothing."""
    return is_traced(condition) or bool(np.any(condition))


def known(number: Numbers, at_most: int) -> int:
    """A size, for a shape: itself or, if it is traced, the most that it can be."""
    return at_most if is_traced(number) else int(number)


def required(condition: Numbers, error: str) -> AnyArray:
    """Refuse a condition that is known to fail. A traced one is handed back, for the caller to answer with NaN."""
    if not is_traced(condition) and not np.all(condition):
        raise InputError(error)
    return namespace(condition).all(condition)


def as_floats(argument: str, given: object, dtype: Any = float) -> "jax.Array":
    """An argument of a pure function, as one of JAX's arrays. With no `dtype`, an array keeps its own."""
    import jax.numpy as jnp

    try:
        if given is None or isinstance(given, str):
            raise TypeError
        is_plain = isinstance(given, int | float) or (isinstance(given, np.ndarray) and given.dtype.kind in "biuf")
        return jnp.asarray(given if is_plain or namespace(given) is not np else np.asarray(given, float), dtype)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be a number or an array of numbers, not {kind_of(given)}.") from None


def round_up(size: int) -> int:
    """The next of 8, 10, 12, 14, 16, 20, 24, ...: few enough sizes that similar data share compiled code."""
    unit = 1 << max(size.bit_length() - 3, 1)
    return max(8, -(-size // unit) * unit)


def einsum(subscripts: str, *operands: Numbers) -> AnyArray:
    """In full precision, which is not a GPU's default."""
    xp = namespace(*operands)
    return np.einsum(subscripts, *operands) if xp is np else xp.einsum(subscripts, *operands, precision="highest")


def segment_sum(values: Numbers, segment: Numbers, segments: int) -> AnyArray:
    """The sum in each segment of the last axis."""
    xp, shape = namespace(values, segment), (*values.shape[:-1], segments)
    if xp is np:
        sums = [np.bincount(segment, row, segments) for row in values.reshape(-1, len(segment))]
        return np.reshape(sums, shape).astype(values.dtype, copy=False)
    return xp.zeros(shape, values.dtype).at[..., segment].add(values)


def segment_min(values: Numbers, segment: Numbers, segments: int) -> AnyArray:
    xp = namespace(values, segment)
    least = xp.full(segments, np.inf, values.dtype)
    if xp is np:
        np.minimum.at(least, segment, values)
        return least
    return least.at[segment].min(values)


def placed(values: Numbers, index: Numbers, size: int, otherwise: float = 0) -> AnyArray:
    """An array whose last axis has the values at their indices. Those with the index `size` are dropped."""
    xp = namespace(values, index)
    values = xp.asarray(values)
    found = xp.full((*values.shape[:-1], size + 1), otherwise, values.dtype)
    if xp is np:
        found[..., index] = values
        return found[..., :size]
    return found.at[..., index].set(values)[..., :size]


def running_max(values: Numbers) -> AnyArray:
    return np.maximum.accumulate(values) if namespace(values) is np else sys.modules["jax"].lax.cummax(values)


def tied_runs(ordered: Numbers) -> tuple[AnyArray, AnyArray]:
    """For values in rising order: where the run of those equal to each starts, and where it stops."""
    xp = namespace(ordered)
    place, changes = xp.arange(len(ordered), dtype=np.int32), ordered[1:] != ordered[:-1]

    def starts(changes: Numbers) -> AnyArray:
        return running_max(xp.where(xp.pad(changes, (1, 0)), place, 0))

    return starts(changes), len(ordered) - starts(changes[::-1])[::-1]


def each(function: Callable[[State], Found], entries: State) -> Found:
    """The function of each entry along the first axis of a pytree, stacked."""
    import jax

    if namespace(entries) is not np:
        return jax.lax.map(function, entries)
    columns, structure = jax.tree.flatten(entries)
    found = [function(jax.tree.unflatten(structure, entry)) for entry in zip(*columns, strict=True)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def fold(step: Callable[[State, Any], State], state: State, entries: tuple[Numbers, ...]) -> State:
    """`state = step(state, entry)` along the first axis. Written out in a program, each step would repeat the last."""
    if namespace(state, entries) is not np:
        from icroc_jax.kernels.sharding import varying_like

        start = varying_like(state, sum(each.sum() for each in entries))
        return sys.modules["jax"].lax.scan(lambda state, entry: (step(state, entry), None), start, entries)[0]
    return functools.reduce(step, zip(*entries, strict=True), state)


def while_loop(going: Callable[[State], Numbers], step: Callable[[State], State], state: State) -> State:
    if is_traced(state, going(state)):
        from icroc_jax.kernels.sharding import varying_like

        return sys.modules["jax"].lax.while_loop(going, step, varying_like(state, going(state)))
    while going(state):
        state = step(state)
    return state
