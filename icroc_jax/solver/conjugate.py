"""Projected gradient steps with conjugate momentum: the fewest, on the orthant and from a start near the solution.

A step adds enough of the last move to the projected gradient to make the two conjugate (Hestenes and Stiefel), and
takes the gradient at the end of that trial. Along the move the gradient is nearly linear, so the best point on it, and
the gradient there, follow by interpolation. That is a line search for one gradient and no logarithm, whose rounding
would stall it in float32.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import jax.numpy as jnp

from icroc_jax.kernels.products import lane_sum
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import Objective, Scalar
from icroc_jax.solver.steps import FLOOR, State, Steps, round_lengths

FURTHEST = 1.25  # of a trial move. It must stay under 1 / (1 - FLOOR), to keep every coefficient positive
MOST_MOMENTUM = 10  # more comes only from rounding
SHORTEST, LONGEST = 1e-3, 4  # step lengths, as multiples of the safe one
MOST_CHANGE = 2  # of that length in a step
FAR = 0.1  # an optimality gap above which the gradient is not nearly linear, and momentum could run away


class Memory(NamedTuple):
    slope: Theta  # the gradient at the base, interpolated, less the multiplier of 1
    move: Theta  # the last trial
    change: Theta  # how the gradient fell along it
    curvature: Scalar  # their product
    length: Scalar


class Conjugate(Steps):
    on_orthant: ClassVar[bool] = True
    in_float32: ClassVar[bool] = True

    def begin(self, objective: Objective, start: Theta) -> Memory:
        nothing, one = jnp.zeros_like(start), jnp.ones(start.shape[2:], start.dtype)
        return Memory(nothing, nothing, nothing, 0 * one, one)

    def prepared(self, objective: Objective, state: State) -> tuple[State, Callable[[State], State]]:
        """With the true gradient at the base, as an interpolated one drifts. Far from the solution, begin afresh."""
        far, old = state.gap > FAR, state.memory
        base = objective.region.screened(objective, state.base)
        base = base / jnp.where(far, lane_sum(base), 1)[None, None]
        slope = objective.each(Objective.gradient, base) - 1
        memory = old._replace(
            slope=slope, curvature=jnp.where(far, 0, old.curvature), length=jnp.where(far, 1, old.length)
        )
        state = state._replace(base=base, memory=memory)
        return state, partial(_step, objective, round_lengths(objective, state))


def _step(objective: Objective, safe: Theta, state: State) -> State:
    region, base, old = objective.region, state.base, state.memory
    lengths, lowest = old.length[None, None] * safe, (FLOOR - 1) * base
    plain_move = jnp.maximum(region.plain_move(objective, base, lengths * old.slope, lengths), lowest)
    momentum = jnp.clip(_ratio(-lane_sum(plain_move * old.change), old.curvature, 0), 0, MOST_MOMENTUM)
    move = jnp.maximum(plain_move + momentum[None, None] * old.move, lowest)

    theta = base + move
    gradient = objective.each(Objective.gradient, theta)
    before = region.whole_gradient(objective, base, old.slope)
    change = before - region.whole_gradient(objective, theta, gradient - 1)
    curvature = lane_sum(move * change)
    best = _ratio(lane_sum(move * before), curvature, 1)

    share = jnp.clip(best, 0, FURTHEST)[None, None]
    slope = old.slope - share * (old.slope - (gradient - 1))
    length = jnp.clip(old.length * jnp.clip(best, 1 / MOST_CHANGE, MOST_CHANGE), SHORTEST, LONGEST)
    memory = Memory(slope, move, change, curvature, length)
    return state._replace(theta=theta, gradient=gradient, base=base + share * move, memory=memory)


def _ratio(value: Scalar, curvature: Scalar, otherwise: float) -> Scalar:
    return jnp.where(curvature > 0, value / jnp.where(curvature > 0, curvature, 1), otherwise)
