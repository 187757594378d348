"""Intervals `(left, right]` and their checks."""

from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import numpy as np

from icroc_jax import limits
from icroc_jax.data.columns import column_name, describe, lines_of, numbers, refuse, source_of
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.round_off import without_round_off
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, count, kind_of, quote
from icroc_jax.remedies import argument, as_missing

LANDMARK_COUNTS = ("used", "event_already", "competing_already", "not_seen")


class Bound(np.ndarray):
    """The `left` or `right` of some intervals: a NumPy array that remembers how they were read, and whose they are.

    A copy, or one in another unit, remembers only whose they are. A selection of its rows remembers nothing.
    """

    source: Source | None = None

    def copy(self, order: Any = "C") -> "Bound":
        return _bound(np.array(self), self.source and self.source.whose())

    def __array_wrap__(
        self, array: np.ndarray, context: tuple[object, ...] | None = None, return_scalar: bool = False
    ) -> Any:
        row_by_row = context is not None and array.shape == self.shape and array.dtype.kind == "f"
        if row_by_row and self.source is not None and self.source.index is not None:
            return _bound(array, self.source.whose())
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return _bound, (np.asarray(self), self.source)


def _bound(values: np.ndarray, source: Source | None) -> Bound:
    bound = np.asarray(values).view(Bound)
    bound.source = source
    return bound


def source_behind(left: ColumnLike, right: ColumnLike, given: Source | None = None) -> Source:
    """The record that was given; or else that of the bounds' layout, or of their file, or an empty one."""
    if given is not None:
        if not isinstance(given, Source):
            raise InputError(f"source must be the .source of a table or of intervals, not {kind_of(given)}.")
        return given
    first, second = (bound.source if isinstance(bound, Bound) else None for bound in (left, right))
    if first is None or second is None:
        return source_of(left, right)
    return first if first is second else first.whose()


@dataclass(frozen=True, eq=False)
class Intervals:
    """One row for each subject, from one of the `from_*` functions.

    `subject` and the baseline `markers` come from visits, as do `cause` and `competing_time` if there
    are competing events, and `count`, `last_time` and `died` if they were given. With landmarks there is a row for each
    subject at each, and `landmark` says which.
    `source` is the record of the reading. `left` and `right` carry it into `evaluate`, whose result then accounts
    for every row; if you alter or copy them, pass it as `source=`.
    """

    left: np.ndarray
    right: np.ndarray
    source: Source = field(default_factory=Source)
    subject: np.ndarray | None = None
    markers: dict[str, np.ndarray] = field(default_factory=dict)
    cause: np.ndarray | None = None
    competing_time: np.ndarray | None = None
    count: np.ndarray | None = None
    last_time: np.ndarray | None = None
    died: np.ndarray | None = None
    landmark: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("left", "right"):
            object.__setattr__(self, name, _bound(getattr(self, name), self.source))

    def __repr__(self) -> str:
        counts = censoring(self.left, self.right) | self.source.counts | self.source.assessments
        counts |= {f"left out, {reason}": number for reason, number in self.source.left_out.items()}
        listed = "".join(f"\n  {what}: {number:,}" for what, number in counts.items() if number)
        rule = f"\n  the event: {self.source.event.rule}" if self.source.event else ""
        for row in self.source.landmarks.account if self.source.landmarks else ():
            counted = "; ".join(f"{key.replace('_', ' ')}: {row[key]:,}" for key in LANDMARK_COUNTS)
            listed += f"\n  at landmark {row['landmark']:g} ± {row['window']:.4g}, {counted}"
        whose = count(len(self.left), "subject" if self.landmark is None else "landmark visit")
        return f"Intervals of {whose}{listed}{rule}"


