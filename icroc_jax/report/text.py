"""The result as plain text."""

import textwrap
import unicodedata
from typing import Any

from icroc_jax.report import data_summary
from icroc_jax.report.findings import Findings, Table
from icroc_jax.report.formatting import Words

_LINE = 100  # characters, for sentences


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
    rows = [list(table.view.columns), *table.cells]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    to_left = [isinstance(cell, Words) for cell in rows[1]]

    def padded(cell: str, width: int, left: bool) -> str:
        gap = " " * (width - _width(cell))
        return cell + gap if left else gap + cell

    return ["  ".join(map(padded, row, widths, to_left)).rstrip() for row in rows]


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c))


def _wrap(text: str) -> str:
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)
