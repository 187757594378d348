"""Every marker's numbers, or the reason why it has none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import PyTree

from icroc_jax.analysis.pipeline import counter, subjects_of, unseen_among
from icroc_jax.analysis.question import Analysis
from icroc_jax.analysis.sample import FEWEST_SUBJECTS, Sample
from icroc_jax.analysis.screening.reading import Cohort, Reading, marker_problem, read_auc, read_brackets, read_marker
from icroc_jax.analysis.screening.significance import p_values, q_values, unrelated_markers
from icroc_jax.analysis.settings import Settings
from icroc_jax.data.panels.reading import Panel
from icroc_jax.inference.confidence import logit_bounds, quantile
from icroc_jax.inference.engine.running import FINEST_IN_FLOAT32, Effort, run
from icroc_jax.inference.engine.sample_fit import Statistic
from icroc_jax.models import choose_model
from icroc_jax.models.outcome_model import Request
from icroc_jax.report.progress import Progress

TOLERANCE = FINEST_IN_FLOAT32  # finer than a replicate's, as each of these AUCs is published
NESTED_FITS = 20  # about as many as a marker takes for the error of a first stage, or of large clusters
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


@dataclass(frozen=True, eq=False, kw_only=True)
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
    sizes, troubles = _looked_over(panel, subjects, sample)
    usable = ~np.any(list(troubles.values()), axis=0)
    unrelated = unrelated_markers(len(subjects))

    markers = _Markers(panel.values, subjects, unrelated)
    wanted, everyone = np.pad(usable, (0, len(unrelated))), np.ones(len(subjects), bool)
    cohort = Cohort(times, settings.readout, sample.unit, sample.large_units, unseen_among(sample, everyone, times))
    advance = counter(int(wanted.sum()) * (2 if sample.covariates else 1), progress)

    def of_each(
        statistic: Statistic, request: Request, chosen: np.ndarray, advance: Callable[[int], None] | None
    ) -> PyTree:
        """As (markers, times), with NaN for a marker that is not chosen or whose fit has not converged."""
        model = choose_model(request)
        shared = subjects_of(
            replace(sample, weights=sample.weights / sample.weights.mean()), markers[0], everyone, model
        )
        nested = NESTED_FITS if request.covariates or len(sample.large_units) else 0
        effort = Effort(TOLERANCE, width=len(times), advance=advance, nested=nested)
        problem_of = Partial(marker_problem, model, shared, settings.sieve)
        return jax.tree.map(
            np.transpose, run(problem_of, Partial(statistic, cohort), markers, None, effort, chosen).values
        )

    def of_unrelated() -> Reading:
        every = of_each(read_marker, settings.request, np.arange(len(markers)) >= len(sizes), None)
        return jax.tree.map(lambda part: part[len(sizes) :], every)

    every = of_each(read_marker, settings.request, wanted, advance)
    found: Reading = jax.tree.map(lambda part: part[: len(sizes)], every)
    beside = {}
    if sample.covariates:
        without = of_each(read_auc, settings.request._replace(columns=()), wanted, advance)[: len(sizes)]
        beside["auc_without_covariates"] = np.where(found.followed == 0, np.nan, without)

    reasons = {key: trouble[:, None] for key, trouble in troubles.items()} | {"unconverged": found.settled != 1}
    reasons |= {"outside": found.followed == 0, "no pairs": np.isnan(found.auc + found.standard_error)}
    failed = np.any(np.broadcast_arrays(*reasons.values()), axis=0)
    found = jax.tree.map(partial(np.where, failed, np.nan), found)
    p_value = p_values(found, sizes, of_unrelated)
    low, high = _bounds(found, settings.confidence_level)
    if (thin := found.thin > 0).any():
        # They are fitted again, so that the others need no such program.
        for auc, error in of_each(read_brackets, settings.request, np.pad(thin.any(axis=1), (0, len(unrelated))), None):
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
        "q_value": q_values(p_value),
        "thin": thin,
        "note": note,
    } | beside


def _bounds(found: Reading, level: float) -> tuple[np.ndarray, np.ndarray]:
    evidence = found.tally.evidence
    return logit_bounds(found.auc, found.standard_error, quantile(level, evidence.freedom), level, evidence)


@dataclass(frozen=True)
class _Markers:
    """The panel's, and then some more, for the sample's subjects. Only those that the engine asks for are copied."""

    panel: np.ndarray
    subjects: np.ndarray
    more: np.ndarray

    def __len__(self) -> int:
        return len(self.panel) + len(self.more)

    def __getitem__(self, numbers: np.ndarray | int) -> np.ndarray:
        values = self.panel[np.minimum(numbers, len(self.panel) - 1)].take(self.subjects, -1).astype(float, copy=False)
        further = np.asarray(numbers) - len(self.panel)
        values[further >= 0] = self.more[further[further >= 0]]
        return values


def _looked_over(panel: Panel, subjects: np.ndarray, sample: Sample) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """For each marker: how many values it has, and what keeps it from being fitted."""
    has_event = np.isfinite(sample.right) & (sample.right > 0)
    # For each of the panel's subjects: its rows in the sample, and those with an event.
    rows = np.stack([np.bincount(each, minlength=panel.values.shape[1]) for each in (subjects, subjects[has_event])])
    used = slice(None) if rows[0].all() else rows[0] > 0
    parts, at_once, rows = [], max(VALUES_AT_ONCE // len(subjects), 1), rows[:, used].astype(np.float32)
    for first in range(0, len(panel.names), at_once):
        values = panel.values[first : first + at_once, used]
        sizes, events = rows @ (~np.isnan(values)).T.astype(np.float32)
        parts.append((sizes.astype(int), events, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)))
    sizes, events, least, most = map(np.concatenate, zip(*parts, strict=True))
    return sizes, {
        "text": np.isin(np.arange(len(sizes)), list(panel.unread)),
        "infinite": np.isinf(least) | np.isinf(most),
        "empty": sizes < FEWEST_SUBJECTS,
        "constant": ~(least < most),
        "no events": events == 0,
    }
