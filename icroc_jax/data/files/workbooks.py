"""Excel and OpenDocument workbooks as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from icroc_jax import limits

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_STRICT = b"http://purl.oclc.org/ooxml/"

CellRows = Iterator[tuple[int, Sequence[Any]]]  # each with its line, or its row in the sheet

# A formula's cell whose shown text is an error. Its stored value is an empty string or 0, by the program.
_ODS_ERROR = re.compile(rb"<table:table-cell\s([^<>]*)>(?=\s*<text:p>(?:#[A-Z/0]{3,}[!?]?|Err:\d+)</text:p>)")
_ODS_REPEAT = re.compile(rb'table:number-columns-repeated="\d+"')


def sheets(data: bytes) -> dict[str, Callable[[], CellRows]]:
    """For each sheet, a function that reads its rows. A cell with an error holds its text, such as #DIV/0!."""
    if not data.startswith(b"PK"):
        return _calamine(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES, "Save the sheet as CSV.")
        if "xl/workbook.xml" in archive.namelist():
            strict = _STRICT in archive.read("xl/workbook.xml")
            return _xlsx(_rewritten(archive, _transitional) if strict else data)
        return _calamine(_rewritten(archive, _ods_errors_as_text) if "content.xml" in archive.namelist() else data)


def _rewritten(archive: zipfile.ZipFile, change: Callable[[str, bytes], bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, change(name, archive.read(name)))
    return buffer.getvalue()


def _transitional(name: str, part: bytes) -> bytes:
    """Strict OOXML differs from the usual kind, which openpyxl reads, in the names of its namespaces."""
    return re.sub(re.escape(_STRICT) + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", part)


def _calamine(data: bytes) -> dict[str, Callable[[], CellRows]]:
    from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def read(name: str) -> CellRows:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        return _numbered([cell.value if isinstance(cell, CellError) else cell for cell in row] for row in rows)

    with_cells = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(read, name) for name in with_cells}


def _xlsx(data: bytes) -> dict[str, Callable[[], CellRows]]:
    """openpyxl is slower than calamine, but calamine reads a formula that was never computed as an empty cell."""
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

    def cells(sheet: "ReadOnlyWorksheet") -> Iterable[Any]:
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


def _ods_errors_as_text(name: str, part: bytes) -> bytes:
    return _ODS_ERROR.sub(_ods_text_cell, part) if name == "content.xml" else part


def _ods_text_cell(cell: re.Match[bytes]) -> bytes:
    return b'<table:table-cell office:value-type="string" ' + b"".join(_ODS_REPEAT.findall(cell[1])) + b">"
