"""A table of visits as one interval for each subject."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icroc_jax import errors
from icroc_jax.data.causes import cause_codes
from icroc_jax.data.checks.competing import unnamed_causes
from icroc_jax.data.checks.repeats import totals_row
from icroc_jax.data.checks.schedule import split_visit_doubt
from icroc_jax.data.checks.statuses import empty_columns, passing_states
from icroc_jax.data.checks.times import start_column, unassessed_start
from icroc_jax.data.columns import Column, check_paired, describe, labels, named_columns, only_given, refuse, source_of
from icroc_jax.data.dates import Moments
from icroc_jax.data.events import read_events, reading_of, yes_or_no
from icroc_jax.data.intervals import Intervals, checked_counts
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, Labels, Origin
from icroc_jax.data.layouts.landmarks import Visits, stacked
from icroc_jax.data.layouts.one_row import issued, laid_out, with_notes
from icroc_jax.data.markers import marker_argument, read_marker
from icroc_jax.data.matching import Values
from icroc_jax.data.round_off import close
from icroc_jax.data.source import Cells, EventReading, Marker, Source
from icroc_jax.data.split_visits import usual_gap
from icroc_jax.data.subjects import Subjects, gaps_between, later_gaps, out_of_order, repeated
from icroc_jax.data.survival import Deaths, deaths_by_subject, require_both
from icroc_jax.data.time_origin import Clock, Timing, read_clock
from icroc_jax.errors import InputError, quote
from icroc_jax.remedies import argument

UNASSESSED = -1  # a visit's state; 0 is clear, 1 the event, and higher codes are competing events
_DOUBTFUL = ("subjects whose status reverts", "subjects with both yes and no at one visit")


class Histories(NamedTuple):
    """What the visits show of each subject."""

    left: np.ndarray
    seen: np.ndarray  # the first visit with the event
    ended: np.ndarray  # the time of a competing event
    code: np.ndarray  # of whichever came first; 0 for neither
    counts: dict[str, int]
    gaps: np.ndarray  # between a subject's assessments, up to its first event


def from_visits(
    subject: ColumnLike,
    time: ColumnLike,
    event: ColumnLike | None = None,
    markers: ColumnsLike | None = None,
    *,
    censored: ColumnLike | None = None,
    event_is: Labels | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    cause: ColumnLike | None = None,
    cause_of_interest: Labels | None = None,
    no_event: Labels | None = None,
    competing: ColumnLike | None = None,
    competing_time: ColumnLike | None = None,
    count: ColumnLike | None = None,
    last_time: ColumnLike | None = None,
    died: ColumnLike | None = None,
    exact: bool = False,
    landmarks: ArrayLike | None = None,
    window: float | None = None,
    start: ColumnLike | None = None,
) -> Intervals:
    """One interval, and the baseline markers, for each subject in a table of visits.

    `right` is the first visit with the event and `left` the latest earlier visit without it. Visits
    without an assessment are skipped, a later return to "no" is ignored, and a subject who has the
    event at time 0 or before is left out. The baseline visit is the last one up to time 0, or else
    the first. Printing the result shows how often each of these was met.

    Args:
        subject, time, event: who, when, and whether the event had been seen (yes or no).
        markers: a column, or a data frame or dict of several. Only baseline values are used or, where no
            visit has one, the value on a row without a time, such as an enrolment form.
        censored, event_is, no_event: other codings of the event, as in `from_time_event`.
        origin, unit, time_unit, date_order: as in `from_intervals`. Dates without an origin count from each
            subject's first visit.
        cause, cause_of_interest, no_event: in place of `event`, the state at each visit, coded as in
            `evaluate`. A competing event is taken to happen at its row's time.
        competing, competing_time: beside `event`, the time of each subject's competing event and, if
            that column also holds the end of follow-up, a column that is 0 for no competing event.
        count: how many subjects share this history.
        last_time, died: as in `evaluate`, on one of a subject's rows or on all.
        exact: the event happened at the time of the row that first shows it.
        landmarks: times, or ages, at which the markers are measured again. There is then a row for each subject who
            is seen free of the event at each, with that visit's markers and with times counted from it. `evaluate`
            and `validate` take each landmark as a group, and the subject as the cluster.
        window: a landmark visit is the first assessment within this distance; by default half the median gap.
        start: for start-stop rows, as R's `tmerge` makes them: the time from which each row's markers hold. `time` is
            then its stop, to which its status belongs.

    Returns:
        `Intervals`, with each `subject` and its baseline `markers`.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_visits("a a a b b".split(), [0, 6, 12, 0, 7], [0, 0, 1, 0, 0], {"crp": [5, 6, 9, 2, 3]})
    >>> print(data.left, data.right, data.markers["crp"])
    [6. 7.] [12. inf] [5. 2.]
    """
    if (event is None and censored is None) == (cause is None) or (cause is not None and event_is is not None):
        raise InputError(f"A table of visits needs either {argument('event')} or {argument('cause')}, and not both.")
    if (competing is not None and competing_time is None) or (cause is not None and competing_time is not None):
        raise InputError("Give competing events either in cause, or in competing_time (with competing) beside event.")
    if landmarks is None and window is not None:
        raise InputError(f"{argument('window')} needs {argument('landmarks')}.")
    if landmarks is not None and count is not None:
        raise InputError(
            f"{argument('landmarks')} cannot be used with {argument('count')}. Write each subject's rows out."
        )
    require_both(last_time, died)
    timing = Timing(origin, unit, time_unit, date_order)
    columns = {} if markers is None else named_columns(markers)
    clocks = only_given(
        {"time": time, "origin": timing.origin_column(time), "competing_time": competing_time, "last_time": last_time}
        | {"start": start}
    )
    others = {"subject": subject, "event": event, "censored": censored, "cause": cause, "competing": competing}
    check_paired(
        clocks | others | {"count": count, "died": died} | {marker_argument(name): c for name, c in columns.items()}
    )
    subjects, clock = Subjects(subject), read_clock(clocks, timing)
    zero = _baselines(subjects, clock, clocks.get("origin"))
    when = clock.since("time", zero)
    measured = when if start is None else _checked_starts(subjects, clock.since("start", zero), when, start)

    names: tuple[str, ...] = ("1", "2")
    if cause is None:
        state, reading, coding_doubts, blank = read_events(event, censored, event_is, no_event)
    else:
        state, names, reading, coding_doubts, blank = cause_codes(cause, cause_of_interest, no_event)
    state = visit_states(subjects, when, state, blank)
    undated = ~np.isfinite(when) & (state != UNASSESSED)
    remedy = "Fill it in. Without that row the subject's interval is wider or, if it shows the event, wrong."
    refuse(undated, subjects.lines, f"An assessment has no {describe(time, 'time')}", remedy)
    statuses, ends, deaths = dict[str, EventReading](), None, None
    if competing_time is not None:
        ends, statuses = competing_times(subjects, clock.since("competing_time", zero), competing)
    found = histories(subjects, when, state, ends)
    if died is not None:
        dead, statuses["died"], *_ = yes_or_no(died, "died")
        used = np.where((state != UNASSESSED) & (when <= found.seen[subjects.of]), when, np.nan)
        deaths = deaths_by_subject(subjects, clock.since("last_time", zero), dead, used)
        late = (state != UNASSESSED) & np.isnan(used) & (when > deaths.last_time[subjects.of])
        found.counts["visits after the event and the last time alive"] = int(late.sum())

    entry = np.full(len(found.left), np.nan) if start is None else subjects.least(measured, np.isfinite(measured))
    found = found._replace(left=np.where(np.isfinite(entry), np.fmax(found.left, entry), found.left))
    baseline, apart = _baseline_rows(subjects, measured), (state == UNASSESSED) & (start is None)
    first_visit = subjects.most(measured, baseline)
    drawn = (
        apart
        & (measured >= first_visit[subjects.of] - usual_gap(found.gaps) / 2)
        & (measured <= first_visit[subjects.of])
    )
    read = {
        name: _baseline_marker(subjects, column, name, measured, baseline, drawn) for name, column in columns.items()
    }
    lines = None
    if subjects.lines is not None:
        lines = subjects.least(subjects.lines.astype(float), baseline | ~np.isfinite(when)).astype(int)
    sizes = None if count is None else checked_counts(subjects.constant(count, "count"), lines)

    source = source_of(subject, time)
    doubts = [*coding_doubts, *clock.doubts(clocks, one_row_each=False)]
    doubts += passing_states(state, _next_states(subjects, when, state), names)
    doubts += empty_columns({"competing": competing, "competing_time": competing_time})
    if not exact:
        followed = (state != UNASSESSED) & (when <= found.seen[subjects.of])
        doubts += split_visit_doubt(found.left, found.seen, later_gaps(subjects.of[followed], when[followed]))
    if start is None and (landmarks is not None or (clock.dated and origin is None)):
        doubts += start_column(subjects, time, when, source)
    if origin is None and landmarks is None and start is None:
        first = subjects.least(when, state != UNASSESSED)
        doubts += unassessed_start(
            subjects.least(when, np.isfinite(when)), first, found.seen == first, found.gaps, source
        )
    given = {"subject": subject, "time": time} | others | {"competing_time": competing_time, "last_time": last_time}
    reading = reading._replace(rule=f"{reading.rule} at a visit")
    source = laid_out(source, timing, reading, doubts, given | {"died": died, "count": count, "start": start}, exact)
    if cause is None and competing_time is None and died is None:
        source = with_notes(source, unnamed_causes(source, found.code == 1, subjects.of))
    # The account quotes the visits that bound an interval, and the first, if the dates count from it.
    until = np.minimum(found.seen, found.ended)[subjects.of]
    shown = ((when >= found.left[subjects.of]) & (when <= until)) | (baseline & clock.dated & (origin is None))
    quoted = {"time": time, "event": event, "censored": censored, "cause": cause}
    starts_at_zero = subjects.has(measured == 0).mean() > 0.5  # visits at 0 show it to be baseline
    source = replace(
        source,
        rows_read=source.rows_read or len(when),
        lines=lines,
        markers=read,
        identifier=None,
        bystanders=(),
        statuses=statuses,
        origin_given=source.origin_given or bool(starts_at_zero),
        late_origin="" if starts_at_zero or landmarks is not None else source.late_origin,
        cells={name: Cells(c, np.where(shown, subjects.of, -1)) for name, c in quoted.items() if c is not None},
        index=subjects.names,
        visit_times=measured,
    )
    if exact:
        found = found._replace(left=np.where(found.code == 1, found.seen, found.left))
    causes = names if cause is not None or competing_time is not None else None
    if landmarks is None:
        return at_risk(found, source, subjects.names, sizes, causes, deaths)
    clear = subjects.most(when, (state == 0) & (when < found.seen[subjects.of]))  # which may lie before time 0
    found = found._replace(left=np.where(found.left > 0, found.left, np.fmax(clear, entry)))
    ends = np.minimum(found.ended, np.inf if deaths is None else np.where(deaths.died, deaths.last_time, np.inf))
    visits = Visits(subjects, when, measured, state != UNASSESSED, entry, first_visit, found.left, found.seen, ends)
    whose, since, source = stacked(visits, columns, landmarks, window, found.gaps, source)
    left, seen, ended = (time[whose] - since for time in found[:3])
    found = found._replace(left=left, seen=seen, ended=ended, code=found.code[whose])
    deaths = deaths and Deaths(deaths.last_time[whose] - since, deaths.died[whose])
    return at_risk(found, source, subjects.names[whose], None, causes, deaths)


def visit_states(subjects: Subjects, when: np.ndarray, state: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Each visit's state. An empty flag says no only of a visit that took place, and before the flag was raised."""
    state = np.where(np.isnan(state) | (blank & ~np.isfinite(when)), UNASSESSED, state)
    raised = subjects.least(when, (state > 0) & np.isfinite(when))[subjects.of]
    return np.where(blank & (when >= raised), UNASSESSED, state)


