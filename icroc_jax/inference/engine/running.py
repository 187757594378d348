"""`run`: fit many problems and read a statistic off each. Replicates, markers and folds differ only in `problem_of`."""

import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jax.typing import DTypeLike
from jaxtyping import Array, PyTree

from icroc_jax import defaults
from icroc_jax.inference.engine.devices import (
    Layout,
    choose_devices,
    for_so_few,
    if_small,
    is_small,
    narrowed,
    one_by_one,
    own_layout,
    plain_layout,
    shared_layout,
    thread_count,
)
from icroc_jax.inference.engine.jobs import Fits, Job, OneByOne, OwnDesigns, Problem, SharedRows, map_first, read_queue
from icroc_jax.inference.engine.queues import Numbered, in_queues, on_each, within_program
from icroc_jax.inference.engine.sample_fit import Estimate, Statistic, Task
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, possibly
from icroc_jax.kernels.lapack import may_hang
from icroc_jax.kernels.programs import (
    LIGHTLY_OPTIMISED,
    UNOPTIMISED,
    Options,
    cast,
    on_cpu,
    precision,
    program,
    tracing,
)
from icroc_jax.kernels.rows import is_large
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta, uniform
from icroc_jax.solver.fitting import choose_steps
from icroc_jax.solver.quadratic_model import OnModel, QuadraticModel, model_at
from icroc_jax.solver.regions import WHOLE_MASS
from icroc_jax.solver.steps import MAX_STEPS, Stop

FIRST_STEPS = 3000  # before a problem is handed to a surer kind of step
FINEST_IN_FLOAT32 = 1e-5  # the least optimality gap that its rounding lets a lane reach
GAP_ROUNDING = 1e-6  # the lanes compare a gap with the tolerance in their own precision
FEW_VALUES = 300_000  # designs × their slots: a few seconds of code that was compiled in haste
MANY_NESTED = 100  # fits within a statistic, from which it is the hot loop
_analyses = itertools.count()
_lapack = threading.Lock()  # for the whole process, whose threads share XLA's


class Effort(NamedTuple):
    """How problems are run. Apart from `tolerance` and `aim`, none of it changes what they are."""

    tolerance: float = defaults.TOLERANCE
    batch_size: int | None = None
    width: int = 1  # about how many sums over the rows the statistic takes
    reading_dtype: DTypeLike | None = None  # of the statistic; by default that of shared rows' fits, or else float64
    local: bool = False  # keep to this host's devices, and so wait for no other
    advance: Callable[[int], None] | None = None  # told of each batch of problems that is done
    aim: float | None = None  # a finer gap for designs of their own, which they need not reach
    nested: int = 0  # about how many fits the statistic makes itself, which a CPU takes for one problem at a time
    ahead: bool = False  # whether `compile_ahead` has begun on the solver


class Lanes(NamedTuple):
    values: PyTree  # the statistic's, with a last axis of problems; NaN where one has not converged
    converged: AnyArray


def run(
    problem_of: Callable[[Array], Problem],
    statistic: Statistic,
    numbers: Numbered,
    sample: Estimate | None = None,
    effort: Effort = Effort(),  # noqa: B008
    wanted: Numbers | None = None,
) -> Lanes:
    """Fit `problem_of(number)` for each of the numbers, or each that is `wanted`, and read the statistic off it.

    A number is anything along a first axis: a replicate's, or a marker's values. Problems without a design share the
    `sample`'s. Both functions are traced, and as a `Partial` they take new arrays without compiling anew. Outside a
    program the work goes to every core or device, in calls of bounded memory.
    """
    problem_of, statistic = (each if isinstance(each, Partial) else Partial(each) for each in (problem_of, statistic))
    waiting = np.ones(len(numbers), bool) if wanted is None else wanted
    values, converged = None, np.zeros(len(numbers), bool)
    for attempt in _attempts(problem_of, numbers, sample, effort):
        found, gaps = _run(attempt, statistic, numbers, waiting, effort)
        xp, effort = namespace(gaps), effort._replace(advance=None, ahead=False)
        values = found if values is None else jax.tree.map(partial(xp.where, waiting), found, values)
        converged = converged | (waiting & (gaps <= effort.tolerance * (1 + GAP_ROUNDING)))
        waiting = waiting & ~converged
        if not possibly(waiting):
            break
    if possibly(~converged):
        values = jax.tree.map(lambda leaf: xp.where(xp.broadcast_to(converged, leaf.shape), leaf, xp.nan), values)
    return Lanes(values, converged)


