"""The uncertainty of an outcome model's first stage, added to every interval.

Refitting the first stage in a replicate would give each replicate rows of its own. So the rows keep the sample's
coefficients, and a replicate's statistics are moved by their slope in those times that replicate's change in them.
"""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import defaults
from icroc_jax.inference.confidence import Spread, standard_error
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import FINEST_IN_FLOAT32, Effort, run
from icroc_jax.inference.engine.sample_fit import CONVERGED, Estimate, Task, Values, estimate, key_without_side
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace
from icroc_jax.kernels.lapack import one_at_a_time
from icroc_jax.kernels.programs import tracing
from icroc_jax.metrics.status import with_horizons
from icroc_jax.models.outcome_model import Horizons, first_stage_of
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, Theta
from icroc_jax.solver.fitting import default_stop
from icroc_jax.solver.terms import FitOptions

SLOPE_TOLERANCE = 1e-6  # the gap at which the fits on either side aim. On a flat likelihood a replicate's will do
LONGEST_STEP = 1.0  # in a coefficient: the slopes are taken a standard error to either side, or this far
HELD = 0.1  # of a step: along a direction in which the replicates vary less, the ridge holds the coefficients
PLACES = ("youden_point",)  # statistics that are positions, and have no slope
FIRST_STAGE = "first_stage"  # the key of its coefficients among the statistics


def first_stage_statistic(params: Params, design: Design, weights: Array) -> Values:
    """The coefficients for a replicate's weights, if the model has any."""
    found = design.model.first_stage(design, design.slot_weights(weights))
    return {} if found is None else {FIRST_STAGE: found.coefficients, CONVERGED: found.converged.astype(weights.dtype)}


def with_first_stage(
    statistic: Partial, fit: Estimate, values: Values, spreads: dict[str, Spread], effort: Effort
) -> tuple[dict[str, Spread], AnyArray]:
    """The spreads as if each replicate had rows of its own, and whether the fits behind them converged."""
    centre, information, _ = first_stage_of(fit.task.design, fit.task.weights)
    xp, own = namespace(information), spreads[FIRST_STAGE]
    precisions, axes = (
        np.linalg.eigh(information) if xp is np else one_at_a_time(lambda matrix: jnp.linalg.eigh(matrix), information)
    )
    lengths = xp.minimum(precisions**-0.5, LONGEST_STEP)

    change = own.map(lambda part: part - values[FIRST_STAGE][:, None])
    change = change._replace(influence=own.influence, missed=own.missed)  # which are changes already
    in_steps = change.map(lambda part: axes.T @ part / lengths[:, None])
    free = ~(standard_error(values[FIRST_STAGE], in_steps) < HELD) | (xp.arange(len(centre)) == 0)  # or is the widest

    steps = (axes * lengths[None]).T
    points, wanted = centre[None] + xp.concatenate([steps, -steps]), xp.tile(free, 2)
    # In a program many studies or markers may take these fits, which single precision makes several times as fast.
    aim = FINEST_IN_FLOAT32 if tracing() else SLOPE_TOLERANCE
    effort = effort._replace(tolerance=defaults.TOLERANCE, aim=aim, local=True)
    if fit.task.options.optimizer is not None:  # the caller's may not reach either
        effort = effort._replace(tolerance=float(default_stop(fit.task.design, fit.task.options).acceptable), aim=None)
    problem_of = Partial(_moved, fit.task.portable(), fit.theta)
    sides, converged = run(problem_of, Partial(_read_anew, statistic), points, None, effort, wanted)

    def moved(key: str) -> Spread:
        up, down = xp.split(sides[key], 2, axis=-1)
        slopes = xp.nan_to_num((up - down) / 2)
        return spreads[key].map(lambda part, distance: part + slopes @ distance, in_steps)

    unmoved = *PLACES, FIRST_STAGE, CONVERGED
    found = {key: spreads[key] if key_without_side(key) in unmoved else moved(key) for key in spreads}
    return found, xp.all(converged == wanted)


def _moved(task: Task, near: Theta, coefficients: Array) -> Problem:
    design = task.design.model.moved(task.design, coefficients)
    if task.options.guided:
        design = design.model.imputed(design, task.weights, plain_fit)
    return Problem(design, task.weights.ravel(), task.options, near)


def _read_anew(statistic: Partial, params: Params, design: Design, weights: Array) -> Values:
    """With its horizons made for this design. What the sample chose, such as a cut-off, stays."""

    def renewed(old: Horizons) -> Horizons:
        horizons = design.model.horizons(design, old.times)._replace(overdue=old.overdue)
        return horizons if old.as_of is None else design.model.as_of(design, horizons, old.as_of)

    return with_horizons(statistic, renewed)(params, design, weights)


def plain_fit(design: Design, weights: Numbers) -> tuple[AnyArray, AnyArray]:
    """The `Fitter` that an outcome model may call on."""
    fit = estimate(Task(design, weights, np.zeros(weights.shape, np.int32), None, FitOptions()), SLOPE_TOLERANCE)
    return fit.theta, fit.is_usable
