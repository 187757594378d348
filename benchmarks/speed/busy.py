"""For how much of a call a device runs compiled programs, by JAX's profiler."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np


class Timed(NamedTuple):
    seconds: float
    busy: float  # those in which some program was running


def profiled(work: Callable[[], object]) -> Timed:
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            started = time.perf_counter()
            work()
            seconds = time.perf_counter() - started
        planes = list(jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes)
    kernels = [
        event
        for plane in planes
        if plane.name.startswith("/device:GPU")
        for line in plane.lines
        if line.name.startswith("Stream")
        for event in line.events
    ]
    on_host = (event for plane in planes for line in plane.lines for event in line.events)
    events = kernels or [event for event in on_host if event.name.startswith("ThunkExecutor::Execute")]
    return Timed(seconds, covered([(event.start_ns, event.end_ns) for event in events]) / 1e9)


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of their union."""
    if not spans:
        raise RuntimeError("The profile shows no program. This version of JAX may name its events otherwise.")
    start, end = np.array(sorted(spans)).T
    reached = np.maximum.accumulate(end)
    return float(np.sum(reached - np.maximum(start, np.append(start[0], reached[:-1]))))
