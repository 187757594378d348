"""The solver's rounds on a large problem: many projected gradient steps on a model to each pass over the data.

A round steps on the model until that is well solved, moves toward the result, and takes the true gradient there. The
gradient certifies the point, corrects the model, and shows whether the move went too far. Nothing is approximate:
the model only proposes, and what does not converge this way goes on by plain steps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from icroc_jax.sieve import solver
from icroc_jax.sieve.curvature import Model, model_at
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem, Scalar
from icroc_jax.sieve.rows import is_large
from icroc_jax.sieve.state import State, total

MOST_ROUNDS = 60
MOST_MODEL_STEPS = 1000  # in a round
FORCING = 0.05  # the model is solved to this share of the true gap
OVERSHOT = 0.5  # a move is taken back if the slope at its end is downhill by this share of the slope at its start
LEAST_REACH, MOST_REACH = 0.05, 0.999  # of the way to the model's solution; under 1, so that no likelihood reaches 0
EM_STEPS = 10  # before the first model, as the curvature at equal coefficients says little
MOST_CENTRED = 1e-2  # the gap below which a fit keeps its model


class Progress(NamedTuple):
    """`theta` is the last point that was accepted, and `gap` certifies it. A round counts as `solver.ROUND` steps."""

    theta: Theta
    gradient: Theta
    gap: Scalar
    steps: Int[Array, ""]
    reach: Scalar


def uses_model(design: Design, problem: Problem, optimizer: Any) -> bool:
    return is_large(design) and problem.plain and optimizer is None


def solve(design: Design, problem: Problem, start: Theta, stop: solver.Stop, optimizer: Any = None) -> State:
    """The solution of one problem, by the kind of step that suits it."""
    if not uses_model(design, problem, optimizer):
        return solver.finish(problem, solver.init(problem, start, optimizer), stop, optimizer)

    def em_step(_: int, theta: Theta) -> Theta:
        return theta * problem.with_prior(problem.gradient(theta), theta)

    def one_round(carry: tuple[Progress, Model]) -> tuple[Progress, Model]:
        progress, model = carry
        stale = (progress.gap > MOST_CENTRED) | (progress.steps % (5 * solver.ROUND) == 0)
        model = lax.cond(stale, lambda: model_at(problem, progress.theta, design), lambda: model)
        return _advance(problem, model, progress, stop), model

    start = lax.fori_loop(0, EM_STEPS, em_step, problem.varying(start, start, stop))
    shapes = jax.eval_shape(lambda: model_at(problem, start, design))
    no_model = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    first = problem.varying((_begin(problem, start), no_model), start, stop)
    end, _ = lax.while_loop(lambda carry: _unfinished(carry[0], stop), one_round, first)
    state = solver.init(problem, end.theta)._replace(gradient=end.gradient, gap=end.gap, steps=end.steps)
    return solver.finish(problem, state, stop)


def solve_lanes(problem: Problem, model: Model, start: Theta, stop: solver.Stop) -> tuple[Theta, Scalar]:
    """The solutions and gaps of problems in lanes, which share one model."""

    def one_round(old: Progress) -> Progress:
        going = _unfinished(old, stop)
        return jax.tree.map(lambda new, kept: _where(going, new, kept), _advance(problem, model, old, stop), old)

    end = lax.while_loop(lambda progress: jnp.any(_unfinished(progress, stop)), one_round, _begin(problem, start))
    return end.theta, end.gap


def _begin(problem: Problem, start: Theta) -> Progress:
    gradient = problem.each(Problem.gradient, start)
    gap = problem.each(Problem.optimality_gap, start, gradient)
    return Progress(start, gradient, gap, jnp.zeros_like(gap, jnp.int32), jnp.full_like(gap, MOST_REACH))


def _unfinished(progress: Progress, stop: solver.Stop) -> Array:
    return solver.unfinished(progress, stop) & (progress.steps < MOST_ROUNDS * solver.ROUND)


def _advance(problem: Problem, model: Model, old: Progress, stop: solver.Stop) -> Progress:
    enough = jnp.where(_unfinished(old, stop), jnp.maximum(FORCING * jnp.minimum(old.gap, 1), stop.target / 2), jnp.inf)
    proposed = _solve_model(model.around(problem, old.theta, old.gradient), old.theta, enough)

    move = old.reach[None, None] * (proposed - old.theta)
    theta = old.theta + move
    gradient = problem.each(Problem.gradient, theta)
    gap = problem.each(Problem.optimality_gap, theta, gradient)

    def slope(theta: Theta, gradient: Theta) -> Scalar:
        return total((problem.each(Problem.with_prior, gradient, theta) - 1) * move)

    before, after = slope(old.theta, old.gradient), slope(theta, gradient)
    accepted = (after >= -OVERSHOT * before) | (gap < old.gap)
    # Where the slope would have crossed 0, were it linear. The next move goes about that far.
    crossing = jnp.where(before > after, before / (before - after), 2)
    reach = jnp.clip(old.reach * jnp.clip(jnp.nan_to_num(crossing), 0.25, 2), LEAST_REACH, MOST_REACH)
    return Progress(
        theta=_where(accepted, theta, old.theta),
        gradient=_where(accepted, gradient, old.gradient),
        gap=_where(accepted, gap, old.gap),
        steps=old.steps + solver.ROUND,
        reach=reach,
    )


def _solve_model(problem: Problem, start: Theta, enough: Scalar) -> Theta:
    def unsolved(state: State) -> Array:
        return jnp.any((state.gap > enough) & (state.steps < MOST_MODEL_STEPS))

    def more(state: State) -> State:
        state = solver.advance(problem, state)
        # Unlike a likelihood's, a quadratic's gradient can be low everywhere, so both of its conditions are measured.
        excess = problem.each(Problem.with_prior, state.gradient, state.theta) - 1
        return state._replace(gap=jnp.max(excess, axis=(0, 1)) + jnp.abs(total(excess * state.theta)))

    first = solver.init(problem, start)
    return lax.while_loop(unsolved, more, first if problem.in_lanes else problem.varying(first, start, enough)).base


def _where(condition: Array, new: Array, old: Array) -> Array:
    return jnp.where(jnp.broadcast_to(condition, old.shape), new, old)
