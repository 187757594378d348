"""How many subjects an AUC really rests on: the degrees of freedom of its standard error."""

from typing import NamedTuple

from jaxtyping import Array

from icroc_jax.inference.confidence import Evidence
from icroc_jax.inference.engine.sample_fit import Task, Values
from icroc_jax.kernels.arrays import AnyArray, Numbers, namespace, segment_sum
from icroc_jax.kernels.programs import program
from icroc_jax.metrics.area import totals
from icroc_jax.metrics.status import Readout, masses_of
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params, pack

_TINY = 1e-30  # in place of a total, or a variance, of 0


class Tally(NamedTuple):
    """For each horizon: subjects by status, and the AUC's variance if the statuses were all known."""

    known_cases: AnyArray
    known_controls: AnyArray
    known_neither: AnyArray  # had a competing event, where controls must be free of any
    undetermined: AnyArray
    has_both: AnyArray  # cases and controls, by the fit
    cases: AnyArray  # effective numbers, allowing for unequal weights and for clusters
    controls: AnyArray
    variance: AnyArray
    freedom: AnyArray

    @property
    def evidence(self) -> Evidence:
        xp = namespace(self.cases)
        return Evidence(
            self.freedom, xp.minimum(self.cases, self.controls), 0.25 / xp.maximum(self.cases * self.controls, 1)
        )


def statuses(horizons: Horizons, readout: Readout, params: Params, design: Design, weights: Array) -> Values:
    """A statistic: each slot's probability of being a case and a control, and whether there are both."""
    case, control = (
        p.reshape(len(p), -1) for p in design.model.status(pack(params), design, horizons, readout.controls)
    )
    *_, has_both = totals(masses_of(horizons, readout, params, design, weights), design)
    return {"case": case, "control": control, "has_both": has_both}


@program
def tally(
    task: Task, horizons: Horizons, case: Numbers, control: Numbers, has_both: Numbers, readout: Readout
) -> Tally:
    """Count the statuses, and find Satterthwaite's degrees of freedom.

    The AUC's variance is a part from the cases plus a part from the controls (DeLong). Each part is
    estimated from the subjects, or clusters, of its own group, and often the few cases carry
    nearly all of it. A normal quantile would take that variance as known.
    """
    xp, design = namespace(case), task.design
    subjects = xp.where(task.weights > 0, design.count, 0).astype(int).ravel()
    masks = design.model.known(design, horizons, readout.controls)
    ill, well, neither = (xp.reshape(mask, case.shape).astype(int) @ subjects for mask in masks)
    undetermined = subjects.sum() - ill - well - neither

    cases, others = _group(task, case, control), _group(task, control, case)
    variance = cases.variance + others.variance
    freedom = 1 / sum((part.variance / variance) ** 2 / xp.maximum(part.size - 1, 1) for part in (cases, others))
    units = xp.sum(task.by_unit(xp.ones_like(case[:1])) > 0)
    freedom = xp.clip(freedom, 1, xp.maximum(units - 1, 1))
    return Tally(ill, well, neither, undetermined, has_both, cases.size, others.size, variance, freedom)


class _Group(NamedTuple):
    """The cases, or the controls."""

    size: AnyArray  # Kish's effective number of units, with each status drawn from its probability
    variance: AnyArray  # their part of the AUC's


def _group(task: Task, own: Numbers, other: Numbers) -> _Group:
    xp, design, members, weights = namespace(own), task.design, task.members(), task.weights.ravel()
    squared_weights = segment_sum(members.weight**2, members.slot, len(weights))
    below = xp.cumulative_sum(other * weights[None], axis=1, include_initial=True)
    placement = (below[:, design.tie_start] + below[:, design.tie_stop]) / xp.maximum(2 * below[:, -1:], _TINY)
    total = xp.maximum(own @ weights, _TINY)
    centred = placement - ((own * placement) @ weights / total)[:, None]
    variance = (own * centred**2) @ squared_weights / total / total
    squares = xp.sum(task.by_unit(own) ** 2, axis=1) + (own * (1 - own)) @ squared_weights
    return _Group(total**2 / xp.maximum(squares, _TINY), variance + _TINY)
