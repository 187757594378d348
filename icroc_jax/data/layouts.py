"""Layouts with one row for each subject, as intervals.

Each function takes its times as numbers, or as dates with an `origin` (a column, or one date), a
`unit` (hours, days, weeks, months or years) and, where day and month cannot be told apart, a
`date_order` (dmy or mdy).
"""

from typing import Any

import numpy as np

from icroc_jax.data.columns import check_paired, describe, flags, lines_of, numbers, refuse
from icroc_jax.data.dates import as_column, elapsed
from icroc_jax.data.intervals import Intervals, Source, checked_bounds
from icroc_jax.errors import InputError, choose

CONVENTIONS = ("intcensroc", "surv")


def from_dates(
    left: Any, right: Any, origin: Any, unit: str | None, *, date_order: str | None = None, competing_time: Any = None
) -> Intervals:
    """Intervals whose bounds are dates. A month is 365.25 / 12 days and a year 365.25.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_dates(["2020-01-15", None], ["29 Jan 2020", "08JAN2020"], "2020-01-01", "weeks")
    >>> print(data.left, data.right)
    [2. 0.] [4. 1.]
    """
    columns = {"left": left, "right": right} | ({} if competing_time is None else {"competing_time": competing_time})
    times = _times(columns, {}, origin, unit, date_order)
    return _intervals(times["left"], times["right"], lines_of(left, right), unit, times.get("competing_time"))


def from_time_event(
    time: Any, event: Any = None, *, origin: Any = None, unit: str | None = None, date_order: str | None = None
) -> Intervals:
    """Right-censored data: `[t, t]` for an event at t, and `(t, inf)` for follow-up that ended at t.

    `time` alone may be scikit-survival's structured array of (event, time).

    >>> import icroc_jax as icroc
    >>> data = icroc.from_time_event([2, 3], [True, False])
    >>> print(data.left, data.right)
    [2. 3.] [ 2. inf]
    """
    if event is None:
        names = getattr(getattr(time, "dtype", None), "names", None) or ()
        boolean = [name for name in names if time.dtype[name].kind == "b"]
        if len(names) != 2 or len(boolean) != 1:
            raise InputError("Give time and event, or one structured array with a boolean and a time field.")
        time, event = time[names[1 - names.index(boolean[0])]], time[boolean[0]]
    when, happened, lines = _time_and_flag(time, event, origin, unit, date_order)
    return _intervals(when, np.where(happened, when, np.inf), lines, unit)


def from_current_status(
    time: Any, event: Any, *, origin: Any = None, unit: str | None = None, date_order: str | None = None
) -> Intervals:
    """One visit at t: `(0, t]` if the event had happened by then, and `(t, inf)` if not.

    >>> import icroc_jax as icroc
    >>> data = icroc.from_current_status([2, 3], ["yes", "no"])
    >>> print(data.left, data.right)
    [0. 3.] [ 2. inf]
    """
    when, happened, lines = _time_and_flag(time, event, origin, unit, date_order)
    return _intervals(np.where(happened, 0, when), np.where(happened, when, np.inf), lines, unit)


def from_status_codes(
    time: Any,
    time2: Any,
    status: Any,
    convention: str,
    *,
    origin: Any = None,
    unit: str | None = None,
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
    times = _times({"time": time, "time2": time2}, {"status": status}, origin, unit, date_order)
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
    censored = code == (0 if convention == "surv" else 3)
    refuse(
        np.isnan(left) | np.isnan(right) | (np.isinf(right) & ~censored),
        lines,
        f"The time that the {convention} code needs is missing or infinite",
        "Fill it in, or check the convention (--layout).",
    )
    return _intervals(left, right, lines, unit)


def _times(times: dict[str, Any], others: dict[str, Any], origin: Any, unit: Any, order: Any) -> dict[str, np.ndarray]:
    check_paired(times | others)
    first = next(iter(times.values()))
    check_paired(times | {"origin": as_column(origin, first)})
    return elapsed(times, origin, unit, order)


def _time_and_flag(time: Any, event: Any, origin: Any, unit: Any, order: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    when = _times({"time": time}, {"event": event}, origin, unit, order)["time"]
    happened, lines = flags(event, "event"), lines_of(time, event)
    refuse(
        ~(when >= 0) | np.isinf(when),
        lines,
        f"{describe(time, 'time')} is missing, negative or infinite",
        "Correct those rows, or remove them.",
    )
    refuse(np.isnan(happened), lines, f"{describe(event, 'event')} is missing", "Fill it in, or remove those rows.")
    return when, happened == 1, lines


def _intervals(left: Any, right: Any, lines: Any, unit: str | None, competing_time: Any = None) -> Intervals:
    return Intervals(*checked_bounds(left, right, lines), Source(lines=lines, unit=unit), competing_time=competing_time)
