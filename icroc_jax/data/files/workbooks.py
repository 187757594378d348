"""Excel and OpenDocument workbooks as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from icroc_jax import limits
from icroc_jax.data.files import error_cells

_STRICT = b"http://purl.oclc.org/ooxml/"

Rows = Iterator[tuple[int, Sequence[Any]]]  # each with its line, or its row in the sheet


def sheets(data: bytes) -> dict[str, Callable[[], Rows]]:
    """For each sheet, a function that reads its rows. A cell with an error holds its text, such as #DIV/0!."""
    if not data.startswith(b"PK"):
        return _calamine(data, lambda name: error_cells.in_xls(data, name))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES, "Save the sheet as CSV.")
        if "xl/workbook.xml" in archive.namelist():
            strict = _STRICT in archive.read("xl/workbook.xml")
            return _xlsx(_rewritten(archive, _transitional) if strict else data)
        return _calamine(_rewritten(archive, error_cells.as_text), lambda name: {})


def _rewritten(archive: zipfile.ZipFile, change: Callable[[str, bytes], bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, change(name, archive.read(name)))
    return buffer.getvalue()


def _transitional(name: str, part: bytes) -> bytes:
    """Strict OOXML differs from the usual kind, which openpyxl reads, in the names of its namespaces."""
    return re.sub(re.escape(_STRICT) + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", part)


def _calamine(data: bytes, errors_in: Callable[[str], dict[tuple[int, int], str]]) -> dict[str, Callable[[], Rows]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def read(name: str) -> Rows:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for (row, column), text in errors_in(name).items():
            rows[row][column] = text
        return _numbered(rows)

    return {name: partial(read, name) for name in book.sheet_names}


def _xlsx(data: bytes) -> dict[str, Callable[[], Rows]]:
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

    def reader(name: str) -> Callable[[], Rows]:
        def merged() -> Iterator[list[Any]]:
            for row, written in zip(cells(values[name]), cells(formulas[name]), strict=True):
                yield [
                    w.value if c.value is None and c.data_type == "n" else c.value
                    for c, w in zip(row, written, strict=True)
                ]

        return lambda: _numbered(merged() if uncomputed else ([c.value for c in row] for row in cells(values[name])))

    return {sheet.title: reader(sheet.title) for sheet in values.worksheets}


def _numbered(rows: Iterable[Sequence[Any]]) -> Rows:
    for number, row in enumerate(rows, start=1):
        yield number, ["" if cell is None else cell for cell in row]
