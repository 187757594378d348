"""Intervals `(left, right]` and their checks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from icroc_jax.data.columns import describe, lines_of, numbers, refuse
from icroc_jax.errors import InputError, count, quote


@dataclass(frozen=True, eq=False)
class Source:
    """Where the rows came from, and what became of those that are not among them."""

    name: str = ""
    rows_read: int | None = None
    counts: dict[str, int] = field(default_factory=dict)  # what was met on the way, in words
    left_out: dict[str, int] = field(default_factory=dict)  # subjects, by reason
    warnings: tuple[str, ...] = ()
    lines: np.ndarray | None = None  # each subject's line in the file
    unit: str | None = None
    path: str | None = None  # so that no output replaces the input


@dataclass(frozen=True, eq=False)
class Intervals:
    """One row for each subject, from one of the `from_*` functions.

    `subject` and the baseline `markers` come from a table of visits, as do `cause` and
    `competing_time` if it has competing events. Pass `source` to `evaluate` to have the result
    account for every row that was read.
    """

    left: np.ndarray
    right: np.ndarray
    source: Source = field(default_factory=Source)
    subject: np.ndarray | None = None
    markers: dict[str, np.ndarray] = field(default_factory=dict)
    cause: np.ndarray | None = None
    competing_time: np.ndarray | None = None

    def __repr__(self) -> str:
        counts = censoring(self.left, self.right) | self.source.counts
        counts |= {f"left out, {reason}": number for reason, number in self.source.left_out.items()}
        listed = "".join(f"\n  {what}: {number:,}" for what, number in counts.items() if number)
        return f"Intervals of {count(len(self.left), 'subject')}{listed}"


def checked_bounds(left: Any, right: Any, lines: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Both bounds as floats, with open ends as 0 and inf."""
    lines = lines_of(left, right) if lines is None else lines
    first, second = describe(left, "left"), describe(right, "right")
    low, high = numbers(left, "left"), numbers(right, "right")
    low = np.where(np.isnan(low) | np.isneginf(low), 0.0, low)
    high = np.where(np.isnan(high), np.inf, high)
    origin = "Times count from baseline, so they are at least 0."
    refuse(low < 0, lines, f"{first} is negative", f"{origin} For an event before the first visit, use 0.")
    refuse(high < 0, lines, f"{second} is negative", f"{origin} For no event, use inf or leave it empty.")
    refuse(np.isinf(low), lines, f"{first} is infinite", "It is the last time without the event, or 0 if none.")
    refuse(
        low > high,
        lines,
        f"{first} is after {second}",
        "left is the last time seen without the event and right the first time seen with it (inf if never)."
        " Correct those rows, or check that the columns are not swapped.",
    )
    return low, high


def checked_marker(values: Any, name: str, lines: np.ndarray | None = None) -> np.ndarray:
    """A marker as floats, NaN where missing."""
    argument = "marker" if name == "marker" else f"marker {quote(name)}"
    marker = numbers(values, argument)
    lines = lines_of(values) if lines is None else lines
    refuse(np.isinf(marker), lines, f"{argument} is infinite", "Give a finite value, or mark it as missing.")
    return marker


def check_sample(left: np.ndarray, right: np.ndarray, marker: np.ndarray, name: str, fewest: int) -> None:
    """Refuse a sample that cannot give an AUC."""
    who = "marker" if name == "marker" else f"marker {quote(name)}"
    if len(marker) < fewest:
        raise InputError(f"Too few subjects: {who} has a value for {len(marker)}, and at least {fewest} are needed.")
    if np.isinf(right).all():
        raise InputError(
            f"There are no events: right is infinite or missing for every subject with {who}."
            " right must hold the time of the first visit at which the event was seen."
        )
    if marker.min() == marker.max():
        raise InputError(f"{who} is constant ({marker[0]:g}), so it cannot rank subjects. Choose one that varies.")
    if not ((left > 0) | (np.isfinite(right) & (right > 0))).any():
        raise InputError("There is no follow-up: every finite value of left and right is 0.")


def follow_up(left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
    """The first and the last visit: the range of horizons that the data support."""
    visits = np.concatenate([left, right])
    visits = visits[(visits > 0) & np.isfinite(visits)]
    return float(visits.min()), float(visits.max())


def censoring(left: np.ndarray, right: np.ndarray) -> dict[str, int]:
    """How many rows are of each kind."""
    exact, endless = left == right, np.isinf(right)
    kinds = {
        "left-censored": (left == 0) & ~endless & ~exact,
        "interval-censored": (left > 0) & ~endless & ~exact,
        "right-censored": (left > 0) & endless,
        "exact": exact,
        "never seen again": (left == 0) & endless,
    }
    return {kind: int(rows.sum()) for kind, rows in kinds.items()}
