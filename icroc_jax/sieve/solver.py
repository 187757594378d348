"""Accelerated projected gradient, as `init` and `advance` over a named state.

`advance` takes one round of steps and then measures the optimality gap. `fit` repeats it for one
problem. The bootstrap repeats it for many, whose states share a last axis of lanes: the problem's
functions then run under `vmap`, and the arithmetic between them broadcasts.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from icroc_jax.sieve.params import Params, Theta, pack, unpack
from icroc_jax.sieve.problem import ACTIVE, Problem, Scalar

ROUND = 10  # steps between two looks at the curvature and the gap
FLOOR = 0.25  # no coefficient falls below this share of itself in a step, so no likelihood reaches 0
GROW, SHRINK = 1.08, 0.5  # the step length's change after a step that was safe, or too long
CALM = 400  # steps after which the length keeps to its safe bound, so that momentum builds up undisturbed
PATIENCE = 4000  # steps after which a fit settles for the acceptable gap
SHORTEST, LONGEST = 1e-6, 100  # step lengths, as multiples of the safe one
MOMENTUM_KEPT = 0.4  # after a step downhill; a full restart loses more than it saves
OVERSHOOT = 1.5  # the margin on the curvature along a constrained move, which sees less of it
DUST = 1e-14  # what FLOOR leaves of a coefficient that belongs at 0
MOST_BLEND = 0.1  # the share of the uniform in a warm start, which gives every row some likelihood


class Stop(NamedTuple):
    """A fit stops at the `target` gap or, on a likelihood too flat for that, at the `acceptable` one."""

    target: Any
    acceptable: Any
    max_steps: Any


class State(NamedTuple):
    """`theta` is the last point whose gradient is known, and `gap` certifies it."""

    theta: Theta
    gradient: Theta
    ahead: Theta  # where the next gradient is taken
    anchor: Theta  # the last projected point, before momentum
    momentum: Scalar  # grows by 1 a step, and falls when it carries the fit downhill
    length: Scalar
    gap: Scalar
    steps: Int[Array, ""]
    optimizer: Any


def warm_start(problem: Problem, given: Theta, cold: Theta) -> Theta:
    """`given`, blended with the `cold` start by as much as its optimality gap says that it is off."""
    given = problem.varying(jnp.maximum(given, 0), cold)
    total = jnp.sum(given)
    given = jnp.where(
        jnp.isfinite(total) & (total > 0), given / (total if problem.plain else jnp.maximum(total, 1)), cold
    )
    gap = problem.optimality_gap(given, problem.gradient(given))
    blend = jnp.where(gap < MOST_BLEND, jnp.maximum(gap, 0), MOST_BLEND)
    return lax.stop_gradient((1 - blend) * given + blend * cold)


def init(problem: Problem, start: Theta, optimizer: Any = None) -> State:
    """The state at a start whose likelihoods are all positive."""
    one = jnp.ones(start.shape[2:], start.dtype)
    inner = None if optimizer is None else optimizer.init(unpack(start, problem.shape))
    inner = jax.tree.map(jnp.asarray, inner)
    return State(
        start, jnp.zeros_like(start), start, start, 0 * one, one, jnp.inf * one, jnp.zeros_like(one, jnp.int32), inner
    )


def advance(problem: Problem, state: State, optimizer: Any = None) -> State:
    """One round of steps."""
    if optimizer is None:
        metric = problem.each(Problem.metric, state.ahead, state.gradient)
        if problem.plain and not problem.guided:
            state, metric = _screen(problem, state, metric)
        step = partial(_accelerated_step, problem, metric)
    else:
        step = partial(problem.each, partial(_optax_step, optimizer=optimizer))
    # Two steps to a pass let the buffers swap roles, where one would copy them.
    unroll = 2 if problem.in_lanes and problem.plain and optimizer is None else 1
    state = lax.fori_loop(0, ROUND, lambda _, state: step(state), state, unroll=unroll)
    gap = problem.each(Problem.optimality_gap, state.theta, state.gradient)
    return state._replace(gap=gap, steps=state.steps + ROUND)


def unfinished(state: Any, stop: Stop) -> Bool[Array, ""]:
    """Whether another round is due. A NaN gap ends the fit, unconverged."""
    enough = jnp.where(state.steps < PATIENCE, stop.target, stop.acceptable)
    return (state.gap > enough) & (state.steps < stop.max_steps)


def solution(problem: Problem, theta: Theta) -> Theta:
    """The certified point on the feasible set, without the dust that the floor leaves."""
    theta = jnp.where(theta < DUST, 0, theta)
    if problem.projection is not None:
        return problem.project(theta, theta)
    return theta / (jnp.sum(theta) if problem.plain else jnp.maximum(jnp.sum(theta), 1))


def finish(problem: Problem, state: State, stop: Stop, optimizer: Any = None) -> State:
    """Rounds until the gap is within the tolerance, or the steps run out."""
    first = problem.varying(state, state.theta, stop)
    return lax.while_loop(
        lambda state: unfinished(state, stop), lambda state: advance(problem, state, optimizer), first
    )


def _screen(problem: Problem, state: State, metric: Theta) -> tuple[State, Theta]:
    """Move to ω the mass of each γ that no event draws on, and hold that γ at 0.

    No censored row loses by it. Left to the gradient, the mass would cross a slope so slight that the
    gap is met long before it arrives, and a late AUC would be off. Where no row of the design would gain
    either, the optimum is not unique, and the mass stays.
    """
    idle = problem.weighing.idle
    assert idle is not None
    is_omega = lax.broadcasted_iota(jnp.int32, idle.shape, 1) == idle.shape[1] - 1

    def moved(theta: Theta) -> Theta:
        spare = jnp.where(idle, theta, 0)
        return theta - spare + jnp.where(is_omega, jnp.sum(spare, axis=1, keepdims=True), 0)

    return state._replace(ahead=moved(state.ahead), anchor=moved(state.anchor)), jnp.where(idle, 0, metric)


def _accelerated_step(problem: Problem, metric: Theta, state: State) -> State:
    theta = state.ahead
    gradient = problem.each(Problem.gradient, theta)
    ascent = problem.each(Problem.ascent, gradient, theta)
    length = _step_length(problem, metric, state, gradient)

    lengths = length[None, None] * metric
    anchor = problem.each(Problem.project, theta + lengths * ascent, lengths)
    progress = anchor - state.anchor
    uphill = ascent if problem.plain and not problem.guided else (anchor - theta) / metric
    went_downhill = total(uphill * progress) < 0
    momentum = jnp.where(went_downhill, MOMENTUM_KEPT * state.momentum, state.momentum) + 1
    inertia = (momentum - 1) / (momentum + 1)
    ahead = jnp.maximum(anchor + inertia[None, None] * progress, FLOOR * theta)
    return State(theta, gradient, ahead, anchor, momentum, length, state.gap, state.steps, None)


def _step_length(problem: Problem, metric: Theta, state: State, gradient: Theta) -> Scalar:
    """The last step was too long if the gradient changed by more than its length allowed for.

    That needs no logarithm, whose rounding would stall a line search in float32.
    """
    moved = state.ahead - state.theta
    change = state.length[None, None] * (state.gradient - gradient)
    if problem.projection is None:
        excess = jnp.where(state.ahead > ACTIVE, change**2 * metric - moved**2 / metric, 0)
    else:  # which directions the caller's constraints leave free shows only in the move itself
        excess = moved * (OVERSHOOT * change - moved / metric)
    calm = (state.steps >= CALM) & (problem.projection is None)
    longest = jnp.where(calm, 1, LONGEST).astype(gradient.dtype)
    return jnp.clip(state.length * jnp.where(total(excess) > 0, SHRINK, GROW), SHORTEST, longest)


def total(values: Theta) -> Scalar:
    """A sum over the coefficients, as a product: XLA's own reductions are slow across lanes."""
    return jnp.tensordot(jnp.ones(values.shape[:2], values.dtype), values, 2, precision="highest")


def _optax_step(problem: Problem, state: State, optimizer: Any) -> State:
    import optax  # slow to import, and needed only here

    theta = state.ahead
    gradient = problem.gradient(theta)
    # Every coefficient's gradient is near the multiplier. Left in, it would blind an optimizer
    # that rescales gradients, as Adam does.
    multiplier = problem.multiplier(theta, gradient)

    def loss(params: Params) -> Scalar:
        point = jnp.maximum(pack(params), FLOOR * theta)
        return multiplier * jnp.sum(point) - problem.objective(point)

    params, slope = unpack(theta, problem.shape), unpack(multiplier - gradient, problem.shape)
    updates, inner = optax.with_extra_args_support(optimizer).update(
        slope, state.optimizer, params, value=loss(params), grad=slope, value_fn=loss
    )
    anchor = problem.project(theta + pack(updates).astype(theta.dtype), jnp.ones_like(theta))
    ahead = jnp.maximum(anchor, FLOOR * theta)
    return state._replace(theta=theta, gradient=gradient, ahead=ahead, anchor=anchor, optimizer=inner)
