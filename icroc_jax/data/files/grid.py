"""Rows of cells, from text or a workbook, as named columns that remember their lines."""

from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import cell_text, decimal_marks, name_key
from icroc_jax.data.columns import Column
from icroc_jax.data.files import delimited, workbooks
from icroc_jax.data.files.header import filled, find_header
from icroc_jax.data.files.typed import Contents, FileRequest, likeliest_part, named_part
from icroc_jax.errors import InputError, count

_HEAD = 200  # the rows among which the header is sought
_MARK_ROWS = 5000  # of each kept column, that are searched for the file's decimal mark


class NoRows(InputError):
    """A file without data. The caller knows its name."""


def read_text(data: bytes, request: FileRequest) -> Contents:
    """Delimited text."""
    ends = max(data.count(b"\n"), data.count(b"\r"))  # a count of rows that costs no memory
    limits.require("rows", ends - _HEAD, limits.TABLE_ROWS, "Analyse a sample of them.")
    text, notes = delimited.decode(data, request.encoding)
    return _from_rows(delimited.rows(text, request.delimiter, request.columns), request, notes, text=True)


def read_workbook(data: bytes, request: FileRequest) -> Contents:
    """The sheet that is named, or that holds most of the wanted columns."""
    sheets = workbooks.sheets(data)
    if request.sheet is not None:
        return _from_rows(sheets[named_part(list(sheets), request.sheet, "sheet")](), request, [], text=False)
    keys = {name_key(name) for name in request.columns}
    hits = {}
    for name, rows in sheets.items():
        head = [row for _, row in islice(rows(), _HEAD) if filled(row)]
        if head:
            hits[name] = max(len(keys & {name_key(cell) for cell in row}) for row in head)
    if not hits:
        raise NoRows
    return _from_rows(sheets[likeliest_part(hits, "sheet")](), request, [], text=False)


def _from_rows(rows: workbooks.CellRows, request: FileRequest, notes: list[str], text: bool) -> Contents:
    rows = ((line, row) for line, row in rows if (row and row[0] != "" and filled(row[:1])) or filled(row))
    head = list(islice(rows, _HEAD))
    at = find_header([row for _, row in head], request.columns) if head else 0
    if len(head) < at + 2:
        raise NoRows
    header = [cell_text(cell) for cell in head[at][1]]
    body = [row for _, row in head[at + 1 :]]
    if text and _has_row_names(header, body):
        header = ["", *header]
        notes = [*notes, "Each row has one more cell than the header: the first was read as R's row names."]
    keep = request.kept(header)
    wanted = {name_key(name) for name in request.columns}
    needed = max((index + 1 for index in keep if not wanted or name_key(header[index]) in wanted), default=0)
    asked, most = len(keep), min(limits.TABLE_ROWS, limits.TABLE_CELLS // max(len(keep), 1))
    keep += request.bystanders(header)
    width = max(keep, default=-1) + 1
    lines, short, cells = [], [], [[] for _ in keep]  # type: ignore[var-annotated]
    for line, row in chain(head[at + 1 :], rows):
        if text and len(row) > len(header) and filled(row[len(header) :]):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {len(header)}. Look there for a decimal comma"
                " or an unquoted delimiter, or name the delimiter with --delimiter."
            )
        if len(row) < needed:
            short.append(line)
        if len(row) < width:
            row = [*row, *[""] * width]
        lines.append(line)
        for column, index in zip(cells, keep, strict=True):
            column.append(row[index])
        if len(lines) > most:
            limits.require("rows", len(lines), most, "Analyse a sample of them, or fewer columns.")
    if text and short:
        notes = [
            *notes,
            f"{count(len(short), 'row')} ended early, first on line {short[0]}: the absent cells were read as empty.",
        ]
    searched = chain(*body, *(column[:_MARK_ROWS] for column in cells[:asked]))
    marks = frozenset(decimal_marks(searched))
    numbered = np.array(lines)
    columns = [
        Column(header[index], np.fromiter(column, object, len(column)), numbered, marks_in_file=marks)
        for index, column in zip(keep, cells, strict=True)
    ]
    return Contents([name for name in header if name], columns[:asked], numbered, tuple(notes), tuple(columns[asked:]))


def _has_row_names(header: list[str], body: list[Sequence[Any]]) -> bool:
    """R's write.table gives the row names no header cell."""
    one_more = all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body)
    return one_more and len({row[0] for row in body}) == len(body)
