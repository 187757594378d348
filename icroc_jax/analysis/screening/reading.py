"""A marker as a lane of the engine, and what is read off its fit: all that its interval, its test and its flag need."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax.inference.confidence import standard_error
from icroc_jax.inference.engine.draws import key_data, make_scheme
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import Effort
from icroc_jax.inference.engine.sample_fit import SIDES, Estimate, all_converged, make_task
from icroc_jax.inference.readings import Readings, read_sample, reading
from icroc_jax.inference.resampling import Resampling, Spreads, spreads
from icroc_jax.inference.support import Unseen
from icroc_jax.inference.tally import Tally
from icroc_jax.kernels.arrays import AnyArray
from icroc_jax.metrics.area import auc_at, auc_statistic, outranked
from icroc_jax.metrics.brackets import visits_of
from icroc_jax.metrics.status import Readout, horizons_of
from icroc_jax.models.outcome_model import OutcomeModel
from icroc_jax.sieve.building import Sieve, Subjects
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack
from icroc_jax.solver.terms import FitOptions


class Cohort(NamedTuple):
    """What every marker shares."""

    times: AnyArray
    readout: Readout
    unit: AnyArray  # of each subject
    large: AnyArray  # the units that hold much of the weight
    unseen: Unseen | None


class Reading(NamedTuple):
    """Each has a value for each horizon."""

    auc: AnyArray
    standard_error: AnyArray
    tally: Tally
    null_variance: AnyArray  # what the tally's would be if the cases' markers were like the controls'
    carriers: AnyArray  # the effective number of those who make the ranks vary, such as a genotype's carriers
    tied: AnyArray  # whether any two subjects share a value
    expected: AnyArray  # the cases among them, or the controls if fewer, if the marker told nothing
    followed: AnyArray  # whether the horizon lies within the visits
    thin: AnyArray
    settled: AnyArray  # whether any first stage has converged


def marker_problem(model: OutcomeModel, subjects: Subjects, sieve: Sieve, marker: Array) -> Problem:
    return Problem(model.design(subjects._replace(marker=marker), sieve), subjects.weights)


def read_marker(cohort: Cohort, params: Params, design: Design, weights: Array) -> Reading:
    fit, found, varying = _analysed(cohort, params, design, weights, widens=False)
    auc, task, times = found.values["auc"], fit.task, cohort.times
    share, squared = task.weights.ravel() / jnp.sum(task.weights), task.weights.ravel() ** 2
    case, control = found.statuses
    deviation = (outranked(share[None], design.tie_start, design.tie_stop) - 0.5) ** 2  # of each rank, squared
    spread = deviation[0] @ share
    null_variance = spread * sum(own @ squared / (own @ task.weights.ravel()) ** 2 for own in (case, control))
    by_unit = task.by_unit(deviation)
    carriers = jnp.full(len(times), jnp.sum(by_unit) ** 2 / jnp.sum(by_unit**2))
    before = jnp.cumulative_sum(design.count.ravel(), include_initial=True)
    visits = visits_of(design, design.count.ravel())
    seen = jnp.where(visits.subjects > 0, visits.time, jnp.nan)
    return Reading(
        auc=auc,
        standard_error=standard_error(auc, varying.of["auc"]),
        tally=found.tally,
        null_variance=null_variance,
        carriers=carriers,
        tied=jnp.full(len(times), jnp.any(before[design.tie_stop] - before[design.tie_start] > 1)),
        expected=jnp.minimum(case @ share, control @ share) * carriers,
        followed=(times >= jnp.nanmin(seen)) & (times <= jnp.nanmax(seen)),
        thin=found.thinness.thin,
        settled=jnp.full(len(times), varying.settled & all_converged(found.values)),
    )


def read_brackets(cohort: Cohort, params: Params, design: Design, weights: Array) -> list[tuple[Array, Array]]:
    """The AUCs and the standard errors of a thin marker's two further readings."""
    _, found, varying = _analysed(cohort, params, design, weights, widens=True)
    readings = [reading(side, "auc", found.values, varying.of) for side in SIDES]
    return [(auc, standard_error(auc, spread)) for auc, spread in readings]


def read_auc(cohort: Cohort, params: Params, design: Design, weights: Array) -> Array:
    return auc_at(cohort.times, cohort.readout, params, design, weights)


def _analysed(
    cohort: Cohort, params: Params, design: Design, weights: Array, widens: bool
) -> tuple[Estimate, Readings, Spreads]:
    """As in `evaluate(method="influence")`."""
    fit = Estimate(make_task(design, weights, cohort.unit, FitOptions()), pack(params))
    horizons = horizons_of(design, cohort.times)
    statistic = Partial(auc_statistic, horizons, cohort.readout)
    found = read_sample([statistic], fit, horizons, cohort.readout, widens, cohort.unseen)
    has_marker = fit.task.by_unit(jnp.ones((1, design.row.size)))[0] > 0
    resampling = Resampling("influence", 0, make_scheme(key_data(0), has_marker), cohort.large)
    effort = Effort(width=len(cohort.times) * found.times_read, local=True)
    return fit, found, spreads(found.statistic, fit, found.values, resampling, effort)
