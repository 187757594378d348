"""Every marker's numbers, or the reason why it has none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from jax.tree_util import Partial

from icroc_jax.analysis.degrees_of_freedom import evidence
from icroc_jax.analysis.pipeline import Progress, counter
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.screening.reading import Bracketed, Reading, read_brackets, read_marker
from icroc_jax.analysis.screening.significance import p_values, q_values, unrelated_markers
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.covariates import unfollowed, unfollowed_numbers
from icroc_jax.data.panel import Panel
from icroc_jax.inference.confidence import logit_bounds, quantile
from icroc_jax.inference.panel.fits import Markers, are_few, fit_markers
from icroc_jax.inference.panel.rankings import Cohort, Ranker
from icroc_jax.inference.units import missed_part
from icroc_jax.models.clocks import Covariates

Read = TypeVar("Read", Reading, Bracketed)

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
    fitter = _Fitter(values_of, wanted, (sizes, distinct), sample, settings, times)
    plain, every = _readings(fitter, sample, progress)
    found, of_unrelated = (Reading(*(values[rows] for values in every)) for rows in np.s_[: len(sizes), len(sizes) :])
    without = np.where(plain.settled * plain.followed > 0, plain.auc, np.nan)[: len(sizes)]
    beside = {"auc_without_covariates": without} if sample.covariates else {}

    reasons = {key: trouble[:, None] for key, trouble in troubles.items()} | {"unconverged": found.settled == 0}
    reasons |= {"outside": found.followed == 0, "no pairs": np.isnan(found.auc + found.standard_error)}
    failed = np.any(np.broadcast_arrays(*reasons.values()), axis=0)
    found = Reading(*(np.where(failed, np.nan, values) for values in found))
    p_value = p_values(found, sizes, tied, of_unrelated)
    low, high = _bounds(found, settings.confidence_level)
    if (thin := found.thin > 0).any():
        for auc, error in _bracketing(fitter, sample, np.pad(thin.any(axis=1), (0, len(unrelated)))):
            other = found._replace(auc=auc[: len(sizes)], standard_error=error[: len(sizes)])
            lowest, highest = _bounds(other, settings.confidence_level)
            # A reading with no cases, or no controls, puts no bound on the AUC.
            low = np.where(thin, np.minimum(low, np.nan_to_num(lowest, nan=0)), low)
            high = np.where(thin, np.maximum(high, np.nan_to_num(highest, nan=1)), high)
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
        "thin": thin,
        "note": note,
    } | beside


def _bounds(found: Reading, level: float) -> tuple[np.ndarray, np.ndarray]:
    known = evidence(found.cases, found.controls, found.freedom)
    return logit_bounds(found.auc, found.standard_error, quantile(level, found.freedom), level, known)


class _Fitter:
    """It fits and reads markers. `counts` has the values, and the distinct ones, of the panel's own."""

    def __init__(
        self,
        values_of: Callable[[int], np.ndarray],
        wanted: np.ndarray,
        counts: tuple[np.ndarray, np.ndarray],
        sample: Sample,
        settings: Settings,
        times: np.ndarray,
    ) -> None:
        weights, causes = sample.weights / sample.weights.mean(), max(len(sample.cause_names), 1)
        covariates = Covariates.of(sample.columns, sample.left, sample.right) if sample.covariates else None
        self.cohort = Cohort(sample.left, sample.right, sample.cause, weights, covariates, causes)
        self.wanted, self.times, self.readout = wanted, times, settings.readout
        ranker = Ranker(self.cohort, settings.n_knots)
        regular = wanted & np.pad(ranker.is_regular(*counts), (0, len(wanted) - len(counts[0])))
        regular &= not are_few(int(regular.sum()), len(weights))  # which would not repay a shape of their own
        self._kinds = [
            (members, Markers(values_of, ranker, kind, are_few(int(members.sum()), len(weights))))
            for kind, members in ((True, regular), (False, wanted & ~regular))
        ]

    def read(
        self, reading: Partial, cohort: Cohort, chosen: np.ndarray, advance: Callable[[int], None] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The reading's fields as (fields, markers, values), NaN for a marker not chosen; and which fits converged."""
        found, converged = None, np.zeros(len(chosen), bool)
        for members, markers in self._kinds:
            if len(numbers := np.flatnonzero(members & chosen)):
                part, converged[numbers] = fit_markers(reading, cohort, markers, numbers, len(self.times), advance)
                if found is None:
                    found = np.full((len(part), len(chosen), len(part[0])), np.nan)
                found[:, numbers] = np.swapaxes(part, 1, 2)
        if found is None:  # no marker was chosen
            found = np.full((len(Reading._fields), len(chosen), len(self.times)), np.nan)
        return found, converged


def _readings(fitter: _Fitter, sample: Sample, progress: Progress | None) -> tuple[Reading, Reading]:
    """Without any covariates, and with them."""
    reading = Partial(read_marker, fitter.times, fitter.readout, sample.unit)
    passes = (2 if sample.covariates else 1) + len(sample.large_units)
    advance = counter(int(fitter.wanted.sum()) * passes, progress)

    def on(cohort: Cohort) -> Reading:
        values, converged = fitter.read(reading, cohort, fitter.wanted, advance)
        found = Reading(*values)
        return found._replace(settled=found.settled * np.where(fitter.wanted, converged, np.nan)[:, None])

    found = _allowing_for_large_units(on, fitter.cohort, sample)
    if not sample.covariates:
        return found, found
    plain = on(replace(fitter.cohort, covariates=None))
    unseen = sum(group.at for group in unfollowed(sample.covariates, sample.left, sample.right, fitter.times))
    return plain, found._replace(followed=plain.followed, thin=found.thin + plain.thin + unseen)


def _bracketing(fitter: _Fitter, sample: Sample, thin: np.ndarray) -> list[Bracketed]:
    """The two further readings of these markers. They are fitted again, so that the others need no such program."""
    unseen = unfollowed_numbers(unfollowed(sample.covariates, sample.left, sample.right, fitter.times))
    reading = Partial(read_brackets, fitter.times, fitter.readout, sample.unit, unseen)

    def on(cohort: Cohort) -> Bracketed:
        return Bracketed(*fitter.read(reading, cohort, thin)[0])

    return [
        Bracketed(*side) for side in np.split(np.array(_allowing_for_large_units(on, fitter.cohort, sample)), 2, -1)
    ]


def _allowing_for_large_units(read: Callable[[Cohort], Read], cohort: Cohort, sample: Sample) -> Read:
    """The reading, with what its standard error misses of each: see `inference.units`."""
    found = read(cohort)
    for unit in sample.large_units:
        members = sample.unit == unit
        without = read(replace(cohort, weights=np.where(members, 0, cohort.weights)))
        missed = missed_part(np.average(members, weights=cohort.weights)) * np.nan_to_num(without.auc - found.auc)
        found = found._replace(standard_error=np.hypot(found.standard_error, missed))
    return found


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
