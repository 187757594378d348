"""A file as a table: its bytes, unpacked if need be; its format, from the first of them; and the reader for it."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

from icroc_jax import limits
from icroc_jax.data.files import frames, grid, readstat, rfiles
from icroc_jax.data.files.typed import Contents, FileRequest
from icroc_jax.data.kinds import FilePath
from icroc_jax.data.source import Source
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, printable, quote

_PIECE = 2**20  # bytes read between two checks of the size
COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


class Format(NamedTuple):
    name: str
    first_bytes: bytes  # a regular expression
    read: Callable[[bytes, FileRequest], Contents]
    has_parts: bool = False  # that sheet= chooses among


_FORMATS = (
    Format("Parquet", rb"PAR1", frames.read_parquet),
    Format("Stata", rb"<stata_dta>|[qrs][\x01\x02]\x01\x00", frames.read_stata),
    Format("Stata", rb"[hilno][\x01\x02]\x01", readstat.read_old_stata),
    Format("SAS", rb"\x00{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf", readstat.read_sas7bdat),
    Format("SAS transport", rb"HEADER RECORD\*{7}LIB", readstat.read_transport, has_parts=True),
    Format("SPSS", rb"\$FL[23]", readstat.read_spss),
    Format(
        "R", rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}", rfiles.read_r, has_parts=True
    ),
    Format("workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", grid.read_workbook, has_parts=True),
    Format("text", rb"", grid.read_text),
)


def format_of(data: bytes) -> Format:
    """By the first bytes."""
    return next(kind for kind in _FORMATS if re.match(kind.first_bytes, data))


def read_file(path: FilePath, request: FileRequest) -> Table:
    """The wanted columns, and any other that the format gives at no cost or that identifies subjects."""
    name = "standard input" if path == "-" else printable(os.path.basename(path))
    data = file_bytes(path)
    kind = format_of(data)
    if request.sheet is not None and not kind.has_parts:
        raise InputError(f"{quote(name)} is not a workbook, so it has no sheets. Leave out sheet (--sheet).")
    try:
        found = kind.read(data, request)
        if found.columns and not len(found.lines):
            raise grid.NoRows
    except grid.NoRows:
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


def file_bytes(path: FilePath) -> bytes:
    """The contents of a file, or of standard input for `-`."""
    try:
        if path == "-":
            data = _read(sys.stdin.buffer)
        else:
            _check(os.stat(path).st_size)
            with open(path, "rb") as stream:
                data = _read(stream)
        unpack = next((opener for magic, opener in COMPRESSIONS.items() if re.match(magic, data)), None)
        return data if unpack is None else _read(unpack(io.BytesIO(data)))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {quote(path)}: {getattr(error, 'strerror', None) or error}.") from None


def _check(size: int) -> None:
    limits.require("bytes in the file", size, limits.FILE_BYTES, "Export only the columns that are needed.")


def _read(stream: BinaryIO) -> bytes:
    data = bytearray()
    while piece := stream.read(_PIECE):
        data += piece
        _check(len(data))
    return bytes(data)
