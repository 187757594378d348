"""The uncertainty of an outcome model's first stage, added to every interval.

Refitting the first stage in a replicate would give each replicate rows of its own. So the rows keep the sample's
coefficients, and a replicate's statistics are moved by their slope in those times that replicate's change in them.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import defaults
from icroc_jax.analysis.widening import key_without_side
from icroc_jax.inference.confidence import Spread, standard_error
from icroc_jax.inference.engine.sample_fit import CONVERGED, Task, estimate, read
from icroc_jax.kernels.tiles import slot_weights
from icroc_jax.metrics.status import horizons_of
from icroc_jax.models.outcome_model import Horizons, OutcomeModel, first_stage_of
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params
from icroc_jax.solver.terms import FitOptions

SLOPE_TOLERANCE = 1e-6  # the optimality gap of the fits on either side
LONGEST_STEP = 1.0  # in a coefficient: the slopes are taken a standard error to either side, or this far
HELD = 0.1  # of a step: along a direction in which the replicates vary less, the ridge holds the coefficients
PLACES = ("youden_point",)  # statistics that are positions, and have no slope
FIRST_STAGE = "first_stage"  # the key of its coefficients among the statistics


def first_stage_statistic(params: Params, design: Design, weights: Array) -> dict[str, Array]:
    """The coefficients for a replicate's weights, if the model has any."""
    found = design.model.first_stage(design, slot_weights(design, weights))
    return {} if found is None else {FIRST_STAGE: found.coefficients, CONVERGED: found.converged.astype(weights.dtype)}


def with_first_stage(
    statistic: Partial,
    model: OutcomeModel,
    task: Task,
    theta: np.ndarray,
    values: dict[str, Any],
    spreads: dict[str, Spread],
) -> tuple[dict[str, Spread], bool]:
    """The spreads as if each replicate had rows of its own, and whether the fits behind them converged."""
    own = spreads.get(FIRST_STAGE, Spread())
    if all(part is None for part in own):
        return spreads, True
    centre, information, _ = first_stage_of(task.design, task.weights)
    variances, axes = np.linalg.eigh(np.linalg.inv(information))
    steps = axes * np.minimum(np.sqrt(variances), LONGEST_STEP)

    change = own.map(lambda part: part - values[FIRST_STAGE][:, None])
    change = change._replace(influence=own.influence, missed=own.missed)  # which are changes already
    in_steps = change.map(lambda part: np.linalg.solve(steps, part))
    free = ~(standard_error(values[FIRST_STAGE], in_steps) < HELD)
    free[-1] = True  # the widest
    steps, in_steps = steps[:, free], in_steps.map(lambda part: part[free])
    sides = [[_at(statistic, model, task, theta, centre + sign * step) for sign in (1, -1)] for step in steps.T]

    def moved(key: str) -> Spread:
        slopes = np.nan_to_num(np.stack([(up[key] - down[key]) / 2 for up, down in sides], axis=-1))
        return spreads[key].map(lambda part, distance: part + slopes @ distance, in_steps)

    unmoved = *PLACES, FIRST_STAGE, CONVERGED
    found = {key: spreads[key] if key_without_side(key) in unmoved else moved(key) for key in spreads}
    return found, all(side[CONVERGED] for pair in sides for side in pair)


def plain_fit(design: Design, weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """The `Fitter` that an outcome model may call on."""
    return _near_maximum(Task(design, weights, np.zeros(weights.shape, np.int32), None, FitOptions()))  # type: ignore[arg-type]


def _near_maximum(task: Task, near: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
    """On a nearly flat likelihood a fit may stall short of its tolerance, but not of a replicate's."""
    fitted = estimate(task, None if task.options.optimizer else SLOPE_TOLERANCE, near)
    return fitted.theta, fitted.converged or fitted.optimality_gap <= defaults.TOLERANCE


def _at(statistic: Partial, model: OutcomeModel, task: Task, near: np.ndarray, coefficients: Any) -> dict[str, Any]:
    """The sample's statistic, refitted with other coefficients. What the sample chose, such as a cut-off, stays."""
    task = replace(task, design=model.moved(task.design, np.asarray(task.weights), coefficients, plain_fit))
    made: dict[bytes, Horizons] = {}  # several questions ask about the same times

    def renewed(part: Any) -> Any:
        if not isinstance(part, Horizons):
            return part
        if part.times.tobytes() not in made:
            made[part.times.tobytes()] = horizons_of(task.design, np.asarray(part.times))
        horizons = made[part.times.tobytes()]._replace(overdue=part.overdue)
        return horizons if part.as_of is None else task.design.model.as_of(task.design, horizons, part.as_of, np)

    theta, converged = _near_maximum(task, near)
    values = read(jax.tree.map(renewed, statistic, is_leaf=lambda part: isinstance(part, Horizons)), task, theta)
    return values | {CONVERGED: converged and values[CONVERGED]}
