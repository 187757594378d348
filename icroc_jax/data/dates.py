"""Dates in their usual spellings, as time since an origin."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from icroc_jax.data.cells import is_missing, parse_number
from icroc_jax.data.columns import cells_of, describe, lines_of, numbers, refuse
from icroc_jax.errors import InputError, choose, locate, quote

UNITS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = r"(?:[ t:,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})" + _CLOCK)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)" + _CLOCK)
_DAY_FIRST = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)" + _CLOCK)
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)" + _CLOCK)
_EPOCH = dt.datetime(1970, 1, 1)


def parse_date(cell: Any, order: str) -> float | None:
    """Seconds since 1970, NaN if missing, ±inf for an open end, or None if the cell is not a date."""
    if is_missing(cell):
        return np.nan
    if isinstance(cell, dt.datetime):
        return cell.timestamp() if cell.tzinfo else (cell - _EPOCH).total_seconds()
    if isinstance(cell, dt.date):
        return (cell - _EPOCH.date()).days * 86400.0
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip().lower()
    if match := _COMPACT.fullmatch(text):
        year, month, day = match.groups()[:3]
    elif match := _NUMERIC.fullmatch(text):
        parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups()[:3], strict=True))
        year, month, day = parts["y"], parts["m"], parts["d"]
    elif match := _DAY_FIRST.fullmatch(text):
        day, month, year = match.groups()[:3]
    elif match := _MONTH_FIRST.fullmatch(text):
        month, day, year = match.groups()[:3]
    else:
        number = parse_number(text, ".")
        return number if number is not None and np.isinf(number) else None
    if month.isalpha():
        month = str(next((i + 1 for i, name in enumerate(_MONTHS) if name.startswith(month)), 0))
    if len(year) == 2:  # the POSIX convention
        year = ("19" if int(year) >= 69 else "20") + year
    hour, minute, second, half, zone = match.groups()[3:]
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    try:
        moment = dt.datetime(int(year), int(month), int(day), hours, int(minute or 0))
    except ValueError:
        return None
    offset = int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone and zone[0] in "+-" else 0
    return (moment - _EPOCH).total_seconds() + float(second or 0) - offset if len(year) == 4 else None


def holds_dates(values: Any, argument: str) -> bool:
    """Whether the column's first finite value is a date."""
    cells = cells_of(values, argument)
    if cells.dtype.kind == "M":
        return True
    for cell in cells:
        found = [parse_date(cell, order) for order in DATE_ORDERS]
        if found[0] is None or np.isfinite(found[0]):
            return any(value is not None for value in found)
    return False


def clock_times(
    columns: Mapping[str, Any], unit: str | None, date_order: str | None
) -> tuple[dict[str, np.ndarray], float]:
    """Columns of dates, or of plain times, on one clock; and how many ticks of it make a unit.

    All the columns together settle whether the day or the month comes first.
    """
    if unit is not None:
        choose("unit (--unit)", unit, list(UNITS))
    if not any(holds_dates(values, name) for name, values in columns.items()):
        plain = {name: numbers(values, name) for name, values in columns.items()}
        if unit is None or "origin" not in plain:
            return plain, 1.0
        if unit == "days" or np.all((plain["origin"] > 3_000) & (plain["origin"] < 80_000)):
            return plain, UNITS[unit]  # the day numbers of spreadsheets, SAS, Stata and R
        raise InputError("origin holds numbers, not dates, so they have no unit to convert. Leave out unit (--unit).")
    if unit is None:
        raise InputError(f"The times are dates. Give the horizons' unit with unit= (--unit): {', '.join(UNITS)}.")
    if date_order is not None:
        choose("date_order (--date-order)", date_order, DATE_ORDERS)
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = [{name: _seconds(values, name, order) for name, values in columns.items()} for order in orders]
    failures = [sum(int(bad.sum()) for _, bad in reading.values()) for reading in readings]
    best = readings[int(np.argmin(failures))]
    for name, (seconds, bad) in best.items():
        values = columns[name]
        if bad.any():
            raise InputError(
                f"{describe(values, name)} holds {quote(cells_of(values, name)[bad.argmax()])}, which is not a date"
                f" in the order of the others, in {locate(bad, lines_of(values))}. Write it as 2020-01-31,"
                " or give date_order= (--date-order)."
            )
        unsure = (readings[-1][name][0] != seconds) & ~np.isnan(seconds)
        if max(failures) == 0 and unsure.any():
            raise InputError(
                f"{describe(values, name)} holds {quote(cells_of(values, name)[unsure.argmax()])} in"
                f" {locate(unsure, lines_of(values))}, and no date shows whether the day or the month comes first."
                " Say which with date_order= (--date-order dmy or mdy)."
            )
    return {name: seconds for name, (seconds, _) in best.items()}, 86400 * UNITS[unit]


def elapsed(columns: Mapping[str, Any], origin: Any, unit: str | None, date_order: str | None) -> dict[str, np.ndarray]:
    """Time columns as numbers: as they stand without an origin, otherwise counted from it."""
    if origin is None:
        return {name: numbers(values, name) for name, values in columns.items()}
    times, ticks = clock_times({**columns, "origin": as_column(origin, next(iter(columns.values())))}, unit, date_order)
    start = times.pop("origin")
    refuse(
        ~np.isfinite(start), lines_of(origin), f"{describe(origin, 'origin')} is missing", "Every subject needs one."
    )
    return {name: (values - start) / ticks for name, values in times.items()}


def as_column(origin: Any, like: Any) -> Any:
    """The origin as a column, if it is one date for everyone."""
    if isinstance(origin, np.datetime64):
        return np.full(len(like), origin)
    return [origin] * len(like) if isinstance(origin, str | dt.date | int | float) else origin


def _seconds(values: Any, argument: str, order: str) -> tuple[np.ndarray, np.ndarray]:
    cells = cells_of(values, argument)
    if cells.dtype.kind == "M":
        return (cells - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"), np.zeros(len(cells), bool)
    listed = cells.tolist()
    known = {cell: parse_date(cell, order) for cell in set(listed)}
    parsed = [known.get(cell, np.nan) for cell in listed]
    return np.array(parsed, float), np.array([value is None for value in parsed], bool)
