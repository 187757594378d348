"""The result as plain text."""

import textwrap
import unicodedata

from icroc_jax.report import prose
from icroc_jax.report.cells import Words
from icroc_jax.report.findings import Findings, Table

_LINE = 100  # characters, for sentences


def as_text(findings: Findings, warnings: bool = True) -> str:
    """Every table that has a view, then the accounting, the settings and any warnings."""
    blocks = [_table(table) for table in findings.tables.values() if table.view and table.rows]
    sentences = [*prose.accounting(findings.data, findings.settings), prose.estimation(findings.settings)]
    blocks.append("\n".join(map(_wrap, sentences)))
    if warnings and findings.warnings:
        blocks.append("\n".join(_wrap(f"Warning: {warning}") for warning in findings.warnings))
    return "\n\n".join(blocks)


def _table(table: Table) -> str:
    assert table.view is not None
    rows = [list(table.view.columns), *table.cells]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    to_left = [isinstance(cell, Words) for cell in rows[1]]

    def padded(cell: str, width: int, left: bool) -> str:
        gap = " " * (width - _width(cell))
        return cell + gap if left else gap + cell

    lines = ["  ".join(map(padded, row, widths, to_left)).rstrip() for row in rows]
    return "\n".join([table.view.title, "", *lines, "", _wrap(table.view.note)])


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _wrap(text: str) -> str:
    return textwrap.fill(text, _LINE, break_long_words=False, break_on_hyphens=False)
