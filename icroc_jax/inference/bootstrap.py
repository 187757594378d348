"""Running replicates: in batches of bounded memory, over every device or core."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from icroc_jax.inference.estimate import usable
from icroc_jax.inference.lanes import Job, Layout, run_queue
from icroc_jax.inference.task import Options, Statistics, Task, portable, precision
from icroc_jax.inference.weights import Scheme
from icroc_jax.sieve.fitting import MAX_STEPS
from icroc_jax.sieve.solver import Stop

TOLERANCE = 5e-5  # keeps 99% of replicate AUCs within 1e-3 (docs/performance.md)
FIRST_STEPS = 3000  # in float32, before a replicate is handed to float64
MOST_THREADS = 16


def run_replicates(
    task: Task,
    theta: np.ndarray,
    scheme: Scheme,
    replicates: np.ndarray,
    options: Options,
    *,
    tolerance: float = TOLERANCE,
    batch_size: int | None = None,
    advance: Callable[[int], None] = lambda done: None,
) -> tuple[Statistics, np.ndarray]:
    """The replicates' statistics on a last axis, NaN where unconverged, and which ones converged."""
    start = 0.9 * theta + 0.1 * usable(task)

    def attempt(numbers: np.ndarray, dtype: Any, max_steps: int, advance: Callable[[int], None]) -> Statistics:
        job = Job(portable(task, dtype), scheme, start.astype(dtype), Stop(tolerance, tolerance, max_steps))  # type: ignore[arg-type]
        return _run(job, numbers, options, choose_layout(job.task, batch_size), advance)

    if task.plain and options.optimizer is None and tolerance >= 1e-5:
        values = attempt(replicates, np.float32, FIRST_STEPS, advance)
        again = values["gap"] > tolerance
        if again.any():
            for name, found in attempt(replicates[again], np.float64, MAX_STEPS, lambda done: None).items():
                values[name][..., again] = found
    else:
        values = attempt(replicates, np.float64, MAX_STEPS, advance)
    converged = values.pop("gap") <= tolerance * (1 + 1e-6)  # the lanes compare in their own precision
    for found in values.values():
        found[..., ~converged] = np.nan
    return values, converged


def choose_layout(task: Task, batch_size: int | None) -> Layout:
    """Batches that suit the device: small enough for a CPU's cache, large enough to fill a GPU."""
    device = jax.local_devices()[0]
    row_bytes = task.weights.size * task.weights.dtype.itemsize
    if device.platform == "cpu":
        widest, budget = 64, 2**25
    else:
        widest, budget = 4096, (device.memory_stats() or {}).get("bytes_limit", 2**32) // 32
    if task.penalty is not None:  # each lane holds the penalty's Hessian
        row_bytes += (task.design.marker_bases * task.design.time_factor.shape[-1]) ** 2 * 8
    slow = task.projection is not None
    lanes = batch_size or _power_of_two(budget // row_bytes, 4, widest // 8 if slow else widest)
    readers = _power_of_two(budget // (4 * row_bytes * len(task.horizons.basis)), 1, lanes)
    # Calls stay short, so that progress shows and Ctrl-C is heard.
    rounds = _power_of_two(budget // (row_bytes * lanes * (1 if task.plain else 8)), 1, 2 if slow else 32)
    return Layout(lanes, readers, -(-lanes * rounds // readers) * readers)


def _power_of_two(limit: int, low: int, high: int) -> int:
    return 1 << (max(min(limit, high), low).bit_length() - 1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(job: Job, numbers: np.ndarray, options: Options, layout: Layout, advance: Callable[[int], None]) -> Statistics:
    """Each call gives every device one queue.

    JAX shows a CPU as one device unless its global configuration says otherwise, and the library may
    not change that. So on one CPU device a thread for each core makes the calls.
    """
    devices = jax.device_count()
    threads = min(_cores(), MOST_THREADS) if devices == 1 and jax.default_backend() == "cpu" else 1
    workers = min(threads, -(-len(numbers) // layout.lanes))
    calls = -(-len(numbers) // (layout.capacity * devices * workers)) * workers
    dtype = job.start.dtype
    if devices == 1:
        with precision(dtype):
            job = jax.device_put(job)

    def call(share: np.ndarray) -> Statistics:
        queues = np.zeros((devices, layout.capacity), np.int32)
        parts = np.array_split(share, devices)
        for queue, part in zip(queues, parts, strict=True):
            queue[: len(part)] = part
        lengths = np.array([len(part) for part in parts], np.int32)
        with precision(dtype):
            found = jax.device_get(program(job, queues, lengths, options, layout))
        real = np.arange(layout.capacity) < lengths[:, None]
        return {name: np.moveaxis(value[real], 0, -1) for name, value in found.items()}

    results: Statistics = {}
    done = 0
    pool = ThreadPoolExecutor(workers)
    try:
        for found in pool.map(call, np.array_split(numbers, calls)):
            size = len(found["gap"])
            for name, value in found.items():
                if name not in results:
                    results[name] = np.empty((*value.shape[:-1], len(numbers)))
                results[name][..., done : done + size] = value
            done += size
            advance(size)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return results


@partial(jax.jit, static_argnames=("options", "layout"))
def program(job: Job, queues: Any, lengths: Any, options: Options, layout: Layout) -> Statistics:
    """`run_queue` on each device. Every host receives all the results."""

    def local(job: Job, queue: Any, length: Any) -> Statistics:
        return jax.tree.map(lambda value: value[None], run_queue(job, queue[0], length[0], options, layout))

    if len(lengths) == 1:
        return local(job, queues, lengths)
    split, whole = PartitionSpec("replicates"), PartitionSpec()
    alone = jax.process_count() == 1  # one host can read every device, so none need wait for another
    return jax.shard_map(
        local if alone else lambda *arguments: jax.lax.all_gather(local(*arguments), "replicates", tiled=True),
        mesh=Mesh(np.array(jax.devices()), ("replicates",)),
        in_specs=(whole, split, split),
        out_specs=split if alone else whole,
        check_vma=False,
    )(job, queues, lengths)
