"""`jax.jit` for functions that several threads may call, with arguments that hold Python objects.

jaxlib looks a call up in a C++ hash table that only the GIL guards (`PjitFunction::Call` in `pjit.cc`). The key holds
the arguments' pytree structure and the static arguments, and where those have an `__eq__` written in Python, as a
`Partial` or a dataclass has, the interpreter may switch threads in the middle of the look-up. If the other thread then
adds an entry, the process crashes. So JAX is shown nothing but arrays, and the rest is looked up here.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import PartitionSpec

MOST_KEPT = 128  # structures for one function. Compiled code holds memory maps, of which a process has only so many


def program(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, with positional arguments traced and keyword arguments static."""
    lock = threading.Lock()  # so that two threads with one new structure share one compilation

    @functools.lru_cache(MOST_KEPT)
    def of_arrays(structure: Any, static: tuple[tuple[str, Any], ...]) -> Any:
        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **dict(static))

        flat.__name__ = function.__name__
        return jax.jit(flat)

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        with lock:
            compiled = of_arrays(structure, tuple(static.items()))
        # Under explicit mesh axes the compiler lays out our insides: JAX's rules for loops and `cond` differ by
        # version.
        if axes := jax.sharding.get_abstract_mesh().explicit_axes:
            compiled = jax.sharding.auto_axes(compiled, axes=axes, out_sharding=PartitionSpec())
        return compiled(*leaves)

    return call


def in_callers_mesh(function: Any) -> Any:
    """A user's function, to be called within a program. What it closes over has the types of the mesh outside."""
    if function is None or not jax.sharding.get_abstract_mesh().explicit_axes:
        return function
    axes = jax.sharding.get_abstract_mesh().explicit_axes
    return jax.sharding.explicit_axes(lambda params: function(params), axes=axes, in_sharding=PartitionSpec())
