"""What every kind of projected gradient step shares: a state, rounds of steps, and the rule for stopping.

A single fit repeats `advance` for one objective. The bootstrap repeats it for a batch, whose states share a last axis
of lanes: the objective's functions then run under `vmap`, and the arithmetic between them broadcasts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import Objective, Scalar

ROUND = 10  # steps between two looks at the curvature and the gap
MAX_STEPS = 20_000
PATIENCE = 4000  # steps after which a fit settles for the acceptable gap
FLOOR = 0.25  # no coefficient falls below this share of itself in a step, so no likelihood reaches 0
DUST = 1e-14  # what FLOOR leaves of a coefficient that belongs at 0


class State(NamedTuple):
    """`theta` is the last point whose gradient is known, and `gap` certifies it."""

    theta: Theta
    gradient: Theta
    base: Theta  # where the next step starts
    memory: Any  # of the kind of step
    gap: Scalar
    steps: Int[Array, ""]


class Stop(NamedTuple):
    """A fit stops at the `target` gap or, on a likelihood too flat for that, at the `acceptable` one."""

    target: Any
    acceptable: Any
    max_steps: Any = MAX_STEPS

    def unmet(self, state: Any) -> Bool[Array, ""]:
        """Whether another round is due. A NaN gap ends the fit, unconverged."""
        patient = (state.steps < PATIENCE) & (state.gap > self.target)
        return (patient | (state.gap > self.acceptable)) & (state.steps < self.max_steps)


@dataclass(frozen=True)
class Steps:
    """A kind of step. A subclass gives `begin` and `prepared`."""

    # For replicates:
    in_float32: ClassVar[bool] = False  # whether the steps bear its rounding
    blend: ClassVar[float] = 0.03  # the share of equal coefficients in their start, which is otherwise the sample's fit

    def begin(self, objective: Objective, start: Theta) -> Any:
        """The first memory."""
        raise NotImplementedError

    def prepared(self, objective: Objective, state: State) -> tuple[State, Callable[[State], State]]:
        """The state at the start of a round, and the round's step."""
        raise NotImplementedError

    def init(self, objective: Objective, start: Theta) -> State:
        """The state at a start whose likelihoods are all positive."""
        no_gap = jnp.full(start.shape[2:], jnp.inf, start.dtype)
        return State(
            start, jnp.zeros_like(start), start, self.begin(objective, start), no_gap, jnp.zeros_like(no_gap, jnp.int32)
        )

    def advance(self, objective: Objective, state: State) -> State:
        """One round of steps, and the gap after it."""
        state, step = self.prepared(objective, state)
        state = lax.fori_loop(0, ROUND, lambda _, state: step(state), state)
        gap = objective.each(Objective.optimality_gap, state.theta, state.gradient)
        return state._replace(gap=gap, steps=state.steps + ROUND)

    def solve(self, objective: Objective, design: Design, state: State, stop: Stop) -> State:
        """Rounds until the gap is within the tolerance, or the steps run out."""
        return lax.while_loop(stop.unmet, partial(self.advance, objective), objective.varying(state, state.theta, stop))


def round_lengths(objective: Objective, state: State) -> Theta:
    """The step lengths for a round."""
    return objective.region.held(objective, objective.each(Objective.step_lengths, state.base, state.gradient))


def solution(objective: Objective, theta: Theta) -> Theta:
    """The certified point on the feasible set, without the dust that the floor leaves."""
    return objective.region.feasible(objective, jnp.where(theta < DUST, 0, theta))
