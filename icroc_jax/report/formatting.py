"""The kinds of cell that a table's view is made of."""

import math
from collections.abc import Sequence

from icroc_jax.defaults import UNNAMED_CAUSES
from icroc_jax.errors import printable
from icroc_jax.report.findings import Cell, Row

_LEAST_P_VALUE = 0.001


class Words(str):
    """A cell of text, which stands to the left where numbers stand to the right."""


def text(key: str) -> Cell:
    return lambda row: Words(printable(row[key]))


def number(key: str, style: str = ".3f") -> Cell:
    return lambda row: _format(row[key], style)


def count(key: str) -> Cell:
    return number(key, ",")


def p_value(key: str) -> Cell:
    return lambda row: f"<{_LEAST_P_VALUE}" if row[key] < _LEAST_P_VALUE else f"{row[key]:.3f}".replace("nan", "")


def small(key: str) -> Cell:
    """A p-value among many, whose size still matters far below 0.001."""

    def cell(row: Row) -> str:
        if row[key] == 0:  # it is too small for a float
            return "<1e-300"
        return format(row[key], ".1e" if row[key] < _LEAST_P_VALUE else ".3f").replace("nan", "")

    return cell


def bounds(prefix: str = "ci", style: str = ".3f") -> Cell:
    """The interval in the columns that start with `prefix`."""
    return lambda row: f"{_format(row[f'{prefix}_low'], style)} to {_format(row[f'{prefix}_high'], style)}"


def estimate(key: str, prefix: str = "ci", style: str = ".3f") -> Cell:
    """A value, with its interval if it has one."""

    def cell(row: Row) -> str:
        if math.isnan(row[key]):
            return "undefined"
        interval = "" if math.isnan(row[f"{prefix}_low"]) else f" ({bounds(prefix, style)(row)})"
        return number(key, style)(row) + interval

    return cell


def _format(value: float, style: str) -> str:
    """What rounds to zero has no sign."""
    shown = format(value, style)
    return shown if any(digit in shown for digit in "123456789i") else shown.lstrip("+-")


def causes(names: Sequence[str]) -> list[str]:
    """As a reader is shown them, from the event of interest on."""
    if tuple(names) == UNNAMED_CAUSES:
        return ["The event of interest", "The competing event"]
    return [f"{name} ({'competing' if place else 'of interest'})" for place, name in enumerate(names)]
