"""Projected gradient steps with conjugate momentum, for a problem with neither penalty nor projection.

A step adds enough of the last move to the projected gradient to make the two conjugate (Hestenes and Stiefel), and
takes the gradient at the end of that trial. Along the move the gradient is nearly linear, so the best point on it, and
the gradient there, follow by interpolation. That is a line search for one gradient and no logarithm, whose rounding
would stall it in float32.
"""

from typing import NamedTuple

import jax.numpy as jnp

from icroc_jax.sieve.params import Theta
from icroc_jax.sieve.problem import Problem, Scalar
from icroc_jax.sieve.state import FLOOR, State, total

FURTHEST = 1.25  # of a trial move. It must stay under 1 / (1 - FLOOR), to keep every coefficient positive
MOST_MOMENTUM = 10  # more comes only from rounding
SHORTEST, LONGEST = 1e-3, 4  # step lengths, as multiples of the safe one
FAR = 0.1  # an optimality gap
MOST_CHANGE = 2  # of that length in a step


class Memory(NamedTuple):
    slope: Theta  # the gradient at the base, interpolated, less the multiplier of 1
    move: Theta  # the last trial
    change: Theta  # how the gradient fell along it
    curvature: Scalar  # their product
    length: Scalar


def begin(start: Theta) -> Memory:
    nothing, one = jnp.zeros_like(start), jnp.ones(start.shape[2:], start.dtype)
    return Memory(nothing, nothing, nothing, 0 * one, one)


def refreshed(problem: Problem, state: State) -> State:
    """The state with the true gradient at its base, as an interpolated one drifts.

    Far from the solution the gradient is not linear, and momentum can run away. There the steps begin afresh.
    """
    far, old = state.gap > FAR, state.memory
    base = state.base / jnp.where(far, total(state.base), 1)[None, None]
    slope = problem.each(Problem.gradient, base) - 1
    memory = old._replace(slope=slope, curvature=jnp.where(far, 0, old.curvature), length=jnp.where(far, 1, old.length))
    return state._replace(base=base, memory=memory)


def step(problem: Problem, metric: Theta, state: State) -> State:
    base, old = state.base, state.memory
    lengths, lowest = old.length[None, None] * metric, (FLOOR - 1) * base
    plain_move = lengths * old.slope
    if problem.guided:
        plain_move = problem.each(Problem.project, base + plain_move, lengths) - base
    plain_move = jnp.maximum(plain_move, lowest)
    momentum = jnp.clip(_ratio(-total(plain_move * old.change), old.curvature, 0), 0, MOST_MOMENTUM)
    move = jnp.maximum(plain_move + momentum[None, None] * old.move, lowest)

    theta = base + move
    gradient = problem.each(Problem.gradient, theta)
    before = problem.each(Problem.with_prior, old.slope, base)
    change = before - problem.each(Problem.with_prior, gradient - 1, theta)
    curvature = total(move * change)
    best = _ratio(total(move * before), curvature, 1)

    share = jnp.clip(best, 0, FURTHEST)[None, None]
    slope = old.slope - share * (old.slope - (gradient - 1) if problem.guided else change)
    length = jnp.clip(old.length * jnp.clip(best, 1 / MOST_CHANGE, MOST_CHANGE), SHORTEST, LONGEST)
    memory = Memory(slope, move, change, curvature, length)
    return state._replace(theta=theta, gradient=gradient, base=base + share * move, memory=memory)


def _ratio(value: Scalar, curvature: Scalar, otherwise: float) -> Scalar:
    return jnp.where(curvature > 0, value / jnp.where(curvature > 0, curvature, 1), otherwise)
