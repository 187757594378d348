"""The ways to fit a queue of problems within a program, and to read their statistics.

Problems are solved side by side under `vmap`. A lane whose problem has converged takes the next one from the queue, so
no lane waits for the slowest. Nothing in the loop calls back to the host. A job knows no statistic, so all statistics
share its compiled code.
"""

from collections.abc import Callable
from dataclasses import field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PyTree

from icroc_jax.inference.engine.sample_fit import Statistic, Task, all_converged, start_near
from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.kernels.own_rows import own_rows
from icroc_jax.kernels.products import lane_where
from icroc_jax.kernels.programs import Part, Tree, cast
from icroc_jax.kernels.sharding import varying_like
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta, gamma_shape, uniform, unpack
from icroc_jax.solver.conjugate import Conjugate
from icroc_jax.solver.fitting import search
from icroc_jax.solver.objective import Objective, Weighing
from icroc_jax.solver.quadratic_model import QuadraticModel, solve_batch
from icroc_jax.solver.steps import State, Steps, Stop, solution
from icroc_jax.solver.terms import FitOptions

MOST_DRAWS = 2**20  # of weights at once, over all the problems that are made together
EM_STEPS = 10  # for a design of its own, to come near enough for conjugate steps


class Problem(NamedTuple):
    """What one lane fits."""

    design: Design | None = None  # None for the sample's, whose rows all the lanes then share
    weights: AnyArray = None  # for each of its rows, and by default 1; or for each slot of the sample's
    options: FitOptions = FitOptions()  # frozen for that design
    near: Theta | None = None  # the fit of a similar problem, to start from
    given: tuple[PyTree, ...] = ()  # further arguments of the statistic

    @property
    def own_design(self) -> Design:
        if self.design is None:
            raise ValueError("A problem without a design shares the sample's: give `run` that sample's fit.")
        return self.design


class Fits(NamedTuple):
    """A queue's. The entries past its length mean nothing."""

    problem: Problem
    theta: Float[AnyArray, "capacity marker_bases columns"]
    gap: Float[AnyArray, " capacity"]


class Job(Part):
    """All that the lanes share, with one kind of step."""

    problem_of: Callable[[Array], Problem]
    stop: Stop

    def fit(self, queue: Array, length: Array, lanes: int) -> Fits:
        """Make and fit the first `length` problems in the queue."""
        raise NotImplementedError


