"""The record of how data were read, which travels with them into the result."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from icroc_jax.errors import AnalysisWarning


class Doubt(str):
    """A warning that the data may not mean what they were read as."""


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
    """Who had the event, in words that follow "those with", and how each value was read."""

    rule: str
    values: tuple[ValueRead, ...] = ()
    interest: str | None = None  # among causes, the label of the event of interest


class Marker(NamedTuple):
    """A marker as numbers, and what the numbers stand for where the data held text."""

    values: np.ndarray
    labels: Mapping[float, str]  # of ordered levels, labelled codes and limits of detection
    limits: tuple[float, float]  # of detection; infinite where there is none
    notes: tuple[str, ...]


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
    path: str | None = None
    joined_path: str | None = None
    rows_not_selected: int = 0
    steps: tuple[str, ...] = ()  # a sentence for each selection, join and missing code
    column_names: tuple[str, ...] = ()  # all of the file's, so that a doubt can point to one that was not used
    identifier: Identifier | None = None
    event: EventReading | None = None  # set by a layout, which has then looked for codes among the times
    origin_given: bool = False
    markers: dict[str, Marker] = field(default_factory=dict)  # those that a layout has read

    @property
    def paths(self) -> tuple[str, ...]:
        """The files that no output may replace."""
        return tuple(path for path in (self.path, self.joined_path) if path)


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning, at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("icroc_jax."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(str(note), AnalysisWarning, stacklevel=level)
