"""Running replicates: in batches of bounded memory, over every device or core."""

import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from icroc_jax import defaults
from icroc_jax.inference.engine.batched_fits import Fits, Job, fit_queue, read_queue
from icroc_jax.inference.engine.devices import choose_devices, choose_layout, if_small, is_small, thread_count
from icroc_jax.inference.engine.draws import Scheme
from icroc_jax.inference.engine.queues import in_queues, on_each
from icroc_jax.inference.engine.sample_fit import Estimate, Statistic, Task, all_converged
from icroc_jax.kernels.lapack import may_hang
from icroc_jax.kernels.programs import LIGHTLY_OPTIMISED, cast, precision, program
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.solver.fitting import choose_steps
from icroc_jax.solver.quadratic_model import OnModel, QuadraticModel, model_at
from icroc_jax.solver.regions import WHOLE_MASS
from icroc_jax.solver.steps import MAX_STEPS, Stop

FIRST_STEPS = 3000  # before a replicate is handed to a surer kind of step
FINEST_IN_FLOAT32 = 1e-5  # the least optimality gap that its rounding lets a replicate reach
GAP_ROUNDING = 1e-6  # the lanes compare a gap with the tolerance in their own precision
_analyses = itertools.count()
_lapack = threading.Lock()  # for the whole process, whose threads share XLA's


class Effort(NamedTuple):
    """How replicates are run. Apart from `tolerance`, none of it changes what they are."""

    tolerance: float = defaults.TOLERANCE
    batch_size: int | None = None
    width: int = 1  # about how many sums over the rows the statistic takes
    reading_dtype: Any = None  # of the statistic; by default that of the fits
    local: bool = False  # keep to this host's devices, and so wait for no other
    advance: Callable[[int], None] | None = None  # told of each batch of replicates that is done
    ahead: bool = False  # whether `compile_ahead` has begun on the solver


def _jobs(task: Task, theta: np.ndarray, multipliers: Any, scheme: Scheme, tolerance: float) -> Iterator[Job]:
    """A job for each kind of step, from the quickest to the surest."""
    kinds = choose_steps(task.options, task.design, replicate=True)
    for steps in kinds:
        if steps.on_orthant and theta.sum() < WHOLE_MASS:
            continue
        dtype = np.float32 if steps.in_float32 and tolerance >= FINEST_IN_FLOAT32 else np.float64
        start: Any = ((1 - steps.blend) * theta + steps.blend * uniform(task.design, np)).astype(dtype)
        stop = Stop(tolerance, tolerance, min(steps.most_steps, MAX_STEPS if steps is kinds[-1] else FIRST_STEPS))
        yield Job(task.portable(dtype), scheme, start, cast(multipliers, dtype), stop, steps)


def compile_ahead(task: Task, scheme: Scheme, effort: Effort) -> Effort:
    """Where the replicates' solver is likely to be new, let a spare core compile it while the sample is fitted."""
    devices, likely_new = choose_devices(effort.local), next(_analyses) == 0 or task.options.for_one_shape
    if not likely_new or thread_count(devices) == 1 or may_hang(task):
        return effort
    rows = task.options.rows("penalty", "constraint")
    start, multipliers = np.asarray(uniform(task.design, np)), np.zeros(rows) if rows else None
    job = next(_jobs(task, start, multipliers, scheme, effort.tolerance))
    if isinstance(job.steps, OnModel):  # whose program needs the sample's fit
        return effort
    layout = choose_layout(job.task, devices[0], effort.width, effort.batch_size, job.steps)

    def run_an_empty_queue() -> None:
        with precision(job.widest):
            queues, lengths = np.zeros((1, layout.capacity), np.int32), np.zeros(1, np.int32)
            fitting_program(_placed(job, devices[0]), queues, lengths, lanes=layout.lanes, devices=devices)

    pool = ThreadPoolExecutor(1)
    pool.submit(run_an_empty_queue)  # any error will come again, and be raised, in the real call
    pool.shutdown(wait=False)
    return effort._replace(ahead=True)


def _placed(job: Job, device: Any) -> Job:
    """Moved once, and not in every call. Small arrays go sooner with the call, so one of them only names the device."""
    if is_small(job.task.design):
        return replace(job, start=jax.device_put(job.start, device))
    return jax.device_put(job, device)


