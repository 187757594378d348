"""Dates and times as SAS and Stata store them: counts from 1960, with a format that says of what."""

import re
from typing import TYPE_CHECKING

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
# The months that began just after a leap second (IERS Bulletin C). Stata's %tC counts those seconds.
_AFTER_LEAP_SECONDS = np.array(
    """1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01
    1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01
    """.split(),  # noqa: SIM905
    "datetime64[ms]",
)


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
    return _moments(cells, 1, leap_seconds=unit[1] == "tC"), False


def _moments(cells: "pd.Series", milliseconds: int, leap_seconds: bool = False) -> "pd.Series":
    import pandas as pd

    ticks = cells.astype(object).where(cells.notna(), np.nan).to_numpy(float) * milliseconds
    if leap_seconds:
        plain = (_AFTER_LEAP_SECONDS - _START).astype(float)
        counted = plain + 1000 * np.arange(1, len(plain) + 1)
        ticks = ticks - 1000 * np.searchsorted(counted, ticks, side="right")
    return pd.Series(_START + np.clip(np.round(ticks), -_FURTHEST, _FURTHEST).astype("timedelta64[ms]"))
