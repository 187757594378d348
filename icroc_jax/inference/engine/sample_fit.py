"""What to fit, as the arrays that compiled programs take; the sample's own fit; and its statistics."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PyTree

from icroc_jax import defaults
from icroc_jax.inference.engine.devices import if_small, require_float64
from icroc_jax.kernels.arrays import AnyArray, Numbers, is_traced, known, namespace, required, round_up, segment_sum
from icroc_jax.kernels.programs import UNOPTIMISED, Part, computed, program
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Theta, gamma_shape, uniform, unpack
from icroc_jax.solver.feasibility import refuse_if_at_fault
from icroc_jax.solver.fitting import default_stop, for_a_derivative, search
from icroc_jax.solver.implicit import Solution
from icroc_jax.solver.objective import Objective
from icroc_jax.solver.steps import Search, Stop
from icroc_jax.solver.terms import FitOptions

# `statistic(params, design, weights)` gives an array or a pytree of them. The engine takes it as a `Partial`,
# whose arrays are arguments of the compiled code, and shows it a design whose rows are its slots.
Statistic = Callable[..., PyTree]
Values = dict[str, AnyArray]  # what our own statistics give
_FRESH = 0.01  # of equal coefficients in a start, so that none begins at 0
CONVERGED = "icroc_jax: converged"  # the key under which a statistic says whether small fits within it have


class Members(NamedTuple):
    """The subjects behind a design's slots. Spare entries have a weight of 0."""

    slot: AnyArray
    unit: AnyArray
    weight: AnyArray


class Draws(NamedTuple):
    """What turns the units' weights into the slots'."""

    unit: Int[AnyArray, " *slots"]
    sample: Float[AnyArray, " *slots"]  # its weights
    merged: Members | None

    def weights(self, drawn: Array) -> Float[Array, " *slots"]:
        unit, weight = (self.unit, self.sample) if self.merged is None else (self.merged.unit, self.merged.weight)
        weights = drawn.at[unit].get(mode="promise_in_bounds").astype(weight.dtype) * weight
        if self.merged is None:
            return weights
        return jax.ops.segment_sum(weights, self.merged.slot, self.sample.size).reshape(self.sample.shape)


