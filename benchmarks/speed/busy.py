"""For how much of a call a device runs compiled programs."""

import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

Work = Callable[[], object]


class Timed(NamedTuple):
    seconds: float
    busy: float  # those in which some program was running


def on_a_gpu(work: Work) -> Timed:
    """By its kernels, in JAX's profiler."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = options.host_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            seconds = _seconds(work)
        planes = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes
        streams = [line for plane in planes if "GPU" in plane.name for line in plane.lines if "Stream" in line.name]
        spans = [(event.start_ns / 1e9, event.end_ns / 1e9) for line in streams for event in line.events]
    return Timed(seconds, covered(spans))


def on_a_cpu(work: Work) -> Timed:
    """From each program's call to its result. A profile would hold every step of every loop, and outgrow the memory.

    Call it before any other analysis in the process, as it sees only the programs that are made from then on.
    """
    spans = _calls()
    spans.clear()
    return Timed(_seconds(work), covered(spans))


@functools.cache
def _calls() -> list[tuple[float, float]]:
    jit, spans = jax.jit, []

    def clocked(function: Any, **options: Any) -> Any:
        compiled = jit(function, **options)
        if getattr(function, "__module__", None) != "icroc_jax.kernels.programs":
            return compiled

        def call(*leaves: Any) -> Any:
            started, found = time.perf_counter(), jax.block_until_ready(compiled(*leaves))
            if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(found)):
                spans.append((started, time.perf_counter()))
            return found

        return call

    jax.jit = clocked
    return spans


def _seconds(work: Work) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of their union."""
    if not spans:
        raise RuntimeError("No program was seen to run. This version of JAX may name its events otherwise.")
    start, end = np.array(sorted(spans)).T
    reached = np.maximum.accumulate(end)
    return float(np.sum(reached - np.maximum(start, np.append(start[0], reached[:-1]))))
