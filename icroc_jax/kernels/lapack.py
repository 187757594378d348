"""Linear algebra that is safe from several threads.

JAX 0.10 splits a batch of LAPACK calls over XLA's threads, and waits for the parts on one of those threads. Once all of
them wait, the process hangs. A single matrix is never split.
"""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import PyTree

from icroc_jax.kernels.programs import on_cpu
from icroc_jax.kernels.snapshots import jaxprs_in

_HANGS = (0, 10) <= jax.__version_info__ < (0, 11, 2)
_PRIMITIVES = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve", "tridiagonal_solve"}


def one_at_a_time(function: Callable[..., Any], *arguments: PyTree) -> Any:
    """`function(*arguments)`, as a loop under `vmap` where a batch could hang. It has no reverse derivative."""
    looped = _HANGS and on_cpu()
    return (jax.custom_batching.sequential_vmap(function) if looped else function)(*arguments)


def may_hang(tree: PyTree) -> bool:
    """Whether a function of the user's in this pytree must take turns with others."""

    def calls(jaxpr: Any) -> bool:
        steps = getattr(jaxpr, "eqns", ())
        return any(
            each.primitive.name in _PRIMITIVES or any(map(calls, jax.tree.leaves(each.params))) for each in steps
        )

    return _HANGS and on_cpu() and any(map(calls, jaxprs_in(tree)))
