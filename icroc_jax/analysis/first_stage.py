"""The illness-death model's first stage in an analysis: its fit, and its share of the uncertainty.

Refitting the hazard in a replicate would give each replicate rows of its own. So the rows keep the sample's hazard,
and a replicate's statistics are moved by their slope in the hazard times that replicate's change in it.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from scipy.special import ndtri

from icroc_jax import defaults
from icroc_jax.data.deaths import Deaths
from icroc_jax.errors import InputError, quote
from icroc_jax.inference.estimate import Estimate, estimate, read
from icroc_jax.inference.intervals import Spread
from icroc_jax.inference.task import CONVERGED, Task, make_task, precision
from icroc_jax.metrics.status import Horizons, horizons_of
from icroc_jax.sieve.design import Design, Survival, in_slots, slot_weights, slots_as_rows
from icroc_jax.sieve.illness_death import fit_hazard, onset_probability, with_survival
from icroc_jax.sieve.knots import mid_ranks, visit_times
from icroc_jax.sieve.params import Params

SLOPE_TOLERANCE = 1e-6  # the optimality gap of the fits on either side
LONGEST_STEP = 1.0  # in the log hazard: the slopes are taken a standard error to either side, or this far
PLACES = ("youden_point",)  # statistics that are positions, and have no slope

_fit_hazard = jax.jit(fit_hazard, static_argnames="warm")


def knot_times(left: np.ndarray, right: np.ndarray, cause: np.ndarray, deaths: Deaths) -> np.ndarray | None:
    """The usual time for the diagnosed, and the last for the rest. Where nobody died, the usual for all."""
    if not deaths.died.any():
        return None
    return np.concatenate([visit_times(left[cause == 1], right[cause == 1]), deaths.last_time[cause != 1]])


def illness_death_design(
    design: Design, deaths: Deaths, marker: np.ndarray, weights: np.ndarray, name: str, guided: bool
) -> Design:
    """A design of diagnoses and deaths, with the hazard fitted and the model's rows. The arrays follow its rows."""
    source = np.minimum(design.row, design.size - 1)
    last_time = np.where(design.count > 0, deaths.last_time[source], design.time_knots[-1])
    died, score = deaths.died[source].astype(float), ndtri(mid_ranks(marker))[source]
    followed = (design.cause == 1) & (last_time > design.right) & (design.count > 0)
    if deaths.died.any() and not followed.any():
        raise InputError(
            f"None of the diagnosed with marker {quote(name)} was followed past the diagnosis, so how fast the ill"
            " die, and with it how many onsets death hid, cannot be told. Analyse death as a competing event, with"
            " cause= and competing_time= (--cause, --competing-time)."
        )
    survival: Any = Survival(last_time, died, score, np.zeros(3), 1.0 * (design.cause == 1), np.array(True))  # type: ignore[arg-type]
    hazard, _, converged = _hazard(replace(design, survival=survival), in_slots(design, weights))
    design = with_survival(design, survival._replace(hazard=hazard, converged=converged), np)
    if not guided:
        return design
    return _with_likely_onsets(make_task(design, weights, np.arange(design.size), None, None, None, False))


def hazard_statistic(params: Params, design: Design, weights: Array) -> dict[str, Array]:
    hazard, _, converged = fit_hazard(design, slot_weights(design, weights), warm=True)
    return {"hazard": hazard, CONVERGED: converged.astype(hazard.dtype)}


def with_its_uncertainty(
    statistic: Partial, task: Task, values: dict[str, Any], spreads: dict[str, Spread]
) -> tuple[dict[str, Spread], bool]:
    """The spreads of a statistic that holds `hazard_statistic`, as if each replicate had rows of its own.

    Also whether every fit of the first stage converged.
    """
    survival: Any = task.design.survival
    if all(part is None for part in spreads["hazard"]):
        return spreads, bool(survival.converged)
    hazard, information, _ = _hazard(task.design, task.weights)
    variances, axes = np.linalg.eigh(np.linalg.inv(information))
    steps = axes * np.minimum(np.sqrt(variances), LONGEST_STEP)
    sides = [[_at(statistic, task, hazard + sign * step) for sign in (1, -1)] for step in steps.T]

    own = spreads["hazard"]
    change = own if own.influence is not None else own.map(lambda part: part - values["hazard"][:, None])
    in_steps = change.map(lambda part: np.linalg.solve(steps, part))

    def moved(key: str) -> Spread:
        slopes = np.nan_to_num(np.stack([(up[key] - down[key]) / 2 for up, down in sides], axis=-1))
        return spreads[key].map(lambda part, distance: part + slopes @ distance, in_steps)

    found = {key: spread if key in (*PLACES, "hazard", CONVERGED) else moved(key) for key, spread in spreads.items()}
    return found, all(side[CONVERGED] for pair in sides for side in pair)


def _hazard(design: Design, weights: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with precision(np.float64):
        return jax.device_get(_fit_hazard(slots_as_rows(design), weights, warm=False))


def _at(statistic: Partial, task: Task, hazard: np.ndarray) -> dict[str, Any]:
    """The statistic of the sample, refitted with another hazard. What the sample chose, such as a cut-off, stays."""
    survival: Any = task.design.survival
    task = replace(task, design=with_survival(task.design, survival._replace(hazard=hazard), np))
    if task.guided:
        task = replace(task, design=_with_likely_onsets(task))

    made: dict[bytes, Horizons] = {}  # several questions ask about the same times

    def renewed(part: Any) -> Any:
        if not isinstance(part, Horizons):
            return part
        if part.times.tobytes() not in made:
            made[part.times.tobytes()] = horizons_of(task.design, part.times, np)
        return made[part.times.tobytes()]

    statistic = jax.tree.map(renewed, statistic, is_leaf=lambda part: isinstance(part, Horizons))
    fitted = estimate(task, None if task.optimizer else SLOPE_TOLERANCE)
    values, survival = read(statistic, task, fitted.theta), task.design.survival
    return values | {CONVERGED: _near_enough(fitted) and values[CONVERGED] and survival.converged}


def _near_enough(fitted: Estimate) -> bool:
    """On a nearly flat likelihood a fit may stall short of its tolerance, but not of a replicate's."""
    return fitted.converged or fitted.optimality_gap <= defaults.TOLERANCE


def _with_likely_onsets(task: Task) -> Design:
    """The guide must not take the undiagnosed for well. It learns from the unguided fit how likely their onset is."""
    fitted = estimate(replace(task, guided=False, penalty=None), SLOPE_TOLERANCE)
    onset = read(Partial(onset_probability), task, fitted.theta)
    survival: Any = task.design.survival
    return replace(
        task.design,
        survival=survival._replace(onset=onset, converged=np.array(survival.converged and _near_enough(fitted))),
    )
