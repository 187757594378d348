"""Numbers or dates as time since an origin, in the unit of the horizons."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from icroc_jax.data.cells import parse_number
from icroc_jax.data.checks.codes import code_doubts, time_scale
from icroc_jax.data.columns import column_name, describe, labels, lines_of, numbers, refuse
from icroc_jax.data.dates import DAY, Moments, holds_dates, read_dates
from icroc_jax.data.kinds import ColumnLike, Moment, Origin
from icroc_jax.defaults import DAYS_IN
from icroc_jax.errors import InputError, choose, printable, quote
from icroc_jax.remedies import argument

_DAY_NUMBERS = (3_000, 80_000)  # what spreadsheets, SAS, Stata and R store for the dates of any study
_SUMMER_TIME = 3_600  # the most seconds by which it moves a clock
_DIGITS = 13  # of a difference of decimals; the rest is rounding, which could put a visit past a horizon
_APART = ("origin", "last_time", "competing_time")


class Timing(NamedTuple):
    """The arguments that say how times are written."""

    origin: Origin | None = None
    unit: str | None = None
    time_unit: str | None = None
    date_order: str | None = None

    @property
    def label(self) -> str | None:
        """The unit of the result."""
        return self.unit or self.time_unit

    def steps(self) -> list[str]:
        """What was done to the times, for the account."""
        steps = []
        if isinstance(self.origin, Moment):
            steps.append(f"Times count from {quote(self.origin)}.")
        if self.time_unit and self.unit and self.time_unit != self.unit:
            steps.append(f"Times were converted from {self.time_unit} to {self.unit}.")
        return steps

    def late_origin(self) -> str:
        """The origin as it is written, if everyone has the same, and it is more than the 0 or 1 of a study's days."""
        column = self.origin_column([0])
        written = set() if column is None else set(labels(column, "origin"))
        if len(written) != 1:
            return ""
        (origin,) = written
        number = parse_number(origin, ".")
        return origin if number is None or number > 1 else ""

    def origin_column(self, like: ColumnLike) -> ColumnLike | None:
        """The origin as a column, if it is one date or number for everyone."""
        if isinstance(self.origin, np.datetime64):
            return np.full(len(like), self.origin)
        return [self.origin] * len(like) if isinstance(self.origin, Moment) else self.origin


@dataclass(frozen=True)
class Clock:
    """Columns of times on one scale."""

    moments: dict[str, Moments]
    ticks: Fraction  # of that scale in one unit of the horizons
    dated: bool
    calendar: bool  # whether whole days count as such across a change to summer time

    def since(self, name: str, start: Moments) -> np.ndarray:
        """The time from `start` to each of a column's moments."""
        local, lead = self.moments[name]
        span = local - start.local
        if self.dated:
            shift = np.nan_to_num(lead - start.lead)  # beside a time without a zone, the clock on the wall counts
            one_place = ~(np.abs(lead - start.lead) > _SUMMER_TIME)
            whole_days = np.where(np.isfinite(span), span, 0) % DAY == 0
            span = np.where(self.calendar & one_place & whole_days, span, span - shift)
        elif np.any(start.local % 1):
            span = np.round(span, _DIGITS - 1 - int(np.log10(max(np.abs(start.local).max(), 1))))
        return span * self.ticks.denominator / self.ticks.numerator

    def doubts(
        self, columns: Mapping[str, ColumnLike], used: Mapping[str, np.ndarray] | None = None, one_row_each: bool = True
    ) -> list[str]:
        """Doubts about codes in the `used` rows of the times. They only show before an origin or a unit moves them."""
        times = {}
        for name in columns:
            local = self.moments[name].local
            counted = (local != 0) & (used or {}).get(name, True)  # 0 is baseline, however far from the rest
            times[name] = np.where(counted, local, np.nan)
        found: list[str] = []
        for name, column in columns.items():
            # Baselines and deaths need not lie among the visits, so each is judged among its own kind.
            peers = [] if name in _APART else [times[other] for other in columns if other not in (name, *_APART)]
            scale = time_scale(name, self.dated, one_row_each)
            if name != "origin" or self.dated:
                beside = np.concatenate([np.empty(0), *peers])
                found += code_doubts(column, times[name], name, scale, column_name(column) or name, beside)
        return found


def read_clock(columns: Mapping[str, ColumnLike], timing: Timing, dates_allowed: bool = True) -> Clock:
    """The clock for columns of numbers or of dates, among which may be one named origin."""
    unit, time_unit = timing.unit, timing.time_unit
    dated = dates_allowed and any(holds_dates(values, name) for name, values in columns.items())
    if dated:
        if unit is None and "origin" in columns and all(getattr(c, "in_days", False) for c in columns.values()):
            unit = "days"
        if unit is None:
            raise InputError(
                f"The times are dates. Give the horizons' unit with {argument('unit')}: {', '.join(DAYS_IN)}."
            )
        if time_unit is not None:
            raise InputError(f"The times are dates, which need no {argument('time_unit')}. Leave it out.")
        return Clock(read_dates(columns, timing.date_order), DAY * days_in(unit), True, unit != "hours")
    plain = {name: Moments(numbers(values, name)) for name, values in columns.items()}
    if time_unit is None and unit is not None and "origin" in plain:
        origins = plain["origin"].local[~np.isnan(plain["origin"].local)]
        if np.all((origins > _DAY_NUMBERS[0]) & (origins < _DAY_NUMBERS[1])):
            time_unit = "days"
    _require_own_units(columns, time_unit or unit)
    return Clock(plain, ticks_between(time_unit, unit), False, False)


def _require_own_units(columns: Mapping[str, ColumnLike], read_in: str | None) -> None:
    """Refuse to read a duration in another unit than the one that its file gives it."""
    own = {name: unit for name, column in columns.items() if (unit := getattr(column, "duration_in", ""))}
    units = set(own.values())
    if len(units | {read_in} if read_in else units) > 1:
        found = ", and ".join(f"{describe(columns[name], name)} is in {printable(unit)}" for name, unit in own.items())
        remedy = f"Give that unit as {argument('time_unit')}."
        if len(units) > 1 or not units <= set(DAYS_IN):
            remedy = 'Convert them in R, with as.numeric(x, units = "days").'
        if len(units) == 1:
            found += f", and not in {read_in}"
        raise InputError(f"By its file, {found}. {remedy}")


def days_in(unit: str, name: str = "unit") -> Fraction:
    """The days in a unit that must be one of ours."""
    choose(argument(name), unit, list(DAYS_IN))
    return DAYS_IN[unit]


def ticks_between(time_unit: str | None, unit: str | None) -> Fraction:
    """How many of the file's units make one of the horizons'."""
    if time_unit is None:
        return Fraction(1)
    in_file = days_in(time_unit, "time_unit")
    return days_in(unit or time_unit) / in_file


def elapsed(columns: Mapping[str, ColumnLike], timing: Timing) -> tuple[dict[str, np.ndarray], Clock]:
    """Time columns counted from the origin or, without one, from 0; and the clock that they were read on."""
    origin = timing.origin_column(next(iter(columns.values())))
    if origin is None:
        clock, start = read_clock(columns, timing, dates_allowed=False), Moments(0.0)
    else:
        clock = read_clock({**columns, "origin": origin}, timing)
        start = clock.moments["origin"]
        problem = f"{describe(origin, 'origin')} is missing"
        refuse(~np.isfinite(start.local), lines_of(origin), problem, "Every subject needs one.")
    return {name: clock.since(name, start) for name in columns}, clock
