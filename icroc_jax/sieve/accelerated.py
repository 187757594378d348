"""Projected gradient steps for any feasible set: with Nesterov's momentum, or by the caller's optimizer."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from icroc_jax.sieve.params import Params, Theta, pack, unpack
from icroc_jax.sieve.problem import ACTIVE, Problem, Scalar
from icroc_jax.sieve.state import FLOOR, State, total

GROW, SHRINK = 1.08, 0.5  # the step length's change after a step that was safe, or too long
CALM = 400  # steps after which the length keeps to its safe bound, so that momentum builds up undisturbed
SHORTEST, LONGEST = 1e-6, 100  # step lengths, as multiples of the safe one
MOMENTUM_KEPT = 0.4  # after a step downhill; a full restart loses more than it saves
OVERSHOOT = 1.5  # the margin on the curvature along a constrained move, which sees less of it


class Memory(NamedTuple):
    anchor: Theta  # the last projected point, before momentum
    momentum: Scalar  # grows by 1 a step, and falls when it carries the fit downhill
    length: Scalar


def begin(start: Theta) -> Memory:
    one = jnp.ones(start.shape[2:], start.dtype)
    return Memory(start, 0 * one, one)


def step(problem: Problem, metric: Theta, state: State) -> State:
    theta = state.base
    gradient = problem.each(Problem.gradient, theta)
    ascent = problem.each(Problem.ascent, gradient, theta)
    length = _step_length(problem, metric, state, gradient)

    lengths = length[None, None] * metric
    anchor = problem.each(Problem.project, theta + lengths * ascent, lengths)
    progress = anchor - state.memory.anchor
    uphill = ascent if problem.plain and not problem.guided else (anchor - theta) / metric
    went_downhill = total(uphill * progress) < 0
    momentum = jnp.where(went_downhill, MOMENTUM_KEPT * state.memory.momentum, state.memory.momentum) + 1
    inertia = (momentum - 1) / (momentum + 1)
    ahead = jnp.maximum(anchor + inertia[None, None] * progress, FLOOR * theta)
    return state._replace(theta=theta, gradient=gradient, base=ahead, memory=Memory(anchor, momentum, length))


def _step_length(problem: Problem, metric: Theta, state: State, gradient: Theta) -> Scalar:
    """The last step was too long if the gradient changed by more than its length allowed for.

    That needs no logarithm, whose rounding would stall a line search in float32.
    """
    moved = state.base - state.theta
    change = state.memory.length[None, None] * (state.gradient - gradient)
    if problem.projection is None:
        excess = jnp.where(state.base > ACTIVE, change**2 * metric - moved**2 / metric, 0)
    else:  # which directions the caller's constraints leave free shows only in the move itself
        excess = moved * (OVERSHOOT * change - moved / metric)
    calm = (state.steps >= CALM) & (problem.projection is None)
    longest = jnp.where(calm, 1, LONGEST).astype(gradient.dtype)
    return jnp.clip(state.memory.length * jnp.where(total(excess) > 0, SHRINK, GROW), SHORTEST, longest)


def optax_step(problem: Problem, state: State, optimizer: Any) -> State:
    import optax  # slow to import, and needed only here

    theta = state.base
    gradient = problem.gradient(theta)
    # Every coefficient's gradient is near the multiplier. Left in, it would blind an optimizer
    # that rescales gradients, as Adam does.
    multiplier = problem.multiplier(theta, gradient)

    def loss(params: Params) -> Scalar:
        point = jnp.maximum(pack(params), FLOOR * theta)
        return multiplier * jnp.sum(point) - problem.objective(point)

    params, slope = unpack(theta, problem.shape), unpack(multiplier - gradient, problem.shape)
    updates, inner = optax.with_extra_args_support(optimizer).update(
        slope, state.memory, params, value=loss(params), grad=slope, value_fn=loss
    )
    anchor = problem.project(theta + pack(updates).astype(theta.dtype), jnp.ones_like(theta))
    ahead = jnp.maximum(anchor, FLOOR * theta)
    return state._replace(theta=theta, gradient=gradient, base=ahead, memory=inner)
