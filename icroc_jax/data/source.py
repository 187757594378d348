"""The record of how data were read, which travels with them into the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icroc_jax.data.kinds import ColumnLike

if TYPE_CHECKING:
    import pandas as pd


class Identifier(NamedTuple):
    """The column that says whose row each is."""

    name: str
    labels: np.ndarray


class ValueRead(NamedTuple):
    """One value of the event column, and what it was taken for."""

    value: str
    read_as: str  # "event", "no event", "competing event" or "missing"
    rows: int


class EventReading(NamedTuple):
    """Who had the event, in words that follow "those with", and how each value of a status column was read."""

    rule: str
    values: tuple[ValueRead, ...] = ()
    interest: str | None = None  # among causes, the label of the event of interest
    column: str = ""
    by_words: bool = False  # whether the values say what they mean, as "dead" does and 1 does not


class Cells(NamedTuple):
    """A column as it was given, kept until the account has quoted a few of its rows."""

    column: ColumnLike
    subject: np.ndarray | None = None  # with several rows each: whose interval a row bounds, or -1


class Marker(NamedTuple):
    """A marker as numbers, and what the numbers stand for where the data held text."""

    values: np.ndarray
    labels: Mapping[float, str]  # of ordered levels, labelled codes and limits of detection
    limits: tuple[float, float]  # of detection; infinite where there is none
    notes: tuple[str, ...]
    levels: tuple[str, ...] = ()  # from low to high, if it holds words and no numbers


class Landmarks(NamedTuple):
    """Of intervals that have a row for each subject at each landmark."""

    times: tuple[float, ...]
    of_row: np.ndarray  # its landmark's place among those
    subject: np.ndarray  # its subject's number
    markers: dict[str, tuple[np.ndarray, np.ndarray]]  # each one's values, and the subjects' first values
    account: list[dict[str, Any]]  # for each landmark, who was used and who was not


@dataclass(frozen=True, eq=False)
class Source:
    """Where the rows came from, and what became of those that are not among them."""

    name: str = ""
    rows_read: int | None = None
    counts: dict[str, int] = field(default_factory=dict)  # what was met on the way, in words
    left_out: dict[str, int] = field(default_factory=dict)  # subjects, by reason
    warnings: tuple[str, ...] = ()
    unissued: tuple[str, ...] = ()  # those among them that a layout has yet to issue
    lines: np.ndarray | None = None  # each subject's line in the file
    unit: str | None = None
    path: str | None = None
    joined_path: str | None = None
    rows_not_selected: int = 0
    steps: tuple[str, ...] = ()  # a sentence for each selection, join and missing code
    column_names: tuple[str, ...] = ()  # all of the file's, so that a doubt can point to one that was not used
    identifier: Identifier | None = None
    event: EventReading | None = None  # set by a layout, which has then looked for codes among the times
    origin_given: bool = False
    late_origin: str = ""  # one that all share and that is no baseline in itself, such as an age or a date
    markers: dict[str, Marker] = field(default_factory=dict)  # those that a layout has read
    columns: dict[str, str] = field(default_factory=dict)  # the name of each argument's column; "" if it has none
    cells: dict[str, Cells] = field(default_factory=dict)  # by argument
    bystanders: tuple[Any, ...] = ()  # columns that nobody asked for, which may show what a row is
    statuses: dict[str, EventReading] = field(default_factory=dict)  # those beside the event's, by argument
    index: "pd.Index | np.ndarray | None" = (
        None  # each subject's pandas label or, from a table of visits, its identifier
    )
    exact: bool = False  # whether the user has said that events happened at their recorded time
    detected: bool = False  # whether dates of detection were turned into intervals
    assessments: dict[str, int] = field(default_factory=dict)  # what was met in their table, in words
    assessments_path: str | None = None
    panel_path: str | None = None
    landmarks: Landmarks | None = None
    visit_times: np.ndarray | None = None  # of each row of a table of visits
    visit_gaps: np.ndarray | None = None  # between a subject's assessments, where all of them are known

    @property
    def paths(self) -> tuple[str, ...]:
        """The files that no output may replace."""
        return tuple(path for path in (self.path, self.joined_path, self.assessments_path, self.panel_path) if path)

    def whose(self) -> "Source":
        """What still holds of bounds that were copied, or put in another unit."""
        return Source(index=self.index, landmarks=self.landmarks)

    def without_rows(self) -> "Source":
        """What a result keeps: none of the user's columns."""
        rows = {"lines": None, "identifier": None, "index": None, "visit_gaps": None, "visit_times": None}
        rows["landmarks"] = None
        return replace(self, markers={}, cells={}, bystanders=(), **rows)  # type: ignore[arg-type]
