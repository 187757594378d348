"""Dates as programs store them: SAS and Stata count from 1960, with a format that says what, and R from 1970."""

import re
from datetime import datetime, time
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from icroc_jax.data.dates import DAY

if TYPE_CHECKING:
    import pandas as pd

_START = np.datetime64("1960-01-01", "ms")
_FURTHEST = 2.0**62  # milliseconds that NumPy can hold; a damaged value beyond it must not wrap round
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT|(B|E|IS)8601(DT|DZ|DN|DX|LX)"
)
_SAS_USUAL_DATE = re.compile(r"DATE|DDMMYY|MMDDYY|YYMMDD|WEEKDATE|(B|E|IS)8601DA")
_SAS_RARE_DATE = re.compile(
    r"NLDATE[A-Z]*|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]|WEEKDATX|WORDDAT[EX]|JULIAN|MONYY|[A-Z]{3}DF(DD|DE|WDX|WKX)"
)
_R_START = np.datetime64("1970-01-01")
_MOST_LEAD, _ZONE_STEP, _SUMMER_TIME = 13 * 3600, 900, 3600  # seconds. New Zealand's summer is 13 hours ahead of UTC
_PAST_CLINIC_HOURS = 3 * 3600  # a midnight up to this far ahead of UTC is late in America's afternoon


def from_sas(cells: "pd.Series", style: str) -> tuple["pd.Series", bool]:
    """A column as dates if its format says so; and whether that format is a rare one of days."""
    family = style.upper().rstrip("0123456789.")
    rare = bool(_SAS_RARE_DATE.fullmatch(family))
    if cells.dtype.kind == "f" and _SAS_DATETIME.fullmatch(family):
        return _moments(cells, 1000), False
    if cells.dtype.kind == "f" and (rare or _SAS_USUAL_DATE.fullmatch(family)):
        return _moments(cells, 1000 * DAY), rare
    return cells, False


def from_stata(cells: "pd.Series", style: str) -> tuple["pd.Series", bool]:
    """The same, for the formats that the reader has left as numbers."""
    unit = re.match("%-?(tc|tC|t?d)", style)
    if unit is None or cells.dtype.kind == "M":
        return cells, False
    if unit[1].endswith("d"):
        return _moments(cells, 1000 * DAY), True
    moments = _moments(cells, 1)
    return moments.dt.round("min") if unit[1] == "tC" else moments, False  # which counts up to 27 leap seconds


def _moments(cells: "pd.Series", milliseconds: int) -> "pd.Series":
    import pandas as pd

    ticks = cells.astype(object).where(cells.notna(), np.nan).to_numpy(float) * milliseconds
    return pd.Series(_START + np.clip(np.round(ticks), -_FURTHEST, _FURTHEST).astype("timedelta64[ms]"))


def from_r_dates(days: np.ndarray) -> np.ndarray:
    return _R_START + np.floor(_finite(days)).astype("timedelta64[D]")


def from_r_times(seconds: np.ndarray, zone: str | None) -> tuple["np.ndarray | pd.DatetimeIndex", bool]:
    """A POSIXct; and whether its times of day are in UTC only because it names no zone."""
    import pandas as pd

    if not zone and (days := _local_days(_finite(seconds))) is not None:
        return days, False
    return pd.to_datetime(_finite(seconds), unit="s", utc=True).tz_convert(zone or "UTC"), not zone


def _local_days(seconds: np.ndarray) -> np.ndarray | None:
    """The dates of times without a zone, if they are all midnight in one, as R makes them of dates in text.

    Such times are in the zone of whoever saved them, which the file does not name. And a clinic's fixed hour in one
    zone is midnight in another, so far east of UTC that takes more evidence.
    """
    moments = np.unique(seconds[~np.isnan(seconds)])
    lag = (moments + _MOST_LEAD) % DAY - _MOST_LEAD  # of that zone behind UTC
    if not len(lag) or np.any(lag % _ZONE_STEP) or np.ptp(lag) > _SUMMER_TIME:
        return None
    if lag.min() < 0 and not _midnight_in(None, moments):  # this machine's zone, which is what R would take
        is_telling = np.ptp(lag) > 0 or lag.min() >= -_PAST_CLINIC_HOURS  # the clocks change on days of a zone's own
        if not (is_telling and any(_midnight_in(ZoneInfo(zone), moments) for zone in available_timezones())):
            return None
    return _R_START + np.round((seconds - lag[0]) / DAY).astype("timedelta64[D]")


def _midnight_in(zone: ZoneInfo | None, moments: np.ndarray) -> bool:
    try:
        return all(datetime.fromtimestamp(moment, zone).time() == time() for moment in moments)
    except (OverflowError, OSError, ValueError):  # a year that the calendar does not hold
        return False


def _finite(values: np.ndarray) -> np.ndarray:
    """R writes an open end as an infinite date, which here is a missing one."""
    return np.where(np.isfinite(values), values, np.nan)