class Task(Part):
    """What to fit: a design, its weights and resampling units, and the options."""

    design: Design
    weights: Float[AnyArray, " *slots"]  # 0 in the padding
    unit: Int[AnyArray, " *slots"]  # the subject or cluster that is resampled
    merged: Members | None  # if identical rows share a slot; `unit` is then not used
    options: FitOptions

    def objective(self, of_sample: bool = False, on_orthant: bool = False) -> Objective:
        return self.options.objective(self.design, self.weights, of_sample, on_orthant, alone=not of_sample)

    def doubts(self) -> list[str]:
        return self.options.doubts(self.design, self.weights)

    def portable(self) -> "Task":
        """Without the sample size, which would force a compilation."""
        return replace(self, design=self.design.slots_as_rows())

    def for_reading(self) -> "Task":
        """Also without what only the solver needs, so that any way of fitting shares a statistic's compiled code."""
        return replace(self, merged=None, options=FitOptions()).portable()

    def draws_of(self) -> Draws:
        return Draws(self.unit, self.weights, self.merged)

    @property
    def draws(self) -> int:
        return len(self.members().unit)

    def members(self) -> Members:
        """Whether or not rows were merged."""
        return self.merged or Members(np.arange(self.weights.size), self.unit.ravel(), self.weights.ravel())

    def by_unit(self, values: Numbers) -> Float[AnyArray, "rows units"]:
        """`Σ w value` over each unit's subjects."""
        slot, unit, weight = self.members()
        return segment_sum(
            values[:, slot] * weight[None], unit, known(unit.max() + 1, max(self.design.size, len(unit)))
        )

    def weights_among(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of the subjects in a mask, which is in the order that `make_task` was given."""
        if self.merged is None:
            return np.where(self.design.in_slots(chosen), self.weights, 0)
        slot, weight = self.merged.slot[: len(chosen)], self.merged.weight[: len(chosen)]
        return np.bincount(slot[chosen], weight[chosen], self.weights.size).reshape(self.weights.shape)

    def apply(self, statistic: Statistic, theta: Theta, weights: Float[Array, " *slots"]) -> PyTree:
        return statistic(unpack(theta, gamma_shape(self.design)), self.design, weights.ravel())


def make_task(
    design: Design, weights: Numbers, unit: Numbers, options: FitOptions, row: np.ndarray | None = None
) -> Task:
    """With a weight and a unit for each subject, and its `row` if some share one."""
    unit, merged = unit.astype(np.int32), None
    if row is not None:
        spare = round_up(len(row)) - len(row)  # so that similar data share compiled code
        merged = Members(*(np.pad(column, (0, spare)) for column in (design.slot_of_each_row()[row], unit, weights)))
        weights, unit = np.bincount(row, weights), np.zeros(design.size, np.int32)
    return Task(design, design.in_slots(weights), design.in_slots(unit), merged, options.frozen(design, weights))


def together(statistics: list[Statistic], *fit: PyTree) -> Values:
    """Several statistics as one."""
    parts = [statistic(*fit) for statistic in statistics]
    flags = [part[CONVERGED] for part in parts if CONVERGED in part]
    values = {key: value for part in parts for key, value in part.items()}
    return values | {CONVERGED: math.prod(flags)} if flags else values


SIDES = (" as of before", " as of after")  # end the keys of a statistic's further readings, at a thin horizon


def key_without_side(key: str) -> str:
    return key.removesuffix(SIDES[0]).removesuffix(SIDES[1])


def all_converged(values: PyTree) -> AnyArray:
    """Whether the small fits within a statistic have, if it has any."""
    return values[CONVERGED] > 0 if isinstance(values, dict) and CONVERGED in values else np.array(True)


class Estimate(NamedTuple):
    """A task's fit, in double precision where that is allowed."""

    task: Task
    theta: AnyArray
    multipliers: AnyArray = None
    log_likelihood: AnyArray = np.array(np.nan)
    optimality_gap: AnyArray = np.array(np.nan)
    steps: AnyArray = np.array(0)
    converged: AnyArray = np.array(False)

    @property
    def is_usable(self) -> AnyArray:
        """A fit may fall short of its own aim, if it is as near as a replicate, which settles three decimals."""
        return self.converged | (self.optimality_gap <= defaults.TOLERANCE)

    def required(self, called: str) -> AnyArray:
        gap = "" if is_traced(self.optimality_gap) else f"optimality gap {self.optimality_gap:.1e}"
        shortfall = SMALL_MODEL if gap.endswith("inf") else gap  # one that has failed leaves the sieve without a gap
        return required(self.is_usable, not_converged(called, shortfall))


SMALL_MODEL = "in a model beside the sieve"


def not_converged(called: str, shortfall: str = SMALL_MODEL) -> str:
    return (
        f"The fit for {called} did not converge ({shortfall}), so it gives no number. Leave out any optimizer, check"
        " that a penalty is convex, or use fewer knots or covariates. icroc.fit returns such a fit as it is."
    )


def start_near(design: Design, near: Theta | None) -> Theta:
    even = uniform(design)
    return even if near is None else near + _FRESH * (even - near)


def estimate(task: Task, tolerance: float | None = None, differentiated: bool = False) -> Estimate:
    """Fit the sample, by default as exactly as its precision allows."""
    require_float64()
    usual = (for_a_derivative if differentiated else default_stop)(task.design, task.options)
    stop = usual if tolerance is None else Stop(tolerance, tolerance)
    hastily = if_small(task.design, UNOPTIMISED)
    (theta, multipliers), ending, value = computed(
        _estimate, task.portable(), uniform(task.design), stop, compiling=hastily
    )
    converged = (ending.gap <= stop.acceptable) & namespace(value).isfinite(value)
    if not is_traced(converged) and not converged:
        refuse_if_at_fault(task.options, task.design, task.weights, ending.faulty)
    return Estimate(task, theta, multipliers, value, ending.gap, ending.steps, converged)


@program
def _estimate(task: Task, start: Theta, stop: Stop) -> tuple[Solution, Search, Array]:
    objective = task.objective()
    found, ending = search(objective, task.options, stop, objective.varying(start, start, stop))
    return found, ending, total_log_likelihood(found[0], task.design, task.weights)


def read(statistic: Statistic, fit: Estimate, dtype: DTypeLike = np.float64) -> PyTree:
    """A statistic of a fit."""
    task = fit.task.for_reading()
    return computed(_read, statistic, task, fit.theta, dtype=dtype, compiling=if_small(task.design, UNOPTIMISED))


@program
def _read(statistic: Statistic, task: Task, theta: Theta) -> PyTree:
    return task.apply(statistic, theta, task.weights)
