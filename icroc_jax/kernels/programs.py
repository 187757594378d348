"""`jax.jit` for functions that several threads may call, with arguments that hold Python objects.

jaxlib looks a call up in a C++ hash table that only the GIL guards (`PjitFunction::Call` in `pjit.cc`). The key holds
the arguments' pytree structure and the static arguments, and where those have an `__eq__` written in Python, as a
`Partial` or a dataclass has, the interpreter may switch threads in the middle of the look-up. If the other thread then
adds an entry, the process crashes. So JAX is shown nothing but arrays, and the rest is looked up here.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec
from jax.typing import DTypeLike
from jaxtyping import Array, PyTree

from icroc_jax.processes import refuse_if_forked

Options = tuple[tuple[str, object], ...]
Tree = TypeVar("Tree")

MANY_ROWS, MANY_ROWS_FOR_A_GPU = 700_000, 50_000  # for which NumPy takes seconds; or as long as a GPU's whole bootstrap
MOST_KEPT = 128  # structures for one function. Compiled code holds memory maps, of which a process has only so many

# XLA's older emitters compile in half the time, and their loops run a fifth slower. It refuses an option that it does
# not know, and later versions lack this one.
_OLDER = (("xla_cpu_use_fusion_emitters", False),) if jax.__version_info__[:2] <= (0, 10) else ()
# For a program that runs for a millisecond: a seventh of the wait, for code that is three times as slow.
UNOPTIMISED: Options = (*_OLDER, ("xla_backend_optimization_level", 0), ("xla_cpu_parallel_codegen_split_count", 1))
# For one with no hot loop: half the wait, and as fast.
_LIGHT_LEVEL = 0 if "xla_backend_optimization_level=0" in os.environ.get("XLA_FLAGS", "") else 1  # or less, if asked
LIGHTLY_OPTIMISED: Options = (*_OLDER, ("xla_backend_optimization_level", _LIGHT_LEVEL))
# Timing each product's candidate kernels is most of a first call on a GPU, and finds none that is faster for us.
NO_AUTOTUNING: Options = (("xla_gpu_autotune_level", 0), ("xla_gpu_enable_triton_gemm", False))

_trace_state = (jax.core if jax.__version_info__ < (0, 10) else jax.extend.core).get_opaque_trace_state  # type: ignore[attr-defined]
with jax.core.eval_context():
    _UNTRACED = _trace_state()


def tracing() -> bool:
    """Whether the caller is within `jit`, `vmap`, `grad` or the like."""
    return _trace_state() != _UNTRACED


def program(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, with positional arguments traced and keyword arguments static.

    The keyword `compiling` takes further options for the compiler. Within a caller's program JAX refuses any.
    """
    lock = threading.Lock()  # so that two threads with one new structure share one compilation

    @functools.lru_cache(MOST_KEPT)
    def of_arrays(structure: Any, static: Options, compiling: Options | None) -> Callable[..., Any]:
        def flat(*leaves: PyTree) -> Any:
            with full_products():
                return function(*jax.tree.unflatten(structure, leaves), **dict(static))

        flat.__name__ = function.__name__
        return jax.jit(flat) if compiling is None else jax.jit(flat, compiler_options=dict(NO_AUTOTUNING + compiling))

    @functools.wraps(function)
    def call(*arguments: PyTree, compiling: Options = (), **static: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        options = None if tracing() else compiling
        with lock:
            compiled = of_arrays(structure, tuple(static.items()), options)
        return laid_out(compiled)(*leaves)

    return call


def explicit_axes() -> tuple[str, ...]:
    return tuple(jax.sharding.get_abstract_mesh().explicit_axes)


def laid_out(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Under explicit mesh axes the compiler lays out our insides: JAX's rules for gathers and loops ask us to."""
    axes = explicit_axes()
    return jax.sharding.auto_axes(function, axes=axes, out_sharding=PartitionSpec()) if axes else function


def full_products() -> AbstractContextManager[Any]:
    """For tracing, a user's penalty too. A GPU's default products keep 10 bits, too few for the optimality gap."""
    return jax.default_matmul_precision("highest")


def on_cpu() -> bool:
    """Whether programs run there by default."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) == "cpu"


def in_callers_mesh(function: Callable[..., Tree], axes: tuple[str, ...]) -> Callable[..., Tree]:
    """A user's function, to be called within a program. It has the types of the mesh outside, with these axes."""
    if not axes:
        return function

    @functools.wraps(function)
    def explicitly(*arguments: PyTree) -> Tree:
        if explicit_axes() == axes:
            return function(*arguments)
        within = jax.sharding.explicit_axes(lambda given: function(*given), axes=axes, in_sharding=PartitionSpec())
        return within(arguments)

    return explicitly


def with_functions(function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """`program(function)(*arguments)`, where those may hold the user's functions. They are compiled in each time."""
    leaves, structure = jax.tree.flatten(arguments)
    functions = [in_callers_mesh(leaf, explicit_axes()) if callable(leaf) else None for leaf in leaves]

    def of_arrays(arrays: list[Array | None]) -> Tree:
        merged = [array if own is None else own for array, own in zip(arrays, functions, strict=True)]
        return function(*jax.tree.unflatten(structure, merged))

    return program(of_arrays)([None if callable(leaf) else leaf for leaf in leaves])


def available(dtype: DTypeLike) -> np.dtype:
    """That precision or, within a caller's program, as near to it as the caller allows."""
    return jax.dtypes.canonicalize_dtype(dtype) if tracing() else np.dtype(dtype)


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """A pytree with its floats in one precision. Outside a program, those on a device stay as they are."""
    dtype, within = available(dtype), tracing()

    def leaf_as(leaf: object) -> object:
        if isinstance(leaf, np.ndarray | np.generic | jax.Array) and (within or not isinstance(leaf, jax.Array)):
            return leaf.astype(dtype, copy=False) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf
        return leaf

    return jax.tree.map(leaf_as, tree)


def computed(
    compiled: Callable[..., Tree], *arguments: object, dtype: DTypeLike = np.float64, **static: object
) -> Tree:
    """What a program gives in that precision: as NumPy's arrays, unless it is part of a caller's program."""
    with precision(dtype):
        return jax.device_get(compiled(*cast(arguments, dtype), **static))


def is_worth_compiling(rows: int) -> bool:
    """Whether work that NumPy could do once for a study is quicker as a program, even with its compilation."""
    return not tracing() and rows >= (MANY_ROWS if on_cpu() else MANY_ROWS_FOR_A_GPU)


def once(compiled: Callable[..., Tree], rows: int, *arguments: object) -> Tree:
    """A program that is written for NumPy too, by whichever is the quicker for so many rows."""
    if is_worth_compiling(rows):
        return computed(compiled, *arguments, compiling=LIGHTLY_OPTIMISED if on_cpu() else ())
    return inspect.unwrap(compiled)(*arguments)


@contextmanager
def precision(dtype: DTypeLike) -> Iterator[None]:
    """The JAX settings that our programs assume, for this thread and this block alone."""
    refuse_if_forked()
    with ExitStack() as stack:
        stack.enter_context(jax.threefry_partitionable(True))
        stack.enter_context(jax.numpy_rank_promotion("allow"))
        stack.enter_context(jax.numpy_dtype_promotion("standard"))
        stack.enter_context(jax.debug_nans(False))
        if not tracing():
            stack.enter_context(jax.enable_x64(np.dtype(dtype) == np.float64))
        if not tracing() and not jax.sharding.get_abstract_mesh().empty:  # the engine lays out its own devices
            stack.enter_context(jax.set_mesh(jax.sharding.Mesh(np.empty((), object), ())))
        yield


@dataclass_transform(frozen_default=True)
class Part:
    """A subclass is a frozen dataclass and a pytree, so that a program can take it as an argument."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
