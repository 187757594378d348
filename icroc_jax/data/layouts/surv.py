"""A column of R's `Surv`, as R prints it: 5 is exact, 5+ right-censored, 5- left-censored, and [3, 5] an interval."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.causes import is_censored_state
from icroc_jax.data.cells import SURV_CELL, marks_censoring
from icroc_jax.data.columns import Column, cells_of, column_name, describe, labels, lines_of, refuse
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.source import EventReading
from icroc_jax.errors import quote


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
    refuse(
        (opening == "(") & (start > 0),
        lines,
        f"{name} starts after time 0",
        "Delayed entry is not modelled. If these are a subject's visits, give their columns with --layout visits.",
    )
    left: Any = np.select([opening == "[", mark == "-"], [start, 0], time)
    states = np.array([text[1:].strip() for text in mark], object)
    censored = (mark == "+") | np.array([is_censored_state(state) for state in states])
    states[censored] = ""
    right: Any = np.where(censored, np.inf, time)
    if isinstance(column, Column):  # so that an error names the column and its line
        left, right = (replace(column, cells=bound, is_surv=False) for bound in (left, right))
    reading = EventReading(f"no + in {quote(column_name(column) or 'time')}, which is R's Surv")
    return Surv(left, right, states if any(states) else None, reading)
