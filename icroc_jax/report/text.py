"""The result as plain text."""

import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Any

from icroc_jax.report import data_summary
from icroc_jax.report.findings import Findings, Table
from icroc_jax.report.formatting import Words

_LINE, _GAP = 100, "  "
_LEAST_HEADING = 8  # characters on a line of one
_MOST_KEYS = 4


def as_text(findings: Findings, warnings: bool = True) -> str:
    """The account of the data, every table that has a view, the settings and any warnings."""
    blocks = [] if findings.data is None else [account_text(findings.data, title=findings.data_title)]
    blocks += [_titled(table) for table in findings.tables.values() if table.view and table.rows]
    blocks.append(_wrap(findings.closing))
    if warnings and findings.warnings:
        blocks.append("\n".join(_wrap(f"Warning: {warning}") for warning in findings.warnings))
    return "\n\n".join(blocks)


def account_text(data: dict[str, Any], full: bool = False, title: str = "Data") -> str:
    lines = [title, "", *map(_wrap, data_summary.sentences(data, full))]
    if data["examples"]:
        lines += ["", *_lines(data_summary.examples(data, full))]
    if data["landmarks"]:
        lines += ["", _titled(data_summary.landmarks(data))]
    if full and data["covariates"]:
        lines += ["", _titled(data_summary.follow_up(data))]
    return "\n".join(lines)


def _titled(table: Table) -> str:
    assert table.view is not None
    return "\n".join([table.view.title, "", *_lines(table), "", _wrap(table.view.note)])


def _lines(table: Table) -> list[str]:
    assert table.view is not None
    named = list(zip(table.view.columns, zip(*table.cells, strict=True), strict=True))
    columns = [_column(heading, cells, wrapped=False) for heading, cells in named]
    if _across(columns) > _LINE:  # first the headings take several lines
        columns = [_column(heading, cells, wrapped=True) for heading, cells in named]
    keys = columns[: _keys(table)]
    blocks = [keys.copy()]
    for column in columns[len(keys) :]:  # and then the table goes on below, with the columns that name its rows again
        if _across([*blocks[-1], column]) > _LINE and len(blocks[-1]) > len(keys):
            blocks.append(keys.copy())
        blocks[-1].append(column)
    return [line for block in blocks for line in ("", *_side_by_side(block))][1:]


def _keys(table: Table) -> int:
    """How many of the first columns tell the rows apart."""
    cells = table.cells
    return next((k for k in range(1, _MOST_KEYS) if len({tuple(row[:k]) for row in cells}) == len(cells)), _MOST_KEYS)


def _column(heading: str, cells: Sequence[str], wrapped: bool) -> list[str]:
    """Its lines, all of one width."""
    room = max(map(_width, cells))
    headings = textwrap.wrap(heading, max(room, _LEAST_HEADING), break_long_words=False) if wrapped else [heading]
    width = max(room, *map(_width, headings or [""]))
    gaps = ((cell, " " * (width - _width(cell))) for cell in (*headings, *cells))
    return [cell + gap if isinstance(cells[0], Words) else gap + cell for cell, gap in gaps]


def _across(columns: list[list[str]]) -> int:
    return sum(_width(column[0]) + len(_GAP) for column in columns) - len(_GAP)


def _side_by_side(columns: list[list[str]]) -> list[str]:
    height = max(map(len, columns))
    filled = ([" " * _width(column[0])] * (height - len(column)) + column for column in columns)
    return [_GAP.join(row).rstrip() for row in zip(*filled, strict=True)]


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c))


def _wrap(text: str) -> str:
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)
