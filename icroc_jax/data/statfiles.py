"""Parquet, Stata and SAS files, which name and type their own columns."""

import importlib
import io
import tempfile
from pathlib import Path
from typing import Any

from icroc_jax import limits
from icroc_jax.errors import InputError

_SAS7BDAT = bytes(12) + bytes.fromhex("c2ea8160b31411cf")


def detect(data: bytes) -> str | None:
    """The format, from the file's first bytes."""
    if data.startswith(b"PAR1"):
        return "Parquet"
    if data.startswith(b"<stata_dta>") or (data[:1] in (b"q", b"r", b"s") and data[1:4] in (b"\1\1\0", b"\2\1\0")):
        return "Stata"
    return "SAS" if data.startswith((_SAS7BDAT, b"HEADER RECORD*******LIB")) else None


def read(data: bytes, kind: str, encoding: str | None) -> dict[str, Any]:
    """The columns by name."""
    if kind == "Parquet":
        file = _optional("pyarrow.parquet", kind, "parquet").ParquetFile(io.BytesIO(data))
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
        frame = frame.reset_index() if any(frame.index.names) else frame
    elif kind == "Stata":
        import pandas as pd

        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    else:
        library = _optional("pyreadstat", kind, "sas")
        reader = library.read_sas7bdat if data.startswith(_SAS7BDAT) else library.read_xport
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table")
            path.write_bytes(data)
            frame, _ = reader(str(path), encoding=encoding, row_limit=limits.TABLE_ROWS + 1)
    _check_size(*frame.shape)
    return {str(name): frame[name] for name in frame.columns}


def _check_size(rows: int, columns: int) -> None:
    limits.require("rows", rows, limits.TABLE_ROWS, "Analyse a sample of them.")
    limits.require("cells", rows * columns, limits.TABLE_CELLS, "Export only the columns that are needed.")


def _optional(module: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs the '{extra}' extra. In a clone of icroc_jax run"
            f' pip install ".[{extra}]", or anywhere: pip install {module.split(".")[0]}'
        ) from None