def histories(subjects: Subjects, when: np.ndarray, state: np.ndarray, ends: np.ndarray | None) -> Histories:
    """Each subject's history, from the time and state of each visit, and any time of a competing event."""
    seen = subjects.least(when, state == 1)
    if ends is None:
        ended = subjects.least(when, state > 1)
        kind = subjects.single(state.astype(float), (state > 1) & (when == ended[subjects.of]), "cause at one time")
    else:
        ended, kind = ends, np.full(len(seen), 2)
        late = (state != UNASSESSED) & (when > ended[subjects.of]) & ~close(when, ended[subjects.of])
        problem = "An assessment comes after the subject's competing_time"
        refuse(late, subjects.lines, problem, "Correct one of the two.")
    code = np.where(np.isfinite(seen) & (seen <= ended), 1, np.where(np.isfinite(ended), kind, 0)).astype(int)
    clear = (state == 0) & (when < seen[subjects.of]) & (when <= ended[subjects.of])
    left = np.maximum(subjects.most(when, clear), 0)
    followed = (state != UNASSESSED) & (state <= 1) & (when <= np.minimum(seen, ended)[subjects.of])
    gaps = gaps_between(subjects.of[followed], when[followed])
    return Histories(left, seen, ended, code, _irregularities(subjects, when, state, seen), gaps)


