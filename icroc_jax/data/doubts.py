"""Doubts about a sample as a whole: what the intervals look like when a file has been misread."""

import re
from collections.abc import Iterator

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.clock import UNITS
from icroc_jax.data.source import Doubt, Source
from icroc_jax.errors import count, printable, quote

LONGEST_FOLLOW_UP = 125 * UNITS["years"]  # nobody has lived longer
FEWEST_IDENTIFIERS = 8  # a column with fewer values is a group, whatever its name

# Times look like ages if the stretch before the first of them is long by each of these measures.
SHARE_OF_FOLLOW_UP = 0.15  # ages of 18 to 100 give 0.18
SHARE_IF_OPEN = 0.4  # where some intervals start at 0, which a late first visit would also give
SHARE_OF_EARLY = 0.5  # of the time by which the first subjects have been seen: from a true 0, they trickle in
EARLY_SUBJECTS = 20  # those first subjects are a tenth of all, and at least this many
VISIT_GAPS = 4  # a first visit comes about one gap after a true 0

# A first time is a baseline visit if the next times come this many times later, but for a few.
BASELINE_LULL = 6  # months 1 and 6 are a schedule, but day 1 and then day 8 are a start
BASELINE_MAJORITY = 3  # rows at that time for each one that says otherwise

_STATUS_NAME = re.compile("status|event|cnsr|cens|delta|died|dead|outcome")
_ENTRY_NAME = re.compile("entry|enrol|baseline|start|age_?0")
_ENDPOINT_NAMES = ("paramcd", "param", "endpoint", "etype", "outcome", "parameter")


def sample_doubts(left: np.ndarray, right: np.ndarray, source: Source, clustered: bool) -> Iterator[str]:
    """Doubts about these rows, which are in the order of the source's."""
    yield from _repeated_subjects(left, right, source, clustered)
    yield from _impossible_unit(left, right, source.unit)
    if not source.origin_given:
        yield from _late_start(left, right, source)
        yield from _baseline_after_zero(left, right)


def nobody_censored(size: int, source: Source) -> str:
    """The doubt about a sample in which everyone had the event."""
    if source.event is not None and source.event.values:
        remedy = "Check how the status is coded (--event-is, --censored), and that no rows were left out of the file."
    else:
        status = _first_name(source, _STATUS_NAME) or "COLUMN"
        remedy = (
            "If right is the end of follow-up for some, name the column that says who had the event with"
            f" --event {status} or --censored (from_intervals); if a code stands for no event, name it with --missing."
        )
    return Doubt(f"Nobody is censored: all {size:,} subjects were read as having an event. {remedy}")


def _first_name(source: Source, pattern: re.Pattern[str]) -> str | None:
    return next((printable(name) for name in source.column_names if pattern.search(name_key(name))), None)


def _repeated_subjects(left: np.ndarray, right: np.ndarray, source: Source, clustered: bool) -> Iterator[str]:
    if source.identifier is None or len(source.identifier.labels) != len(left):
        return
    name, labels = source.identifier
    named = labels != ""
    number: dict[str, int] = {}
    subject = np.array([number.setdefault(label, len(number)) for label in labels[named]], int)
    if len(number) == named.sum() or len(number) < FEWEST_IDENTIFIERS:
        return
    evidence = (
        f"The identifier {quote(name)} repeats: {count(int(named.sum()), 'row')} hold {count(len(number), 'subject')},"
        " and each row was read as a subject of its own."
    )
    order = np.lexsort((left[named], subject))
    same_subject = np.diff(subject[order]) == 0
    starts, stops = left[named][order], right[named][order]
    abutting = (starts[1:] == stops[:-1]) & (starts[:-1] < stops[:-1])
    if abutting[same_subject].mean() > 0.5 and np.isfinite(right).all():
        yield Doubt(
            f"{evidence} A subject's rows each start where the last stopped, so they look like visits: use"
            f" --layout visits --subject {printable(name)}, with the stop as --time (from_visits)."
        )
    elif not clustered:
        endpoint = next((printable(n) for n in source.column_names if name_key(n) in _ENDPOINT_NAMES), "COLUMN")
        yield Doubt(
            f"{evidence} If they are several endpoints, keep one with --where {endpoint}=VALUE; if visits, use"
            f" --layout visits; if parts of one subject, such as eyes, give --cluster {printable(name)} (cluster=)."
        )


def _times_seen(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    bounds = np.concatenate([left, right[right > left]])
    return bounds[(bounds > 0) & np.isfinite(bounds)]


def _impossible_unit(left: np.ndarray, right: np.ndarray, unit: str | None) -> Iterator[str]:
    spelled = name_key(unit or "").rstrip("s")
    spelled = {"y": "year", "yr": "year", "mo": "month", "wk": "week", "d": "day"}.get(spelled, spelled) + "s"
    times = _times_seen(left, right)
    # A quantile, so that a few rows with a code do not raise this doubt beside their own.
    if spelled in UNITS and len(times) and np.quantile(times, 0.9) * UNITS[spelled] > LONGEST_FOLLOW_UP:
        yield Doubt(
            f"The times reach {times.max():g} {printable(unit)}, longer than anyone lives. unit (--unit) only labels"
            " numeric times: to convert them, give the file's own unit with time_unit= (--time-unit)."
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
    if times.min() > long_stretch:
        entry = _first_name(source, _ENTRY_NAME) or "COLUMN"
        yield Doubt(
            f"Nobody is seen near time 0: the times run from {times.min():g} to {times.max():g}, as ages would. Delayed"
            " entry is not modelled, so everyone was taken to be at risk from 0. Count from each subject's entry with"
            f" --origin {entry} (origin=); if 0 is baseline, confirm that with --origin 0."
        )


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
        cases = f", and the {count(early, 'subject')} with the event then were read as new cases" if early else ""
        yield Doubt(
            f"Time {first:g} looks like baseline, as in study days that count from 1: nobody is seen before it, nor"
            f" soon after{cases}. Delayed entry is not modelled. Count from it with --origin {first:g} (origin=); if 0"
            " is baseline, confirm that with --origin 0."
        )
