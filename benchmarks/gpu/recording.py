"""The programs that an analysis would run on a GPU. The sample's are run on the CPU, and the replicates' not at all."""

import contextlib
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

from icroc_jax.analysis import pipeline
from icroc_jax.inference.engine import running
from icroc_jax.kernels import programs

CARD_BYTES = 12 * 10**9  # JAX takes three quarters of a card of 16 GB
CARD = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": CARD_BYTES})
OF_REPLICATES = ("fitting_program", "reading_program")


class Program(NamedTuple):
    function: Callable[..., Any]  # of arrays
    shapes: tuple[jax.ShapeDtypeStruct, ...]
    x64: bool


@contextlib.contextmanager
def recorded() -> Iterator[list[Program]]:
    """Every distinct call of a program within the block. Use it in a process that runs no analysis outside it."""
    found: list[Program] = []
    jit = jax.jit

    def recording(function: Any, **options: Any) -> Any:
        if getattr(function, "__module__", None) != programs.__name__ or programs.tracing():  # as part of another
            return jit(function, **options)
        compiled = jit(function, compiler_options=dict(programs.UNOPTIMISED))

        def call(*leaves: Any) -> Any:
            shapes = tuple(jax.ShapeDtypeStruct(np.shape(leaf), jax.typeof(leaf).dtype) for leaf in leaves)
            if (program := Program(function, shapes, jax.config.jax_enable_x64)) not in found:
                found.append(program)
            if function.__name__ not in OF_REPLICATES:
                return compiled(*leaves)
            # Replicates that never converge go on to every surer kind of step.
            return jax.tree.map(_undefined, compiled.eval_shape(*leaves))

        return call

    with (
        mock.patch("jax.jit", recording),
        mock.patch("jax.default_backend", lambda: "gpu"),
        mock.patch.object(running, "thread_count", lambda _: 1),
        mock.patch.object(running, "_here", lambda _: CARD),
        mock.patch.object(pipeline, "required"),  # as no fit of a first stage converges either
    ):
        yield found


def _undefined(array: jax.ShapeDtypeStruct) -> np.ndarray:
    return np.broadcast_to(array.dtype.type(np.nan if array.dtype.kind == "f" else 0), array.shape)
