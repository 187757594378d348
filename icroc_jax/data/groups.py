"""Subgroups and landmarks, as one thing: a group for each row."""

from typing import NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.checks.codes import says_missing
from icroc_jax.data.columns import column_name, describe, numbers
from icroc_jax.data.doubts import confirmable
from icroc_jax.data.kinds import ByLike, ColumnLike, is_frame
from icroc_jax.data.levels import MOST_CODES, Described, described, groups_of, is_identifier
from icroc_jax.data.source import Landmarks, Marker, Source
from icroc_jax.errors import InputError, count, quote
from icroc_jax.remedies import argument, as_missing, worded

NO_GROUP = -1


class Grouping(NamedTuple):
    labels: tuple[str, ...]
    of: np.ndarray  # each subject's place among them, or `NO_GROUP`
    by: str | None = None  # the name of the column of subgroups, if there is one
    landmarks: tuple[float, ...] = ()  # of each group, if there are any
    in_thirds: bool = False  # whether the data chose where a number is cut

    @property
    def sizes(self) -> dict[str, int]:
        return {label: int(np.sum(self.of == place)) for place, label in enumerate(self.labels)}


def column_and_cuts(by: ByLike) -> tuple[ColumnLike, np.ndarray | None]:
    """`by` is a column, or a pair of a column and the points at which to cut it."""
    if is_frame(by) and len(by.columns) == 1:
        return by[by.columns[0]], None
    if is_frame(by) or hasattr(by, "keys") and not hasattr(by, "dtype"):
        raise InputError(f"{argument('by')} takes one column. For the combinations of several, make a column of those.")
    if not (isinstance(by, tuple) and len(by) == 2):
        return by, None
    cuts = np.unique(numbers(np.ravel(by[1]), f"The points at which {argument('by')} is cut"))
    if not len(cuts) or not np.isfinite(cuts).all():
        raise InputError(f"{argument('by')} must be cut at finite numbers, as in {_cut_example()}.")
    return by[0], cuts


def checked_landmarks(source: Source, size: int, versus_baseline: bool, counted: bool) -> Landmarks | None:
    """Those that came with so many rows, if any did."""
    if source.landmarks is None and versus_baseline:
        raise InputError(
            f"{argument('versus_baseline')} needs {argument('landmarks')}{worded(', which from_visits makes')}."
        )
    if source.landmarks is not None and len(source.landmarks.of_row) != size:
        raise InputError(
            "source is that of other rows. For a selection of the rows at landmarks, leave it out, and give their"
            " landmark as by and their subject as cluster."
        )
    if source.landmarks is not None and counted:
        raise InputError(
            f"{argument('landmarks')} cannot be used with {argument('count')}. Write each subject's rows out."
        )
    return source.landmarks


def first_values(name: str, read: Marker, landmarks: Landmarks | None) -> np.ndarray:
    """A marker is known by its values, as its name may have been lost."""
    for values, first in landmarks.markers.values() if landmarks else ():
        if np.array_equal(values, read.values, equal_nan=True):
            return first
    raise InputError(
        f"versus_baseline needs the markers as from_visits gave them, and {quote(name)} is not one of those. Compute it"
        " in the table of visits."
    )


def read_groups(
    column: ColumnLike | None,
    cuts: np.ndarray | None,
    landmarks: Landmarks | None,
    used: np.ndarray,
    lines: np.ndarray | None,
) -> tuple[Grouping | None, list[str]]:
    """The group of every row, and the warnings. `used` has each subject's row."""
    found, notes = (None, []) if column is None else _subgroups(column, cuts, used, lines)
    if landmarks is not None:
        names = [f"{time:.10g}" for time in landmarks.times]
        if found is None:
            found = Grouping(tuple(names), landmarks.of_row, None, landmarks.times)
        else:
            crossed = tuple(f"{name}, {label}" for name in names for label in found.labels)
            of = np.where(found.of == NO_GROUP, NO_GROUP, landmarks.of_row * len(found.labels) + found.of)
            times = tuple(np.repeat(landmarks.times, len(found.labels)).tolist())
            found = found._replace(labels=crossed, of=of, landmarks=times)
    if found is not None:
        remedy = f"Join small groups, or cut a number at a few points, as in {_cut_example()}."
        limits.require("groups", len(found.labels), limits.GROUPS, remedy)
    return found, notes


def _subgroups(
    column: ColumnLike, cuts: np.ndarray | None, used: np.ndarray, lines: np.ndarray | None
) -> tuple[Grouping, list[str]]:
    name, called = column_name(column) or "group", describe(column, "by")
    read = described(column, name, called, lines) if cuts is None else _cut(column, name, called, cuts, lines)
    own = read._replace(values=read.values[used])
    if is_identifier(own, name) or (own.levels and 2 * own.distinct > len(used)):
        raise InputError(
            f"{called} has {own.distinct:,} values for {count(len(used), 'subject')}, and looks like an identifier."
            " Give a few large groups, such as arms or sites. For rows that belong together, use"
            f" {argument('cluster')}."
        )
    if own.distinct < 2:
        raise InputError(f"{called} makes only {count(own.distinct, 'group')}. Give a column that differs.")
    own = own.as_levels() if own.distinct <= MOST_CODES else own
    if own.levels:
        limits.require("groups", own.distinct, limits.GROUPS, "Join the small ones.")
    groups, of = groups_of(own.values, own.levels), np.full(len(read.values), NO_GROUP)
    for place, members in enumerate(groups.values()):
        of[used[members]] = place
    notes = list(read.notes)
    for label in filter(says_missing, groups):
        text = f"{called} holds {quote(label)}, which would be a group of its own, and be compared with the others."
        notes.append(confirmable(f"{text} If it means none, {as_missing(quote(f'{name}={label}'))}.", name))
    if missing := int(np.sum(of[used] == NO_GROUP)):
        notes.append(f"{called} is missing for {count(missing, 'subject')}. They count overall, but in no group.")
    return Grouping(tuple(groups), of, name, in_thirds=not own.levels), notes


def _cut(column: ColumnLike, name: str, called: str, cuts: np.ndarray, lines: np.ndarray | None) -> Described:
    """A value on a cut belongs to the group above."""
    read = described(column, "", called, lines)
    values = numbers(column, "by") if read.levels else read.values
    ends = [f"{cut:.10g}" for cut in cuts]
    labels = (
        f"under {ends[0]}",
        *(f"{a} to under {b}" for a, b in zip(ends, ends[1:], strict=False)),
        f"{ends[-1]} or more",
    )
    places = np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values, side="right"))
    empty = [label for place, label in enumerate(labels) if not (places == place).any()]
    notes = [f"Nobody has {quote(name)} {', or '.join(empty)}, so there is no such group."] if empty else []
    return Described(places, labels, (*read.notes, *notes))


def _cut_example() -> str:
    return worded("by=(age, [65, 75]) or --by age=65,75", r="by = cut(age, c(0, 65, 75, Inf))")
