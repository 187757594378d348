"""The result as plain text."""

import textwrap
import unicodedata
from typing import TYPE_CHECKING

from icroc_jax.report import prose
from icroc_jax.report.sections import Section, sections

if TYPE_CHECKING:
    from icroc_jax.analysis.result import Result

_TEXT_COLUMNS = ("Marker", "Reference", "Rule", "Positive if")


def as_text(result: "Result", warnings: bool = True) -> str:
    """Every table, then the accounting, the settings and any warnings."""
    blocks = [_table(section) for section in sections(result).values()]
    blocks.append("\n".join(map(_wrap, [*prose.accounting(result), prose.estimation(result)])))
    if warnings and result.warnings:
        blocks.append("\n".join(_wrap(f"Warning: {warning}") for warning in result.warnings))
    return "\n\n".join(blocks)


def _table(section: Section) -> str:
    rows = [section.header, *section.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = zip(section.header, row, gaps, strict=True)
        return "  ".join(cell + gap if name in _TEXT_COLUMNS else gap + cell for name, cell, gap in cells).rstrip()

    return "\n".join([section.title, "", *map(line, rows), "", _wrap(section.note)])


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)
