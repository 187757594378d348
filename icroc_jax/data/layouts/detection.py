"""An event that is dated at the visit which found it lies between that visit and the one before.

A trial's date of progression is such a date. Taking it as exact is the naive analysis of the paper's introduction.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.checks.schedule import assessment_doubts, mixed_assessments, schedule_doubt
from icroc_jax.data.columns import Column, cells_of, check_paired, column_name, describe, labels, lines_of, refuse
from icroc_jax.data.dates import Moments, holds_dates
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.identifiers import identifier_name
from icroc_jax.data.kinds import ColumnLike, FilePath, Labels, TableLike, in_pandas, is_frame, is_path, is_table
from icroc_jax.data.loading import read_table, select_rows
from icroc_jax.data.round_off import SINGLE, close
from icroc_jax.data.samples import positions_among
from icroc_jax.data.source import Cells, Source
from icroc_jax.data.split_visits import SAME_VISIT, too_soon, usual_gap
from icroc_jax.data.subjects import gaps_between, later_gaps, out_of_order, repeated
from icroc_jax.data.table import Table
from icroc_jax.data.time_origin import Timing, read_clock
from icroc_jax.errors import InputError, count, listing, quote
from icroc_jax.remedies import argument, flag, worded

LATE = 0.25  # of the gap: a visit this late is still the scheduled one, and a later one is early for the next
MOST_UNASSESSED = 0.05  # of the events: a few patients die late without a scan, and more mean that rows are lacking


class Assessments(NamedTuple):
    """The rows of a table of assessments that count."""

    subject: Column
    time: Column
    source: Source


class Detection(NamedTuple):
    """The last time that each subject was seen well before its own time, and what to add to the record."""

    last_clear: np.ndarray
    source: Source
    doubts: list[str]


def on_schedule(when: np.ndarray, happened: np.ndarray, gap: float, source: Source) -> Detection:
    """Visits at every multiple of `gap`."""
    if not isinstance(gap, Real) or isinstance(gap, bool) or not 0 < float(gap) < np.inf:
        raise InputError(f"{argument('visit_every')} must be a time above 0, in the horizons' unit, not {gap!r}.")
    gap = float(gap)
    last_clear = gap * np.maximum(np.ceil(when / gap - LATE) - 1, 0)
    step = f"Each event was taken to lie between its time and the visit before, on a schedule of one every {gap:g}."
    source = replace(source, steps=(*source.steps, step), visit_gaps=np.array([gap]), detected=True)
    return Detection(last_clear, source, list(schedule_doubt(when[happened], gap)))


def read_assessments(
    given: TableLike | FilePath,
    subject: ColumnLike,
    time: str | None,
    own_time: ColumnLike,
    where: Mapping[str, Labels] | None,
) -> Assessments:
    """From a file, a table or a data frame, in which the subject's column and by default the time's are named alike."""
    if time is not None and not isinstance(time, str):
        raise InputError("assessment_time must be the name of a column of assessments.")
    subject_name, time_name = column_name(subject), time or column_name(own_time) or "time"
    if is_path(given):
        table = read_table(given, [name for name in (subject_name, time_name, *(where or ())) if name])
    else:
        table = given if isinstance(given, Table) else _as_table(given)
    called = quote(table.source.name or "assessments")
    subject_name = subject_name or identifier_name(table) or "subject"
    flags = {subject_name: f"{argument('subject')} must have one name in both tables."}
    flags |= dict.fromkeys(where or (), f"Check {argument('assessments_where')}.")
    flags[time_name] = f"Name the assessments' times with {argument('assessment_time')}."
    for name, remedy in flags.items():
        if name not in table:
            raise InputError(
                f"{called} has no column {quote(name)}, but {listing(table.source.column_names)}. {remedy}"
            )
    table = select_rows(table, dict(where or {}), "assessments_where")
    subjects, times = (replace(table[name], joined_from=table.source.name) for name in (subject_name, time_name))
    return Assessments(subjects, times, table.source)


def _as_table(frame: TableLike) -> Table:
    if not is_table(frame):
        raise InputError(
            "assessments must be a data frame, a dict of columns or a file, with a row for each assessment."
        )
    columns = {str(name): frame[name] for name in (frame.columns if is_frame(frame) else frame)}
    check_paired(columns)
    rows = np.arange(len(next(iter(columns.values()), ())))
    made = [Column(name, c if in_pandas(c) else cells_of(c, name), rows) for name, c in columns.items()]
    source = Source("assessments", len(rows), lines=rows, column_names=tuple(columns), bystanders=tuple(made))
    return Table(made, source)


def from_assessments(
    when: np.ndarray,
    happened: np.ndarray,
    subject: ColumnLike,
    time: ColumnLike,
    table: Assessments,
    timing: Timing,
    source: Source,
) -> Detection:
    """`when` holds the subjects' own times since baseline, as read from the column `time`."""
    names = labels(subject, "subject")
    refuse(names == "", lines_of(subject), f"{describe(subject, 'subject')} is missing", "Give it on every row.")
    distinct, first_row, person = np.unique(names.astype(str), return_index=True, return_inverse=True)
    theirs = labels(table.subject, "subject")
    owner = positions_among(theirs, distinct)
    if (owner < 0).all():
        raise InputError(
            f"No subject has a row in {argument('assessments')}: the subjects are {listing(distinct, 3)}, but"
            f" {quote(table.source.name)} has {listing(dict.fromkeys(theirs), 3)}."
        )
    at = _since_baseline(table.time, time, timing, first_row[np.maximum(owner, 0)])
    usable = (owner >= 0) & np.isfinite(at)
    last_clear = _last_before(when, person, at[usable], owner[usable])

    # With several rows for a subject, as for two eyes, the account is that of its first.
    row = np.where(usable, first_row[owner], -1)
    at = np.where(close(at, when[row]), when[row], at)
    unassessed = happened & ~np.isin(person, owner[usable])
    counts = {
        "rows read": int(table.source.rows_read or 0),
        "rows not selected": table.source.rows_not_selected,
        "of a subject who is not in the data": int((owner < 0).sum()),
        "undated": int(((owner >= 0) & ~usable).sum()),
        "out of order": out_of_order(owner[usable], at[usable]),
        "repeated": repeated(owner[usable], at[usable]),
        "before baseline": int((usable & (at < 0)).sum()),
        "after the event": int((usable & happened[row] & (at > when[row])).sum()),
        "after the end of follow-up": int((usable & ~happened[row] & (at > when[row])).sum()),
        "subjects with an event and no assessment": int(unassessed.sum()),
    }
    followed = usable & (at >= 0) & (at <= when[row])
    gaps = gaps_between(owner[followed], at[followed])
    found_it = followed & happened[row] & (at == when[row])
    at_a_visit = np.isin(person, owner[found_it])
    doubts = list(
        assessment_doubts(
            describe(table.time, "assessment_time"),
            when[happened],
            last_clear[happened],
            at_a_visit[happened],
            gaps,
            at[usable],
            when[row[usable]],
        )
    )
    split, after = np.zeros(len(when), bool), happened & (last_clear > 0)
    later = later_gaps(owner[followed], at[followed])
    split[after], near = too_soon((when - last_clear)[after], at_a_visit[after], later), SAME_VISIT * usual_gap(later)
    last_clear = np.where(split, _last_before(when - near, person, at[usable], owner[usable]), last_clear)
    bounding = followed & happened[row] & (at >= last_clear[row])
    step = (
        "Each event was taken to lie between its time and the subject's last assessment before it, in"
        f" {quote(table.source.name)}."
    )
    if split.any():
        step += (
            f" For {count(int(split.sum()), 'event')}, one under {near:.2g} before was taken"
            " for a part of the visit that found it."
        )
    source = replace(
        source,
        steps=(*source.steps, step, *table.source.steps),
        columns=source.columns | {"assessment_time": table.time.name},
        cells=source.cells | {"assessment_time": Cells(table.time, np.where(bounding, row, -1))},
        assessments=counts,
        assessments_path=table.source.path,
        visit_gaps=gaps,
        detected=True,
    )
    spared = {name_key(table.subject.name), name_key(table.time.name)}
    kinds = [column for column in table.source.bystanders if name_key(column.name) not in spared]
    doubts += mixed_assessments(kinds, found_it, followed & ~found_it & (at > np.median(gaps if len(gaps) else 0) / 2))
    if counts["undated"]:
        doubts.append(f"Left out: {count(counts['undated'], 'assessment')} with no time, which can widen an interval.")
    if np.sum(unassessed & (when > 2 * np.median(gaps if len(gaps) else np.inf))) > MOST_UNASSESSED * happened.sum():
        names_shown = f" ({listing(names[unassessed], 3)})"
        text = (
            f"{count(int(unassessed.sum()), 'subject')} with an event had no assessment{names_shown}, so each event may"
            " lie anywhere from 0. Check that the table is whole, and that both tables spell the subjects alike."
        )
        doubts.append(confirmable(text, "assessments").hiding(names_shown))
    return Detection(last_clear, source, [*table.source.warnings, *doubts])


