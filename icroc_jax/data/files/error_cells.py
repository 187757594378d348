"""Workbook cells that hold an error. calamine reads them as empty, which in `right` would mean no event."""

import io
import re
import struct
from collections.abc import Iterator

_ERROR_TEXT = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
# A formula's cell whose shown text is an error. Its stored value is an empty string or 0, by the program.
_ODS_ERROR = re.compile(rb"<table:table-cell\s([^<>]*)>(?=\s*<text:p>(?:#[A-Z/0]{3,}[!?]?|Err:\d+)</text:p>)")
_ODS_REPEAT = re.compile(rb'table:number-columns-repeated="\d+"')
# Record types of a binary sheet (Microsoft's [MS-XLSB]). Each starts with 8 bytes of column and style.
_XLSB_ERRORS, _XLSB_TEXT, _XLSB_CELL_BYTES = (3, 11), 6, 8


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
