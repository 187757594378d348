"""Where replicates run, and how many at once."""

import functools
import os
from typing import NamedTuple

import jax
import numpy as np

from icroc_jax.errors import InputError
from icroc_jax.kernels.programs import Options, on_cpu, precision, tracing
from icroc_jax.sieve.design import Design
from icroc_jax.solver.interior import Interior
from icroc_jax.solver.quadratic_model import OnModel
from icroc_jax.solver.steps import Steps
from icroc_jax.solver.terms import FitOptions

SMALL_SLOTS = 1000  # up to here a first analysis is nearly all compiling
MOST_THREADS = 16
FEWEST_LANES = 4
CPU_LANES = 64  # wider batches fall out of the cache
VECTOR = 8  # lanes that a CPU takes in one instruction
CPU_BYTES = 2**25  # for one array with a value for each lane and row
MODEL_LANES, MODEL_BYTES = 16, 2**27  # on a model, a batch waits for its slowest lane, and the cache is no concern
ACCELERATOR_LANES = 4096
ACCELERATOR_SHARE = 32  # of the device's memory for that array, as a step holds several
ASSUMED_MEMORY = 2**32  # of a device that does not say
READING_ARRAYS = 4  # that a statistic holds for each value that it gives
# Calls stay short, so that progress shows and Ctrl-C is heard: this many replicates to a lane.
MOST_TURNS = 64
MOST_PROJECTED_TURNS = 2
# For plain replicates on a CPU. A longer queue has more buffer to fill, and a shorter one more lanes idle at its end.
QUICK_TURNS = 32
MOST_OVER_BUDGET = 4  # a batch_size of the caller's is cut to this many times the memory that we would choose
OWN_SHARE = 4  # designs of their own take this many times fewer lanes than replicates, and at least as many turns
NESTED_TO_A_TURN = 4  # fits within a statistic that take as long as a design of its own
SLOWDOWN = 8  # of a replicate with a penalty or a constraint


class Layout(NamedTuple):
    """How many replicates are solved together, read out together, and queued in one call to each device."""

    lanes: int
    readers: int
    capacity: int


