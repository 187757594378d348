"""Doubts about the scale of the times: their unit, and the origin that they count from."""

import re
from collections.abc import Iterator

import numpy as np

from icroc_jax.data.cells import name_key, parse_number
from icroc_jax.data.checks.schedule import heaping
from icroc_jax.data.checks.statuses import first_name
from icroc_jax.data.columns import cells_of, column_name
from icroc_jax.data.doubts import Doubt, confirmable
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.matching import value_key
from icroc_jax.data.source import Source
from icroc_jax.data.subjects import Subjects
from icroc_jax.defaults import DAYS_IN
from icroc_jax.errors import count, locate, printable, quote
from icroc_jax.remedies import argument, flag, for_visits

LONGEST_FOLLOW_UP = 125 * DAYS_IN["years"]  # nobody has lived longer

# Times look like ages if the stretch before the first of them is long by each of these measures.
SHARE_OF_FOLLOW_UP = 0.15  # ages of 18 to 100 give 0.18
SHARE_IF_OPEN = 0.4  # where some intervals start at 0, which a late first visit would also give
SHARE_OF_EARLY = 0.5  # of the time by which the first subjects have been seen: from a true 0, they trickle in
EARLY_SUBJECTS = 20  # those first subjects are a tenth of all, and at least this many
VISIT_GAPS = 4  # a first visit comes about one gap after a true 0

# A first time is a baseline visit if the next times come this many times later, but for a few.
BASELINE_LULL = 6  # months 1 and 6 are a schedule, but day 1 and then day 8 are a start
BASELINE_MAJORITY = 3  # rows at that time for each one that says otherwise

MOST_COMPARED, FEWEST_COMPARED = 1000, 10  # rows, that show what a column is
FEWEST_AT_BASELINE, MOST_AT_BASELINE = 10, 0.1  # events at time 0, and their share, for them to move an AUC

_ENTRY_NAME = re.compile("entry|enrol|baseline|start|random|age_?0")
_BIRTH_NAME = re.compile("birth|born|dob|brth")
FIRST_GAPS, FEWEST_FROM_ORIGIN = 2, 0.03  # this share of the events lie between 0 and so many usual gaps
LATE_ENTRANTS = 0.1  # of the subjects, for their entry to matter
SOON = 1 / 3  # of the usual gap: a first assessment this soon after a first row is the baseline's own
SOONER, UNEVEN = 0.7, 0.5  # or this soon, if the quartiles of the waits are this share of their median apart


def time_doubts(left: np.ndarray, right: np.ndarray, source: Source) -> Iterator[str]:
    """Doubts about the unit and the origin."""
    if not any(isinstance(note, Doubt) for note in source.warnings):  # a code among the times would explain it
        yield from _impossible_unit(left, right, source.unit)
    if not source.origin_given:
        yield from _late_start(left, right, source)
        yield from _baseline_after_zero(left, right)
    elif source.late_origin:
        yield from _late_entry(left, right, source)
    elif _BIRTH_NAME.search(name_key(source.columns.get("origin", ""))):
        yield from _late_start(left, right, source)


def at_baseline(right: np.ndarray, sizes: np.ndarray, lines: np.ndarray | None) -> Iterator[str]:
    """A note of events at time 0, or a doubt if they are many. `sizes` has the subjects that each row stands for."""
    if size := sizes[right == 0].sum():
        text = (
            f"The event is at time 0 in {locate(right == 0, lines)}: such a subject is a case at every horizon."
            " If it was present at baseline, leave the subject out."
        )
        many = size >= max(FEWEST_AT_BASELINE, MOST_AT_BASELINE * sizes[np.isfinite(right)].sum())
        yield confirmable(text, "events") if many else text


