"""How a statistic varies: by the bootstrap, with the jackknife for BCa, or by its influence values."""

from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from icroc_jax import defaults, limits
from icroc_jax.errors import InputError, choose, require_fraction, require_whole
from icroc_jax.inference.confidence import Spread
from icroc_jax.inference.engine.draws import MOST_JACKKNIFE_GROUPS, Scheme, counts
from icroc_jax.inference.engine.jobs import Problem
from icroc_jax.inference.engine.running import Effort, run
from icroc_jax.inference.engine.sample_fit import Draws, Estimate, Task, Values
from icroc_jax.inference.first_stage import FIRST_STAGE, with_first_stage
from icroc_jax.inference.influence import influence
from icroc_jax.inference.units import missed_part, unit_shares
from icroc_jax.kernels.arrays import AnyArray, known, possibly
from icroc_jax.remedies import argument

JACKKNIFE_TOLERANCE = 2e-5  # leaving out one subject moves a statistic far less than resampling does
FEWEST_CLUSTERS = 30  # with fewer, the percentiles of a bootstrap of clusters lie too close together


class Resampling(NamedTuple):
    """Which replicates are drawn."""

    method: str
    resamples: int  # 0 for the influence method
    scheme: Scheme
    large: AnyArray  # the units that hold much of the weight; -1 for none
    keyed: bool = False  # whether the statistic takes a replicate's own key

    @property
    def fits(self) -> int:
        """How many fits they take."""
        if self.method == "bca" and self.resamples:
            return self.resamples + min(int(self.scheme.units), MOST_JACKKNIFE_GROUPS)
        return self.resamples

    def problem_of(self, task: Task) -> Partial:
        return Partial(_keyed_replicate if self.keyed else _replicate, task.draws_of(), self.scheme)


def _replicate(draws: Draws, scheme: Scheme, number: Array) -> Problem:
    return Problem(weights=draws.weights(counts(scheme, number)))


def _keyed_replicate(draws: Draws, scheme: Scheme, number: Array) -> Problem:
    return _replicate(draws, scheme, number)._replace(given=(number,))


def check_interval_options(n_resamples: int, method: str, confidence_level: float, resampling: object) -> None:
    """Refuse options that give no interval."""
    choose("method", method, defaults.METHODS)
    if not callable(resampling):
        choose("resampling", resampling, defaults.RESAMPLINGS)
    if method == "influence" and resampling != defaults.RESAMPLING:
        raise InputError("method 'influence' draws no resamples, so resampling has nothing to set. Leave one out.")
    require_whole(argument("n_resamples"), n_resamples, 0, None)
    limits.require("resamples", n_resamples, limits.RESAMPLES, "10,000 settle an interval to three decimals.")
    if n_resamples == 1:
        raise InputError(f"{argument('n_resamples')} must be at least 2 for an interval, or 0 for none.")
    require_fraction(argument("confidence_level"), confidence_level, defaults.CONFIDENCE_LEVEL)


class Spreads(NamedTuple):
    of: dict[str, Spread]  # each of the statistic's values
    converged: AnyArray  # for each bootstrap replicate
    settled: AnyArray = np.array(True)  # whether the fits that carry a first stage's error have


def spreads(statistic: Partial, fit: Estimate, values: Values, resampling: Resampling, effort: Effort) -> Spreads:
    """How a statistic varies, whose `values` for the sample are these."""
    if resampling.method != "influence" and not resampling.resamples:
        return Spreads(dict.fromkeys(values, Spread()), np.ones(0, bool))
    found, converged, _ = _resampled(statistic, fit, values, resampling, effort)
    effort = effort._replace(advance=None, ahead=False)
    if len(resampling.large):
        missed = _missed_of_large_units(statistic, fit, values, resampling, effort)
        found = {key: spread.with_missed(missed[key]) for key, spread in found.items()}
    if (strata := resampling.scheme.strata) and possibly(strata.shortfall > 0):
        found = {key: spread.with_missed(strata.shortfall**0.5 * spread.deviations()) for key, spread in found.items()}
    if FIRST_STAGE not in values:
        return Spreads(found, converged)
    found, settled = with_first_stage(statistic, fit, values, found, effort)
    return Spreads(found, converged, settled)


def _resampled(statistic: Partial, fit: Estimate, values: Values, resampling: Resampling, effort: Effort) -> Spreads:
    if resampling.method == "influence":
        found = influence(statistic, fit, values, resampling.scheme, effort)
        return Spreads({key: Spread(influence=found[key]) for key in values}, np.ones(0, bool))
    problem_of = resampling.problem_of(fit.task)
    replicates, converged = run(problem_of, statistic, np.arange(resampling.resamples, dtype=np.int32), fit, effort)
    if resampling.method != "bca":
        return Spreads({key: Spread(replicates[key]) for key in values}, converged)
    if fit.task.options.optimizer is None:  # the caller's optimizer may not reach a finer gap
        effort = effort._replace(tolerance=min(effort.tolerance, JACKKNIFE_TOLERANCE))
    units = resampling.scheme.units
    groups = np.arange(min(known(units, len(resampling.scheme.real)), MOST_JACKKNIFE_GROUPS), dtype=np.int32)
    jackknife, _ = run(problem_of, statistic, -1 - groups, fit, effort._replace(ahead=False), groups < units)
    return Spreads({key: Spread(replicates[key], jackknife[key]) for key in values}, converged)


def _missed_of_large_units(
    statistic: Partial, fit: Estimate, values: Values, resampling: Resampling, effort: Effort
) -> Values:
    """From a fit without each of them."""
    members, large, units = fit.task.members(), resampling.large, len(resampling.scheme.real)
    each_alone = resampling._replace(scheme=resampling.scheme._replace(group=np.arange(units, dtype=np.int32)))
    without, _ = run(each_alone.problem_of(fit.task), statistic, (-1 - large).astype(np.int32), fit, effort, large >= 0)
    part = missed_part(unit_shares(members.unit, members.weight, units)[large])
    return {key: part * (without[key] - value[..., None]) for key, value in values.items()}
