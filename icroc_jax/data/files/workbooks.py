"""Excel and OpenDocument workbooks as rows of cells."""

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from icroc_jax import limits

_STRICT = b"http://purl.oclc.org/ooxml/"

CellRows = Iterator[tuple[int, Sequence[Any]]]  # each with its line, or its row in the sheet

_ERROR_TEXT = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
# A formula's cell whose shown text is an error. Its stored value is an empty string or 0, by the program.
_ODS_ERROR = re.compile(rb"<table:table-cell\s([^<>]*)>(?=\s*<text:p>(?:#[A-Z/0]{3,}[!?]?|Err:\d+)</text:p>)")
_ODS_REPEAT = re.compile(rb'table:number-columns-repeated="\d+"')
# Record types of a binary sheet (Microsoft's [MS-XLSB]). Each starts with 8 bytes of column and style.
_XLSB_ERRORS, _XLSB_TEXT, _XLSB_CELL_BYTES = (3, 11), 6, 8


def sheets(data: bytes) -> dict[str, Callable[[], CellRows]]:
    """For each sheet, a function that reads its rows. A cell with an error holds its text, such as #DIV/0!."""
    if not data.startswith(b"PK"):
        return _calamine(data, lambda name: in_xls(data, name))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES, "Save the sheet as CSV.")
        if "xl/workbook.xml" in archive.namelist():
            strict = _STRICT in archive.read("xl/workbook.xml")
            return _xlsx(_rewritten(archive, _transitional) if strict else data)
        return _calamine(_rewritten(archive, as_text), lambda name: {})


def _rewritten(archive: zipfile.ZipFile, change: Callable[[str, bytes], bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, change(name, archive.read(name)))
    return buffer.getvalue()


def _transitional(name: str, part: bytes) -> bytes:
    """Strict OOXML differs from the usual kind, which openpyxl reads, in the names of its namespaces."""
    return re.sub(re.escape(_STRICT) + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", part)


def _calamine(data: bytes, errors_in: Callable[[str], dict[tuple[int, int], str]]) -> dict[str, Callable[[], CellRows]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def read(name: str) -> CellRows:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for (row, column), text in errors_in(name).items():
            rows[row][column] = text
        return _numbered(rows)

    return {name: partial(read, name) for name in book.sheet_names}


def _xlsx(data: bytes) -> dict[str, Callable[[], CellRows]]:
    """openpyxl is slower than calamine, but calamine reads an error such as #DIV/0! as an empty cell."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        values, formulas = (openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False))
    # A formula without a stored result, as libraries write them, must not pass for an empty cell.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        uncomputed = any(
            b"</f><v></v>" in xml or b"</f><v />" in xml or b"</f><v/>" in xml or b"</f></c>" in xml for xml in parts
        )

    def cells(sheet: Any) -> Iterable[Any]:
        sheet.reset_dimensions()  # the stated size is often wrong
        return sheet.iter_rows()

    def reader(name: str) -> Callable[[], CellRows]:
        def merged() -> Iterator[list[Any]]:
            for row, written in zip(cells(values[name]), cells(formulas[name]), strict=True):
                yield [
                    w.value if c.value is None and c.data_type == "n" else c.value
                    for c, w in zip(row, written, strict=True)
                ]

        return lambda: _numbered(merged() if uncomputed else ([c.value for c in row] for row in cells(values[name])))

    return {sheet.title: reader(sheet.title) for sheet in values.worksheets}


def _numbered(rows: Iterable[Sequence[Any]]) -> CellRows:
    for number, row in enumerate(rows, start=1):
        yield number, ["" if cell is None else cell for cell in row]


def as_text(name: str, part: bytes) -> bytes:
    """A part of an .ods or .xlsb archive, with its error cells as text."""
    if name == "content.xml":
        return _ODS_ERROR.sub(_ods_text_cell, part)
    if re.fullmatch(r"xl/worksheets/[^/]+\.bin", name):
        return b"".join(_xlsb_records(part))
    return part


def in_xls(data: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """The errors in a sheet of an .xls file, by row and column."""
    import xlrd

    with xlrd.open_workbook(file_contents=data, on_demand=True, logfile=io.StringIO(), ragged_rows=True) as book:
        cells = book.sheet_by_name(sheet)
        return {
            (row, column): _ERROR_TEXT.get(cells.cell_value(row, column), "#ERROR")
            for row in range(cells.nrows)
            for column, kind in enumerate(cells.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }


def _ods_text_cell(cell: re.Match[bytes]) -> bytes:
    return b'<table:table-cell office:value-type="string" ' + b"".join(_ODS_REPEAT.findall(cell[1])) + b">"


def _xlsb_records(part: bytes) -> Iterator[bytes]:
    start = copied = 0
    while start < len(part):
        kind, at = _varint(part, start)
        size, body = _varint(part, at)
        if kind in _XLSB_ERRORS:
            text = _ERROR_TEXT.get(part[body + _XLSB_CELL_BYTES], "#ERROR")
            cell = part[body : body + _XLSB_CELL_BYTES] + struct.pack("<I", len(text)) + text.encode("utf-16-le")
            yield part[copied:start] + bytes([_XLSB_TEXT, len(cell)]) + cell
            copied = body + size
        start = body + size
    yield part[copied:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number in groups of seven bits, and where it ends."""
    value = shift = 0
    while data[at] & 0x80:
        value |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
    return value | data[at] << shift, at + 1