def run_replicates(
    statistic: Statistic, task: Task, fit: Estimate, scheme: Scheme, numbers: np.ndarray, effort: Effort
) -> tuple[Any, np.ndarray]:
    """The replicates' statistics on a last axis, NaN where unconverged, and which ones converged."""
    values, converged = None, np.zeros(len(numbers), bool)
    for job in _jobs(task, fit.theta, fit.multipliers, scheme, effort.tolerance):
        dtype, waiting = effort.reading_dtype or job.start.dtype, ~converged
        found, gaps = _run(job, cast(statistic, dtype), task.for_reading(dtype), numbers[waiting], effort)
        if values is None:
            values, effort = found, effort._replace(advance=None, ahead=False)
        else:
            for leaf, retried in zip(jax.tree.leaves(values), jax.tree.leaves(found), strict=True):
                leaf[..., waiting] = retried
        converged[waiting] = gaps <= effort.tolerance * (1 + GAP_ROUNDING)
        if converged.all():
            break
    for leaf in jax.tree.leaves(values):
        leaf[..., ~converged] = np.nan
    return values, converged


def _run(job: Job, statistic: Statistic, reader: Task, numbers: np.ndarray, effort: Effort) -> tuple[Any, np.ndarray]:
    """The statistics and the optimality gaps."""
    devices, on_model = choose_devices(effort.local), isinstance(job.steps, OnModel)
    here = next(device for device in devices if device.process_index == jax.process_index())
    layout = choose_layout(job.task, here, effort.width, effort.batch_size, job.steps)
    fitting_dtype, reading_dtype = job.start.dtype, reader.weights.dtype
    if on_model:
        with precision(job.widest):
            job = replace(job, model=jax.device_get(_sample_model(job.task, job.start)))
    if len(devices) == 1:
        with precision(job.widest):
            job = _placed(job, here)
    if len(devices) == 1 and not is_small(reader.design):
        with precision(reading_dtype):
            statistic, reader = jax.device_put((statistic, reader), here)

    turn = _lapack if may_hang((job, statistic)) else nullcontext()
    readers = 1 if may_hang(statistic) else layout.readers  # as two batched calls in one program can hang it too
    read = partial(
        reading_program, readers=readers, devices=devices, compiling=if_small(reader.design, LIGHTLY_OPTIMISED)
    )

    if effort.ahead:  # while that goes on, compile the reading too
        shapes = job.start.shape, reader.weights.shape, ()
        nothing: Any = [np.zeros((1, layout.capacity, *shape), min(fitting_dtype, reading_dtype)) for shape in shapes]
        with turn, precision(reading_dtype):
            read(statistic, reader, jax.device_put(Fits(*nothing), here), np.zeros(1, np.int32))

    def work(queues: np.ndarray, lengths: np.ndarray) -> Any:
        with turn, precision(job.widest):
            fits = fitting_program(job, queues, lengths, lanes=layout.lanes, devices=devices)
            if reading_dtype < fitting_dtype:
                fits = jax.tree.map(lambda leaf: leaf.astype(reading_dtype), fits)
            with precision(reading_dtype):
                found = read(statistic, reader, fits, lengths)
            return jax.device_get(found)

    return in_queues(work, numbers, layout, devices, effort.advance)


@program
def _sample_model(task: Task, theta: Theta) -> QuadraticModel:
    return model_at(task.objective(), theta)


@program
def fitting_program(job: Job, queues: Any, lengths: Any, lanes: int, devices: tuple[Any, ...]) -> Fits:
    """`fit_queue` on each device."""
    return on_each(partial(fit_queue, lanes=lanes), devices, False, (job,), (queues, lengths))


@program
def reading_program(
    statistic: Statistic, task: Task, fits: Fits, lengths: Any, readers: int, devices: tuple[Any, ...]
) -> tuple[Any, Any]:
    """`read_queue` on each device, with the gaps. Every host receives all the results."""

    def read(statistic: Statistic, task: Task, fits: Fits, length: Any) -> tuple[Any, Any]:
        values = read_queue(statistic, task, fits, length, readers)
        return values, jnp.where(all_converged(values), fits.gap, jnp.inf)

    return on_each(read, devices, True, (statistic, task), (fits, lengths))
