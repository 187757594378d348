"""Excel and OpenDocument workbooks as rows of cells, through calamine."""

import functools
import io
import re
import zipfile
from itertools import chain, islice
from typing import Any

from icroc_jax import limits
from icroc_jax.data.files.grid import HEAD, CellRows, Grid, under_header
from icroc_jax.data.files.typed import FileRequest, NoRows, choose_part

_UNCOMPUTED = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f\b[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, request: FileRequest) -> Grid:
    """The sheet that is named, or that holds most of the wanted columns. An error's cell holds its text."""
    from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

    uncomputed = _uncomputed(data) if data.startswith(b"PK") else set()
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(name: str) -> CellRows:
        sheet: Any = book.get_sheet_by_name(name, load_merged_cells=False)
        for line, row in enumerate(sheet.to_python(skip_empty_area=False, preserve_errors=True), start=1):
            cells = [cell.value if isinstance(cell, CellError) else cell for cell in row]
            unknown = "a formula that was never computed"
            yield (
                line,
                [unknown if cell == "" and (line, at) in uncomputed else cell for at, cell in enumerate(cells, 1)],
            )

    sheets = {sheet.name: rows(sheet.name) for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    heads = {name: list(islice(sheet, HEAD)) for name, sheet in sheets.items()}
    if not any(heads.values()):
        raise NoRows
    name = choose_part(
        {name: [cell for _, row in head for cell in row] for name, head in heads.items()}, request, "sheet"
    )
    return under_header(chain(heads[name], sheets[name]), request, [], is_text=False)


def _uncomputed(data: bytes) -> set[tuple[int, int]]:
    """The rows and columns of formulas without a stored result, as libraries write them. calamine shows them empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require("bytes in the unpacked workbook", unpacked, limits.FILE_BYTES, "Save the sheet as CSV.")
        sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        cells = [cell for sheet in sheets if b"</f>" in sheet for cell in _UNCOMPUTED.findall(sheet)]
    return {
        (int(row), functools.reduce(lambda at, letter: 26 * at + letter - 64, letters, 0)) for letters, row in cells
    }