def each_lane(function: Partial, entries: Numbered, lane_bytes: int, calls_lapack: bool) -> PyTree:
    """For problems that are no sieve's: `function(entry)` for each, in double precision, with a last axis of lanes."""
    devices = choose_devices(local=False)
    layout = plain_layout(lane_bytes, _here(Effort()))

    def work(queues: np.ndarray, lengths: np.ndarray) -> PyTree:
        with _lapack if calls_lapack else nullcontext(), precision(np.float64):
            static = {"lanes": layout.lanes, "devices": devices, "compiling": LIGHTLY_OPTIMISED if on_cpu() else ()}
            return jax.device_get(_each_lane(function, queues, lengths, **static))

    return in_queues(work, entries, np.ones(len(entries), bool), layout, devices, None)


@program
def _each_lane(function: Partial, queues: Array, lengths: Array, lanes: int, devices: tuple[jax.Device, ...]) -> PyTree:
    def of_queue(function: Partial, queue: Array, length: Array) -> PyTree:
        return map_first(length, lanes, function, queue)

    return on_each(of_queue, devices, True, (function,), (queues, lengths))


class _Attempt(NamedTuple):
    job: Job
    layout: Layout
    design: Design | None  # that the lanes share, in the statistic's precision
    reading_dtype: DTypeLike
    fitting: Options = ()  # for the compiler
    reading: Options = ()


def _attempts(problem_of: Partial, numbers: Numbered, sample: Estimate | None, effort: Effort) -> Iterator[_Attempt]:
    """One for each kind of step, from the quickest to the surest."""
    if sample is not None:
        yield from _with_shared_rows(problem_of, sample, effort)
        return
    with precision(np.float64):
        problem = jax.eval_shape(partial(_made, problem_of), numbers[0])
    design, stop = problem.own_design, Stop(effort.aim or effort.tolerance, effort.tolerance)
    layout, dtype = own_layout(design, _here(effort), effort.width, effort.nested), effort.reading_dtype or np.float64
    few = len(numbers) * design.row.size * max(effort.nested, 1) <= FEW_VALUES
    hasty, light = (UNOPTIMISED, LIGHTLY_OPTIMISED) if on_cpu() else ((), ())
    reading = hasty if few else light if effort.nested < MANY_NESTED else ()
    plain = not problem.options.terms and problem.options.optimizer is None
    if plain and stop.target >= FINEST_IN_FLOAT32 and not is_large(design):  # which has quicker steps, alone
        quick = OwnDesigns(problem_of, stop._replace(max_steps=FIRST_STEPS))
        yield _Attempt(quick, layout, None, dtype, light if few else (), reading)
    job, layout = OneByOne(problem_of, stop._replace(max_steps=MAX_STEPS)), one_by_one(layout, _here(effort))
    yield _Attempt(job, layout, None, dtype, hasty if few else (), reading)


@program
def _made(problem_of: Partial, number: Array) -> Problem:
    return problem_of(number)


def _with_shared_rows(problem_of: Partial, sample: Estimate, effort: Effort) -> Iterator[_Attempt]:
    task, tolerance = sample.task, effort.tolerance
    kinds = choose_steps(task.options, task.design, replicate=True)
    for steps in kinds:
        if steps.on_orthant and not possibly(sample.theta.sum() >= WHOLE_MASS):
            continue
        dtype = np.float32 if steps.in_float32 and tolerance >= FINEST_IN_FLOAT32 else np.float64
        start = (1 - steps.blend) * sample.theta + steps.blend * uniform(task.design)
        stop = Stop(tolerance, tolerance, min(steps.most_steps, MAX_STEPS if steps is kinds[-1] else FIRST_STEPS))
        job = cast(SharedRows(problem_of, stop, task.portable(), start, sample.multipliers, steps), dtype)
        if isinstance(steps, OnModel):
            job = replace(job, model=_sample_model(job.task, job.start))
        layout = shared_layout(job.task.design, task.options, _here(effort), effort.width, effort.batch_size, steps)
        reading_dtype = effort.reading_dtype or dtype
        design = cast(task.design.slots_as_rows(), reading_dtype)
        yield _Attempt(job, layout, design, reading_dtype, reading=if_small(design, LIGHTLY_OPTIMISED))


def _sample_model(task: Task, theta: Theta) -> QuadraticModel:
    with precision(np.float64):
        return jax.device_get(_model_at(task, theta))


@program
def _model_at(task: Task, theta: Theta) -> QuadraticModel:
    return model_at(task.objective(), theta)


def _here(effort: Effort) -> jax.Device:
    return next(device for device in choose_devices(effort.local) if device.process_index == jax.process_index())


