"""The two compiled programs of the bootstrap: one fits a queue of replicates, and one reads their statistics.

Replicates are solved side by side under `vmap`. A lane whose replicate has converged takes the next
one from the queue, so no lane waits for the slowest. Nothing in the loop calls back to the host.
The solver's program knows no statistic, so all statistics share it.
"""

from collections.abc import Callable
from dataclasses import field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from icroc_jax.inference.engine.draws import Scheme, counts
from icroc_jax.inference.engine.sample_fit import Statistic, Task
from icroc_jax.kernels.products import lane_where
from icroc_jax.kernels.programs import Part
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import Objective, Weighing
from icroc_jax.solver.quadratic_model import QuadraticModel, solve_batch
from icroc_jax.solver.steps import State, Steps, Stop, solution

MOST_DRAWS = 2**20  # of subjects at once, over all the replicates that are drawn together


class Job(Part):
    """What all replicates of a task share."""

    task: Task
    scheme: Scheme
    start: Theta
    multipliers: Any
    stop: Stop
    steps: Steps = field(metadata={"static": True})
    model: QuadraticModel | None = None  # of the sample, for a large design

    @property
    def widest(self) -> Any:
        """The precision that its programs must allow. A function of the user's keeps the sample's."""
        wide = self.task.options.for_one_shape or self.scheme.draw.in_float64
        return np.float64 if wide else self.start.dtype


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
    task, objective = job.task, job.task.objective(True, job.steps.on_orthant).at(job.multipliers)
    objective = objective.tuned(job.start) if job.steps.tunes else objective

    def draw(replicate: Array) -> tuple[Array, Weighing]:
        weights = task.resampled(counts(job.scheme, replicate))
        return weights, objective.region.weigh(task.design, weights)

    weights, drawn = map_first(length, min(lanes, max(MOST_DRAWS // len(job.scheme.group), 1)), draw, queue)
    if job.model is None:
        theta, gap = solve_queue(objective, job.steps, job.stop, job.start[None], drawn, length, lanes)
    else:  # on a model all replicates take about equally many rounds, so the queue is one batch
        batch = replace(objective, weighing=jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), drawn))
        theta, gap = solve_batch(
            batch, job.model, jnp.broadcast_to(job.start[..., None], (*job.start.shape, len(queue))), job.stop
        )
        theta = jnp.moveaxis(theta, -1, 0)
    return Fits(map_first(length, lanes, partial(solution, objective), theta), weights, drawn.certified(gap))


def read_queue(statistic: Statistic, task: Task, fits: Fits, length: Array, readers: int) -> Any:
    """The statistic of the first `length` fits, in the precision of this task."""
    dtype = task.weights.dtype

    def read(theta: Theta, weights: Array) -> Any:
        return task.apply(statistic, theta.astype(dtype), weights.astype(dtype))

    return map_first(length, readers, read, fits.theta, fits.weights)


def solve_queue(
    objective: Objective, steps: Steps, stop: Stop, starts: Array, drawn: Weighing, length: Array, lanes: int
) -> tuple[Array, Array]:
    """The fit and the gap for each of the first `length` weighings. `starts` has one for each, or one for all."""
    capacity, first = len(drawn.total), jax.vmap(partial(steps.init, objective))(starts)

    def in_lanes(place: Array, each: Array) -> Array:
        if len(each) == 1:
            return jnp.broadcast_to(each[0][..., None], (*each.shape[1:], lanes))
        # A lane past the end of the queue repeats its last entry.
        return jnp.moveaxis(jnp.take(each, jnp.minimum(place, length - 1), axis=0, mode="clip"), 0, -1)

    def one_round(old: _Lanes) -> _Lanes:
        state = steps.advance(replace(objective, weighing=jax.tree.map(partial(in_lanes, old.place), drawn)), old.state)

        done = ~stop.unmet(state)
        finished = jnp.where(done, old.place, capacity)
        following = old.taken + jnp.cumsum(done, dtype=jnp.int32)
        place = jnp.where(done, following - 1, old.place)
        return _Lanes(
            state=jax.tree.map(lambda fresh, going: lane_where(done, in_lanes(place, fresh), going), first, state),
            place=place,
            taken=following[-1],
            theta=old.theta.at[finished].set(jnp.moveaxis(state.theta, -1, 0), mode="drop"),
            gap=old.gap.at[finished].set(state.gap, mode="drop"),
        )

    # The last batch is read whole, so the entries just past the end must be points of the model too.
    spare, place = jnp.broadcast_to(starts[0], (lanes, *starts.shape[1:])), jnp.arange(lanes, dtype=jnp.int32)
    theta = lax.dynamic_update_slice_in_dim(jnp.zeros((capacity, *starts.shape[1:]), starts.dtype), spare, length, 0)
    fresh = jax.tree.map(partial(in_lanes, place), first)
    start = _Lanes(fresh, place, jnp.int32(lanes), theta, jnp.zeros(capacity, theta.dtype))
    end = lax.while_loop(lambda current: jnp.any(current.place < length), one_round, start)
    return end.theta, end.gap


def map_first(length: Array, batch: int, function: Callable[..., Any], *arrays: Any) -> Any:
    """`vmap` over the first `length` entries, a batch at a time: the cost follows `length`, not the shape."""
    mapped = jax.jit(jax.vmap(function, in_axes=-1))  # so that the shapes below cost no second trace

    def batch_at(first: Any) -> Any:
        return jax.tree.map(lambda array: jnp.moveaxis(lax.dynamic_slice_in_dim(array, first, batch), 0, -1), arrays)

    def fill(index: Array, results: Any) -> Any:
        found = mapped(*batch_at(index * batch))
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, index * batch, 0), results, found
        )

    shapes, capacity = mapped.eval_shape(*batch_at(0)), len(jax.tree.leaves(arrays)[0])
    empty = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(0, (length + batch - 1) // batch, fill, empty)
