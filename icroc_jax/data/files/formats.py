"""The one way to a file's cells: its format, from its first bytes, and the reader for it."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from icroc_jax.data.files import frames
from icroc_jax.data.files.grid import Grid, columns_of
from icroc_jax.data.files.opening import all_of, opened
from icroc_jax.data.files.rfiles import read_r
from icroc_jax.data.files.text import read_text
from icroc_jax.data.files.typed import Contents, FileRequest, NoRows
from icroc_jax.data.files.workbooks import read_workbook
from icroc_jax.data.kinds import FilePath
from icroc_jax.data.source import Source
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, printable, quote
from icroc_jax.remedies import argument


class Format(NamedTuple):
    name: str
    first_bytes: bytes  # a regular expression
    read: Callable[[bytes, FileRequest], Grid | Contents]
    has_parts: bool = False  # that sheet= chooses among


_FORMATS = (
    Format("Parquet", rb"PAR1", frames.read_parquet),
    Format("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", frames.read_stata),
    Format("Stata", rb"[hilno][\x01\x02]\x01", frames.read_old_stata),
    Format("SAS", rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf", frames.read_sas),
    Format("SAS transport", rb"HEADER RECORD\*{7}LIB", frames.read_transport),
    Format("SPSS", rb"\$FL[23]", frames.read_spss),
    Format("R", rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}", read_r, has_parts=True),
    Format("workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, has_parts=True),
)


def name_of(path: FilePath) -> str:
    return "standard input" if path == "-" else printable(os.path.basename(path))


@contextmanager
def cells_in(path: FilePath, request: FileRequest) -> Iterator[Grid | Contents]:
    """Text is read as its rows are taken, within the block."""
    name = quote(name_of(path))
    with opened(path, request.most_bytes) as stream:
        kind = next((kind for kind in _FORMATS if re.match(kind.first_bytes, stream.peek())), None)
        if request.sheet is not None and not (kind and kind.has_parts):
            raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out {argument('sheet')}.")
        try:
            found = kind.read(all_of(stream, request.most_bytes), request) if kind else read_text(stream, request)
            if isinstance(found, Contents):
                request.require_size(len(found.lines), len(found.columns))
                if found.columns and not len(found.lines):
                    raise NoRows
        except NoRows:
            raise InputError(
                f"{name} has no rows of data. It needs a header row, then a row for each subject."
            ) from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each reader has its own exceptions for a damaged file
            what = kind.name if kind else "text"
            raise InputError(f"{name} cannot be read as a {what} file ({printable(error)}). Export it again.") from None
        yield found


def names_in(path: FilePath, request: FileRequest) -> list[str]:
    with cells_in(path, request) as found:
        return found.header if isinstance(found, Grid) else found.names


def read_file(path: FilePath, request: FileRequest) -> Table:
    """The wanted columns, and any other that the format gives at no cost or that identifies subjects."""
    with cells_in(path, request) as cells:
        found = columns_of(cells, request) if isinstance(cells, Grid) else cells
    whence = "/dev/stdin" if path == "-" else os.path.abspath(path)
    source = Source(name_of(path), len(found.lines), warnings=found.notes, lines=found.lines, path=whence)
    source = replace(source, column_names=tuple(found.names), bystanders=found.bystanders)
    return Table([replace(column, decimal=request.decimal) for column in found.columns if column.name], source)