def compile_ahead(problem_of: Partial, task: Task, effort: Effort) -> Effort:
    """Where the solver of shared rows is likely to be new, let a spare core compile it while the sample is fitted."""
    devices, likely_new = choose_devices(effort.local), next(_analyses) == 0 or task.options.penalised_or_constrained
    if not likely_new or thread_count(devices) == 1 or may_hang(task) or is_large(task.design):
        return effort
    rows = task.options.rows("penalty", "constraint")
    unfitted = Estimate(task, uniform(task.design), np.zeros(rows) if rows else None)
    attempt = next(_with_shared_rows(problem_of, unfitted, effort))

    def run_an_empty_queue() -> None:
        with precision(np.float64):
            queues, lengths = np.zeros((1, attempt.layout.capacity), np.int32), np.zeros(1, np.int32)
            fitting_program(
                _placed(attempt, devices[0]).job, queues, lengths, lanes=attempt.layout.lanes, devices=devices
            )

    pool = ThreadPoolExecutor(1)
    pool.submit(run_an_empty_queue)  # any error will come again, and be raised, in the real call
    pool.shutdown(wait=False)
    return effort._replace(ahead=True)


def _placed(attempt: _Attempt, device: jax.Device) -> _Attempt:
    """Moved once, and not in every call. Small arrays go sooner with the call, so one of them only names the device."""
    job, design = attempt.job, attempt.design
    if isinstance(job, SharedRows) and is_small(job.task.design):
        return attempt._replace(job=replace(job, start=jax.device_put(job.start, device)))
    return attempt._replace(job=jax.device_put(job, device), design=jax.device_put(design, device))


def _run(
    attempt: _Attempt, statistic: Partial, numbers: Numbered, wanted: Numbers, effort: Effort
) -> tuple[PyTree, AnyArray]:
    """The statistics and the optimality gaps. Those that are not wanted mean nothing."""
    layout, dtype, statistic = attempt.layout, attempt.reading_dtype, cast(statistic, attempt.reading_dtype)
    # Two batched calls in one program can hang it too.
    readers = 1 if may_hang(statistic) or (effort.nested > 0 and on_cpu()) else layout.readers
    if tracing():
        layout = for_so_few(layout._replace(readers=readers), len(numbers))
        readers = layout.readers

        def of_queue(queue: Array, length: Array) -> tuple[PyTree, Array]:
            fits = attempt.job.fit(queue, length, layout.lanes)
            return read_queue(statistic, attempt.design, fits, length, readers, dtype)

        return within_program(of_queue, numbers, wanted, layout)

    devices, turn = choose_devices(effort.local), _lapack if may_hang((attempt.job, statistic)) else nullcontext()
    if attempt.design is not None and is_large(attempt.design):
        layout = narrowed(
            layout, int(np.sum(wanted)), thread_count(devices) if on_cpu() and len(devices) == 1 else len(devices)
        )
        readers = min(readers, layout.readers)
    if len(devices) == 1:
        with precision(np.float64):
            attempt = _placed(attempt, devices[0])
            if attempt.design is not None and not is_small(attempt.design):
                statistic = jax.device_put(statistic, devices[0])

    def read(fits: Fits, lengths: np.ndarray) -> tuple[PyTree, np.ndarray]:
        with precision(np.float64):
            fits = jax.tree.map(
                lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" and leaf.dtype > dtype else leaf, fits
            )
        with precision(dtype):
            static = {"readers": readers, "dtype": np.dtype(dtype), "devices": devices, "compiling": attempt.reading}
            return jax.device_get(reading_program(statistic, attempt.design, fits, lengths, **static))

    if effort.ahead and isinstance(job := attempt.job, SharedRows):  # while that goes on, compile the reading too
        weights, theta, gap = (
            np.zeros((1, layout.capacity, *shape), job.start.dtype)
            for shape in (job.task.weights.shape, job.start.shape, ())
        )
        with turn, precision(np.float64):
            read(jax.device_put(Fits(Problem(weights=weights), theta, gap), devices[0]), np.zeros(1, np.int32))

    def work(queues: np.ndarray, lengths: np.ndarray) -> tuple[PyTree, np.ndarray]:
        with turn, precision(np.float64):
            static = {"lanes": layout.lanes, "devices": devices, "compiling": attempt.fitting}
            return read(fitting_program(attempt.job, queues, lengths, **static), lengths)

    return in_queues(work, numbers, wanted, layout, devices, effort.advance)


@program
def fitting_program(job: Job, queues: Array, lengths: Array, lanes: int, devices: tuple[jax.Device, ...]) -> Fits:
    return on_each(partial(type(job).fit, lanes=lanes), devices, False, (job,), (queues, lengths))


@program
def reading_program(
    statistic: Statistic,
    design: Design | None,
    fits: Fits,
    lengths: Array,
    readers: int,
    dtype: DTypeLike,
    devices: tuple[jax.Device, ...],
) -> tuple[PyTree, Array]:
    """Every host receives all the results."""
    return on_each(
        partial(read_queue, readers=readers, dtype=dtype), devices, True, (statistic, design), (fits, lengths)
    )
