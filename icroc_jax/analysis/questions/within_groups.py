"""Does a marker discriminate beyond the grouping? Janes and Pepe's AUC compares cases and controls within groups."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from icroc_jax.analysis.question import Analysis, Fitted, Group, MarkerFit, Need, Plan, Question, TableSpec
from icroc_jax.analysis.tables import (
    controls_column,
    interval_columns,
    marker_and_time,
    named,
    rows_of,
    with_interval,
    with_thin,
)
from icroc_jax.analysis.widening import widened
from icroc_jax.inference.confidence import Evidence, Spread, proportion_interval
from icroc_jax.metrics.status import at_each_horizon, share_of_cases
from icroc_jax.models.outcome_model import Horizons
from icroc_jax.report import formatting
from icroc_jax.report.findings import Row, View
from icroc_jax.sieve.design import Design
from icroc_jax.sieve.params import Params

CASES = "expected_cases"
_METHODS = "The AUC within groups is the mean of theirs, weighted by their expected cases (Janes and Pepe, 2009)."


def _plan(fitted: Fitted) -> Plan:
    return Plan(Partial(_statistic, fitted.horizons), lengths={CASES: fitted.asked})


def _statistic(horizons: Horizons, *fit: PyTree) -> dict[str, Array]:
    return {CASES: at_each_horizon(_cases, horizons, *fit)}


def _cases(horizons: Horizons, params: Params, design: Design, weights: Array) -> Array:
    return share_of_cases(horizons, params, design, weights) * jnp.sum(weights)


def expected_cases(group: Group) -> dict[float, float]:
    """By each horizon that the group answers for, with weights that average 1 over the whole sample."""
    if group.alone is None:
        return {}
    weights = group.alone.sample.weights
    cases = group.alone.fits[group.marker].values[CASES] * group.alone.settings.options.weight_scale(weights)
    return dict(zip(group.alone.times.tolist(), (cases / weights.mean()).tolist(), strict=True))


def fit_at(group: Group, times: np.ndarray) -> MarkerFit:
    """The group's fit, at some of its horizons. A risk model has just one."""
    assert group.alone is not None
    fit, places = group.alone.fits[group.marker], [group.alone.times.tolist().index(time) for time in times.tolist()]
    if group.alone.sample.risks:
        return fit
    return _at_places(fit, places)


def _at_places(fit: MarkerFit, places: list[int]) -> MarkerFit:
    parts = {key: (fit.values[key], fit.spreads[key]) for key in ("auc", CASES)}, fit.tally, fit.thinness
    found, tally, thinness = jax.tree.map(lambda part: part[places], parts)
    values, spreads = ({key: both[side] for key, both in found.items()} for side in (0, 1))
    readings = tuple(_at_places(reading, places) for reading in fit.readings)
    return fit._replace(values=values, spreads=spreads, tally=tally, thinness=thinness, readings=readings)


@widened
def rows(analysis: Analysis) -> Iterator[Row]:
    """The mean of the groups' AUCs, with their expected cases as weights."""
    settings = analysis.settings
    for name in analysis.fits:
        groups = [group for group in analysis.groups if group.marker == name]
        for place, time in enumerate(analysis.times):
            answered = [group for group in groups if not group.reasons[place]]
            fits = [fit_at(group, analysis.times[[place]]) for group in answered]
            auc, spread, evidence = _pooled(fits) if fits else (np.full(1, np.nan), Spread(), Evidence(1, 1, 0))
            yield from rows_of(
                **named(analysis, name),
                time=time,
                auc=auc,
                **interval_columns(
                    proportion_interval(auc, spread, settings.method, settings.confidence_level, evidence)
                ),
                n=sum(fit.size for fit in fits),
                groups=len(fits),
                expected_cases=sum(expected_cases(group)[time] for group in answered),
                **controls_column(analysis),
                thin=any(fit.thinness.thin.any() for fit in fits),
            )


def _pooled(fits: list[MarkerFit]) -> tuple[np.ndarray, Spread, Evidence]:
    aucs, cases = (np.array([fit.values[key] for fit in fits]) for key in ("auc", CASES))
    share = cases / cases.sum()
    auc = np.sum(share * aucs, axis=0)

    def pooled(part: str) -> np.ndarray | None:
        if getattr(fits[0].spreads["auc"], part) is None:
            return None
        of_aucs, of_cases = (np.array([getattr(fit.spreads[key], part) for fit in fits]) for key in ("auc", CASES))
        if part in ("influence", "missed"):
            return np.sum(share[..., None] * of_aucs + (aucs - auc)[..., None] * of_cases / cases.sum(), axis=0)
        of_cases = np.where(np.isnan(of_aucs), 0 * of_cases, of_cases)  # a group without an AUC; NaN if unconverged
        with np.errstate(invalid="ignore"):
            return np.sum(of_cases * np.nan_to_num(of_aucs), axis=0) / of_cases.sum(axis=0)

    variances = share**2 * [fit.tally.variance for fit in fits]
    freedom = variances.sum(axis=0) ** 2 / np.sum(variances**2 / [fit.tally.freedom for fit in fits], axis=0)
    _, trials, steps = np.array([fit.tally.evidence for fit in fits]).swapaxes(0, 1)
    return (
        auc,
        Spread(*map(pooled, Spread._fields)),
        Evidence(freedom, trials.sum(axis=0), np.min(share * steps, axis=0)),
    )


def _view(analysis: Analysis, rows: list[Row]) -> View:
    columns = marker_and_time(analysis) | {with_interval("AUC", analysis): formatting.estimate("auc")}
    columns |= {"Groups": formatting.count("groups"), "n": formatting.count("n")}
    note = (
        "A case is compared only with the controls of its own group, so this tells whether the marker discriminates"
        " beyond the grouping. It is the mean of the groups' AUCs, weighted by their expected cases."
    )
    if any(any(group.reasons) for group in analysis.groups):
        note += " A group with no number is left out."
    return with_thin(analysis, View("Within groups", columns, note), rows)


IN_A_GROUP = Question((), _plan)
QUESTION = Question(
    (TableSpec("within_groups", rows, _view, json_key="within_groups"),),
    needs=Need("by=", lambda settings: settings.subgroups),
    methods=lambda _: _METHODS,
)