def at_risk(
    found: Histories,
    source: Source,
    names: np.ndarray,
    sizes: np.ndarray | None,
    causes: tuple[str, ...] | None,
    deaths: Deaths | None,
) -> Intervals:
    """The intervals of those who were free of any event at baseline. `source` has everyone's lines and markers."""
    keep = np.minimum(found.seen, found.ended) > 0
    prevalent = int((~keep).sum() if sizes is None else sizes[~keep].sum())
    met = "; ".join(f"{what}: {found.counts[what]:,}" for what in _DOUBTFUL if found.counts[what])
    notes = [f"In the table of visits, {met}. The first visit with the event counts."] if met else []
    if prevalent:
        notes.append(f"Left out: {errors.count(prevalent, 'subject')} with the event present at baseline.")
    notes += [note for marker in source.markers.values() for note in marker.notes]
    if sizes is not None:
        notes += totals_row(sizes, f"count (column {quote(source.columns['count'] or 'count')})", source.lines)
    place = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)  # of each subject among those who are kept
    owners = {name: np.arange(len(keep)) if c.subject is None else c.subject for name, c in source.cells.items()}
    markers = {name: marker._replace(values=marker.values[keep], notes=()) for name, marker in source.markers.items()}
    source = replace(
        with_notes(source, notes),
        counts=found.counts,
        visit_gaps=found.gaps,
        cells={name: Cells(source.cells[name].column, place[owner]) for name, owner in owners.items()},
        index=None if source.index is None else source.index[keep],
        left_out={"event present at baseline": prevalent},
        lines=None if source.lines is None else source.lines[keep],
        identifier=source.identifier and source.identifier._replace(labels=source.identifier.labels[keep]),
        markers=markers,
    )
    intervals = Intervals(
        found.left[keep],
        np.where(found.code == 1, found.seen, np.inf)[keep],
        source,
        names[keep],
        {name: marker.values for name, marker in markers.items()},
        None if causes is None else _labelled(found.code[keep], causes),
        None if causes is None else np.where(found.code > 1, found.ended, np.nan)[keep],
        None if sizes is None else sizes[keep],
        None if deaths is None else deaths.last_time[keep],
        None if deaths is None else deaths.died[keep],
        source.landmarks and np.array(source.landmarks.times)[source.landmarks.of_row],
    )
    return issued(intervals)


