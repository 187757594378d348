"""Projected gradient, as `init` and `advance` over a named state.

A problem near its solution, as a replicate or a model is, takes conjugate steps, which are the fewest. Others take
Nesterov's, which are the surest.

`advance` takes one round of steps and then measures the optimality gap. `fit` repeats it for one
problem. The bootstrap repeats it for many, whose states share a last axis of lanes: the problem's
functions then run under `vmap`, and the arithmetic between them broadcasts.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from icroc_jax.sieve import accelerated, conjugate
from icroc_jax.sieve.params import Theta, unpack
from icroc_jax.sieve.problem import Problem
from icroc_jax.sieve.state import State

ROUND = 10  # steps between two looks at the curvature and the gap
PATIENCE = 4000  # steps after which a fit settles for the acceptable gap
DUST = 1e-14  # what FLOOR leaves of a coefficient that belongs at 0
MOST_BLEND = 0.1  # the share of the uniform in a warm start, which gives every row some likelihood


class Stop(NamedTuple):
    """A fit stops at the `target` gap or, on a likelihood too flat for that, at the `acceptable` one."""

    target: Any
    acceptable: Any
    max_steps: Any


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
    if optimizer is not None:
        memory = jax.tree.map(jnp.asarray, optimizer.init(unpack(start, problem.shape)))
    else:
        memory = conjugate.begin(start) if problem.conjugate else accelerated.begin(start)
    no_gap = jnp.full(start.shape[2:], jnp.inf, start.dtype)
    return State(start, jnp.zeros_like(start), start, memory, no_gap, jnp.zeros_like(no_gap, jnp.int32))


def advance(problem: Problem, state: State, optimizer: Any = None) -> State:
    """One round of steps."""
    if optimizer is not None:
        step = partial(problem.each, partial(accelerated.optax_step, optimizer=optimizer))
    else:
        screened = problem.plain and not problem.guided
        state = _screen(problem, state) if screened else state
        state = conjugate.refreshed(problem, state) if problem.conjugate else state
        metric = problem.each(Problem.metric, state.base, state.gradient)
        metric = jnp.where(problem.weighing.idle, 0, metric) if screened else metric  # type: ignore[arg-type]
        step = partial(conjugate.step if problem.conjugate else accelerated.step, problem, metric)
    state = lax.fori_loop(0, ROUND, lambda _, state: step(state), state)
    gap = problem.each(Problem.optimality_gap, state.theta, state.gradient)
    return state._replace(gap=gap, steps=state.steps + ROUND)


def unfinished(state: Any, stop: Stop) -> Bool[Array, ""]:
    """Whether another round is due. A NaN gap ends the fit, unconverged."""
    patient = (state.steps < PATIENCE) & (state.gap > stop.target)
    return (patient | (state.gap > stop.acceptable)) & (state.steps < stop.max_steps)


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


def _screen(problem: Problem, state: State) -> State:
    """Move to ω the mass of each γ that no event draws on. The steps then hold that γ at 0.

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

    memory = state.memory
    if isinstance(memory, accelerated.Memory):
        memory = memory._replace(anchor=moved(memory.anchor))
    return state._replace(base=moved(state.base), memory=memory)
