"""Layouts with one row for each subject, as intervals.

Each function takes its times as numbers or as dates, and these arguments about them:

- `origin`: what the times count from: a column, one date, or one number such as 1 for study days.
- `unit`: of the horizons: hours, days, weeks, months or years. It only labels numeric times, unless
- `time_unit` gives their own unit, from which they are then converted.
- `date_order`: dmy or mdy, where day and month cannot be told apart.
- `last_time`: each subject's last time alive, to be put on the same scale and passed on to `evaluate`.

Those that take an `event` read it as yes or no, unless `event_is` names the values that are the event, or
`no_event` those that are not. A column that holds yes or nothing is a flag, whose empty cells are no. In place of
`event`, `censored` is 0 for the event and above 0 for censoring.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.checks.schedule import dated_events
from icroc_jax.data.columns import (
    check_paired,
    column_name,
    describe,
    labels,
    lines_of,
    numbers,
    only_given,
    refuse,
    refuse_lost_zeros,
    source_of,
)
from icroc_jax.data.doubts import Doubt, announce
from icroc_jax.data.events import Events, read_events, reading_of
from icroc_jax.data.intervals import Intervals, checked_bounds
from icroc_jax.data.kinds import ColumnLike, FilePath, Labels, Moment, Origin, TableLike, pandas_index
from icroc_jax.data.layouts import detection
from icroc_jax.data.matching import Values
from icroc_jax.data.source import Cells, EventReading, Identifier, Source
from icroc_jax.data.surv import interval_codes, is_surv, read_surv
from icroc_jax.data.time_origin import Clock, Timing, elapsed
from icroc_jax.errors import READER, InputError, choose, quote
from icroc_jax.remedies import argument, flag, worded

CONVENTIONS = ("intcensroc", "surv")
EXACT = "Each event was taken to have happened at its recorded time."
UNDATED = Doubt(
    "Say how the events were dated, as the data cannot. If each is dated at the visit which found it, as a progression"
    f" is, give the visits with {flag('assessments', 'FILE')} or their gap with {flag('visit_every', 'GAP')}: taking"
    " such dates as exact makes the AUC too low. If events happened at those times, as deaths do, say so with"
    f" {flag('exact', True)}."
)
_MEANINGS = {
    "intcensroc": {1: "event by the first time", 2: "event between the times", 3: "no event"},
    "surv": {0: "no event", 1: "event at the time", 2: "event by the time", 3: "event between the times"},
}


class Coding(NamedTuple):
    """The arguments that say who had the event."""

    event: ColumnLike | None = None
    censored: ColumnLike | None = None
    event_is: Labels | None = None
    no_event: Labels | None = None

    @property
    def status(self) -> dict[str, ColumnLike]:
        """The column that was given, by its argument."""
        return only_given({"event": self.event, "censored": self.censored})


class Times(NamedTuple):
    """Columns of times, as read."""

    since_origin: dict[str, np.ndarray]
    clock: Clock
    doubts: list[str]  # about codes among them


def from_intervals(
    left: ColumnLike,
    right: ColumnLike,
    event: ColumnLike | None = None,
    *,
    censored: ColumnLike | None = None,
    event_is: Labels | None = None,
    no_event: Labels | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    competing_time: ColumnLike | None = None,
    last_time: ColumnLike | None = None,
    exact: bool = False,
) -> Intervals:
    """Intervals that need an origin, a unit or a status to be read.

    A subject without the event is event-free until the later of its two bounds. `competing_time` and
    `last_time` are put on the same scale as the bounds. With `exact`, each event happened at `right`.

    Args:
        left, right: the bounds, as numbers or dates.
        event: who had the event: 1 or 0, true or false, yes or no.
        censored: in place of `event`, a column that marks those who did not.
        event_is, no_event: for another coding, the values that mean an event, or none.
        origin: each subject's time 0, as a number or a date, or one for all.
        unit: of the result and the horizons: hours, days, weeks, months or years. Dates need it.
        time_unit: of the numbers that are given, if it differs.
        date_order: for dates in text that could be read day first or month first.
        competing_time, last_time: as in `evaluate`.
        exact: take each event to be at `right`.

    Returns:
        `Intervals`, whose `left` and `right` go to `evaluate`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_intervals([7, 14], [21, 28], ["PD", "SD"], event_is="PD", time_unit="days", unit="weeks")
    >>> print(data.left, data.right)
    [1. 4.] [ 3. inf]
    """
    columns = {"left": left, "right": right, "competing_time": competing_time, "last_time": last_time}
    coding = Coding(event, censored, event_is, no_event)
    return issued(read_intervals(columns, coding, Timing(origin, unit, time_unit, date_order), exact))


def read_intervals(
    columns: dict[str, Any], coding: Coding, timing: Timing, exact: bool, source: Source | None = None
) -> Intervals:
    """`from_intervals`, with its doubts on record but not yet issued."""
    left, right, status = columns["left"], columns["right"], coding.status
    times, clock, doubts = _times(columns, status, timing)
    low, high = times["left"], times["right"]
    source = source or source_of(left, right)
    lines = source.lines if source.lines is not None and len(source.lines) == len(low) else lines_of(left, right)
    no_contact, reading = np.isnan(low), EventReading(f"a time in {quote(column_name(right) or 'right')}")
    if not clock.dated:  # a left bound of 0 is an open end on any scale
        low = np.where((clock.moments["left"].local == 0) & (low < 0), 0, low)
    if status:
        happened, reading, coding_doubts, _ = _known_events(coding)
        refuse(
            (happened == 1) & ~np.isfinite(high),
            lines,
            f"The status says that the event was seen, but {describe(right, 'right')} holds no time,",
            "Give the first time with the event, or check how the status is"
            f" coded{worded(' (--event-is, --censored)')}.",
        )
        last_seen = np.fmax(low, np.where(np.isfinite(high), high, np.nan))
        low, high = np.where(happened == 1, low, last_seen), np.where(happened == 1, high, np.inf)
        doubts += coding_doubts
    elif any(value is not None for value in coding):
        raise InputError(f"{argument('event_is')} and {argument('no_event')} need the column that they name values of.")
    low, high = checked_bounds(np.where(exact & np.isfinite(high) & (high >= 0), high, low), high, lines, (left, right))
    source = laid_out(source, timing, reading, doubts, columns | status, exact)
    source = with_notes(source, dated_events(low, high, no_contact & (not exact), source))
    return Intervals(low, high, source, competing_time=times.get("competing_time"), last_time=times.get("last_time"))


def from_dates(
    left: ColumnLike,
    right: ColumnLike,
    origin: Origin,
    unit: str | None,
    *,
    date_order: str | None = None,
    competing_time: ColumnLike | None = None,
) -> Intervals:
    """Intervals whose bounds are dates. A month is 365.25 / 12 days and a year 365.25.

    Args:
        left, right: the last date seen clear and the first with the event; missing for an open end.
        origin, unit, date_order, competing_time: as in `from_intervals`.

    Returns:
        `Intervals`, whose `left` and `right` go to `evaluate`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_dates(["2020-01-15", None], ["29 Jan 2020", "08JAN2020"], "2020-01-01", "weeks")
    >>> print(data.left, data.right)
    [2. 0.] [4. 1.]
    """
    return from_intervals(left, right, origin=origin, unit=unit, date_order=date_order, competing_time=competing_time)


def from_time_event(
    time: ColumnLike,
    event: ColumnLike | None = None,
    *,
    censored: ColumnLike | None = None,
    event_is: Labels | None = None,
    no_event: Labels | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    last_time: ColumnLike | None = None,
    subject: ColumnLike | None = None,
    assessments: TableLike | FilePath | None = None,
    assessment_time: str | None = None,
    assessments_where: Mapping[str, Labels] | None = None,
    visit_every: float | None = None,
    exact: bool = False,
) -> Intervals:
    """A time and a status: `[t, t]` for an event at t, and `(t, inf)` for follow-up that ended at t.

    An event that is dated at the visit which found it, as a trial's progression is, happened before that date. Give
    `assessments` or `visit_every`, and it becomes an interval. Censored subjects stay as they are. The data cannot tell
    how they were dated, so one of those two, or `exact`, is needed unless `time` is a `Surv` or a structured array.

    Args:
        time: alone, it may be scikit-survival's structured array of (event, time), or a column of R's `Surv`.
        subject: whose row each is. `assessments` has a column of the same name.
        assessments: a data frame, dict or file with a row for each assessment. An event lies between the subject's
            last assessment before its time, or 0, and that time.
        assessment_time: the name of that table's times, with the unit and origin of `time`; by default, its name.
        assessments_where: the rows of that table that count, as `where` in `read_table`.
        visit_every: in place of the table, the schedule's gap, in the horizons' unit. An event then lies after
            `gap · max(ceil(t / gap - 1/4) - 1, 0)`.
        exact: the events happened at their recorded times, as deaths do.
        event: whether follow-up ended with the event.
        censored, event_is, no_event, origin, unit, time_unit, date_order, last_time: as in `from_intervals`.

    Returns:
        `Intervals`, whose `left` and `right` go to `evaluate`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_time_event([2, 3], censored=[0, 1], exact=True)
    >>> print(data.left, data.right)
    [2. 3.] [ 2. inf]
    >>> scans = {"id": ["a", "a", "b"], "day": [82, 170, 85]}
    >>> data = icroc.from_time_event([170, 85], [1, 1], subject=["a", "b"], assessments=scans, assessment_time="day")
    >>> print(data.left, data.right)
    [82.  0.] [170.  85.]
    """
    if [assessments is not None, visit_every is not None, bool(exact)].count(True) > 1:
        raise InputError(
            f"Give only one of {argument('assessments')}, {argument('visit_every')} and {argument('exact')}."
        )
    if assessments is None and (assessment_time is not None or assessments_where):
        raise InputError(
            f"{argument('assessment_time')} and {argument('assessments_where')} need the table:"
            f" {argument('assessments')}."
        )
    timing = Timing(origin, unit, time_unit, date_order)
    coding = Coding(event, censored, event_is, no_event)
    typed = not coding.status  # a Surv and scikit-survival's array both say that their times are exact
    if typed and is_surv(time):
        found = _from_surv(time, last_time, timing, exact)
    else:
        if typed:
            time, event = _fields(time)
            coding = coding._replace(event=event)
        found = _time_and_event(time, coding, last_time, timing, exact)
    source, when, happened = found.source, np.asarray(found.left), found.left == found.right
    if subject is not None:
        check_paired({"time": time, "subject": subject})
        identifier = Identifier(column_name(subject) or "subject", labels(subject, "subject"))
        source = replace(source, identifier=identifier, columns=source.columns | {"subject": column_name(subject)})
    if assessments is not None:
        if subject is None:
            raise InputError(
                f"{argument('assessments')} needs {argument('subject')}: whose each row is, in both tables."
            )
        table = detection.read_assessments(assessments, subject, assessment_time, time, assessments_where)
        last_clear, source, doubts = detection.from_assessments(when, happened, subject, time, table, timing, source)
    elif visit_every is not None:
        last_clear, source, doubts = detection.on_schedule(when, happened, visit_every, source)
    else:
        last_clear, doubts = when, [] if exact or typed or READER.get().gives_surv else [UNDATED]
    return issued(replace(found, left=np.where(happened, last_clear, when), source=with_notes(source, doubts)))


def from_current_status(
    time: ColumnLike,
    event: ColumnLike | None = None,
    *,
    censored: ColumnLike | None = None,
    event_is: Labels | None = None,
    no_event: Labels | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    last_time: ColumnLike | None = None,
) -> Intervals:
    """One visit at t: `(0, t]` if the event had happened by then, and `(t, inf)` if not.

    Args:
        time: of the visit.
        event: whether the event had happened by then.
        censored, event_is, no_event: other codings of the status, as in `from_intervals`.
        origin, unit, time_unit, date_order: as in `from_intervals`.
        last_time: as in `evaluate`; it is put on the scale of the bounds.

    Returns:
        `Intervals`, whose `left` and `right` go to `evaluate`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_current_status([2, 3], ["yes", "no"])
    >>> print(data.left, data.right)
    [0. 3.] [ 2. inf]
    """
    coding = Coding(event, censored, event_is, no_event)
    found = _time_and_event(time, coding, last_time, Timing(origin, unit, time_unit, date_order), False)
    return issued(replace(found, left=np.where(np.isfinite(found.right), 0, found.left)))


def from_status_codes(
    time: ColumnLike,
    time2: ColumnLike,
    status: ColumnLike,
    convention: str,
    *,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    last_time: ColumnLike | None = None,
    exact: bool = False,
) -> Intervals:
    """Two times and a code, read by a named convention. A time that the code does not use is ignored.

    - `"intcensroc"` (U, V, Delta): 1 is `(0, U]`, 2 is `(U, V]`, 3 is `(V, inf)`.
    - `"surv"` (R's `Surv(time, time2, event, type = "interval")`): 0 is `(time, inf)`, 1 is exactly
      `time`, 2 is `(0, time]`, 3 is `(time, time2]`.

    With `exact`, each event happened at the end of its interval.

    Args:
        time, time2, status: the three columns.
        convention: `"intcensroc"` or `"surv"`.
        origin, unit, time_unit, date_order: as in `from_intervals`.
        last_time, exact: as there too.

    Returns:
        `Intervals`, whose `left` and `right` go to `evaluate`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_status_codes([1, 1, 1], [2, 2, 2], [1, 2, 3], "intcensroc")
    >>> print(data.left, data.right)
    [0. 1. 2.] [ 1.  2. inf]
    """
    convention = convention.lower() if isinstance(convention, str) else convention
    choose("convention", convention, CONVENTIONS)
    timing, columns = Timing(origin, unit, time_unit, date_order), {"time": time, "time2": time2}
    columns |= {} if last_time is None else {"last_time": last_time}
    times, clock, _ = _times(columns, {"status": status}, timing)
    refuse_lost_zeros(status, "status")
    u, v, code, lines = times["time"], times["time2"], numbers(status, "status"), lines_of(time, status)
    rules: dict[int, Any] = interval_codes(u, v) if convention == "surv" else {1: (0, u), 2: (u, v), 3: (v, np.inf)}
    refuse(
        ~np.isin(code, list(rules)),
        lines,
        f"{describe(status, 'status')} is missing or is not one of the {convention} codes {list(rules)}",
        f"Correct it, or check the convention{worded(' (--layout)')}.",
    )
    left, right = (np.select([code == k for k in rules], [rule[end] for rule in rules.values()]) for end in (0, 1))
    no_event = 0 if convention == "surv" else 3
    refuse(
        np.isnan(left) | np.isnan(right) | (np.isinf(right) & (code != no_event)),
        lines,
        f"The time that the {convention} code needs is missing or infinite",
        f"Fill it in, or check the convention{worded(' (--layout)')}.",
    )
    left, right = checked_bounds(np.where(exact & np.isfinite(right), right, left), right, lines)
    used = {
        name: np.isin(code, [k for k, rule in rules.items() if any(end is times[name] for end in rule)])
        for name in ("time", "time2")
    }
    values = Values(status, "status")
    reading = reading_of(status, "status", values, np.array([_MEANINGS[convention][int(key)] for key in values.keys]))
    reading = reading._replace(rule=f"a code other than {no_event} in {quote(reading.column)}")
    doubts = clock.doubts(columns, used)
    source = laid_out(source_of(time, status), timing, reading, doubts, columns | {"status": status}, exact)
    return issued(Intervals(left, right, source, last_time=times.get("last_time")))


def laid_out(
    source: Source,
    timing: Timing,
    reading: EventReading,
    notes: Iterable[str],
    columns: Mapping[str, ColumnLike | None],
    exact: bool = False,
) -> Source:
    """The table's record, with what a layout adds to it. `columns` holds its arguments, of which some may be None."""
    given = only_given(columns)
    if timing.origin is not None and not isinstance(timing.origin, Moment):
        given = {"origin": timing.origin} | given
    indexes = [index for index in map(pandas_index, given.values()) if index is not None]
    steps = [*source.steps, *timing.steps()]
    if exact:
        steps.append(EXACT)
    return replace(
        with_notes(source, notes),
        unit=timing.label,
        event=reading,
        origin_given=timing.origin is not None,
        late_origin=timing.late_origin(),
        columns={name: column_name(column) for name, column in given.items()},
        cells={name: Cells(column) for name, column in given.items()},
        index=indexes[0] if indexes else None,
        exact=bool(exact),
        steps=tuple(steps),
    )


def with_notes(source: Source, notes: Iterable[str]) -> Source:
    notes = tuple(notes)
    return replace(source, warnings=(*source.warnings, *notes), unissued=(*source.unissued, *notes))


def issued(found: Intervals) -> Intervals:
    """The intervals, once what a layout has found is announced."""
    announce(found.source.unissued)
    return replace(found, source=replace(found.source, unissued=()))


def _times(columns: Mapping[str, ColumnLike | None], others: dict[str, ColumnLike], timing: Timing) -> Times:
    """`others` are the columns that must have the same rows."""
    times = only_given(columns)
    origin = timing.origin_column(next(iter(times.values())))
    check_paired(times | others | {"origin": origin})
    since, clock = elapsed(times, timing)
    return Times(since, clock, clock.doubts(times | only_given({"origin": origin})))


def _known_events(coding: Coding) -> Events:
    events = read_events(*coding)
    ((role, column),) = coding.status.items()
    blank_is_no = worded("give the column as --event with --no-event '' (no_event='')", r="set it to 0")
    refuse(
        np.isnan(events.happened),
        lines_of(column),
        f"{describe(column, role)} is missing",
        f"If an empty cell means no event, {blank_is_no}. If the status is unknown, censor the subject when it was last"
        " known to be well: leaving such rows out can bias the AUC.",
    )
    return events


def _fields(structured: Any) -> tuple[np.ndarray, np.ndarray]:
    """The time and the event of scikit-survival's array."""
    names = getattr(getattr(structured, "dtype", None), "names", None) or ()
    boolean = [name for name in names if structured.dtype[name].kind == "b"]
    if len(names) != 2 or len(boolean) != 1:
        raise InputError("Give time and event, R's Surv, or one structured array with a boolean and a time field.")
    return structured[names[1 - names.index(boolean[0])]], structured[boolean[0]]


def _from_surv(column: ColumnLike, last_time: ColumnLike | None, timing: Timing, exact: bool) -> Intervals:
    left, right, cause, reading = read_surv(column)
    found = read_intervals(
        {"left": left, "right": right, "last_time": last_time}, Coding(), timing, exact, source_of(column)
    )
    doubts = found.source.unissued
    source = laid_out(source_of(column), timing, reading, doubts, {"time": column, "last_time": last_time}, exact)
    return replace(found, source=source, cause=cause)


def _time_and_event(
    time: ColumnLike, coding: Coding, last_time: ColumnLike | None, timing: Timing, exact: bool
) -> Intervals:
    """With each event at its time."""
    columns, status = {"time": time, "last_time": last_time}, coding.status
    if not status:
        raise InputError(f"Give {argument('event')}, or {argument('censored')}: who had the event.")
    times, _, time_doubts = _times(columns, status, timing)
    happened, reading, doubts, _ = _known_events(coding)
    when, lines = times["time"], lines_of(time, *status.values())
    remedy = "Give the time of the event or, for a subject without it, the end of follow-up."
    remedy += worded(
        " If it cannot be had, leave the row out, as with --where 'COLUMN!=NA' (where_not= in read_table)."
    )
    refuse(~(when >= 0) | np.isinf(when), lines, f"{describe(time, 'time')} is missing, negative or infinite", remedy)
    source = laid_out(
        source_of(time, *status.values()), timing, reading, [*doubts, *time_doubts], columns | status, exact
    )
    return Intervals(when, np.where(happened == 1, when, np.inf), source, last_time=times.get("last_time"))