def competing_times(
    subjects: Subjects, time: np.ndarray, competing: ColumnLike | None
) -> tuple[np.ndarray, dict[str, EventReading]]:
    """Each subject's time of a competing event, inf if it had none; and how `competing` was read."""
    happened, statuses = np.isfinite(time), {}
    if competing is not None:
        values = Values(competing, "competing")
        if all(key == "" or isinstance(key, float) for key in values.keys):
            above = np.array([key != "" and float(key) > 0 for key in values.keys], bool)
            happened, reading = (
                above[values.of_row],
                reading_of(competing, "competing", values, np.where(above, "yes", "no")),
            )
        else:
            found, reading, *_ = yes_or_no(competing, "competing")
            happened = found > 0
        statuses["competing"] = reading
        refuse(happened & ~np.isfinite(time), subjects.lines, "A competing event has no competing_time", "Fill it in.")
    return np.nan_to_num(subjects.single(time, happened, "competing_time"), nan=np.inf), statuses


def _next_states(subjects: Subjects, when: np.ndarray, state: np.ndarray) -> np.ndarray:
    """For each assessment, the state at the same subject's next."""
    order = np.lexsort((when, subjects.of))
    order = order[state[order] != UNASSESSED]
    following = np.full(len(state), UNASSESSED)
    later = (np.diff(subjects.of[order]) == 0) & (np.diff(when[order]) > 0)
    following[order[:-1][later]] = state[order[1:][later]]
    return following


