"""A table of visits as one interval for each subject."""

import warnings
from typing import Any

import numpy as np

from icroc_jax.data.causes import cause_codes
from icroc_jax.data.cells import parse_number
from icroc_jax.data.columns import check_paired, describe, flags, labels, lines_of, named_columns, numbers, refuse
from icroc_jax.data.dates import as_column, clock_times, holds_dates
from icroc_jax.data.intervals import Intervals, Source
from icroc_jax.errors import AnalysisWarning, InputError, count, quote


class _Subjects:
    """Reductions over each subject's rows."""

    def __init__(self, subject: Any) -> None:
        ids = labels(subject, "subject")
        self.lines = lines_of(subject)
        refuse(ids == "", self.lines, f"{describe(subject, 'subject')} is missing", "Give it on every row.")
        distinct = set(ids)
        numeric = all(name.isascii() and name.isdigit() for name in distinct)
        names = sorted(distinct, key=lambda name: (int(name) if numeric else 0, name))
        position = {name: index for index, name in enumerate(names)}
        self.of = np.array([position[name] for name in ids], int)
        plain = numeric and all(str(int(name)) == name and len(name) < 19 for name in names)
        self.names = np.array([int(name) for name in names]) if plain else np.array(names, object)

    def least(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found = np.full(len(self.names), np.inf)
        np.minimum.at(found, self.of[rows], values[rows])
        return found

    def most(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return -self.least(-values, rows)

    def single(self, values: np.ndarray, rows: np.ndarray, what: str) -> np.ndarray:
        """Each subject's one value among `rows`, NaN if it has none."""
        rows = rows & ~np.isnan(values)
        low, high = self.least(values, rows), self.most(values, rows)
        refuse(rows & (low != high)[self.of], self.lines, f"One subject has different values of {what}", "Keep one.")
        return np.where(low == high, low, np.nan)


def from_visits(
    subject: Any,
    time: Any,
    event: Any = None,
    markers: Any = None,
    *,
    origin: Any = None,
    unit: str | None = None,
    date_order: str | None = None,
    cause: Any = None,
    cause_of_interest: Any = None,
    no_event: Any = None,
    competing: Any = None,
    competing_time: Any = None,
) -> Intervals:
    """One interval, and the baseline markers, for each subject in a table of visits.

    `right` is the first visit with the event and `left` the latest earlier visit without it. Visits
    without an assessment are skipped, a later return to "no" is ignored, and a subject who has the
    event at time 0 or before is left out. The baseline visit is the last one up to time 0, or else
    the first. Printing the result shows how often each of these was met.

    Args:
        subject, time, event: who, when, and whether the event had been seen (yes or no).
        markers: a column, or a data frame or dict of several. Only baseline values are used.
        origin, unit, date_order: as in `from_dates`. Dates without an origin count from each
            subject's first visit.
        cause, cause_of_interest, no_event: in place of `event`, the state at each visit, coded as in
            `evaluate`. A competing event is taken to happen at its row's time.
        competing, competing_time: beside `event`, the time of each subject's competing event and, if
            that column also holds the end of follow-up, a column that is 0 for no competing event.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_visits("a a a b b".split(), [0, 6, 12, 0, 7], [0, 0, 1, 0, 0], {"crp": [5, 6, 9, 2, 3]})
    >>> print(data.left, data.right, data.markers["crp"])
    [6. 7.] [12. inf] [5. 2.]
    """
    if (event is None) == (cause is None):
        raise InputError("A table of visits needs either event (--event) or cause (--cause), and not both.")
    if (competing is not None and competing_time is None) or (cause is not None and competing_time is not None):
        raise InputError("Give competing events either in cause, or in competing_time (with competing) beside event.")
    columns = {} if markers is None else named_columns(markers)
    clocks = {"time": time, "origin": as_column(origin, time), "competing_time": competing_time}
    others = {"subject": subject, "event": event, "cause": cause, "competing": competing}
    check_paired(clocks | others | {f"marker {quote(name)}": column for name, column in columns.items()})
    subjects = _Subjects(subject)
    times = _since_baseline(subjects, {k: v for k, v in clocks.items() if v is not None}, unit, date_order)
    when, lines = times["time"], subjects.lines

    names: tuple[str, ...] = ("1", "2")
    if cause is None:
        state = np.nan_to_num(flags(event, "event"), nan=-1)
    else:
        state, names = cause_codes(cause, cause_of_interest, no_event)
    dated = np.isfinite(when)
    refuse(
        ~dated & (state >= 0), lines, f"An assessment has no {describe(time, 'time')}", "Fill it in, or remove the row."
    )
    seen = subjects.least(when, state == 1)
    ended = subjects.least(when, state > 1)
    kind = subjects.single(state.astype(float), (state > 1) & (when == ended[subjects.of]), "cause at one time")
    if competing_time is not None:
        ended, kind = _competing_times(subjects, times["competing_time"], competing), np.full(len(seen), 2)
        late = (state >= 0) & (when > ended[subjects.of])
        refuse(late, lines, "An assessment comes after the subject's competing_time", "Correct one of the two.")
    code = np.where(np.isfinite(seen) & (seen <= ended), 1, np.where(np.isfinite(ended), kind, 0)).astype(int)
    first = np.minimum(seen, ended)
    clear = (state == 0) & (when < seen[subjects.of]) & (when <= ended[subjects.of])
    left = np.maximum(subjects.most(when, clear), 0)

    before = subjects.most(when, dated & (when <= 0))
    baseline = when == np.where(np.isfinite(before), before, subjects.least(when, dated))[subjects.of]
    values = {
        name: subjects.single(_baseline_numbers(column, name, baseline), baseline, f"{quote(name)} at baseline")
        for name, column in columns.items()
    }
    keep = first > 0
    counts = _irregularities(subjects, when, state, seen)
    left_out = {"event present at baseline": int((~keep).sum())}
    doubts = [f"{what}: {counts[what]:,}" for what in list(counts)[-2:] if counts[what]]
    notes = [f"In the table of visits, {'; '.join(doubts)}. The first visit with the event counts."] if doubts else []
    if not keep.all():
        notes.append(f"Left out: {count(int((~keep).sum()), 'subject')} with the event present at baseline.")
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    at = None if lines is None else subjects.least(lines.astype(float), baseline | ~dated)[keep].astype(int)
    competes = cause is not None or competing_time is not None
    return Intervals(
        left[keep],
        np.where(code == 1, seen, np.inf)[keep],
        Source("", len(when), counts, left_out, tuple(notes), at, unit),
        subjects.names[keep],
        {name: value[keep] for name, value in values.items()},
        _labelled(code[keep], names) if competes else None,
        np.where(code > 1, ended, np.nan)[keep] if competes else None,
    )


def subject_values(subject: Any, values: Any, argument: str, wanted: np.ndarray, numeric: bool = False) -> np.ndarray:
    """A column that is constant within each subject, for the `wanted` subjects. Labels become numbers."""
    subjects = _Subjects(subject)
    if numeric:
        coded = numbers(values, argument)
    else:
        text = labels(values, argument)
        coded = np.where(text == "", np.nan, np.unique(text, return_inverse=True)[1])
    found = subjects.single(coded, np.ones(len(coded), bool), describe(values, argument))
    return found[np.isin(subjects.names.astype(str), wanted.astype(str))]


def _since_baseline(subjects: _Subjects, columns: dict[str, Any], unit: Any, order: Any) -> dict[str, np.ndarray]:
    times, ticks = clock_times(columns, unit, order)
    start = np.zeros(len(subjects.names))
    if "origin" in times:
        origin = times.pop("origin")
        start = subjects.single(origin, np.isfinite(origin), describe(columns["origin"], "origin"))
        refuse(
            np.isnan(start)[subjects.of], subjects.lines, "origin is missing", "Give it on one of the subject's rows."
        )
    elif holds_dates(columns["time"], "time"):
        start = np.nan_to_num(subjects.least(times["time"], np.isfinite(times["time"])), posinf=0)
    return {name: (values - start[subjects.of]) / ticks for name, values in times.items()}


def _baseline_numbers(column: Any, name: str, baseline: np.ndarray) -> np.ndarray:
    return np.where(baseline, numbers(column, f"marker {quote(name)}"), np.nan)


def _competing_times(subjects: _Subjects, time: np.ndarray, competing: Any) -> np.ndarray:
    happened = np.isfinite(time)
    if competing is not None:
        given = labels(competing, "competing")
        coded = all(parse_number(label, ".") is not None for label in set(given))
        happened = (numbers(competing, "competing") if coded else flags(competing, "competing")) > 0
        refuse(happened & ~np.isfinite(time), subjects.lines, "A competing event has no competing_time", "Fill it in.")
    return np.nan_to_num(subjects.single(time, happened, "competing_time"), nan=np.inf)


def _labelled(code: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    numeric = all(name.isdigit() for name in names) and "0" not in names
    return np.array([0, *map(int, names)])[code] if numeric else np.array(["", *names], object)[code]


def _irregularities(subjects: _Subjects, when: np.ndarray, state: np.ndarray, seen: np.ndarray) -> dict[str, int]:
    dated = np.flatnonzero(np.isfinite(when))
    in_file = dated[np.argsort(subjects.of[dated], kind="stable")]
    in_time = dated[np.lexsort((when[dated], subjects.of[dated]))]
    same = np.diff(subjects.of[in_file]) == 0
    onset = seen[subjects.of]
    return {
        "visits out of order": int((same & (np.diff(when[in_file]) < 0)).sum()),
        "repeated visits": int((same & (np.diff(when[in_time]) == 0)).sum()),
        "visits without an assessment": int((state < 0).sum()),
        "subjects whose status reverts": len(np.unique(subjects.of[(state == 0) & (when > onset)])),
        "subjects with both yes and no at one visit": len(np.unique(subjects.of[(state == 0) & (when == onset)])),
    }
