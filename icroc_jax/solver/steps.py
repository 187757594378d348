"""What every kind of projected gradient step shares: a state, rounds of steps, and the rule for stopping.

A single fit repeats `advance` for one objective. The bootstrap repeats it for a batch, whose states share a last axis
of lanes: the objective's functions then run under `vmap`, and the arithmetic between them broadcasts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from icroc_jax.kernels.products import lane_where
from icroc_jax.sieve.params import Theta
from icroc_jax.solver.objective import Objective, Scalar

ROUND = 10  # steps between two looks at the curvature and the gap
MAX_STEPS = 20_000
PATIENCE = 4000  # steps after which a fit settles for the acceptable gap
FLOOR = 0.25  # no coefficient falls below this share of itself in a step, so no likelihood reaches 0
ZERO_THRESHOLD = 1e-14  # a coefficient below it belongs at 0: FLOOR never lets it get there
# For the augmented Lagrangian, whose penalty parameter is ρ. These set the speed, and not the result.
EAGER_STEPS = 1000  # during which the multipliers move after every round
EARLY_RATIO, LATE_RATIO = 1 / 3, 1.2  # of their share of the gap to the steps', at which ρ stays: then, and afterwards
RHO_POWER, MOST_RHO_CHANGE = 0.25, 2  # otherwise ρ changes by this power of that ratio, and at most by this factor
LEAST_RHO, MOST_RHO = 0.03, 1000  # as multiples of the first ρ


class State(NamedTuple):
    """`theta` is the last point whose gradient is known, and `gap` certifies it."""

    theta: Theta
    gradient: Theta
    base: Theta  # where the next step starts
    memory: Any  # of the kind of step
    gap: Scalar
    steps: Int[Array, ""]
    multipliers: Any = None
    rho_factor: Any = None


class Stop(NamedTuple):
    """A fit stops at the `target` gap or, on a likelihood too flat for that, at the `acceptable` one."""

    target: Any
    acceptable: Any
    max_steps: Any = MAX_STEPS

    def unmet(self, state: Any) -> Bool[Array, ""]:
        """Whether another round is due. A NaN gap ends the fit, unconverged."""
        patient = (state.steps < PATIENCE) & (state.gap > self.target)
        return (patient | (state.gap > self.acceptable)) & (state.steps < self.max_steps)


class Search(NamedTuple):
    """How one ended. The fields are floats, which is all that can pass beside an implicit derivative."""

    gap: Scalar
    steps: Scalar
    faulty: Scalar  # above 0 if the user's code is shown to have made the gap false


@dataclass(frozen=True)
class Steps:
    """A kind of step. A subclass gives `begin` and `prepared`."""

    most_steps: ClassVar[int] = MAX_STEPS
    on_orthant: ClassVar[bool] = False  # whether they need a clip for their projection, and so a sum that is 1
    tunes: ClassVar[bool] = True  # whether they need the terms `tuned`
    patience: ClassVar[int] = PATIENCE  # if they have taken so many, the surer steps settle for the acceptable gap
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
        memory, steps = self.begin(objective, start), jnp.zeros_like(no_gap, jnp.int32)
        multipliers = objective.weighing.multipliers
        rho_factor = None if multipliers is None else jnp.ones_like(no_gap)
        return State(start, jnp.zeros_like(start), start, memory, no_gap, steps, multipliers, rho_factor)

    def advance(self, objective: Objective, state: State) -> State:
        """One round of steps, and the gap after it."""
        objective = objective.at(state.multipliers, state.rho_factor)
        state, step = self.prepared(objective, state)
        with jax.named_scope("round"):  # for a profile
            state = lax.fori_loop(0, ROUND, lambda _, state: step(state), state)
        gap = objective.each(Objective.optimality_gap, state.theta, state.gradient)
        state = state._replace(gap=gap, steps=state.steps + ROUND)
        return state if state.multipliers is None else _with_new_multipliers(objective, state)

    def solve(self, objective: Objective, state: State, stop: Stop) -> State:
        """Rounds until the gap is within the tolerance, or the steps run out."""

        def one_round(state: State) -> State:
            return self.advance(objective.tuned(state.base) if self.tunes else objective, state)

        stop = stop._replace(max_steps=jnp.minimum(stop.max_steps, state.steps + self.most_steps))
        return lax.while_loop(stop.unmet, one_round, objective.varying(state, state.theta, stop))


def _with_new_multipliers(objective: Objective, state: State) -> State:
    """The gap has a share from the multipliers, and one from the steps. A larger ρ trades one for the other.

    Moving the multipliers after every round is quickest, but momentum can then swing against them for ever. So a fit
    that is slow waits, as the classical method does, until the steps have caught up.
    """
    theirs = jnp.maximum(objective.each(objective.augmented.gap, state.theta), 0)
    lag = jnp.nan_to_num(theirs / jnp.maximum(state.gap - theirs, 0), nan=1)
    waiting = state.steps >= EAGER_STEPS
    factor = jnp.clip(
        (lag / jnp.where(waiting, LATE_RATIO, EARLY_RATIO)) ** RHO_POWER, 1 / MOST_RHO_CHANGE, MOST_RHO_CHANGE
    )
    new = (
        objective.each(objective.augmented.improved, state.theta),
        jnp.clip(state.rho_factor * factor, LEAST_RHO, MOST_RHO),
    )
    multipliers, rho_factor = map(
        partial(lane_where, ~waiting | (lag >= 1)), new, (state.multipliers, state.rho_factor)
    )
    return state._replace(multipliers=multipliers, rho_factor=rho_factor.astype(lag.dtype))


def round_lengths(objective: Objective, state: State) -> Theta:
    """The step lengths for a round."""
    return objective.region.held(objective, objective.each(Objective.step_lengths, state.base, state.gradient))


def solution(objective: Objective, theta: Theta) -> Theta:
    """The certified point on the feasible set, with 0 for the coefficients that belong there."""
    return objective.region.feasible(objective, jnp.where(theta < ZERO_THRESHOLD, 0, theta))
