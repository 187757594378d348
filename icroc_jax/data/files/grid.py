"""Rows of cells, from text or a workbook: under their header, and as named columns that remember their lines."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import cell_text, decimal_marks, holds_a_value, name_key
from icroc_jax.data.columns import Column
from icroc_jax.data.files.typed import Contents, FileRequest, NoRows
from icroc_jax.errors import InputError, count
from icroc_jax.remedies import flag

HEAD, _HEAD_CELLS = 200, 200_000  # the rows among which the header stands, or so many cells of the widest
COMMENTS = ("#", "!")
_MARK_ROWS = 5000  # of each column, that are searched for the file's decimal mark

Row = list[Any]
CellRows = Iterator[tuple[int, Row]]  # each with its line, or its row in the sheet


class Grid(NamedTuple):
    above: list[Row]  # titles and comments
    header: list[str]
    rows: CellRows  # none has a cell beyond the header's
    notes: list[str]
    is_text: bool


def under_header(rows: CellRows, request: FileRequest, notes: list[str], is_text: bool) -> Grid:
    rows, head, cells = (row for row in rows if any(map(_is_filled, row[1]))), [], 0
    for line, row in rows:
        head.append((line, row))
        if (cells := cells + (0 if is_comment(row) else max(len(row), _HEAD_CELLS // HEAD))) > _HEAD_CELLS and head[9:]:
            break
    top = [row for _, row in head]
    if len(top) < 2 or (at := _header_row(top, request.columns)) == len(top) - 1:
        raise NoRows
    header, body = list(map(cell_text, top[at])), [row for row in top[at + 1 :] if not is_comment(row)]
    while is_text and not header[-1] and not any(map(_is_filled, (row[-1] for row in body))):
        header.pop()
    if len(header) > 1 and not header[-1] and request.panel and is_text:  # R's header, with a delimiter after it
        header.pop()
    one_more = all(len(row) == len(header) + 1 for row in body) and any(_is_filled(row[-1]) for row in body)
    if one_more and len({row[0] for row in body}) == len(body):
        header = ["", *header]
        notes = [*notes, "Each row has one more cell than the header: the first was read as R's row names."]
    return Grid(top[:at], header, _within(chain(head[at + 1 :], rows), len(header)), notes, is_text)


def is_comment(row: Row) -> bool:
    return str(row[0]).startswith(COMMENTS)


def _is_filled(cell: object) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _header_row(rows: list[Row], wanted: Collection[str]) -> int:
    """The first with most of the names that the user gave, or else the first that is as full as the data's."""
    keys = set(map(name_key, wanted))
    hits = [len(keys.intersection(map(name_key, row))) for row in rows] if len(keys) > 1 else [0]
    if max(hits) > 1:  # one name alone may be a title, or a value
        return hits.index(max(hits))
    filled = [sum(map(_is_filled, row)) for row in rows]
    usual = Counter(size for size in filled[::-1] if size > 1 or max(filled) == 1).most_common(1)[0][0]
    at = next(at for at, size in enumerate(filled) if size >= max(usual - 1, min(usual, 2)))
    while (
        at + 2 < len(rows) and (is_comment(rows[at]) or filled[at + 1] > filled[at]) and not holds_a_value(rows[at + 1])
    ):
        at += 1
    return at


def _within(rows: CellRows, width: int) -> CellRows:
    for line, row in rows:
        if len(row) > width and any(map(_is_filled, row[width:])):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {width}. Look there for a decimal comma or an"
                f" unquoted delimiter, or name the delimiter with {flag('delimiter')}."
            )
        yield line, row


def columns_of(grid: Grid, request: FileRequest) -> Contents:
    asked, wanted = request.kept(grid.header), set(map(name_key, request.columns))
    needed = max((index + 1 for index in asked if not wanted or name_key(grid.header[index]) in wanted), default=0)
    kept, most = asked + request.bystanders(grid.header), request.most_rows(len(asked))
    lines, short, cells = list[int](), list[int](), [list[Any]() for _ in kept]
    for line, row in grid.rows:
        if len(row) < needed:
            short.append(line)
        lines.append(line)
        for column, index in zip(cells, kept, strict=True):
            column.append(row[index] if index < len(row) else "")
        if len(lines) > most:
            request.require_size(len(lines), len(asked))
    early = f"{count(len(short), 'row')} ended early, first on line {min(short, default=0)}"
    notes = [*grid.notes, f"{early}: the absent cells were read as empty."] if short else grid.notes
    marks, numbered = frozenset(decimal_marks(chain(*(column[:_MARK_ROWS] for column in cells)))), np.array(lines)
    columns = [
        Column(grid.header[index], np.fromiter(column, object, len(column)), numbered, marks_in_file=marks)
        for index, column in zip(kept, cells, strict=True)
    ]
    names = list(filter(None, grid.header))
    return Contents(names, columns[: len(asked)], numbered, tuple(notes), tuple(columns[len(asked) :]))