def choose_devices(local: bool) -> tuple[jax.Device, ...]:
    """The device of `jax.default_device` if there is one, and otherwise all, or all of this host's."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return tuple(jax.local_devices() if local else jax.devices())
    return (jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen,)


def require_float64() -> None:
    """Refuse a device that cannot fit the sample, which takes double precision."""
    device = choose_devices(local=True)[0]
    if device.platform != "cpu" and not tracing() and not _has_float64(device):
        raise InputError(
            f"The {device.platform} device has no float64, in which the sample is fitted. Run on the CPU, with"
            " JAX_PLATFORMS=cpu or jax.default_device('cpu'); or use fit and auc, which work in float32."
        )


@functools.cache
def _has_float64(device: jax.Device) -> bool:
    small = 2.0**-40  # lost beside 1 in float32
    try:
        with precision(np.float64):
            return bool(jax.device_put(np.float64(1), device) + small > 1)
    except (RuntimeError, TypeError, ValueError):
        return False


def is_small(design: Design) -> bool:
    return design.row.size <= SMALL_SLOTS


def if_small(design: Design, options: Options) -> Options:
    """Options that trade speed for a quick compilation, for a small study on a CPU.

    The choice rests on the study alone, and not on what ran before, so that a call always gives the same digits.
    """
    return options if is_small(design) and on_cpu() else ()


def thread_count(devices: tuple[jax.Device, ...]) -> int:
    """How many threads make the calls.

    JAX shows a CPU as one device unless its global configuration says otherwise, and the library may
    not change that. So on one CPU device there is a thread for each core. A GPU has two, so that one call's numbers
    are gathered and sent while the other's run. Several devices must all take their calls in one order.
    """
    if len(devices) > 1:
        return 1
    if devices[0].platform != "cpu":
        return 2
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


def shared_layout(
    design: Design, options: FitOptions, device: jax.Device, width: int, batch_size: int | None, steps: Steps
) -> Layout:
    """Batches small enough for a CPU's cache, or large enough to fill a GPU, for a statistic of `width` values."""
    most_lanes, budget = _room(device)
    value_bytes = design.count.dtype.itemsize
    lane_bytes = design.row.size * value_bytes
    if isinstance(steps, Interior):  # each lane holds a Hessian
        coefficients = design.marker_bases * design.time_factor.shape[-1]
        lane_bytes += coefficients**2 * value_bytes
    most_turns = QUICK_TURNS if device.platform == "cpu" and not options.penalised_or_constrained else MOST_TURNS
    if isinstance(steps, OnModel):
        most_turns = 1
        if device.platform == "cpu":
            most_lanes, budget = MODEL_LANES, MODEL_BYTES
    if options.projects or isinstance(steps, Interior):  # a slow step, for which every lane waits
        most_lanes, most_turns = most_lanes // SLOWDOWN, MOST_PROJECTED_TURNS

    lanes = min(batch_size or 0, max(MOST_OVER_BUDGET * budget // lane_bytes, 1)) or _power_of_two(
        budget // lane_bytes, FEWEST_LANES, most_lanes
    )
    readers = _power_of_two(budget // (READING_ARRAYS * lane_bytes * width), 1, lanes)
    replicate_cost = max(lane_bytes * (SLOWDOWN if options.penalised_or_constrained else 1), width * value_bytes)
    turns = _power_of_two(budget // (replicate_cost * lanes), 1, most_turns)
    return Layout(lanes, readers, lanes * turns)


def own_layout(design: Design, device: jax.Device, width: int, nested: int) -> Layout:
    """The same for lanes that each hold a design like this one, and while they are read a Hessian or `nested` fits."""
    most_lanes, budget = _room(device)
    value_bytes = np.dtype(float).itemsize
    lane_bytes = 2 * design.time_factor.size * value_bytes
    coefficients = design.marker_bases * design.time_factor.shape[-1]
    reading_bytes = (coefficients**2 + 2 * design.row.size * width) * value_bytes + lane_bytes
    reading_bytes += min(nested, ACCELERATOR_LANES) * design.row.size * np.dtype(np.float32).itemsize // READING_ARRAYS
    lanes = _power_of_two(budget // (READING_ARRAYS * lane_bytes), FEWEST_LANES, most_lanes // OWN_SHARE)
    readers = _power_of_two(budget // (READING_ARRAYS * reading_bytes), 1, lanes)
    turns = _power_of_two(budget // (lane_bytes * lanes), OWN_SHARE, MOST_TURNS)
    return Layout(lanes, readers, lanes * _power_of_two(MOST_TURNS * NESTED_TO_A_TURN // max(nested, 1), 1, turns))


def plain_layout(lane_bytes: int, device: jax.Device) -> Layout:
    """For lanes that take Newton's steps, and so wait for the slowest. A CPU takes them one at a time."""
    most_lanes, budget = _room(device)
    room = _power_of_two(budget // lane_bytes, 1, most_lanes // OWN_SHARE if device.platform != "cpu" else most_lanes)
    lanes = 1 if device.platform == "cpu" else room
    return Layout(lanes, lanes, room)


def for_so_few(layout: Layout, problems: int) -> Layout:
    """Up to two batches' worth go side by side, in whole vectors, so that none waits for a lane."""
    if problems >= 2 * layout.lanes or layout.lanes < VECTOR:
        return layout
    unit = max(layout.readers, VECTOR) if layout.readers < problems else VECTOR
    lanes = -(-problems // unit) * unit
    return Layout(lanes, min(layout.readers, lanes), lanes)


def narrowed(layout: Layout, problems: int, workers: int) -> Layout:
    """For a large design, whose idle lanes would cost more than another shape takes to compile."""
    each = max(-(-problems // workers), VECTOR)
    lanes = min(layout.lanes, 1 << (each - 1).bit_length())
    return layout if lanes == layout.lanes else Layout(lanes, min(layout.readers, lanes), lanes)


def one_by_one(layout: Layout, device: jax.Device) -> Layout:
    """A CPU gains nothing by a batch whose lanes have rows of their own, and wait for the slowest."""
    return Layout(1, 1, FEWEST_LANES) if device.platform == "cpu" else layout._replace(capacity=layout.lanes)


def _room(device: jax.Device) -> tuple[int, int]:
    """The most lanes, and the bytes for one array over them."""
    if device.platform == "cpu":
        return CPU_LANES, CPU_BYTES
    return ACCELERATOR_LANES, (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY) // ACCELERATOR_SHARE


def _power_of_two(limit: int, low: int, high: int) -> int:
    return 1 << (max(min(limit, high), low).bit_length() - 1)
