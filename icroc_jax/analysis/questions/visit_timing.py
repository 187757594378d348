"""Do the data contradict visits that are independent of the event?

With one visit each, the share found positive cannot fall as the visit gets later, given the marker. With several
visits the intervals no longer show when the others were, and nothing can be checked.

Where it does fall, the event may bring the visit forward. At the most, it would happen at the visit. That reading
decides: if it moves an AUC by more than chance would, the analysis is refused, and otherwise a note gives it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from icroc_jax.analysis.question import Analysis, Question
from icroc_jax.analysis.questions.other_reading import free_auc
from icroc_jax.analysis.sample import Sample
from icroc_jax.data.doubts import confirmable, is_confirmed, refuse_doubts
from icroc_jax.errors import InputError
from icroc_jax.remedies import flag, worded
from icroc_jax.sieve.knots import knot_count, mid_ranks

PERIODS = 5  # of equally many visits; every run of them is compared with every later run
FALSE_ALARMS = 0.001  # over all those comparisons, were the share flat; a share that rises gives fewer
MOVED = 1.96  # standard errors: the other reading is then outside the 95% interval
UNMOVED = 0.005  # a change of the AUC that is not worth a word


class _Fall(NamedTuple):
    score: float  # Mantel and Haenszel's, within strata of the marker
    earlier: np.ndarray
    later: np.ndarray


def _findings(analysis: Analysis) -> Iterator[str]:
    sample = analysis.sample
    for name, fall in unexplained_falls(sample):
        seen = (
            f"The share found with the event falls as the visit gets later, {fall}, and {sample.called(name)} does not"
            " explain it. So the event may bring the visit forward, as when the visit is a death."
        )
        values, errors = free_auc(analysis, sample, name)
        at_the_visit = replace(sample, left=np.where(np.isfinite(sample.right), sample.right, sample.left))
        try:
            others, _ = free_auc(analysis, at_the_visit, name)
        except InputError:  # a horizon would have no cases
            others = np.full_like(values, np.nan)
        change = np.nan_to_num(np.abs(others - values), nan=np.inf)
        at = int(np.argmax(change - MOVED * errors))
        other = f"be {others[at]:.3f}, and not {values[at]:.3f}" if np.isfinite(others[at]) else "have no cases"
        seen += f" Had each event happened at its visit, the AUC at time {analysis.times[at]:g} would {other}"
        if change[at] > max(MOVED * errors[at], UNMOVED):
            doubt = confirmable(
                f"{seen}. If it did, give the times"
                f" {worded('with --layout time-event and --exact', r='as Surv(time, status)')}. If the visit depends on"
                f" something such as the site, name that with {flag('covariates')}.",
                "visits",
            )
            yield f"{seen}. The analyst took the visits as read." if is_confirmed(doubt, sample.as_read) else doubt
        elif change.max() > UNMOVED:
            yield f"{seen}, which is within its margin of error."


def unexplained_falls(sample: Sample) -> Iterator[tuple[str, str]]:
    """The markers given which the share falls, and by how much."""
    positive = np.isfinite(sample.right)
    if sample.dated or (positive & (sample.left > 0)).any():
        return
    visit = np.where(positive, sample.right, sample.left)
    alike = _alike(sample)
    for name in sample.markers:
        rows = sample.observed(name) & (visit > 0)
        falls = list(_falls(visit[rows], positive[rows], sample.markers[name][rows], alike[rows]))
        if not falls:
            continue
        worst = max(falls, key=lambda fall: fall.score)
        cluster_sizes = np.bincount(sample.unit[rows])
        inflation = np.sum(cluster_sizes**2.0) / rows.sum()  # of the variance, were a cluster's members all alike
        if worst.score / np.sqrt(inflation) > -ndtri(FALSE_ALARMS / len(falls)):
            before, after = (
                _share(positive[rows][group], visit[rows][group]) for group in (worst.earlier, worst.later)
            )
            yield name, f"from {before} to {after}"


def _alike(sample: Sample) -> np.ndarray:
    """A number for each combination of the covariates' levels, or of their fifths."""
    codes = [
        values if levels else np.where(np.isnan(values), -1, mid_ranks(np.nan_to_num(values)) * PERIODS // 1)
        for values, levels, _ in sample.covariates.values()
    ]
    return np.unique([np.zeros(len(sample.left)), *codes], axis=1, return_inverse=True)[1].ravel()


def _share(positive: np.ndarray, visit: np.ndarray) -> str:
    return f"{positive.mean():.0%} at times {visit.min():g} to {visit.max():g}"


def _falls(visit: np.ndarray, positive: np.ndarray, marker: np.ndarray, alike: np.ndarray) -> Iterator[_Fall]:
    groups = knot_count(len(marker)) + 1
    stratum = (mid_ranks(marker) * groups).astype(int) + groups * alike
    _, period = np.unique((mid_ranks(visit) * PERIODS).astype(int), return_inverse=True)
    for first, split, stop in itertools.combinations(range(period.max() + 2), 3):
        earlier, later = (period >= first) & (period < split), (period >= split) & (period < stop)
        size, early, found = (
            np.bincount(stratum, rows) for rows in (earlier | later, earlier, (earlier | later) & positive)
        )
        early_share = early / np.maximum(size, 1)
        excess = np.sum(earlier & positive) - np.sum(early_share * found)
        variance = np.sum(early_share * (1 - early_share) * found * (size - found) / np.maximum(size - 1, 1))
        if variance > 0:
            yield _Fall(excess / np.sqrt(variance), earlier, later)


QUESTION = Question((), warnings=_findings, check=lambda analysis: refuse_doubts(_findings(analysis)))
