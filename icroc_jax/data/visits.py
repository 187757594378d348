"""A table of visits as one interval for each subject."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax import errors
from icroc_jax.data.causes import cause_codes
from icroc_jax.data.cells import parse_number
from icroc_jax.data.clock import Clock, Timing, read_clock
from icroc_jax.data.columns import check_paired, describe, labels, named_columns, numbers, refuse, source_of
from icroc_jax.data.dates import Moments
from icroc_jax.data.deaths import Deaths, deaths_by_subject, require_both
from icroc_jax.data.events import read_events, yes_or_no
from icroc_jax.data.intervals import Intervals, checked_counts
from icroc_jax.data.layouts import laid_out
from icroc_jax.data.markers import marker_argument, read_marker
from icroc_jax.data.source import Marker, Source, warn
from icroc_jax.data.subjects import Subjects
from icroc_jax.errors import InputError, quote

UNASSESSED = -1  # a visit's state; 0 is clear, 1 the event, and higher codes are competing events
_DOUBTFUL = ("subjects whose status reverts", "subjects with both yes and no at one visit")


class Histories(NamedTuple):
    """What the visits show of each subject."""

    left: np.ndarray
    seen: np.ndarray  # the first visit with the event
    ended: np.ndarray  # the time of a competing event
    code: np.ndarray  # of whichever came first; 0 for neither
    counts: dict[str, int]


def from_visits(
    subject: Any,
    time: Any,
    event: Any = None,
    markers: Any = None,
    *,
    censored: Any = None,
    event_is: Any = None,
    origin: Any = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    cause: Any = None,
    cause_of_interest: Any = None,
    no_event: Any = None,
    competing: Any = None,
    competing_time: Any = None,
    count: Any = None,
    last_time: Any = None,
    died: Any = None,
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

    >>> import icroc_jax as icroc
    >>> data = icroc.from_visits("a a a b b".split(), [0, 6, 12, 0, 7], [0, 0, 1, 0, 0], {"crp": [5, 6, 9, 2, 3]})
    >>> print(data.left, data.right, data.markers["crp"])
    [6. 7.] [12. inf] [5. 2.]
    """
    if (event is None and censored is None) == (cause is None) or (cause is not None and event_is is not None):
        raise InputError("A table of visits needs either event (--event) or cause (--cause), and not both.")
    if (competing is not None and competing_time is None) or (cause is not None and competing_time is not None):
        raise InputError("Give competing events either in cause, or in competing_time (with competing) beside event.")
    require_both(last_time, died)
    timing = Timing(origin, unit, time_unit, date_order)
    columns = {} if markers is None else named_columns(markers)
    clocks = {
        "time": time,
        "origin": timing.origin_column(time),
        "competing_time": competing_time,
        "last_time": last_time,
    }
    clocks = {name: column for name, column in clocks.items() if column is not None}
    others = {"subject": subject, "event": event, "censored": censored, "cause": cause, "competing": competing}
    check_paired(
        clocks | others | {"count": count, "died": died} | {marker_argument(name): c for name, c in columns.items()}
    )
    subjects, clock = Subjects(subject), read_clock(clocks, timing)
    start = _baselines(subjects, clock, clocks.get("origin"))
    when = clock.since("time", start)

    names: tuple[str, ...] = ("1", "2")
    if cause is None:
        happened, reading, doubts = read_events(event, censored, event_is, no_event)
        state = np.nan_to_num(happened, nan=UNASSESSED)
    else:
        state, names, reading, doubts = cause_codes(cause, cause_of_interest, no_event)
    undated = ~np.isfinite(when) & (state != UNASSESSED)
    refuse(undated, subjects.lines, f"An assessment has no {describe(time, 'time')}", "Fill it in, or remove the row.")
    ends = None
    if competing_time is not None:
        ends = competing_times(subjects, clock.since("competing_time", start), competing)
    found = histories(subjects, when, state, ends)

    baseline = _baseline_rows(subjects, when)
    read = {name: _baseline_marker(subjects, column, name, when, baseline) for name, column in columns.items()}
    lines = None
    if subjects.lines is not None:
        lines = subjects.least(subjects.lines.astype(float), baseline | ~np.isfinite(when)).astype(int)
    sizes = None if count is None else checked_counts(subjects.constant(count, "count"), lines)
    source = source_of(subject, time)
    source = replace(source, rows_read=source.rows_read or len(when), lines=lines, markers=read, identifier=None)
    source = laid_out(
        source, timing, reading._replace(rule=f"{reading.rule} at a visit"), [*doubts, *clock.doubts({"time": time})]
    )
    competes = cause is not None or competing_time is not None
    starts_at_zero = subjects.has(when == 0).mean() > 0.5  # visits at 0 show it to be baseline
    source = replace(source, origin_given=source.origin_given or bool(starts_at_zero))
    deaths = None
    if last_time is not None:
        deaths = deaths_by_subject(
            subjects, clock.since("last_time", start), died, np.where(state != UNASSESSED, when, np.nan)
        )
    return at_risk(found, source, subjects.names, sizes, names if competes else None, deaths)


