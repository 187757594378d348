"""Projected gradient steps with Nesterov's momentum: the surest, for any region and any start."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from icroc_jax.kernels.products import lane_sum
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import ACTIVE, Objective, Scalar
from icroc_jax.solver.steps import FLOOR, State, Steps, round_lengths

GROW, SHRINK = 1.08, 0.5  # the step length's change after a step that was safe, or too long
CALM = 400  # steps after which the length keeps to its safe bound, so that momentum builds up undisturbed
SHORTEST, LONGEST = 1e-6, 100  # step lengths, as multiples of the safe one
MOMENTUM_KEPT = 0.4  # after a step downhill; a full restart loses more than it saves
OVERSHOOT = 1.5  # the margin on the curvature along a constrained move, which sees less of it


class Memory(NamedTuple):
    anchor: Theta  # the last projected point, before momentum
    momentum: Scalar  # grows by 1 a step, and falls when it carries the fit downhill
    length: Scalar


class Nesterov(Steps):
    def begin(self, objective: Objective, start: Theta) -> Memory:
        one = jnp.ones(start.shape[2:], start.dtype)
        return Memory(start, 0 * one, one)

    def prepared(self, objective: Objective, state: State) -> tuple[State, Callable[[State], State]]:
        base, anchor = (objective.region.screened(objective, point) for point in (state.base, state.memory.anchor))
        state = state._replace(base=base, memory=state.memory._replace(anchor=anchor))
        return state, partial(_step, objective, round_lengths(objective, state))


def _step(objective: Objective, safe: Theta, state: State) -> State:
    region, theta = objective.region, state.base
    gradient = objective.each(Objective.gradient, theta)
    ascent = objective.each(region.ascent, theta, gradient)
    length = _step_length(region.euclidean, safe, state, gradient)

    lengths = length[None, None] * safe
    anchor = objective.each(region.project, theta + lengths * ascent, lengths)
    progress = anchor - state.memory.anchor
    went_downhill = lane_sum(region.uphill(ascent, anchor - theta, safe) * progress) < 0
    momentum = jnp.where(went_downhill, MOMENTUM_KEPT * state.memory.momentum, state.memory.momentum) + 1
    inertia = (momentum - 1) / (momentum + 1)
    ahead = jnp.maximum(anchor + inertia[None, None] * progress, FLOOR * theta)
    return state._replace(theta=theta, gradient=gradient, base=ahead, memory=Memory(anchor, momentum, length))


def _step_length(euclidean: bool, safe: Theta, state: State, gradient: Theta) -> Scalar:
    """The last step was too long if the gradient changed by more than its length allowed for.

    That needs no logarithm, whose rounding would stall a line search in float32.
    """
    moved = state.base - state.theta
    change = state.memory.length[None, None] * (state.gradient - gradient)
    if euclidean:  # which directions the user's constraints leave free shows only in the move itself
        excess = moved * (OVERSHOOT * change - moved / safe)
    else:
        excess = jnp.where(state.base > ACTIVE, change**2 * safe - moved**2 / safe, 0)
    longest = jnp.where((state.steps >= CALM) & (not euclidean), 1, LONGEST).astype(gradient.dtype)
    return jnp.clip(state.memory.length * jnp.where(lane_sum(excess) > 0, SHRINK, GROW), SHORTEST, longest)
