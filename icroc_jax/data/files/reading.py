"""A file as a table: its format, found from its first bytes, and the reader for it."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from icroc_jax.data.files import parquet, readstat, rfiles, rows, stata
from icroc_jax.data.files.typed import Contents, Request
from icroc_jax.data.files.unpacking import file_bytes
from icroc_jax.data.source import Source
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, printable, quote


class Format(NamedTuple):
    name: str
    first_bytes: bytes  # a regular expression
    read: Callable[[bytes, Request], Contents]
    has_parts: bool = False  # that sheet= chooses among


_FORMATS = (
    Format("Parquet", rb"PAR1", parquet.read_parquet),
    Format("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", stata.read_stata),
    Format("Stata", rb"[hilno][\x01\x02]\x01", readstat.read_old_stata),
    Format("SAS", rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf", readstat.read_sas7bdat),
    Format("SAS transport", rb"HEADER RECORD\*{7}LIB", readstat.read_transport, has_parts=True),
    Format("SPSS", rb"\$FL[23]", readstat.read_spss),
    Format(
        "R", rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}", rfiles.read_r, has_parts=True
    ),
    Format("workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", rows.read_workbook, has_parts=True),
    Format("text", rb"", rows.read_text),
)


def read_file(path: str | os.PathLike[str], request: Request) -> Table:
    """The wanted columns, and any other that the format gives at no cost or that identifies subjects."""
    name = "standard input" if path == "-" else printable(os.path.basename(path))
    data = file_bytes(path)
    kind = next(kind for kind in _FORMATS if re.match(kind.first_bytes, data))
    if request.sheet is not None and not kind.has_parts:
        raise InputError(f"{quote(name)} is not a workbook, so it has no sheets. Leave out sheet (--sheet).")
    try:
        found = kind.read(data, request)
        if found.columns and not len(found.lines):
            raise rows.NoRows
    except rows.NoRows:
        raise InputError(
            f"{quote(name)} has no rows of data. It needs a header row, then a row for each subject."
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise InputError(
            f"{quote(name)} cannot be read as a {kind.name} file ({printable(error)}). Export it again."
        ) from None
    source = Source(
        name,
        len(found.lines),
        warnings=found.notes,
        lines=found.lines,
        path="/dev/stdin" if path == "-" else os.path.abspath(path),
        column_names=tuple(found.names),
        bystanders=found.bystanders,
    )
    return Table([replace(column, decimal=request.decimal) for column in found.columns], source)