def start_column(subjects: Subjects, time: ColumnLike, when: np.ndarray, source: Source) -> Iterator[str]:
    """A doubt if a column that is not in use holds, on most rows, the time of the subject's row before."""
    order = np.lexsort((when, subjects.of))
    earlier, later = (
        order[part][np.diff(subjects.of[order]) == 0][:MOST_COMPARED] for part in (slice(-1), slice(1, None))
    )

    def keys(column: ColumnLike, rows: np.ndarray) -> np.ndarray:
        return np.array([value_key(cell) for cell in cells_of(column, "time")[rows]], object)

    stops, own = keys(time, earlier), keys(time, later)
    for column in source.bystanders if len(later) >= FEWEST_COMPARED else ():
        if len(column) == len(when) and column.name != column_name(time):
            starts = keys(column, later)
            if np.mean((starts == stops) & (starts != own)) > 0.5:
                yield confirmable(
                    f"The rows look like start-stop rows: {quote(column.name)} holds the time of the row before. If a"
                    f" row's markers are those of its start, say so with {flag('start', printable(column.name))}: they"
                    " would be read as measured at its stop.",
                    column.name,
                )


def unassessed_start(
    first_row: np.ndarray, first: np.ndarray, ill: np.ndarray, gaps: np.ndarray, source: Source
) -> Iterator[str]:
    """A doubt if visits count from a row, such as consent, that comes shortly before the first assessment.

    For each subject, `first_row` and `first` are the times of the two, and `ill` says what that assessment found.
    """
    gap, waited = np.median(gaps if len(gaps) else 0), (first_row == 0) & (first > 0) & np.isfinite(first)
    if not waited.any():
        return
    # A scheduled first visit may come early too. But it comes after the same wait for all, and finds some ill.
    low, middle, high = np.quantile(first[waited], [0.25, 0.5, 0.75])
    unscheduled = high - low > UNEVEN * middle or not np.any(waited & ill)
    early = waited & (first < (SOONER if unscheduled and middle < SOONER * gap else SOON) * gap)
    if early.mean() > 0.5 or np.sum(early & ill) >= EARLY_SUBJECTS / 2:
        ill_then = int(np.sum(early & ill))
        cases = f", and the {count(ill_then, 'subject')} ill then would be read as new cases" if ill_then else ""
        yield confirmable(
            f"Time counts from a row with no assessment, such as consent, for {count(int(early.sum()), 'subject')}: the"
            f" first assessment follows soon after{cases}. Name the column that holds each subject's baseline with"
            f" {flag('origin', first_name(source, _ENTRY_NAME))}.",
            "origin",
        )


