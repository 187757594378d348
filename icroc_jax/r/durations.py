"""R's difftime, as a number in the unit that it will be read in. R chooses a difftime's own unit by its size."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from icroc_jax.data.time_origin import days_in
from icroc_jax.errors import InputError, listing

_OF_THE_DATA = ("left", "right", "time", "competing_time", "last_time", "origin")
_OF_THE_HORIZONS = ("times", "visit_every")
_DURATIONS, _DATES = "m", "M"  # NumPy's kinds


def without_durations(given: dict[str, Any]) -> dict[str, Any]:
    """The outcome's columns and the arguments, with each duration in `unit` or, for the data, in any `time_unit`."""
    unit, time_unit = given.get("unit", ""), given.get("time_unit", "")
    kinds = {name: _kind(column) for name, column in _times(given)}
    durations = [name for name, kind in kinds.items() if kind == _DURATIONS]
    horizons = [name for name in _OF_THE_HORIZONS if _kind(given.get(name)) == _DURATIONS]
    if (durations or horizons) and not (unit or time_unit):
        whose = "horizons'" if durations else "data's"
        raise InputError(f'Some times are durations. Give the {whose} unit, as in unit = "days".')
    # Beside a time_unit, a plain number has a unit too.
    others = [name for name, kind in kinds.items() if kind == _DATES or (kind != _DURATIONS and not time_unit)]
    if durations and others:
        raise InputError(
            f"Of the times, {listing(durations)} carry a unit, and {listing(others)} do not: ifelse, for one, drops it."
            ' Make them alike, with as.numeric(x, units = "days").'
        )
    found = given | {name: _in(unit or time_unit, given[name]).squeeze() for name in horizons}
    found |= {name: _in(time_unit or unit, given[name]) for name in _OF_THE_DATA if name in durations}
    if "assessments" in durations:
        found["assessments"] = given["assessments"].apply(lambda column: _in(time_unit or unit, column))
    return found


def _times(given: dict[str, Any]) -> Iterator[tuple[str, pd.Series]]:
    yield from ((name, given[name]) for name in _OF_THE_DATA if isinstance(given.get(name), pd.Series))
    if isinstance(visits := given.get("assessments"), pd.DataFrame):
        name = given.get("assessment_time") or getattr(given.get("time"), "name", None)
        if isinstance(name, str) and name in visits:
            yield "assessments", visits[name]


def _kind(column: object) -> str:
    return column.dtype.kind if isinstance(column, pd.Series) else ""


def _in(unit: str, column: pd.Series) -> pd.Series:
    """The column as it is, unless it holds durations."""
    if _kind(column) != _DURATIONS:
        return column
    days = days_in(unit)
    return column / np.timedelta64(1, "D") * days.denominator / days.numerator
