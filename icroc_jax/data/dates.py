"""Dates in their usual spellings, as moments."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import PARTIAL_DATE_REMEDY, is_missing, lacks_the_day, parse_number
from icroc_jax.data.columns import cells_of, describe, lines_of
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.errors import InputError, choose, locate, quote
from icroc_jax.remedies import argument

DAY = 86_400  # seconds
DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = r"(?:[ t:,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?)?"
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})" + _CLOCK)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)" + _CLOCK)
_DAY_FIRST = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)" + _CLOCK)
_MONTH_FIRST = re.compile(r"([a-z]{3,9})[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/., ]+(\d{4}|\d\d)" + _CLOCK)
_EPOCH = dt.datetime(1970, 1, 1)


class Moments(NamedTuple):
    """Times as a local clock shows them, and that clock's lead over UTC: NaN where there is no zone."""

    local: Any  # for dates, seconds since 1970; NaN if missing, ±inf for an open end
    lead: Any = np.nan


def parse_date(cell: object, order: str) -> Moments | None:
    """The moment in a cell, or None if it is not a date."""
    if is_missing(cell):
        return Moments(np.nan)
    if isinstance(cell, dt.datetime):
        lead = cell.utcoffset()
        shown = dt.datetime.combine(cell.date(), cell.time())
        return Moments((shown - _EPOCH).total_seconds(), np.nan if lead is None else lead.total_seconds())
    if isinstance(cell, dt.date):
        return Moments(float((cell - _EPOCH.date()).days * DAY))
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
        return Moments(number) if number is not None and np.isinf(number) else None
    if month.isalpha():
        month = str(next((i + 1 for i, name in enumerate(_MONTHS) if name.startswith(month)), 0))
    if len(year) == 2:  # the POSIX convention
        year = ("19" if int(year) >= 69 else "20") + year
    hour, minute, second, half, zone = match.groups()[3:]
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half == "pm" else 0)
    try:
        moment = dt.datetime(int(year), int(month), int(day), hours, int(minute or 0))
    except ValueError:
        return None
    offset = int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone and zone[0] in "+-" else 0
    local = (moment - _EPOCH).total_seconds() + float(second or 0)
    return Moments(local, offset if zone else np.nan) if len(year) == 4 else None


def holds_dates(values: ColumnLike, argument: str) -> bool:
    """Whether the column's first finite value is a date."""
    cells = cells_of(values, argument)
    if cells.dtype.kind == "M":
        return True
    for cell in cells:
        found = [parse_date(cell, order) for order in DATE_ORDERS]
        if found[0] is None or np.isfinite(found[0].local):
            return any(value is not None for value in found)
    return False


def read_dates(columns: Mapping[str, ColumnLike], date_order: str | None) -> dict[str, Moments]:
    """Columns of dates. All of them together settle whether the day or the month comes first."""
    if date_order is not None:
        choose(argument("date_order"), date_order, DATE_ORDERS)
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = [{name: _moments(values, name, order) for name, values in columns.items()} for order in orders]
    failures = [sum(int(bad.sum()) for _, bad in reading.values()) for reading in readings]
    best = readings[int(np.argmin(failures))]
    for name, (moments, bad) in best.items():
        values = columns[name]
        if bad.any():
            cell, place = cells_of(values, name)[bad.argmax()], locate(bad, lines_of(values))
            if lacks_the_day(cell):
                raise InputError(f"{describe(values, name)} holds {quote(cell)} in {place}. {PARTIAL_DATE_REMEDY}")
            raise InputError(
                f"{describe(values, name)} holds {quote(cell)}, which is not a date in the order of the others, in"
                f" {place}. Write it as 2020-01-31, or give {argument('date_order')}."
            )
        unsure = (readings[-1][name][0].local != moments.local) & ~np.isnan(moments.local)
        if max(failures) == 0 and unsure.any():
            raise InputError(
                f"{describe(values, name)} holds {quote(cells_of(values, name)[unsure.argmax()])} in"
                f" {locate(unsure, lines_of(values))}, and no date shows whether the day or the month comes first. Say"
                f" which with {argument('date_order')}: dmy or mdy."
            )
    found = {name: moments for name, (moments, _) in best.items()}
    _require_zones(columns, found)
    return found


def _require_zones(columns: Mapping[str, ColumnLike], found: Mapping[str, Moments]) -> None:
    """A moment whose zone is not known can be compared with other moments, but not with a date on the calendar."""
    unknown = [describe(values, name) for name, values in columns.items() if getattr(values, "zone_unknown", False)]
    plain = [name for name, (local, lead) in found.items() if np.any(np.isfinite(local) & np.isnan(lead))]
    if unknown and plain:
        raise InputError(
            f"{unknown[0]} holds moments whose file names no time zone, so they cannot be counted from the"
            f" dates in {describe(columns[plain[0]], plain[0])}. In R, make them dates with as.Date(format(x)), or name"
            ' their zone with attr(x, "tzone").'
        )


def _moments(values: ColumnLike, argument: str, order: str) -> tuple[Moments, np.ndarray]:
    """A column's moments, and which cells are not dates."""
    cells = cells_of(values, argument)
    no_zone, all_read = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    if cells.dtype.kind == "M":
        return Moments((cells - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"), no_zone), all_read
    listed = cells.tolist()
    # Only text is parsed once for each distinct cell: one moment in two zones is one key.
    known = {cell: parse_date(cell, order) for cell in {cell for cell in listed if isinstance(cell, str)}}
    parsed = [known[cell] if isinstance(cell, str) else parse_date(cell, order) for cell in listed]
    local, lead = np.array([moment or Moments(np.nan) for moment in parsed], float).reshape(-1, 2).T
    return Moments(local, lead), np.array([moment is None for moment in parsed], bool)
