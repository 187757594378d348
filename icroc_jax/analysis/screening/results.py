"""Every marker's numbers, or the reason why it has none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.degrees_of_freedom import evidence
from icroc_jax.analysis.pipeline import Progress, counter
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.screening.reading import Reading, read_marker
from icroc_jax.analysis.screening.significance import p_values, q_values, unrelated_markers
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.covariates import unfollowed
from icroc_jax.data.panel import Panel
from icroc_jax.inference.confidence import logit_bounds, quantile
from icroc_jax.inference.panel.fits import Markers, are_few, fit_markers
from icroc_jax.inference.panel.rankings import Cohort, Ranker
from icroc_jax.models.clocks import Covariates

VALUES_AT_ONCE = 2**20  # while the markers are looked over

# A row has the first of these that holds, as its note. All but the last leave it without a number.
NOTES = {
    "text": "not numbers",
    "infinite": "has infinite values",
    "empty": f"fewer than {FEWEST_SUBJECTS} values",
    "constant": "constant",
    "no events": "no events among its subjects",
    "unconverged": "the fit did not converge",
    "outside": "the horizon is outside its subjects' follow-up",
    "no pairs": "no cases or no controls",
    "untested": "too few cases, controls or clusters, or too rare a value, for a p-value",
}


@dataclass(frozen=True, eq=False)
class Screening(Analysis):
    """Its sample has no marker of the panel's, and it has no fits."""

    names: list[str]
    columns: dict[str, np.ndarray]  # of the table, each as (markers, times)
    leading: dict[int, np.ndarray]  # the values of the markers whose curves are drawn, by their numbers
    account: dict[str, Any]


def screened(
    panel: Panel, subjects: np.ndarray, sample: Sample, settings: Settings, times: np.ndarray, progress: Progress | None
) -> dict[str, np.ndarray]:
    """The table's columns. `subjects` has the place in the panel of each of the sample's."""
    sizes, distinct, troubles = _looked_over(panel, subjects, sample)
    usable = ~np.any(list(troubles.values()), axis=0)
    tied = usable & (distinct < sizes)
    unrelated = unrelated_markers(len(subjects))[: None if tied.any() else 0]

    def values_of(number: int) -> np.ndarray:
        return panel.values[number][subjects].astype(float) if number < len(sizes) else unrelated[number - len(sizes)]

    wanted = np.append(usable, np.ones(len(unrelated), bool))
    plain, every = _fitted(values_of, wanted, (sizes, distinct), sample, settings, times, progress)
    found, of_unrelated = (Reading(*(values[rows] for values in every)) for rows in np.s_[: len(sizes), len(sizes) :])
    without = np.where(plain.settled * plain.followed > 0, plain.auc, np.nan)[: len(sizes)]
    beside = {"auc_without_covariates": without} if sample.covariates else {}

    reasons = {key: trouble[:, None] for key, trouble in troubles.items()} | {"unconverged": found.settled == 0}
    reasons |= {"outside": found.followed == 0, "no pairs": np.isnan(found.auc + found.standard_error)}
    failed = np.any(np.broadcast_arrays(*reasons.values()), axis=0)
    found = Reading(*(np.where(failed, np.nan, values) for values in found))
    level, p_value = settings.confidence_level, p_values(found, sizes, tied, of_unrelated)
    known = evidence(found.cases, found.controls, found.freedom)
    low, high = logit_bounds(found.auc, found.standard_error, quantile(level, found.freedom), level, known)
    note = np.full(failed.shape, "", object)
    for key, rows in reversed((reasons | {"untested": np.isnan(p_value)}).items()):
        note[np.broadcast_to(rows, note.shape)] = NOTES[key]
    return {
        "auc": found.auc,
        "ci_low": low,
        "ci_high": high,
        "standard_error": found.standard_error,
        "n": np.broadcast_to(sizes[:, None], note.shape),
        "p_value": p_value,
        "q_value": np.apply_along_axis(q_values, 0, p_value),
        "thin": found.thin > 0,
        "note": note,
    } | beside


def _fitted(
    values_of: Callable[[int], np.ndarray],
    wanted: np.ndarray,
    counts: tuple[np.ndarray, np.ndarray],
    sample: Sample,
    settings: Settings,
    times: np.ndarray,
    progress: Progress | None,
) -> tuple[Reading, Reading]:
    """Without any covariates, and with them. `counts` has the values, and the distinct ones, of the panel's own."""
    weights, causes = sample.weights / sample.weights.mean(), max(len(sample.cause_names), 1)
    cohort = Cohort(sample.left, sample.right, sample.cause, weights, sample.unit, None, causes)
    ranker, reading = Ranker(cohort, settings.n_knots), Partial(read_marker, times, settings.readout)
    advance = counter(int(wanted.sum()) * (1 + bool(sample.covariates)), progress)
    regular = wanted & np.pad(ranker.is_regular(*counts), (0, len(wanted) - len(counts[0])))
    regular &= not are_few(int(regular.sum()), len(weights))  # which would not repay a shape of their own

    def on(cohort: Cohort) -> Reading:
        found = Reading(*np.full((len(Reading._fields), len(wanted), len(times)), np.nan))
        for kind in (True, False):
            if len(numbers := np.flatnonzero(wanted & (regular == kind))):
                markers = Markers(values_of, ranker, kind, are_few(len(numbers), len(weights)))
                part, converged = fit_markers(reading, cohort, markers, numbers, len(times), advance)
                for whole, values in zip(found, part._replace(settled=part.settled * converged), strict=True):
                    whole[numbers] = values.T
        return found

    plain = on(cohort)
    if not sample.covariates:
        return plain, plain
    found = on(replace(cohort, covariates=Covariates.of(sample.columns)))
    unseen = sum(group.at for group in unfollowed(sample.covariates, sample.left, sample.right, times))
    return plain, found._replace(followed=plain.followed, thin=found.thin + plain.thin + unseen)


def _looked_over(
    panel: Panel, subjects: np.ndarray, sample: Sample
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """For each marker: how many values it has, how many distinct ones, and what keeps it from being fitted."""
    parts, at_once = [], max(VALUES_AT_ONCE // len(subjects), 1)
    has_event = np.isfinite(sample.right) & (sample.right > 0)
    for first in range(0, len(panel.names), at_once):
        values = panel.values[first : first + at_once][:, subjects].astype(float)
        seen, ordered = ~np.isnan(values), np.sort(values, axis=1)
        distinct = 1 + np.sum(ordered[:, 1:] > ordered[:, :-1], axis=1)
        parts.append((seen.sum(axis=1), distinct, np.isinf(values).any(axis=1), (seen & has_event).any(axis=1)))
    sizes, distinct, infinite, has_events = map(np.concatenate, zip(*parts, strict=True))
    troubles = {"text": np.isin(np.arange(len(sizes)), list(panel.unread)), "infinite": infinite}
    troubles |= {"empty": sizes < FEWEST_SUBJECTS, "constant": distinct == 1, "no events": ~has_events}
    return sizes, distinct, troubles