def checked_bounds(
    left: ColumnLike,
    right: ColumnLike,
    lines: np.ndarray | None = None,
    read_from: tuple[ColumnLike, ColumnLike] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Both bounds as floats, with open ends as 0 and inf. Errors name the columns that they were `read_from`."""
    left_column, right_column = read_from or (left, right)
    lines = lines_of(left_column, right_column) if lines is None else lines
    first, second = describe(left_column, "left"), describe(right_column, "right")
    low, high = numbers(left, "left"), numbers(right, "right")
    low = np.where(np.isnan(low) | np.isneginf(low), 0.0, low)
    low, high = without_round_off(low, np.where(np.isnan(high), np.inf, high))

    def if_a_code(column: ColumnLike, bad: np.ndarray) -> str:
        """The remedy if the bad rows all hold one number, which few others do."""
        try:
            values = numbers(column, "bound") if bad.any() else np.full(len(bad), np.nan)
        except InputError:  # dates
            values = np.full(len(bad), np.nan)
        codes, held = [], np.unique(values[bad])
        if len(held) == 1 and np.isfinite(held[0]):
            if 2 * bad.sum() < np.sum(values == held[0]):  # it is a time like any other
                return ""
            codes = [quote(f"{column_name(column) or 'COLUMN'}={held[0]:.10g}")]
        return f" If it is a code for an open end, {as_missing(*codes or ['COLUMN=CODE'])}."

    origin = "Times count from baseline, so they are at least 0."
    before_visits = f"{origin} For an event before the first visit, use 0.{if_a_code(left_column, low < 0)}"
    refuse(low < 0, lines, f"{first} is negative", before_visits)
    no_event = f"{origin} For no event, use inf or leave it empty.{if_a_code(right_column, high < 0)}"
    refuse(high < 0, lines, f"{second} is negative", no_event)
    refuse(np.isinf(low), lines, f"{first} is infinite", "It is the last time without the event, or 0 if none.")
    swapped = low > high
    culprit = left_column if swapped.any() and np.ptp(high[swapped]) > 0 else right_column
    refuse(
        swapped,
        lines,
        f"{first} is after {second}",
        "left is the last time seen without the event and right the first time seen with it (inf if never)."
        f" Correct those rows, or check that the columns are not swapped.{if_a_code(culprit, swapped)}",
    )
    return low, high


def checked_counts(counts: ColumnLike, lines: np.ndarray | None = None) -> np.ndarray:
    """How many subjects each row stands for."""
    values = numbers(counts, "count")
    refuse(
        ~(values >= 0) | np.isinf(values) | (values != np.round(values)),
        lines_of(counts) if lines is None else lines,
        f"{describe(counts, 'count')} is missing, or is not a whole number of at least 0,",
        f"For sampling weights, use {argument('weights')}.",
    )
    limits.require("subjects", int(values.sum()), limits.SUBJECTS, "Analyse a sample of them.")
    return values.astype(int)


def check_sample(
    left: np.ndarray, right: np.ndarray, marker: np.ndarray, name: str, fewest: int, may_be_constant: bool = False
) -> None:
    """Refuse a sample that cannot give an AUC."""
    who = "marker" if name == "marker" else f"marker {quote(name)}"
    if len(marker) < fewest:
        raise InputError(f"Too few subjects: {who} has a value for {len(marker)}, and at least {fewest} are needed.")
    if np.isinf(right).all():
        raise InputError(
            f"There are no events: right is infinite or missing for every subject with {who}."
            " right must hold the time of the first visit at which the event was seen."
        )
    if marker.min() == marker.max() and not may_be_constant:
        raise InputError(f"{who} is constant ({marker[0]:g}), so it cannot rank subjects. Choose one that varies.")
    if not ((left > 0) | (np.isfinite(right) & (right > 0))).any():
        raise InputError("There is no follow-up: every finite value of left and right is 0.")


def follow_up(left: np.ndarray, right: np.ndarray) -> tuple[float, float]:
    """The first and the last visit: the range of horizons that the data support."""
    visits = np.concatenate([left, right])
    visits = visits[(visits > 0) & np.isfinite(visits)]
    return float(visits.min()), float(visits.max())


def seen_once(left: np.ndarray, right: np.ndarray) -> bool:
    """Whether nobody was seen both without the event and with it, as in current status data."""
    return not np.any((left > 0) & np.isfinite(right))


def gaps_around_events(left: np.ndarray, right: np.ndarray, cause: np.ndarray) -> np.ndarray:
    """For each event of interest that lies between two visits, how far apart those are."""
    return (right - left)[(cause == 1) & (left > 0) & (left < right)]


def follow_up_quartiles(left: np.ndarray, right: np.ndarray, one_visit: bool) -> list[float | None]:
    """By the reverse Kaplan-Meier curve (Schemper and Smith), in which an event censors follow-up."""
    last = np.where(np.isinf(right), left, right)
    ended = np.isinf(right) | one_visit
    order = np.argsort(np.where(ended, np.nextafter(last, np.inf), last))  # events first, among equal times
    remaining = np.cumprod(np.where(ended[order], 1 - 1 / np.arange(len(last), 0, -1), 1))
    reached = (remaining <= share for share in (0.75, 0.5, 0.25))
    return [float(last[order[np.argmax(rows)]]) if rows[-1] else None for rows in reached]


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
