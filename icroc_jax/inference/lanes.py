"""The two compiled programs of the bootstrap: one fits a queue of replicates, and one reads their statistics.

Replicates are solved side by side under `vmap`. A lane whose replicate has converged takes the next
one from the queue, so no lane waits for the slowest. Nothing in the loop calls back to the host.
The solver's program knows no statistic, so all statistics share it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.inference.task import Statistic, Task
from icroc_jax.inference.weights import Scheme, counts
from icroc_jax.sieve import rounds, solver
from icroc_jax.sieve.curvature import Model
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem, Weighing, weigh
from icroc_jax.sieve.state import State

MOST_DRAWS = 2**20  # of subjects at once, over all the replicates that are drawn together


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Job:
    """What all replicates of a task share."""

    task: Task
    scheme: Scheme
    start: Theta
    stop: solver.Stop
    conjugate: bool = field(metadata={"static": True})
    model: Model | None  # of the sample, for a large design; without one, every step is a pass over the data


class Fits(NamedTuple):
    """A queue's replicates. The entries past its length mean nothing."""

    theta: Float[Array, "capacity marker_bases columns"]
    weights: Float[Array, "capacity tiles rows"]
    gap: Float[Array, " capacity"]


class _Lanes(NamedTuple):
    state: State  # with a last axis of lanes
    place: Int[Array, " lanes"]  # of each lane's replicate in the queue
    taken: Int[Array, ""]  # replicates handed out so far
    theta: Float[Array, "capacity marker_bases columns"]
    gap: Float[Array, " capacity"]


def fit_queue(job: Job, queue: Int[Array, " capacity"], length: Array, lanes: int) -> Fits:
    """Draw and fit the first `length` replicates in the queue."""
    task = job.task

    guide = task.guide() if task.guided else None
    of_sample = None if guide is None else guide.model(task.weights)

    def draw(replicate: Array) -> tuple[Array, Weighing]:
        weights = task.resampled(counts(job.scheme, replicate))
        # The guide is fitted again in every replicate, so that the intervals hold its uncertainty.
        return weights, weigh(task.design, weights, None if guide is None else guide.prior(weights, of_sample))

    problem = replace(task.problem(task.weights), conjugate=job.conjugate)
    weights, drawn = _map_first(length, min(lanes, max(MOST_DRAWS // len(job.scheme.group), 1)), draw, queue)
    if job.model is None:
        theta, gap = _solve_queue(problem, job, drawn, length, lanes)
    else:
        theta, gap = _solve_together(problem, job, drawn)
    theta = _map_first(length, lanes, lambda point: solver.solution(problem, point), theta)
    return Fits(theta, weights, drawn.certified(gap))


def _solve_together(problem: Problem, job: Job, drawn: Weighing) -> tuple[Array, Array]:
    """On a model all replicates take about equally many rounds, so the queue is one batch."""
    assert job.model is not None
    in_lanes = replace(problem, weighing=jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), drawn))
    start = jnp.broadcast_to(job.start[..., None], (*job.start.shape, len(drawn.total)))
    theta, gap = rounds.solve_lanes(in_lanes, job.model, start, job.stop)
    return jnp.moveaxis(theta, -1, 0), gap


def read_queue(statistic: Statistic, task: Task, fits: Fits, length: Array, readers: int) -> Any:
    """The statistic of the first `length` fits, in the precision of this task."""
    dtype = task.weights.dtype

    def read(theta: Theta, weights: Array) -> Any:
        return task.apply(statistic, theta.astype(dtype), weights.astype(dtype))

    return _map_first(length, readers, read, fits.theta, fits.weights)


def _solve_queue(problem: Problem, job: Job, drawn: Weighing, length: Array, lanes: int) -> tuple[Array, Array]:
    capacity, optimizer = len(drawn.total), job.task.optimizer
    first = solver.init(problem, job.start, optimizer)
    fresh = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes)), first)

    def one_round(old: _Lanes) -> _Lanes:
        place = jnp.minimum(old.place, length - 1)  # a lane past the end of the queue repeats its last replicate
        current = jax.tree.map(lambda each: jnp.moveaxis(jnp.take(each, place, axis=0, mode="clip"), 0, -1), drawn)
        state = solver.advance(replace(problem, weighing=current), old.state, optimizer)

        done = ~solver.unfinished(state, job.stop)
        finished = jnp.where(done, old.place, capacity)
        following = old.taken + jnp.cumsum(done, dtype=jnp.int32)
        return _Lanes(
            state=jax.tree.map(
                lambda new, kept: jnp.where(jnp.broadcast_to(done, kept.shape), new, kept), fresh, state
            ),
            place=jnp.where(done, following - 1, old.place),
            taken=following[-1],
            theta=old.theta.at[finished].set(jnp.moveaxis(state.theta, -1, 0), mode="drop"),
            gap=old.gap.at[finished].set(state.gap, mode="drop"),
        )

    theta = jnp.broadcast_to(job.start, (capacity, *job.start.shape))
    start = _Lanes(fresh, jnp.arange(lanes, dtype=jnp.int32), jnp.int32(lanes), theta, jnp.zeros(capacity, theta.dtype))
    end = lax.while_loop(lambda current: jnp.any(current.place < length), one_round, start)
    return end.theta, end.gap


def _map_first(length: Array, batch: int, function: Callable[..., Any], *arrays: Array) -> Any:
    """`vmap` over the first `length` entries, a batch at a time: the cost follows `length`, not the shape."""
    mapped = jax.jit(jax.vmap(function, in_axes=-1))  # so that the shapes below cost no second trace

    def batch_at(first: Any) -> list[Array]:
        return [jnp.moveaxis(lax.dynamic_slice_in_dim(array, first, batch), 0, -1) for array in arrays]

    def fill(index: Array, results: Any) -> Any:
        found = mapped(*batch_at(index * batch))
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, index * batch, 0), results, found
        )

    shapes = mapped.eval_shape(*batch_at(0))
    empty = jax.tree.map(lambda shape: jnp.zeros((len(arrays[0]), *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(0, (length + batch - 1) // batch, fill, empty)