class SharedRows(Job):
    """The fast case: the lanes differ only in their weights, and start from the sample's fit."""

    task: Task
    start: Theta
    multipliers: Array | None
    steps: Steps = field(metadata={"static": True})
    model: QuadraticModel | None = None  # of the sample, for a large design

    def fit(self, queue: Array, length: Array, lanes: int) -> Fits:
        task, objective = self.task, self.task.objective(True, self.steps.on_orthant).at(self.multipliers)
        objective = objective.tuned(self.start) if self.steps.tunes else objective

        def made(number: Array) -> tuple[PyTree, Weighing]:
            problem = self.problem_of(number)
            weights = problem.weights.astype(self.start.dtype)
            return problem.given, objective.region.weigh(task.design, weights)._replace(weights=weights)

        given, weighings = map_first(length, min(lanes, max(MOST_DRAWS // task.draws, 1)), made, queue)
        if self.model is None:
            theta, gap = _solve_queue(objective, self.steps, self.stop, self.start[None], weighings, length, lanes)
        else:  # on a model all lanes take about equally many rounds, so the queue is one batch
            batch = _weighed(objective, jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), weighings))
            starts = jnp.broadcast_to(self.start[..., None], (*self.start.shape, len(queue)))
            theta, gap = solve_batch(batch, self.model, starts, self.stop)
            theta = jnp.moveaxis(theta, -1, 0)
        theta = map_first(length, lanes, partial(solution, objective), theta)
        return Fits(Problem(weights=weighings.weights, given=given), theta, weighings.certified(gap))


class OwnDesigns(Job):
    """Each lane has a design, and a likelihood alone. The same conjugate steps fit them, in single precision."""

    def fit(self, queue: Array, length: Array, lanes: int) -> Fits:
        steps = Conjugate()

        def made(number: Array) -> tuple[Problem, Theta, Weighing]:
            problem = self.problem_of(number)
            design = cast(problem.own_design, np.float32)
            weights = design.slot_weights(problem.weights)
            objective = problem.options.objective(design, weights)
            objective = replace(objective, weighing=objective.weighing._replace(rows=own_rows(design)))
            start = start_near(design, cast(problem.near, np.float32))
            start = lax.fori_loop(
                0, EM_STEPS, lambda _, theta: theta * objective.gradient(theta), objective.varying(start, start)
            )
            start = (1 - steps.blend) * start + steps.blend * uniform(design)
            return problem, start, objective.weighing._replace(weights=weights)

        problems, starts, weighings = map_first(length, lanes, made, queue)
        first = cast(jax.tree.map(lambda leaf: leaf[0], problems.own_design), np.float32)
        objective = problems.options.objective(first, first.count)  # each lane's weighing then brings its rows
        theta, gap = _solve_queue(objective, steps, self.stop, starts, weighings, length, lanes)
        return Fits(problems, jax.vmap(partial(solution, objective))(theta), gap)


class OneByOne(Job):
    """Each lane has a design and any terms, and is fitted as a sample is."""

    def fit(self, queue: Array, length: Array, lanes: int) -> Fits:
        def fitted(number: Array) -> Fits:
            problem = self.problem_of(number)
            design, options = problem.own_design, problem.options
            start = start_near(design, problem.near)
            objective = options.objective(design, design.slot_weights(problem.weights), alone=True)
            start = objective.varying(start, start, self.stop)
            (theta, _), ending = search(objective, options, self.stop, start, warm=problem.near is not None)
            return Fits(problem, theta, ending.gap)

        return map_first(length, lanes, fitted, queue)


def read_queue(
    statistic: Statistic, design: Design | None, fits: Fits, length: Array, readers: int, dtype: DTypeLike
) -> tuple[PyTree, Array]:
    """The statistic of the first `length` fits; and their gaps, which are infinite if a fit within it failed."""

    def read(fit: Fits) -> PyTree:
        problem, theta = cast((fit.problem, fit.theta), dtype)
        rows = design or problem.own_design
        weights = jnp.ones(rows.size, theta.dtype) if problem.weights is None else problem.weights.ravel()
        if design is None:
            weights = jnp.where(rows.in_rows(rows.count) > 0, weights, 0)  # for a row that the design leaves out
        return statistic(unpack(theta, gamma_shape(rows)), rows, weights, *problem.given)

    values = map_first(length, readers, read, fits)
    return values, jnp.where(all_converged(values), fits.gap, jnp.inf)


class _Lanes(NamedTuple):
    state: State  # with a last axis of lanes
    place: Int[Array, " lanes"]  # of each lane's problem in the queue
    taken: Int[Array, ""]  # problems handed out so far
    theta: Float[Array, "capacity marker_bases columns"]
    gap: Float[Array, " capacity"]


def _weighed(objective: Objective, lanes: Weighing) -> Objective:
    """A queue keeps its weights as they were given, for the statistic. Here they come to sum to 1."""
    return replace(objective, weighing=lanes._replace(weights=lanes.weights / lanes.total[None, None]))


def _solve_queue(
    objective: Objective, steps: Steps, stop: Stop, starts: Array, weighings: Weighing, length: Array, lanes: int
) -> tuple[Array, Array]:
    """The fit and the gap for each of the first `length` weighings. `starts` has one for each, or one for all."""
    capacity, first = len(weighings.total), jax.vmap(partial(steps.init, objective))(starts)

    def in_lanes(place: Array, each: Array) -> Array:
        if len(each) == 1:
            return jnp.broadcast_to(each[0][..., None], (*each.shape[1:], lanes))
        # A lane past the end of the queue repeats its last entry.
        return jnp.moveaxis(jnp.take(each, jnp.minimum(place, length - 1), axis=0, mode="clip"), 0, -1)

    def one_round(old: _Lanes) -> _Lanes:
        state = steps.advance(_weighed(objective, jax.tree.map(partial(in_lanes, old.place), weighings)), old.state)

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
    end = lax.while_loop(
        lambda current: jnp.any(current.place < length), one_round, varying_like(start, weighings.total)
    )
    return end.theta, end.gap


def map_first(length: Array, batch: int, function: Callable[[PyTree], Tree], entries: PyTree) -> Tree:
    """`vmap` over the first `length` entries, a batch at a time: the cost follows `length`, not the shape."""

    def alone(entry: PyTree) -> Tree:  # so that a branch or a loop within it stays one
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[..., 0], entry)))

    mapped = jax.jit(alone if batch == 1 else jax.vmap(function, in_axes=-1))  # the shapes then cost no second trace

    def batch_at(first: Array | int) -> PyTree:
        return jax.tree.map(lambda array: jnp.moveaxis(lax.dynamic_slice_in_dim(array, first, batch), 0, -1), entries)

    def fill(index: Array, results: Tree) -> Tree:
        found = mapped(batch_at(index * batch))
        return jax.tree.map(
            lambda all_, new: lax.dynamic_update_slice_in_dim(all_, new, index * batch, 0), results, found
        )

    shapes, capacity = mapped.eval_shape(batch_at(0)), len(jax.tree.leaves(entries)[0])
    empty = jax.tree.map(lambda shape: jnp.zeros((capacity, *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(0, (length + batch - 1) // batch, fill, varying_like(empty, length))
