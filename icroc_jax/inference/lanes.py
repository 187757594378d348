"""The compiled program that turns a queue of replicate numbers into their statistics.

Replicates are solved side by side under `vmap`. A lane whose replicate has converged takes the next
one from the queue, so no lane waits for the slowest. Nothing in the loop calls back to the host.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.inference.task import Options, Statistics, Task, statistics
from icroc_jax.inference.weights import Scheme, counts
from icroc_jax.sieve import solver
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem, pose


class Layout(NamedTuple):
    """How many replicates are solved together, read out together, and queued in one call."""

    lanes: int
    readers: int
    capacity: int


class Job(NamedTuple):
    """What all replicates of a task share."""

    task: Task
    scheme: Scheme
    start: Theta
    stop: solver.Stop


def run_queue(job: Job, queue: Int[Array, " capacity"], length: Array, options: Options, layout: Layout) -> Statistics:
    """The statistics and optimality gaps of the first `length` replicates in the queue."""
    task = job.task

    def draw(replicate: Array) -> Array:
        drawn = counts(job.scheme, replicate).at[task.unit].get(mode="promise_in_bounds")
        return drawn.astype(task.weights.dtype) * task.weights

    problem = pose(task.design, task.weights, task.penalty, task.projection)
    weights = _map_first(length, layout.readers, draw, queue)
    thetas, gaps = _solve_queue(problem, job, weights, length, options.optimizer, layout.lanes)

    def read(theta: Theta, weights: Array) -> Statistics:
        return statistics(solver.solution(problem, theta), task, weights, options)

    return _map_first(length, layout.readers, read, thetas, weights) | {"gap": gaps}


def _solve_queue(
    problem: Problem, job: Job, weights: Float[Array, "capacity tiles rows"], length: Array, optimizer: Any, lanes: int
) -> tuple[Array, Array]:
    capacity = len(weights)
    fresh = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, lanes)), solver.init(problem, job.start, optimizer)
    )

    def one_round(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, place, taken, thetas, gaps = carry
        current = jnp.moveaxis(jnp.take(weights, jnp.minimum(place, length - 1), axis=0, mode="clip"), 0, -1)
        total = jnp.sum(current, axis=(0, 1))
        state = solver.advance(replace(problem, weights=current / total[None, None], total=total), state, optimizer)
        done = ~solver.unfinished(state, job.stop)
        slot = jnp.where(done, place, capacity)
        thetas = thetas.at[slot].set(jnp.moveaxis(state.theta, -1, 0), mode="drop")
        gaps = gaps.at[slot].set(state.gap, mode="drop")
        state = jax.tree.map(lambda new, old: jnp.where(jnp.broadcast_to(done, old.shape), new, old), fresh, state)
        following = taken + jnp.cumsum(done, dtype=jnp.int32)
        return state, jnp.where(done, following - 1, place), following[-1], thetas, gaps

    thetas = jnp.broadcast_to(job.start, (capacity, *job.start.shape))
    start = (fresh, jnp.arange(lanes, dtype=jnp.int32), jnp.int32(lanes), thetas, jnp.zeros(capacity, thetas.dtype))
    return lax.while_loop(lambda carry: jnp.any(carry[1] < length), one_round, start)[-2:]


def _map_first(length: Array, batch: int, function: Callable[..., Any], *arrays: Array) -> Any:
    """`vmap` over the first `length` entries, a batch at a time: the cost follows `length`, not the shape."""
    mapped = jax.jit(jax.vmap(function))  # so that the shapes below cost no second trace

    def batch_at(first: Any) -> list[Array]:
        return [lax.dynamic_slice_in_dim(array, first, batch) for array in arrays]

    def fill(index: Array, results: Any) -> Any:
        found = mapped(*batch_at(index * batch))
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, index * batch, 0), results, found
        )

    shapes = mapped.eval_shape(*batch_at(0))
    empty = jax.tree.map(lambda shape: jnp.zeros((len(arrays[0]), *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(0, (length + batch - 1) // batch, fill, empty)