def _times_seen(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    bounds = np.concatenate([left, right[right > left]])
    return bounds[(bounds > 0) & np.isfinite(bounds)]


def _impossible_unit(left: np.ndarray, right: np.ndarray, unit: str | None) -> Iterator[str]:
    spelled = name_key(unit or "").rstrip("s")
    spelled = {"y": "year", "yr": "year", "mo": "month", "wk": "week", "d": "day"}.get(spelled, spelled) + "s"
    times = _times_seen(left, right) if spelled in DAYS_IN else np.empty(0)
    # A quantile, so that a few rows with a code do not raise this doubt beside their own.
    if len(times) and np.quantile(times, 0.9) * DAYS_IN[spelled] > LONGEST_FOLLOW_UP:
        yield confirmable(
            f"The times reach {times.max():g} {printable(unit)}, longer than anyone lives. {argument('unit')} only"
            f" labels numeric times: to convert them, give the file's own unit with {argument('time_unit')}.",
            "unit",
        )


def _late_start(left: np.ndarray, right: np.ndarray, source: Source) -> Iterator[str]:
    between_visits = (left > 0) & np.isfinite(right)
    if not between_visits.any():  # with one visit each, age is a sound scale: nobody had to be clear to enter
        return
    times = _times_seen(left, right)
    first_seen = np.sort(np.where(left > 0, left, right))
    first_seen = first_seen[(first_seen > 0) & np.isfinite(first_seen)]
    early = first_seen[min(max(EARLY_SUBJECTS, len(first_seen) // 10), len(first_seen)) - 1]
    opens_at_zero = ((left == 0) & np.isfinite(right)).any()
    long_stretch = max(
        (SHARE_IF_OPEN if opens_at_zero else SHARE_OF_FOLLOW_UP) * times.max(),
        SHARE_OF_EARLY * early,
        VISIT_GAPS * np.median((right - left)[between_visits]),
    )
    if times.min() > long_stretch and times.min() > VISIT_GAPS * _schedule(times):
        entry = first_name(source, _ENTRY_NAME)
        yield confirmable(
            f"Nobody is seen near time 0: the times run from {times.min():g} to {times.max():g}, as ages would. Delayed"
            " entry is not modelled, so everyone would be taken to be at risk from 0. Count from each subject's entry"
            f" with {flag('origin', entry)}; if 0 is baseline, say so with {flag('origin', 0)}.",
            "origin",
        )


def _late_entry(left: np.ndarray, right: np.ndarray, source: Source) -> Iterator[str]:
    """A doubt if a column shows that subjects entered after the one origin, or nothing shows that they did not."""
    between_visits = (left > 0) & np.isfinite(right)
    if not between_visits.any():
        return
    gap, origin = np.median((right - left)[between_visits]), parse_number(source.late_origin, ".")
    # Of people who were all followed from the origin, some have the event before their first visit.
    followed = np.sum((left == 0) & (right <= FIRST_GAPS * gap)) >= FEWEST_FROM_ORIGIN * np.isfinite(right).sum()
    if origin is None:  # a date. People who enter on other days keep no one schedule
        schedule = heaping(_times_seen(left, right))
        followed |= schedule is not None and schedule.gap > gap / 2
    else:
        followed &= not _entered_later(origin, source)
    if not followed:
        yield confirmable(
            f"Time counts from {quote(source.late_origin)} for everyone, but they seem not all to have been followed"
            " from then. Whoever entered later had to be free of the event until entry, and as delayed entry is not"
            " modelled, the risk would be too low. Count from each subject's entry with"
            f" {flag('origin', first_name(source, _ENTRY_NAME))}. Or use landmarks, which take those who were seen"
            f" then, with {for_visits('and --landmarks')}.",
            "origin",
        )


def _entered_later(origin: float, source: Source) -> bool:
    """Whether a column of entries that is not in use runs on from the origin."""
    for column in source.bystanders:
        if _ENTRY_NAME.search(name_key(column.name)):
            entry = np.array([parse_number(str(cell), ".") for cell in cells_of(column, column.name)], float)
            if np.mean(entry >= origin) > 1 - LATE_ENTRANTS and np.mean(entry > origin) > LATE_ENTRANTS:
                return True
    return False


def _schedule(times: np.ndarray) -> float:
    """The gap between visits, where the events are given as exact and their intervals cannot show it."""
    found, steps = heaping(times), np.diff(np.unique(times))
    return max(found.gap if found else 0, np.median(steps) if len(steps) else 0)


def _baseline_after_zero(left: np.ndarray, right: np.ndarray) -> Iterator[str]:
    times = _times_seen(left, right)
    if not len(times):
        return
    first = times.min()
    at_first = np.isfinite(right) & ((left == first) | (right == first))
    soon_after = (times > first) & (times <= BASELINE_LULL * first)
    from_zero = (left == 0) & np.isfinite(right) & (right > first)
    if at_first.sum() > BASELINE_MAJORITY * max(soon_after.sum() + from_zero.sum(), 1) and times.max() > first:
        early = int((right == first).sum())
        cases = f", and the {count(early, 'subject')} with the event then would be read as new cases" if early else ""
        yield confirmable(
            f"Time {first:g} looks like baseline, as in study days that count from 1: nobody is seen before it, nor"
            f" soon after{cases}. Delayed entry is not modelled. Count from it with"
            f" {flag('origin', format(first, 'g'))}; if 0 is baseline, say so with {flag('origin', 0)}.",
            "origin",
        )