def _baselines(subjects: Subjects, clock: Clock, origin: ColumnLike | None) -> Moments:
    """For each row, the moment that its subject's times count from."""
    if origin is None and not clock.dated:
        return Moments(0.0)
    local, lead = clock.moments[next(name for name in ("origin", "start", "time") if name in clock.moments)]
    if origin is None:
        start = np.nan_to_num(subjects.least(local, np.isfinite(local)), posinf=0)
    else:
        start = subjects.single(local, np.isfinite(local), describe(origin, "origin"))
        absent = np.isnan(start)[subjects.of]
        refuse(absent, subjects.lines, "origin is missing", "Give it on one of the subject's rows.")
    lead = np.broadcast_to(lead, local.shape)
    start_lead = subjects.least(lead, (local == start[subjects.of]) & ~np.isnan(lead))
    return Moments(start[subjects.of], np.where(np.isinf(start_lead), np.nan, start_lead)[subjects.of])


def _checked_starts(subjects: Subjects, starts: np.ndarray, stops: np.ndarray, column: ColumnLike) -> np.ndarray:
    problem = f"{describe(column, 'start')} is missing, or not before the row's time,"
    refuse(
        np.isfinite(stops) & ~(starts < stops), subjects.lines, problem, f"Give each row's stop as {argument('time')}."
    )
    return starts


def _baseline_rows(subjects: Subjects, when: np.ndarray) -> np.ndarray:
    dated = np.isfinite(when)
    before = subjects.most(when, dated & (when <= 0))
    return when == np.where(np.isfinite(before), before, subjects.least(when, dated))[subjects.of]


def at_baseline(column: Column, subject: ColumnLike, found: Intervals) -> Column:
    """Another column of the table that `found` was made from, with each interval's cell at baseline."""
    subjects, when = Subjects(subject), found.source.visit_times
    assert when is not None and found.subject is not None
    values = Values(column, column.name)
    rows = _measured_rows(subjects, ~values.missing[values.of_row], when, _baseline_rows(subjects, when))
    subjects.single(values.of_row.astype(float), rows, f"{quote(column.name)} at baseline")
    first = subjects.least(np.arange(len(rows), dtype=float), rows)[subjects.place_of(found.subject)]
    return column.take(np.where(np.isinf(first), 0, first).astype(int)).emptied(np.isinf(first))


def _measured_rows(subjects: Subjects, filled: np.ndarray, when: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Those that hold a column's baseline values."""
    dated = np.isfinite(when)
    # Beside values at visits, or beside another such row, a row without a time may be from any time.
    undated = filled & ~dated & ~subjects.has(filled & dated)[subjects.of]
    form = undated & (np.bincount(subjects.of[undated], minlength=len(subjects.names)) == 1)[subjects.of]
    rows = baseline | form
    if not np.any(rows & filled):  # it was measured at screening, and at no baseline visit
        rows = filled & (when == subjects.most(when, filled & dated & (when <= 0))[subjects.of])
    return rows & (filled | ~subjects.has(rows & filled)[subjects.of])  # an empty flag is no, unless another raises it


def _baseline_marker(
    subjects: Subjects, column: ColumnLike, name: str, when: np.ndarray, baseline: np.ndarray, drawn: np.ndarray
) -> Marker:
    """`drawn` has the rows without an assessment shortly before baseline, as of blood that was drawn ahead."""
    filled = labels(column, marker_argument(name)) != ""
    rows = _measured_rows(subjects, filled, when, baseline)
    ahead = filled & drawn & ~subjects.has(rows & filled)[subjects.of]
    rows = np.where(subjects.has(ahead)[subjects.of], ahead & (when == subjects.most(when, ahead)[subjects.of]), rows)
    marker = read_marker(column, name, subjects.lines, rows)
    return marker._replace(values=subjects.single(marker.values, rows, f"{quote(name)} at baseline"))


def _labelled(code: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    numeric = all(name.isdigit() for name in names) and "0" not in names
    return np.array([0, *map(int, names)])[code] if numeric else np.array(["", *names], object)[code]


def _irregularities(subjects: Subjects, when: np.ndarray, state: np.ndarray, seen: np.ndarray) -> dict[str, int]:
    dated = np.isfinite(when)
    onset = seen[subjects.of]
    reverts, contradicts = _DOUBTFUL
    return {
        "visits out of order": out_of_order(subjects.of[dated], when[dated]),
        "repeated visits": repeated(subjects.of[dated], when[dated]),
        "visits without an assessment": int((state == UNASSESSED).sum()),
        reverts: int(subjects.has((state == 0) & (when > onset)).sum()),
        contradicts: int(subjects.has((state == 0) & (when == onset)).sum()),
    }
