"""Excel and OpenDocument workbooks as rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from icroc_jax import limits

Rows = Iterator[tuple[int, Sequence[Any]]]  # each with its line, or its row in the sheet


def sheets(data: bytes) -> dict[str, Callable[[], Rows]]:
    """For each sheet, a function that reads its rows."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES, "Save the sheet as CSV.")
            if "xl/workbook.xml" in archive.namelist():
                return _xlsx(data)
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def reader(name: str) -> Callable[[], Rows]:
        return lambda: _numbered(book.get_sheet_by_name(name).to_python(skip_empty_area=False))

    return {name: reader(name) for name in book.sheet_names}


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
