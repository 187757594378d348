"""Layouts with one row for each subject, as intervals.

Each function takes its times as numbers or as dates, and these arguments about them:

- `origin`: what the times count from: a column, one date, or one number such as 1 for study days.
- `unit`: of the horizons: hours, days, weeks, months or years. It only labels numeric times, unless
- `time_unit` gives their own unit, from which they are then converted.
- `date_order`: dmy or mdy, where day and month cannot be told apart.

Those that take an `event` read it as yes or no, unless `event_is` names the values that are the event, or
`no_event` those that are not. In its place, `censored` is 0 for the event and above 0 for censoring.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.data.clock import Clock, Timing, elapsed
from icroc_jax.data.columns import check_paired, column_name, describe, lines_of, numbers, refuse, source_of
from icroc_jax.data.events import Events, read_events
from icroc_jax.data.intervals import Intervals, checked_bounds
from icroc_jax.data.source import EventReading, Source, warn
from icroc_jax.errors import InputError, choose, quote

CONVENTIONS = ("intcensroc", "surv")


def from_intervals(
    left: Any,
    right: Any,
    event: Any = None,
    *,
    censored: Any = None,
    event_is: Any = None,
    no_event: Any = None,
    origin: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    competing_time: Any = None,
    last_time: Any = None,
) -> Intervals:
    """Intervals that need an origin, a unit or a status to be read.

    A subject without the event is event-free until the later of its two bounds. `competing_time` and
    `last_time` are put on the same scale as the bounds.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_intervals([7, 14], [21, 28], ["PD", "SD"], event_is="PD", time_unit="days", unit="weeks")
    >>> print(data.left, data.right)
    [1. 4.] [ 3. inf]
    """
    timing, bounds = Timing(origin, unit, time_unit, date_order), {"left": left, "right": right}
    others = {"competing_time": competing_time, "last_time": last_time}
    columns = bounds | {name: column for name, column in others.items() if column is not None}
    times, clock = _times(columns, {"event": event, "censored": censored}, timing)
    low, high, lines = times["left"], times["right"], lines_of(left, right)
    if not clock.dated:  # a left bound of 0 is an open end on any scale
        low = np.where((clock.moments["left"].local == 0) & (low < 0), 0, low)
    reading, doubts = finite_right(right), clock.doubts(bounds)
    if event is not None or censored is not None:
        happened, reading, coding_doubts = _known_events(event, censored, event_is, no_event)
        refuse(
            (happened == 1) & ~np.isfinite(high),
            lines,
            f"The status says that the event was seen, but {describe(right, 'right')} holds no time,",
            "Give the first time with the event, or check how the status is coded (--event-is, --censored).",
        )
        last_seen = np.fmax(low, np.where(np.isfinite(high), high, np.nan))
        low, high = np.where(happened == 1, low, last_seen), np.where(happened == 1, high, np.inf)
        doubts += coding_doubts
    elif event_is is not None or no_event is not None:
        raise InputError("event_is (--event-is) and no_event (--no-event) need the column that they name values of.")
    low, high = checked_bounds(low, high, lines, (left, right))
    source = laid_out(source_of(left, right), timing, reading, doubts)
    return Intervals(low, high, source, competing_time=times.get("competing_time"), last_time=times.get("last_time"))


def from_dates(
    left: Any, right: Any, origin: Any, unit: str | None, *, date_order: str | None = None, competing_time: Any = None
) -> Intervals:
    """Intervals whose bounds are dates. A month is 365.25 / 12 days and a year 365.25.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_dates(["2020-01-15", None], ["29 Jan 2020", "08JAN2020"], "2020-01-01", "weeks")
    >>> print(data.left, data.right)
    [2. 0.] [4. 1.]
    """
    return from_intervals(left, right, origin=origin, unit=unit, date_order=date_order, competing_time=competing_time)


def from_time_event(
    time: Any,
    event: Any = None,
    *,
    censored: Any = None,
    event_is: Any = None,
    no_event: Any = None,
    origin: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
) -> Intervals:
    """Right-censored data: `[t, t]` for an event at t, and `(t, inf)` for follow-up that ended at t.

    `time` alone may be scikit-survival's structured array of (event, time).

    >>> import icroc_jax as icroc
    >>> data = icroc.from_time_event([2, 3], censored=[0, 1])
    >>> print(data.left, data.right)
    [2. 3.] [ 2. inf]
    """
    if event is None and censored is None:
        names = getattr(getattr(time, "dtype", None), "names", None) or ()
        boolean = [name for name in names if time.dtype[name].kind == "b"]
        if len(names) != 2 or len(boolean) != 1:
            raise InputError("Give time and event, or one structured array with a boolean and a time field.")
        time, event = time[names[1 - names.index(boolean[0])]], time[boolean[0]]
    timing = Timing(origin, unit, time_unit, date_order)
    when, happened, source = _time_and_event(time, event, censored, event_is, no_event, timing)
    return Intervals(when, np.where(happened, when, np.inf), source)


def from_current_status(
    time: Any,
    event: Any = None,
    *,
    censored: Any = None,
    event_is: Any = None,
    no_event: Any = None,
    origin: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
) -> Intervals:
    """One visit at t: `(0, t]` if the event had happened by then, and `(t, inf)` if not.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_current_status([2, 3], ["yes", "no"])
    >>> print(data.left, data.right)
    [0. 3.] [ 2. inf]
    """
    timing = Timing(origin, unit, time_unit, date_order)
    when, happened, source = _time_and_event(time, event, censored, event_is, no_event, timing)
    return Intervals(np.where(happened, 0, when), np.where(happened, when, np.inf), source)


def from_status_codes(
    time: Any,
    time2: Any,
    status: Any,
    convention: str,
    *,
    origin: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
) -> Intervals:
    """Two times and a code, read by a named convention. A time that the code does not use is ignored.

    - `"intcensroc"` (U, V, Delta): 1 is `(0, U]`, 2 is `(U, V]`, 3 is `(V, inf)`.
    - `"surv"` (R's `Surv(time, time2, event, type = "interval")`): 0 is `(time, inf)`, 1 is exactly
      `time`, 2 is `(0, time]`, 3 is `(time, time2]`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_status_codes([1, 1, 1], [2, 2, 2], [1, 2, 3], "intcensroc")
    >>> print(data.left, data.right)
    [0. 1. 2.] [ 1.  2. inf]
    """
    convention = convention.lower() if isinstance(convention, str) else convention
    choose("convention", convention, CONVENTIONS)
    timing, columns = Timing(origin, unit, time_unit, date_order), {"time": time, "time2": time2}
    times, clock = _times(columns, {"status": status}, timing)
    u, v, code, lines = times["time"], times["time2"], numbers(status, "status"), lines_of(time, status)
    rules: dict[int, tuple[Any, Any]] = {1: (0, u), 2: (u, v), 3: (v, np.inf)}
    if convention == "surv":
        rules = {0: (u, np.inf), 1: (u, u), 2: (0, u), 3: (u, v)}
    refuse(
        ~np.isin(code, list(rules)),
        lines,
        f"{describe(status, 'status')} is missing or is not one of the {convention} codes {list(rules)}",
        "Correct it, or check the convention (--layout).",
    )
    left, right = (np.select([code == k for k in rules], [rule[end] for rule in rules.values()]) for end in (0, 1))
    no_event = 0 if convention == "surv" else 3
    refuse(
        np.isnan(left) | np.isnan(right) | (np.isinf(right) & (code != no_event)),
        lines,
        f"The time that the {convention} code needs is missing or infinite",
        "Fill it in, or check the convention (--layout).",
    )
    left, right = checked_bounds(left, right, lines)
    codes_using = {name: [k for k, rule in rules.items() if any(end is times[name] for end in rule)] for name in times}
    used = {name: np.isin(code, codes) for name, codes in codes_using.items()}
    reading = EventReading(f"a code other than {no_event} in {quote(column_name(status) or 'status')}")
    return Intervals(left, right, laid_out(source_of(time, status), timing, reading, clock.doubts(columns, used)))


def finite_right(right: Any) -> EventReading:
    """How plain intervals say who had the event."""
    return EventReading(f"a time in {quote(column_name(right) or 'right')}")


def laid_out(source: Source, timing: Timing, reading: EventReading, notes: Iterable[str]) -> Source:
    """The table's record, with what a layout adds to it. The notes are issued as warnings."""
    notes = tuple(notes)
    warn(notes)
    return replace(
        source,
        warnings=source.warnings + notes,
        unit=timing.label,
        event=reading,
        origin_given=timing.origin is not None,
    )


def _times(times: dict[str, Any], others: dict[str, Any], timing: Timing) -> tuple[dict[str, np.ndarray], Clock]:
    check_paired(times | others)
    check_paired(times | {"origin": timing.origin_column(next(iter(times.values())))})
    return elapsed(times, timing)


def _known_events(event: Any, censored: Any, event_is: Any, no_event: Any) -> Events:
    events = read_events(event, censored, event_is, no_event)
    column, argument = (event, "event") if censored is None else (censored, "censored")
    problem = f"{describe(column, argument)} is missing"
    refuse(np.isnan(events.happened), lines_of(column), problem, "Fill it in, or remove those rows.")
    return events


def _time_and_event(
    time: Any, event: Any, censored: Any, event_is: Any, no_event: Any, timing: Timing
) -> tuple[np.ndarray, np.ndarray, Source]:
    times, clock = _times({"time": time}, {"event": event, "censored": censored}, timing)
    happened, reading, doubts = _known_events(event, censored, event_is, no_event)
    refuse(
        ~(times["time"] >= 0) | np.isinf(times["time"]),
        lines_of(time, event, censored),
        f"{describe(time, 'time')} is missing, negative or infinite",
        "Correct those rows, or remove them.",
    )
    source = laid_out(source_of(time, event, censored), timing, reading, [*doubts, *clock.doubts({"time": time})])
    return times["time"], happened == 1, source
