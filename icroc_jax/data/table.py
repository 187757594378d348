"""`read_table`: a file as named columns that remember their lines."""

import gzip
import io
import os
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.data import delimited, statfiles, workbooks
from icroc_jax.data.cells import decimal_marks
from icroc_jax.data.columns import Column
from icroc_jax.data.header import cell_text, filled, find_header, name_key
from icroc_jax.data.intervals import Source
from icroc_jax.errors import AnalysisWarning, InputError, choose, count, listing, printable, quote

_HEAD = 200  # the rows among which the header is sought


class MissingColumn(InputError, KeyError):
    """A column that is not in the file."""

    __str__ = InputError.__str__


class Table(Mapping[str, Column]):
    """Columns by name, in any letter case. Pass them to `evaluate`, or to `numpy.asarray` for numbers."""

    def __init__(self, names: Sequence[str], columns: Sequence[Column], source: Source) -> None:
        self._names, self._columns, self.source = names, columns, source

    def __getitem__(self, name: str) -> Column:
        found = [column for column in self._columns if column.name == name]
        found = found or [column for column in self._columns if name_key(column.name) == name_key(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {quote(name)}. Rename all but one in the file.")
        if not found:
            raise MissingColumn(f"There is no column {quote(name)}. The columns are {listing(self._names)}.")
        return found[0]

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"Table of {count(self.source.rows_read or 0, 'row')}: {listing(self)}"


def read_table(
    path: str | os.PathLike[str],
    columns: Collection[str] = (),
    *,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read delimited text, a workbook, or a Parquet, SAS or Stata file; `"-"` is standard input.

    The format, encoding, delimiter, decimal mark and header row are found from the contents; where
    they are ambiguous the error names the argument that settles it. Naming the `columns` that you
    need keeps only those, and helps to find the header and the sheet.

    >>> import pathlib, tempfile, numpy as np, icroc_jax as icroc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial 7\\nLEFT;Right;crp\\n0;2,5;11\\n3;Inf;4\\n")
    ...     table = icroc.read_table(path)
    >>> print(np.asarray(table["right"]))
    [2.5 inf]
    """
    if decimal is not None:
        choose("decimal (--decimal)", decimal, (".", ","))
    table = _read(path, columns, sheet, delimiter, decimal, encoding)
    table.source = replace(table.source, path="/dev/stdin" if path == "-" else os.path.abspath(path))
    for note in table.source.warnings:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    return table


def _read(
    path: Any,
    columns: Collection[str],
    sheet: str | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Table:
    name = "standard input" if path == "-" else printable(os.path.basename(path))
    data = _contents(path)
    kind = statfiles.detect(data) or ("workbook" if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")) else None)
    if sheet is not None and kind != "workbook":
        raise InputError(f"{quote(name)} is not a workbook, so it has no sheets. Leave out sheet (--sheet).")
    if kind is None:
        ends = max(data.count(b"\n"), data.count(b"\r"))  # a count of rows that costs no memory
        limits.require("rows", ends - _HEAD, limits.TABLE_ROWS, "Analyse a sample of them.")
        text, notes = delimited.decode(data, encoding)
        return _from_rows(delimited.rows(text, delimiter, columns), name, columns, decimal, notes, text=True)
    try:
        if kind == "workbook":
            return _from_rows(_sheet_rows(data, sheet, columns), name, columns, decimal, [], text=False)
        found = statfiles.read(data, kind, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise InputError(
            f"{quote(name)} cannot be read as a {kind} file ({printable(error)}). Export it again."
        ) from None
    lines = np.arange(1, 1 + max(map(len, found.values()), default=0))
    kept = [Column(key.strip(), cells, lines, decimal) for key, cells in found.items()]
    return Table(list(found), kept, Source(name, len(lines), lines=lines))


def _contents(path: str | os.PathLike[str]) -> bytes:
    def check(size: int) -> None:
        limits.require("bytes in the file", size, limits.FILE_BYTES, "Export only the columns that are needed.")

    def read(stream: Any) -> bytes:
        data = bytearray()
        while piece := stream.read(2**20):
            data += piece
            check(len(data))
        return bytes(data)

    try:
        if path == "-":
            data = read(sys.stdin.buffer)
        else:
            check(os.stat(path).st_size)
            with open(path, "rb") as stream:
                data = read(stream)
        return read(gzip.GzipFile(fileobj=io.BytesIO(data))) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, gzip.zlib.error) as error:  # type: ignore[attr-defined]
        raise InputError(f"Cannot read {quote(path)}: {getattr(error, 'strerror', None) or error}.") from None


def _sheet_rows(data: bytes, sheet: str | None, wanted: Collection[str]) -> workbooks.Rows:
    sheets = workbooks.sheets(data)
    if sheet is not None:
        sheet = str(sheet)
        matches = [name for name in sheets if name_key(name) == name_key(sheet)]
        matches += [name for number, name in enumerate(sheets, start=1) if str(number) == sheet]
        if not matches:
            raise InputError(f"There is no sheet {quote(sheet)}. The sheets are {listing(sheets)}.")
        return sheets[matches[0]]()
    keys = {name_key(name) for name in wanted}
    hits = {}
    for name, rows in sheets.items():
        head = [row for _, row in islice(rows(), _HEAD) if filled(row)]
        if head:
            hits[name] = max(len(keys & {name_key(cell) for cell in row}) for row in head)
    best = [name for name, number in hits.items() if number == max(hits.values())]
    if len(best) > 1:
        raise InputError(f"The data could be on any of the sheets {listing(best)}. Choose one with --sheet (sheet=).")
    return sheets[best[0]]() if best else iter(())


def _from_rows(
    rows: workbooks.Rows, name: str, wanted: Collection[str], decimal: str | None, notes: list[str], text: bool
) -> Table:
    rows = ((line, row) for line, row in rows if (row and row[0] != "" and filled(row[:1])) or filled(row))
    head = list(islice(rows, _HEAD))
    at = find_header([row for _, row in head], wanted) if head else 0
    if len(head) < at + 2:
        raise InputError(f"{quote(name)} has no rows of data. It needs a header row, then a row for each subject.")
    header = [cell_text(cell) for cell in head[at][1]]
    body = [row for _, row in head[at + 1 :]]
    one_more = text and all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body)
    if one_more and len({row[0] for row in body}) == len(body):
        header = ["", *header]  # R's write.table gives the row names no header cell
        notes = [*notes, "Each row has one more cell than the header: the first was read as R's row names."]
    keys = {name_key(column) for column in wanted}
    keep = [i for i, column in enumerate(header) if column and (not keys or name_key(column) in keys)]
    needed = keep[-1] + 1 if keep else 0
    most = min(limits.TABLE_ROWS, limits.TABLE_CELLS // max(len(keep), 1))
    lines, short, cells = [], [], [[] for _ in keep]  # type: ignore[var-annotated]
    for line, row in chain(head[at + 1 :], rows):
        if text and len(row) > len(header) and filled(row[len(header) :]):
            raise InputError(
                f"Line {line} has {len(row)} cells, but the header has {len(header)}. Look there for a decimal comma"
                " or an unquoted delimiter, or name the delimiter with --delimiter."
            )
        if len(row) < needed:
            short.append(line)
            row = [*row, *[""] * needed]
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
    marks = frozenset(decimal_marks(chain(chain.from_iterable(body), *(column[:5000] for column in cells))))
    numbered = np.array(lines)
    columns = [
        Column(header[i], np.fromiter(c, object, len(c)), numbered, decimal, marks)
        for i, c in zip(keep, cells, strict=True)
    ]
    return Table(
        [column for column in header if column],
        columns,
        Source(name, len(lines), warnings=tuple(notes), lines=numbered),
    )
