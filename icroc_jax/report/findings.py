"""What an analysis found, as plain values. Everything in this package is drawn from this record alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

Row = dict[str, Any]
Cell = Callable[[Row], str]


class View(NamedTuple):
    """A table as a reader sees it."""

    title: str
    columns: dict[str, Cell]  # by heading
    note: str
    rows: list[Row] | None = None  # if not the table's own
    alarm: str = ""  # for a report's list of warnings, from a table that only a report computes


class Table(NamedTuple):
    name: str
    rows: list[Row]
    json_key: str | None
    view: View | None
    internal: bool  # for a figure alone

    @property
    def cells(self) -> list[list[str]]:
        assert self.view is not None
        rows = self.rows if self.view.rows is None else self.view.rows
        return [[cell(row) for cell in self.view.columns.values()] for row in rows]


class Picture(NamedTuple):
    """A figure of one or more panels, each narrowed to a marker, a time or both."""

    name: str
    title: str  # of its section; empty to continue the one before
    description: str  # for a reader who cannot see it
    caption: str
    panels: list[tuple[str | None, float | None]]
    height: float = 1  # of each, as a multiple of the usual


@dataclass(frozen=True)
class Findings:
    """`parts` holds the tables and pictures that one output needs, in the order of the page."""

    title: str
    lead: str
    parts: tuple[Table | Picture, ...]
    markers: tuple[str, ...]
    times: tuple[float, ...]
    data: dict[str, Any] | None  # the account of what was read, if anything was
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    command: str  # that made them
    inputs: tuple[str, ...]  # the files that no output may replace
    methods: tuple[str, ...] = ()  # paragraphs for a paper, in a report
    closing: str = ""  # the line that ends the printed result
    data_title: str = "Data"
    methods_title: str = "Methods"

    @property
    def tables(self) -> dict[str, Table]:
        return {part.name: part for part in self.parts if isinstance(part, Table)}

    @property
    def pictures(self) -> list[Picture]:
        return [part for part in self.parts if isinstance(part, Picture)]
