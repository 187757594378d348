"""Doubts about deaths beside the visits: columns that contradict the intervals, or the illness-death model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from icroc_jax.data.checks.statuses import names_censoring
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.source import Source
from icroc_jax.errors import count, quote
from icroc_jax.remedies import argument, flag

MOST_AT_DEATH = 0.1  # of the diagnoses: a death now and then reveals one, with no rule to look
FEWEST = 10  # subjects in a group, for a pattern in it to be no chance
NEAR_GAPS = 2  # someone is last known alive within this many usual gaps of a visit,
FEWEST_NEAR = 0.02  # or rather this share of the subjects, if both are on one scale
EXPECTED = 6  # where none is seen, this many expected is no chance: exp(-6) is 0.2%
CLEAR = 3.5  # standard errors
_RECODE = (
    "Give the column that is 1 for a death, with or without a diagnosis; written as dead and alive, it is trusted."
)


class Lives(NamedTuple):
    """For each subject."""

    seen: np.ndarray  # the last visit that bounds its interval
    diagnosed: np.ndarray
    last_time: np.ndarray
    died: np.ndarray


def death_doubts(
    left: np.ndarray, right: np.ndarray, last_time: np.ndarray, died: np.ndarray, source: Source
) -> Iterator[str]:
    """The first contradiction in each of the two columns."""
    diagnosed = np.isfinite(right)
    lives = Lives(np.where(diagnosed, right, left), diagnosed, last_time, died)
    end, status = (quote(source.columns.get(key) or key) for key in ("last_time", "died"))
    gap = float(np.median((right - left)[diagnosed])) if diagnosed.any() else 0.0
    if _on_another_scale(lives, gap):
        yield confirmable(
            f"The last times in {end} run from {last_time.min():g} to {last_time.max():g}, far past the visits, which"
            f" end at {lives.seen.max():g}, and would be read as they stand. Give {flag('last_time')} with the origin"
            " and unit of the visits, and not as an age or a calendar year.",
            source.columns.get("last_time") or "last_time",
        )
        return
    if source.statuses["died"].by_words or not (evidence := _not_death(lives, source.columns.get("died", ""))):
        if _one_cut_off(lives):
            yield confirmable(
                f"By {end}, the dead were last alive no sooner than the living, as if one cut-off date stood for all,"
                f" and those times would be read as their deaths. Give {flag('last_time')} as the time of death for"
                " those who died.",
                source.columns.get("last_time") or "last_time",
            )
    else:
        yield confirmable(
            f"{status} would be read as who died, but {evidence}. {_RECODE}", source.columns.get("died") or "died"
        )


def _on_another_scale(lives: Lives, gap: float) -> bool:
    """Nobody dies, or leaves, while the visits go on."""
    visited = lives.seen > 0
    near = (lives.last_time - lives.seen)[visited] <= max(NEAR_GAPS * gap, 0.1 * lives.seen.max())
    return bool(visited.sum() >= FEWEST and near.mean() < FEWEST_NEAR and np.median(lives.last_time) > lives.seen.max())


def _one_cut_off(lives: Lives) -> bool:
    """The dead stop coming to visits sooner than the living do, and yet are last alive no sooner."""
    dead, living = lives.died & ~lives.diagnosed, ~lives.died & ~lives.diagnosed
    if lives.died.sum() >= FEWEST and np.mean(lives.last_time[lives.died] == lives.last_time.max()) > 0.5:
        return True
    if min(dead.sum(), living.sum()) < FEWEST:
        return False
    by_visits, by_last_time = (earlier(times[dead], times[living]) for times in (lives.seen, lives.last_time))
    return (
        by_visits - by_last_time > max(0.2, CLEAR * np.sqrt((1 / dead.sum() + 1 / living.sum()) / 12))
        and by_last_time < 0.65
    )


def earlier(one: np.ndarray, other: np.ndarray) -> float:
    """The chance that a time in `one` is before one in `other`, with ties counting one half."""
    other = np.sort(other)
    return float(
        1 - np.mean(np.searchsorted(other, one, "left") + np.searchsorted(other, one, "right")) / 2 / len(other)
    )


def _not_death(lives: Lives, name: str) -> str:
    """What shows that the flag is that of the diagnosis, of either event, or of censoring."""
    ill, died = lives.diagnosed, lives.died
    if died.all() or not died.any():
        return ""
    if ill.sum() >= FEWEST and np.array_equal(died, ill):
        return "it marks the diagnosed and nobody else, as the flag of the diagnosis does"
    if died[ill].all() and _expected_after_diagnosis(lives, ~died) > EXPECTED:
        return (
            f"it marks all {count(int(ill.sum()), 'diagnosed subject')}, as the flag of progression-free survival does"
        )
    if not died[ill].any() and _expected_after_diagnosis(lives, died) > EXPECTED:
        return f"it marks none of the {count(int(ill.sum()), 'diagnosed subject')}, as a flag of censoring would not"
    by_time = died[np.argsort(lives.last_time, kind="stable")]
    quarter = len(died) // 4
    early, late = (int(np.sum(~part)) for part in (by_time[:quarter], by_time[len(died) - quarter :]))  # the living
    if early >= 3 * late and early - late > CLEAR * np.sqrt(early + late):
        return (
            "it marks those who were followed longest, and few whose follow-up ended early, as a flag of censoring does"
        )
    on_a_visit = (lives.last_time == lives.seen)[~ill]
    groups = [on_a_visit[died[~ill] == side] for side in (True, False)]
    if min(map(len, groups)) >= FEWEST and groups[0].mean() > 0.5 + groups[1].mean():
        return "those whom it marks were last alive on the day of a visit, and the others were not, as with censoring"
    if names_censoring(name) and late < 2 * early + FEWEST:
        return "its name says that it marks the living"
    return ""


def _expected_after_diagnosis(lives: Lives, ends: np.ndarray) -> float:
    """How many of the diagnosed would have ended so, at the rate at which the undiagnosed do (Nelson and Aalen)."""
    times = np.sort(lives.last_time[ends & ~lives.diagnosed])
    undiagnosed_until = np.sort(np.where(lives.diagnosed, lives.seen, lives.last_time))
    hazard = np.cumulative_sum(1 / (len(ends) - np.searchsorted(undiagnosed_until, times)), include_initial=True)
    start, stop = (
        hazard[np.searchsorted(times, time[lives.diagnosed], "right")] for time in (lives.seen, lives.last_time)
    )
    return float(np.sum(stop - start))


def diagnosed_at_death(right: np.ndarray, last_time: np.ndarray, died: np.ndarray, source: Source) -> Iterator[str]:
    """A doubt if so many were diagnosed at death that every death may have been examined. A few get a note."""
    size = int(np.sum(died & (last_time == right)))
    seen = f"{count(size, 'subject')} had the diagnosis at death, and so say nothing of how fast the ill die."
    if size >= max(FEWEST, MOST_AT_DEATH * np.isfinite(right).sum()):
        yield confirmable(
            f"{seen} If an onset was looked for at every death, none is hidden, and the illness-death model would count"
            f" too many: analyse death as a competing event, with {argument('cause')}.",
            source.columns.get("last_time") or "last_time",
        )
    elif size:
        yield seen