def _since_baseline(assessed: ColumnLike, time: ColumnLike, timing: Timing, row: np.ndarray) -> np.ndarray:
    """The assessments' times, on the clock of the subjects' own. `row` is each one's subject."""
    if holds_dates(assessed, "assessment_time") != holds_dates(time, "time"):
        raise InputError(
            f"{describe(assessed, 'assessment_time')} and {describe(time, 'time')} must both be dates, with"
            f" {flag('origin')}, or both be numbers in one unit. Name another column with"
            f" {flag('assessment_time')}{worded(' or --time')}."
        )
    columns = {"time": time, "assessment_time": assessed}
    origin = timing.origin_column(time)
    if origin is None:
        return read_clock(columns, timing, dates_allowed=False).since("assessment_time", Moments(0.0))
    clock = read_clock(columns | {"origin": origin}, timing)
    local, lead = np.broadcast_arrays(*clock.moments["origin"])
    return clock.since("assessment_time", Moments(local[row], lead[row]))


def _last_before(when: np.ndarray, person: np.ndarray, at: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """For each time in `when`, its person's latest assessment that is earlier by more than round-off; or 0."""
    people = np.concatenate([person, owner])
    times = np.concatenate([when * (1 - SINGLE), at])
    order = np.lexsort((times, people))
    # In order of person and time, each place looks back to the last that is an assessment.
    latest = order[np.maximum.accumulate(np.where(order >= len(when), np.arange(len(order)), 0))]
    found = np.empty(len(order))
    found[order] = np.where((latest >= len(when)) & (people[latest] == people[order]), times[latest], 0)
    return np.maximum(found[: len(when)], 0)