def histories(subjects: Subjects, when: np.ndarray, state: np.ndarray, ends: np.ndarray | None) -> Histories:
    """Each subject's history, from the time and state of each visit, and any time of a competing event."""
    seen = subjects.least(when, state == 1)
    if ends is None:
        ended = subjects.least(when, state > 1)
        kind = subjects.single(state.astype(float), (state > 1) & (when == ended[subjects.of]), "cause at one time")
    else:
        ended, kind = ends, np.full(len(seen), 2)
        late = (state != UNASSESSED) & (when > ended[subjects.of])
        problem = "An assessment comes after the subject's competing_time"
        refuse(late, subjects.lines, problem, "Correct one of the two.")
    code = np.where(np.isfinite(seen) & (seen <= ended), 1, np.where(np.isfinite(ended), kind, 0)).astype(int)
    clear = (state == 0) & (when < seen[subjects.of]) & (when <= ended[subjects.of])
    left = np.maximum(subjects.most(when, clear), 0)
    return Histories(left, seen, ended, code, _irregularities(subjects, when, state, seen))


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
    warn(notes)
    markers = {name: marker._replace(values=marker.values[keep], notes=()) for name, marker in source.markers.items()}
    source = replace(
        source,
        counts=found.counts,
        left_out={"event present at baseline": prevalent},
        warnings=(*source.warnings, *notes),
        lines=None if source.lines is None else source.lines[keep],
        identifier=source.identifier and source.identifier._replace(labels=source.identifier.labels[keep]),
        markers=markers,
    )
    return Intervals(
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
    )


def competing_times(subjects: Subjects, time: np.ndarray, competing: Any) -> np.ndarray:
    """Each subject's time of a competing event, inf if it had none."""
    happened = np.isfinite(time)
    if competing is not None:
        coded = all(parse_number(label, ".") is not None for label in set(labels(competing, "competing")))
        happened = (numbers(competing, "competing") if coded else yes_or_no(competing, "competing")) > 0
        refuse(happened & ~np.isfinite(time), subjects.lines, "A competing event has no competing_time", "Fill it in.")
    return np.nan_to_num(subjects.single(time, happened, "competing_time"), nan=np.inf)


def _baselines(subjects: Subjects, clock: Clock, origin: Any) -> Moments:
    """For each row, the moment that its subject's times count from."""
    if origin is None and not clock.dated:
        return Moments(0.0)
    local, lead = clock.moments["time" if origin is None else "origin"]
    if origin is None:
        start = np.nan_to_num(subjects.least(local, np.isfinite(local)), posinf=0)
    else:
        start = subjects.single(local, np.isfinite(local), describe(origin, "origin"))
        absent = np.isnan(start)[subjects.of]
        refuse(absent, subjects.lines, "origin is missing", "Give it on one of the subject's rows.")
    lead = np.broadcast_to(lead, local.shape)
    start_lead = subjects.least(lead, (local == start[subjects.of]) & ~np.isnan(lead))
    return Moments(start[subjects.of], np.where(np.isinf(start_lead), np.nan, start_lead)[subjects.of])


def _baseline_rows(subjects: Subjects, when: np.ndarray) -> np.ndarray:
    dated = np.isfinite(when)
    before = subjects.most(when, dated & (when <= 0))
    return when == np.where(np.isfinite(before), before, subjects.least(when, dated))[subjects.of]


def _baseline_marker(subjects: Subjects, column: Any, name: str, when: np.ndarray, baseline: np.ndarray) -> Marker:
    text = labels(column, marker_argument(name))
    filled, dated = text != "", np.isfinite(when)
    # Beside values at visits, or beside another such row, a row without a time may be from any time.
    undated = filled & ~dated & ~subjects.has(filled & dated)[subjects.of]
    form = undated & (np.bincount(subjects.of[undated], minlength=len(subjects.names)) == 1)[subjects.of]
    marker = read_marker(column, name, subjects.lines, among=baseline | form)
    return marker._replace(values=subjects.single(marker.values, baseline | form, f"{quote(name)} at baseline"))


def _labelled(code: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    numeric = all(name.isdigit() for name in names) and "0" not in names
    return np.array([0, *map(int, names)])[code] if numeric else np.array(["", *names], object)[code]


def _irregularities(subjects: Subjects, when: np.ndarray, state: np.ndarray, seen: np.ndarray) -> dict[str, int]:
    dated = np.flatnonzero(np.isfinite(when))
    in_file = dated[np.argsort(subjects.of[dated], kind="stable")]
    in_time = dated[np.lexsort((when[dated], subjects.of[dated]))]
    same = np.diff(subjects.of[in_file]) == 0
    onset = seen[subjects.of]
    reverts, contradicts = _DOUBTFUL
    return {
        "visits out of order": int((same & (np.diff(when[in_file]) < 0)).sum()),
        "repeated visits": int((same & (np.diff(when[in_time]) == 0)).sum()),
        "visits without an assessment": int((state == UNASSESSED).sum()),
        reverts: int(subjects.has((state == 0) & (when > onset)).sum()),
        contradicts: int(subjects.has((state == 0) & (when == onset)).sum()),
    }
