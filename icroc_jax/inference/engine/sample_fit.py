"""What to fit, as the arrays that compiled programs take; the sample's own fit; and its statistics."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from icroc_jax import defaults
from icroc_jax.errors import InputError
from icroc_jax.inference.engine.devices import if_small, require_float64
from icroc_jax.kernels.programs import UNOPTIMISED, Part, cast, precision, program
from icroc_jax.kernels.tiles import in_slots, round_up, slot_of_each_row, slots_as_rows
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.likelihood import total_log_likelihood
from icroc_jax.sieve.params import Params, Theta, gamma_shape, uniform, unpack
from icroc_jax.solver.feasibility import refuse_if_at_fault
from icroc_jax.solver.fitting import default_stop, search
from icroc_jax.solver.objective import Objective
from icroc_jax.solver.steps import Stop
from icroc_jax.solver.terms import FitOptions

# `statistic(params, design, weights)` gives an array or a pytree of them. The engine takes it as a `Partial`,
# whose arrays are arguments of the compiled code, and shows it a design whose rows are its slots.
Statistic = Callable[[Params, Design, Array], Any]
_FRESH = 0.01  # of equal coefficients in a start, so that none begins at 0
CONVERGED = "icroc_jax: converged"  # a key that no user's statistic has


class Members(NamedTuple):
    """The subjects behind a design's slots. Spare entries have a weight of 0."""

    slot: Any
    unit: Any
    weight: Any


class Task(Part):
    """What to fit: a design, its weights and resampling units, and the options."""

    design: Design
    weights: Float[Array, "tiles rows"]  # 0 in the padding
    unit: Int[Array, "tiles rows"]  # the subject or cluster that is resampled
    merged: Members | None  # if identical rows share a slot; `unit` is then not used
    options: FitOptions

    def objective(self, of_sample: bool = False, on_orthant: bool = False) -> Objective:
        return self.options.objective(self.design, self.weights, of_sample, on_orthant)

    def doubts(self) -> list[str]:
        return self.options.doubts(self.design, self.weights)

    def portable(self, dtype: Any) -> "Task":
        """In one precision, and without the sample size, which would force a compilation."""
        return cast(replace(self, design=slots_as_rows(self.design)), dtype)

    def for_reading(self, dtype: Any) -> "Task":
        """Also without what only the solver needs, so that any way of fitting shares a statistic's compiled code."""
        return replace(self, merged=None, options=FitOptions()).portable(dtype)

    def resampled(self, drawn: Array) -> Float[Array, "tiles rows"]:
        """The weights when each unit is drawn so many times."""
        unit, weight = (self.unit, self.weights) if self.merged is None else (self.merged.unit, self.merged.weight)
        weights = drawn.at[unit].get(mode="promise_in_bounds").astype(weight.dtype) * weight
        if self.merged is None:
            return weights
        return jax.ops.segment_sum(weights, self.merged.slot, self.weights.size).reshape(self.weights.shape)

    def members(self) -> Members:
        """As NumPy arrays, whether or not rows were merged."""
        return self.merged or Members(np.arange(self.weights.size), np.ravel(self.unit), np.ravel(self.weights))

    def weights_among(self, chosen: np.ndarray) -> np.ndarray:
        """The weights of the subjects in a mask, which is in the order that `make_task` was given."""
        if self.merged is None:
            return np.asarray(self.weights) * in_slots(self.design, chosen)
        slot, weight = self.merged.slot[: len(chosen)], self.merged.weight[: len(chosen)]
        return np.bincount(slot, weight * chosen, self.weights.size).reshape(self.weights.shape)

    def apply(self, statistic: Statistic, theta: Theta, weights: Float[Array, "tiles rows"]) -> Any:
        return statistic(unpack(theta, gamma_shape(self.design)), self.design, weights.ravel())


def make_task(
    design: Design, weights: np.ndarray, unit: np.ndarray, options: FitOptions, row: np.ndarray | None = None
) -> Task:
    """For a design of NumPy arrays, with a weight and a unit for each subject, and its `row` if some share one."""
    unit, merged = unit.astype(np.int32), None
    if row is not None:
        spare = round_up(len(row)) - len(row)  # so that similar data share compiled code
        merged = Members(*(np.pad(column, (0, spare)) for column in (slot_of_each_row(design)[row], unit, weights)))
        weights, unit = np.bincount(row, weights), np.zeros(design.size, np.int32)
    with precision(np.float64):
        options = options.each(lambda term: term.frozen(design, weights))
    by_slot: Any = in_slots(design, weights), in_slots(design, unit)
    return Task(design, by_slot[0], by_slot[1], merged, options)


def all_converged(values: Any) -> Any:
    """Whether the small fits within a statistic have: it says so under `CONVERGED`, if it has any."""
    return values[CONVERGED] > 0 if isinstance(values, dict) and CONVERGED in values else True


class Estimate(NamedTuple):
    """The sample's fit, in double precision."""

    theta: np.ndarray
    log_likelihood: float
    optimality_gap: float
    steps: int
    converged: bool
    multipliers: np.ndarray | None = None

    @property
    def shortfall(self) -> str:
        """What has not converged, for a warning. A small model that has not leaves the sieve without a gap."""
        gap = self.optimality_gap
        return "in a model beside the sieve" if gap == np.inf else f"optimality gap {gap:.1e}"

    def require_converged(self, called: str) -> None:
        """A fit may fall short of its own aim, if it is as near as a replicate, which settles three decimals."""
        if not (self.converged or self.optimality_gap <= defaults.TOLERANCE):
            raise InputError(
                f"The fit for {called} did not converge ({self.shortfall}), so it gives no number. Leave out any"
                " optimizer, check that a penalty is convex, or use fewer knots or covariates. icroc.fit returns such"
                " a fit as it is."
            )


def estimate(task: Task, tolerance: float | None = None, near: np.ndarray | None = None) -> Estimate:
    """Fit the sample, by default as exactly as double precision allows. `near` is the fit of a similar task."""
    require_float64()
    stop = default_stop(task.design, task.options) if tolerance is None else Stop(tolerance, tolerance)
    with precision(np.float64):
        start = np.asarray(uniform(task.design, np), float)
        start = start if near is None else near + _FRESH * (start - near)
        found = _estimate(task.portable(np.float64), start, stop, compiling=if_small(task.design, UNOPTIMISED))
        (theta, multipliers), (gap, steps, faulty), value = jax.device_get(found)
    converged = bool(gap <= stop.acceptable and np.isfinite(value))
    if not converged:
        refuse_if_at_fault(task.options, task.design, task.weights, faulty)
    return Estimate(theta, float(value), float(gap), int(steps), converged, multipliers)


@program
def _estimate(task: Task, start: Theta, stop: Stop) -> tuple[Any, ...]:
    found, ending = search(task.objective(), task.options, stop, start)
    return found, ending, total_log_likelihood(found[0], task.design, task.weights)


def read(statistic: Statistic, task: Task, theta: np.ndarray, dtype: Any = np.float64) -> Any:
    """A statistic of the sample's fit, as NumPy arrays."""
    with precision(dtype):
        arguments = cast(statistic, dtype), task.for_reading(dtype), theta.astype(dtype)
        return jax.device_get(_read(*arguments, compiling=if_small(task.design, UNOPTIMISED)))


@program
def _read(statistic: Statistic, task: Task, theta: Theta) -> Any:
    return task.apply(statistic, theta, task.weights)
