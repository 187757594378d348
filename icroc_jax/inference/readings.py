"""The sample's statistics, with all that their intervals rest on. `evaluate`, `estimate_auc` and a screen share it.

At a thin horizon every statistic is read twice more, as `metrics.brackets` explains.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
from jax.tree_util import Partial
from jaxtyping import PyTree

from icroc_jax.inference.confidence import Spread
from icroc_jax.inference.engine.sample_fit import CONVERGED, SIDES, Estimate, Statistic, Task, Values, read, together
from icroc_jax.inference.first_stage import first_stage_statistic
from icroc_jax.inference.support import Thinness, Unseen, thinness_of
from icroc_jax.inference.tally import Tally, statuses, tally
from icroc_jax.kernels.arrays import AnyArray, Numbers, known, namespace, possibly, round_up
from icroc_jax.kernels.programs import once
from icroc_jax.metrics.brackets import bracket, bracketed
from icroc_jax.metrics.status import Readout, is_horizons, with_horizons
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design
from icroc_jax.solver.terms import FitOptions


class Readings(NamedTuple):
    statistic: Partial  # all that is to be resampled
    values: Values  # what that gives for the sample
    tally: Tally
    thinness: Thinness
    statuses: tuple[Numbers, Numbers]  # each slot's probability of being a case, and a control
    times_read: int  # each statistic, at the most


def read_sample(
    statistics: list[Partial],
    fit: Estimate,
    horizons: Horizons,
    readout: Readout,
    widens: bool,
    unseen: Unseen | None = None,
) -> Readings:
    design, times_read = fit.task.design, 1
    thinness = once(thinness_of, design.row.size, design.slots_as_rows(), fit.task.weights, fit.theta, horizons.times)
    if unseen is not None:
        thinness = thinness._replace(past_a_covariate=unseen.at)
    if widens and possibly(thinness.thin):
        xp = namespace(thinness.thin)
        thin_times = xp.where(thinness.thin, horizons.times, xp.nan)
        further = [_further(each, design, thin_times, unseen) for each in statistics]
        statistics, times_read = [*statistics, *filter(None, further)], 1 + len(SIDES)
    statistics = [*statistics, Partial(first_stage_statistic)]
    values = read(Partial(together, [*statistics, Partial(statuses, horizons, readout)]), fit)
    case, control, has_both = (values.pop(key) for key in ("case", "control", "has_both"))
    task = replace(fit.task, design=replace(design, size=_most_units(fit.task)), options=FitOptions())
    counts = once(tally, design.row.size, task, horizons, case, control, has_both, readout)
    return Readings(Partial(together, statistics), values, counts, thinness, (case, control), times_read)


def _most_units(task: Task) -> int:
    """A program has room for as many units as the design has rows. A group's are numbered in the whole sample."""
    return round_up(known(task.members().unit.max() + 1, task.design.size))


def _further(statistic: Partial, design: Design, thin_times: Numbers, unseen: Unseen | None) -> Partial | None:
    """Both readings of a statistic that has a thin horizon. What the sample chose, such as a cut-off, stays."""
    own = [part for part in jax.tree.leaves(statistic, is_leaf=is_horizons) if is_horizons(part)]
    if not any(possibly(part.times[:, None] == thin_times[None]) for part in own):
        return None
    group = None if unseen is None else design.at_slots(unseen.group)
    both = {id(part): bracketed(design, part, bracket(design, part.times, group)) for part in own}
    earlier = with_horizons(statistic, lambda part: both[id(part)][0])
    later = with_horizons(statistic, lambda part: both[id(part)][1])
    return Partial(_under_keys, dict(zip(SIDES, (earlier, later), strict=True)))


def _under_keys(by_ending: dict[str, Statistic], *fit: PyTree) -> Values:
    def renamed(ending: str, *fit: PyTree) -> Values:
        return {key if key == CONVERGED else key + ending: value for key, value in by_ending[ending](*fit).items()}

    return together([partial(renamed, ending) for ending in by_ending], *fit)


def reading(side: str, key: str, values: Values, spreads: dict[str, Spread]) -> tuple[AnyArray, Spread]:
    """One with no cases, say, puts no bound on the AUC: so it has the estimate, and an unknown spread."""
    found = key + side if key + side in values else key
    xp = namespace(values[found])
    undefined = xp.isnan(values[found])
    spread = spreads[found].map(lambda part: xp.where(undefined[..., None], xp.nan, part))
    return xp.where(undefined, values[key], values[found]), spread
