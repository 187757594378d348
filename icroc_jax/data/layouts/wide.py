"""A status column for each visit, as one interval for each row."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from icroc_jax.data.checks.competing import unnamed_causes
from icroc_jax.data.columns import (
    Column,
    check_paired,
    column_name,
    labels,
    lines_of,
    named_columns,
    only_given,
    refuse,
    refuse_lost_zeros,
    source_of,
    value_labels_of,
)
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.doubts import Doubt
from icroc_jax.data.events import read_events, yes_or_no
from icroc_jax.data.intervals import Intervals, checked_counts
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, Labels, Origin, TableLike
from icroc_jax.data.layouts.one_row import laid_out, with_notes
from icroc_jax.data.layouts.visits import UNASSESSED, at_risk, competing_times, histories, visit_states
from icroc_jax.data.markers import marker_argument, read_marker
from icroc_jax.data.source import EventReading
from icroc_jax.data.subjects import Subjects
from icroc_jax.data.survival import deaths_by_subject, require_both
from icroc_jax.data.time_origin import Timing, elapsed, ticks_between
from icroc_jax.errors import InputError, quote
from icroc_jax.remedies import EMPTY, argument, flag

_MISSED_OR_CLEAR = Doubt(
    "The status columns hold the event or nothing, so each empty cell would be read as a clear visit, and none as a"
    f" missed one. Confirm that with {flag('no_event', EMPTY)}, or write 0 for the clear visits."
)


def from_wide(
    status: TableLike,
    times: Iterable[float | ColumnLike] | TableLike,
    markers: ColumnsLike | None = None,
    *,
    event_is: Labels | None = None,
    no_event: Labels | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    competing: ColumnLike | None = None,
    competing_time: ColumnLike | None = None,
    count: ColumnLike | None = None,
    last_time: ColumnLike | None = None,
    died: ColumnLike | None = None,
) -> Intervals:
    """One interval for each row of a table with a status column for each visit.

    The visits are read as in `from_visits`, whose other arguments these are. The result's `subject`
    holds the positions of the rows that were kept.

    Args:
        status: a data frame or dict of the status columns. An empty cell is a visit without an assessment.
        times: for each of them, in order, a number, or a column of times or dates. Beside dates, a
            number counts from the origin.
        markers, event_is, no_event, origin, unit, time_unit, date_order: as in `from_visits`.
        competing, competing_time, count, last_time, died: as there too.

    Returns:
        `Intervals`, with the `markers` of the rows that were kept.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_wide({"week12": [0, 0, 1], "week24": [1, None, 1]}, [12, 24])
    >>> print(data.left, data.right)
    [12. 12.  0.] [24. inf 12.]
    """
    visits = named_columns(status)
    visit_times = _in_order(times)
    if len(visit_times) != len(visits):
        raise InputError(
            f"times must hold a time for each of the {len(visits)} status columns, not {len(visit_times)}."
        )
    if competing is not None and competing_time is None:
        raise InputError(f"{argument('competing')} needs {argument('competing_time')}.")
    require_both(last_time, died)
    timing, first = Timing(origin, unit, time_unit, date_order), next(iter(visits.values()))
    clocks = {f"the time of {quote(name)}": time for name, time in zip(visits, visit_times, strict=True)}
    clocks |= {} if competing_time is None else {"competing_time": competing_time}
    clocks |= {} if last_time is None else {"last_time": last_time}
    columns = {} if markers is None else named_columns(markers)
    check_paired(
        {f"status {quote(name)}": column for name, column in visits.items()}
        | {name: time for name, time in clocks.items() if not isinstance(time, Real)}
        | {marker_argument(name): column for name, column in columns.items()}
        | {"origin": timing.origin_column(first), "competing": competing, "count": count, "died": died}
    )
    size, lines = len(first), lines_of(*visits.values())
    since, time_doubts = _visit_times(clocks, timing, size)
    competing_since, alive_until = since.pop("competing_time", None), since.pop("last_time", None)
    when = np.concatenate(list(since.values()))

    rows = np.tile(np.arange(size), len(visits))
    subjects = Subjects(rows if lines is None else Column("row", rows, lines[rows]))
    for name, column in visits.items():
        refuse_lost_zeros(column, f"visit {quote(name)}")
    happened, reading, doubts, blank = read_events(_stacked(visits, subjects.lines), None, event_is, no_event)
    state = visit_states(subjects, when, happened, blank)
    if blank.any() and not doubts and no_event is None and all(isinstance(time, Real) for time in visit_times):
        doubts = (_MISSED_OR_CLEAR,)
    for name, undated in zip(visits, np.split(~np.isfinite(when) & (state != UNASSESSED), len(visits)), strict=True):
        refuse(undated, lines, f"The assessment in {quote(name)} has no time", "Fill it in.")
    by_row = Subjects(np.arange(size) if lines is None else Column("row", np.arange(size), lines))
    statuses, ends, deaths = dict[str, EventReading](), None, None
    if competing_since is not None:
        ends, statuses = competing_times(by_row, competing_since, competing)
    if alive_until is not None and died is not None:
        dead, statuses["died"], *_ = yes_or_no(died, "died")
        deaths = deaths_by_subject(by_row, alive_until, dead, subjects.most(when, state != UNASSESSED))

    source = source_of(*visits.values())
    given: dict[str, ColumnLike | None] = {
        f"status at {time:g}" if isinstance(time, Real) else f"status at {column_name(time) or name}": visits[name]
        for name, time in zip(visits, visit_times, strict=True)
    }
    given |= {
        "competing": competing,
        "competing_time": competing_time,
        "last_time": last_time,
        "died": died,
        "count": count,
    }
    source = laid_out(
        source, timing, reading._replace(rule=f"{reading.rule} at a visit"), [*doubts, *time_doubts], given
    )
    found = histories(subjects, when, state, ends)
    if ends is None and deaths is None:
        source = with_notes(source, unnamed_causes(source, found.code == 1))
    read = {name: read_marker(column, name) for name, column in columns.items()}
    source = replace(
        source, rows_read=source.rows_read or size, lines=lines, markers=read, statuses=statuses, bystanders=()
    )
    sizes = None if count is None else checked_counts(count)
    causes = None if ends is None else ("1", "2")
    return at_risk(found, source, np.arange(size), sizes, causes, deaths)


def _in_order(times: Any) -> list[Any]:
    """The items of a list, or the values of a dict, a data frame or a series."""
    return [times[name] for name in times] if hasattr(times, "keys") else list(times)


def _stacked(visits: Mapping[str, ColumnLike], lines: np.ndarray | None) -> ColumnLike:
    """The status columns as one, so that all are read by one coding."""
    cells = np.concatenate([labels(column, name) for name, column in visits.items()])
    if lines is None:
        return cells
    names = list(visits)
    value_labels: dict[Any, str] = {}
    for column in visits.values():
        value_labels |= value_labels_of(column)
    name = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
    unknown = [
        c.unknown if isinstance(c, Column) and c.unknown is not None else np.zeros(len(c), bool)
        for c in visits.values()
    ]
    return Column(name, cells, lines, value_labels=value_labels, unknown=np.concatenate(unknown))


def _visit_times(clocks: dict[str, Any], timing: Timing, size: int) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each visit's time since baseline, for each row; and doubts about the columns among them."""
    planned = {name: np.full(size, float(time)) for name, time in clocks.items() if isinstance(time, Real)}
    recorded = {name: time for name, time in clocks.items() if name not in planned}
    given = recorded | only_given({"origin": timing.origin_column(range(size))})
    if not any(holds_dates(column, name) for name, column in given.items()):
        since, clock = elapsed(planned | recorded, timing)
        return {name: since[name] for name in clocks}, clock.doubts(recorded, one_row_each=False)
    if timing.origin is None:
        raise InputError(f"The visits have dates. Give the date that they count from with {argument('origin')}.")
    ticks = ticks_between(timing.time_unit, timing.unit)
    since = {name: times * ticks.denominator / ticks.numerator for name, times in planned.items()}
    doubts: list[str] = []
    if recorded:
        dated, clock = elapsed(recorded, timing._replace(time_unit=None))
        since, doubts = since | dated, clock.doubts(recorded, one_row_each=False)
    return {name: since[name] for name in clocks}, doubts
