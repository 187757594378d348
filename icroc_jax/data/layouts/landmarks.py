"""A table of visits as a row for each subject who is seen, and well, at each landmark. Nothing here looks ahead."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icroc_jax import limits
from icroc_jax.data.columns import cells_of, numbers
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.markers import read_marker
from icroc_jax.data.round_off import close
from icroc_jax.data.source import Cells, Landmarks, Source
from icroc_jax.data.split_visits import usual_gap
from icroc_jax.data.subjects import Subjects
from icroc_jax.errors import InputError, count, quote
from icroc_jax.remedies import argument


class Visits(NamedTuple):
    """The table, and what it shows of each subject."""

    subjects: Subjects
    when: np.ndarray  # these three for each row
    measured: np.ndarray  # the time of its markers: its start, if it has one
    assessed: np.ndarray
    entry: np.ndarray  # and these for each subject: its first start, or NaN,
    baseline: np.ndarray  # the time of its baseline visit,
    left: np.ndarray  # of its last clear one,
    seen: np.ndarray  # of the first with the event,
    ended: np.ndarray  # and of a competing event or a death


class Stack(NamedTuple):
    """The rows, one landmark after another."""

    subject: np.ndarray
    start: np.ndarray  # the time of the landmark visit
    source: Source


def stacked(
    visits: Visits,
    markers: Mapping[str, ColumnLike],
    landmarks: ArrayLike,
    window: float | None,
    gaps: np.ndarray,
    source: Source,
) -> Stack:
    """A subject's landmark visit is its first assessment in the window.

    `gaps` are those between assessments, and `source` has the markers at baseline.
    """
    times, window = _checked(landmarks, window, gaps)
    subjects, when, over = visits.subjects, visits.when, np.minimum(visits.seen, visits.ended)
    starts, account = [], []
    for time in times:
        low, high = time - window, time + window
        visit = subjects.least(when, visits.assessed & _between(when, low, high))
        visit = np.where(_between(visits.entry, low, high), visits.entry, visit)
        used, already = visit < over, over <= np.minimum(visit, high)
        starts.append(np.where(used, visit, np.nan))
        counts = {"used": used, "event_already": already & (visits.seen <= visits.ended)}
        counts |= {"competing_already": already & (visits.seen > visits.ended), "not_seen": ~used & ~already}
        account.append({"landmark": time, "window": window} | {key: int(rows.sum()) for key, rows in counts.items()})
    landmark, subject = np.nonzero(~np.isnan(starts))
    if not len(subject):
        raise InputError(
            f"Nobody was seen free of the event within {window:g} of a landmark. The visits run from"
            f" {np.nanmin(when):g} to {np.nanmax(when):g}: give {argument('landmarks')} on that scale, or a wider"
            " window."
        )
    measured = visits.measured
    start, at_visit = np.array(starts)[landmark, subject], [measured == start[subjects.of] for start in starts]
    for_visit = [_rows_for(visits, start, usual_gap(gaps) / 2) for start in starts]

    def of_the_visit(values: np.ndarray, what: str) -> np.ndarray:
        filled = (rows & ~np.isnan(values) for rows in for_visit)
        latest = (rows & (measured == subjects.most(measured, rows)[subjects.of]) for rows in filled)
        return np.array([subjects.single(values, rows, what) for rows in latest])[landmark, subject]

    read, with_first, so_far = {}, {}, measured <= np.fmax.reduce(starts)[subjects.of]
    for name, column in markers.items():
        marker = read_marker(column, name, subjects.lines, so_far)
        read[name] = marker._replace(values=of_the_visit(marker.values, f"{quote(name)} at a landmark visit"))
        first = np.where(visits.baseline[subject] <= start, source.markers[name].values[subject], np.nan)
        with_first[name] = read[name].values, first

    # The account quotes each row's landmark visit, and the visits that bound its interval.
    bounding = (when >= visits.left[subjects.of]) & (when <= over[subjects.of])
    place = np.full(np.shape(starts), -1)
    place[landmark, subject] = np.arange(len(subject))
    of_landmark, quoted = np.nonzero((np.array(at_visit) | bounding) & (place[:, subjects.of] >= 0))
    owner = place[of_landmark, subjects.of[quoted]]
    lines = None
    if subjects.lines is not None:
        first_lines = np.array(
            [
                subjects.least(subjects.lines.astype(float), rows | (when == own[subjects.of]))
                for rows, own in zip(at_visit, starts, strict=True)
            ]
        )
        lines = first_lines[landmark, subject].astype(int)

    notes = list(_doubts(times, np.array(starts), visits.baseline))
    source = replace(
        source,
        landmarks=Landmarks(tuple(times), landmark, subject, with_first, account),
        markers=read,
        lines=lines,
        index=subjects.names[subject],
        cells={name: Cells(cells_of(cells.column, name)[quoted], owner) for name, cells in source.cells.items()},
        origin_given=True,
        warnings=(*source.warnings, *notes),
        unissued=(*source.unissued, *notes),
    )
    return Stack(subject, start, source)


def _between(times: np.ndarray, low: float, high: float) -> np.ndarray:
    return ((times >= low) | close(times, low)) & ((times <= high) | close(times, high)) & np.isfinite(times)


def _rows_for(visits: Visits, visit: np.ndarray, reach: float) -> np.ndarray:
    """Those whose markers may serve a visit: its own, and any since the assessment before, within `reach`."""
    subjects, at = visits.subjects, visit[visits.subjects.of]
    before = subjects.most(visits.when, visits.assessed & (visits.when < at))[subjects.of]
    return (visits.measured <= at) & (visits.measured > before) & (visits.measured >= at - reach)


def _doubts(times: list[float], starts: np.ndarray, baseline: np.ndarray) -> Iterator[str]:
    if twice := int(np.sum(np.diff(starts, axis=0) == 0)):
        yield f"The landmarks' windows overlap, so {count(twice, 'visit')} served for two. Narrow them to prevent that."
    for time, start in zip(times, starts, strict=True):
        if np.isnan(start).all():
            yield (
                f"Nobody was assessed, and free of the event, near landmark {time:g}. A visit whose status is empty is"
                " no assessment."
            )
        if time >= 0 and (early := int(np.sum(start < baseline))):
            yield (
                f"At landmark {time:g}, the first assessment in the window is before the baseline visit for"
                f" {count(early, 'subject')}, and is the one used. To start from baseline, narrow the window or leave"
                " out the screening visits."
            )


def _checked(landmarks: ArrayLike, window: float | None, gaps: np.ndarray) -> tuple[list[float], float]:
    times = np.unique(numbers(np.ravel(landmarks), "landmarks"))
    if not len(times) or not np.isfinite(times).all():
        raise InputError(f"{argument('landmarks')} must be one or more finite times, in the unit of the horizons.")
    limits.require("landmarks", len(times), limits.GROUPS, "Choose a few.")
    if window is None:
        if not len(gaps):
            raise InputError("Nobody has two assessments, so there is no follow-up after any landmark.")
        return times.tolist(), float(np.median(gaps)) / 2
    if isinstance(window, str) or np.ndim(window) or not 0 <= window < np.inf:
        raise InputError(f"{argument('window')} must be one number of at least 0, not {quote(window)}.")
    return times.tolist(), float(window)
