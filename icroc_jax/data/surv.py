"""R's `Surv`, from its matrix or as R prints it: 5 is exact, 5+ and 5- are censored, and [3, 5] is an interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.causes import is_censored_state
from icroc_jax.data.cells import SURV_CELL, marks_censoring
from icroc_jax.data.columns import Column, cells_of, column_name, describe, labels, lines_of, refuse
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.source import EventReading
from icroc_jax.errors import quote
from icroc_jax.remedies import for_visits

_DIFFTIME_UNITS = ("secs", "mins", "hours", "days", "weeks")  # any other is a free label, such as Hmisc's "Month"


def interval_codes(time: Any, time2: Any) -> dict[int, tuple[Any, Any]]:
    """The bounds that each status of `type = "interval"` stands for."""
    return {0: (time, np.inf), 1: (time, time), 2: (0, time), 3: (time, time2)}


class Decoded(NamedTuple):
    """NaN where R has NA."""

    entry: np.ndarray
    left: np.ndarray
    right: np.ndarray
    state: np.ndarray  # of a multi-state event, or ""

    def printed(self) -> np.ndarray:
        """As R would, but with every digit."""
        return np.array([_printed(*row) for row in zip(*(part.tolist() for part in self), strict=True)], object)


def decoded(kind: str, states: Sequence[str], matrix: np.ndarray) -> Decoded:
    """From its `type`, its `states` and its matrix, whose last column is the status."""
    counting, status = kind.endswith("counting"), matrix[:, -1]
    entry, time = matrix[:, :2].T if counting else (np.zeros(len(matrix)), matrix[:, 0])
    code = {"interval": status, "left": 2 - status}.get(kind, np.sign(status))
    rules = interval_codes(time, matrix[:, 1])
    left, right = (
        np.select([code == k for k in rules], [rule[end] for rule in rules.values()], np.nan) for end in (0, 1)
    )
    state = (
        np.array(["", *states], object)[np.nan_to_num(status).astype(int)] if len(states) else np.full(len(code), "")
    )
    return Decoded(entry, left, right, state)


def _printed(entry: float, left: float, right: float, state: str) -> str | None:
    if np.isnan(entry + left + right):
        return None
    if left < right < np.inf:
        return f"[{left!r}, {right!r}]" if left else f"{right!r}-"
    time = f"{left!r}{'+' if right == np.inf else state and f':{state}'}"
    return f"({entry!r}, {time}]" if entry else time


def duration_unit(unit: str) -> str:
    """Of the difftime that a Surv was made from, if `unit` is one."""
    return unit if unit in _DIFFTIME_UNITS else ""


def refuse_late_entry(entry: np.ndarray, name: str, lines: np.ndarray | None) -> None:
    remedy = f"Delayed entry is not modelled. If these are a subject's visits, give their columns to {for_visits()}."
    refuse(entry > 0, lines, f"{name} starts after time 0", remedy)


class Surv(NamedTuple):
    left: ColumnLike
    right: ColumnLike
    cause: np.ndarray | None  # the states of a multi-state Surv
    reading: EventReading


def is_surv(column: ColumnLike) -> bool:
    """Whether an R file says that the column is one, or its text does."""
    if isinstance(column, Column) and column.is_surv:
        return True
    if getattr(getattr(column, "dtype", None), "names", None):
        return False
    cells = cells_of(column, "time")
    return cells.dtype == object and any(marks_censoring(cell) for cell in cells)


def read_surv(column: ColumnLike) -> Surv:
    name, lines = describe(column, "time"), lines_of(column)
    cells = [SURV_CELL.fullmatch(text) for text in labels(column, "time")]
    unread = np.array([cell is None or cell[4] == "?" for cell in cells])
    refuse(unread, lines, f"{name} is missing, or is no cell of R's Surv,", "Give each subject a time and a status.")
    opening, first, time, mark = np.array([cell.groups("") for cell in cells if cell], object).T
    start, time = np.where(first == "", 0, first).astype(float), time.astype(float)
    refuse_late_entry(np.where(opening == "(", start, 0), name, lines)
    left: Any = np.select([opening == "[", mark == "-"], [start, 0], time)
    states = np.array([text[1:].strip() for text in mark], object)
    censored = (mark == "+") | np.array([is_censored_state(state) for state in states])
    states[censored] = ""
    right: Any = np.where(censored, np.inf, time)
    if isinstance(column, Column):  # so that an error names the column and its line
        left, right = (replace(column, cells=bound, is_surv=False) for bound in (left, right))
    reading = EventReading(f"no + in {quote(column_name(column) or 'time')}, which is R's Surv")
    return Surv(left, right, states if any(states) else None, reading)
