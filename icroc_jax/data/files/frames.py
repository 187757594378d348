"""Parquet through pyarrow, Stata through pandas, and SAS, SPSS and old Stata files through pyreadstat."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from icroc_jax import limits
from icroc_jax.data.columns import typed_column
from icroc_jax.data.files.typed import Contents, FileRequest, optional, typed_contents
from icroc_jax.data.stored_dates import from_sas, from_stata
from icroc_jax.errors import InputError
from icroc_jax.remedies import flag

_CARD = 80  # bytes, of which a transport file is made


def read_parquet(data: bytes, request: FileRequest) -> Contents:
    """Only the wanted columns are unpacked: a small file can hold gigabytes of repeated values."""
    file = optional("pyarrow.parquet", "Parquet", "parquet").ParquetFile(io.BytesIO(data))
    # pandas stores no column for an index that only counts the rows, and makes up a name for one that has none.
    indexes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    names = [index["name"] for index in indexes if isinstance(index, dict) and index["name"]]
    names += [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    kept = [names[index] for index in request.kept(names)]
    request.require_size(file.metadata.num_rows, len(kept))
    frame = file.read(columns=kept, use_pandas_metadata=True).to_pandas()
    has_labels = any(frame.index.names) or any(isinstance(index, str) for index in indexes)
    frame = frame.reset_index(names=[name or "" for name in frame.index.names]) if has_labels else frame
    return typed_contents(names, [typed_column(name, cells) for name, cells in frame.items()], len(frame))


def read_stata(data: bytes, request: FileRequest) -> Contents:
    """Codes are read as numbers, and their labels kept beside them."""
    import pandas as pd

    with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered %tC format")
        frame, labels, label_sets, columns = file.read(), file.variable_labels(), file.value_labels(), []
        # pandas has no public way to these two.
        for name, style, set_name in zip(frame.columns, file._fmtlist, file._lbllist, strict=True):  # noqa: SLF001
            cells, in_days = from_stata(frame[name], style)
            codes = {float(code): label for code, label in label_sets.get(set_name, {}).items()}
            columns.append(typed_column(name, cells, in_days=in_days, label=labels.get(name, ""), value_labels=codes))
    return typed_contents(frame.columns, columns, len(frame))


def read_sas(data: bytes, request: FileRequest) -> Contents:
    return _read(optional("pyreadstat", "SAS", "sas").read_sas7bdat, data, request.encoding, from_sas)


def read_old_stata(data: bytes, request: FileRequest) -> Contents:
    return _read(optional("pyreadstat", "Stata 7", "stata7").read_dta, data, request.encoding, from_stata)


def read_spss(data: bytes, request: FileRequest) -> Contents:
    return _read(optional("pyreadstat", "SPSS", "spss").read_sav, data, request.encoding, None)


def read_transport(data: bytes, request: FileRequest) -> Contents:
    """pyreadstat would read a second table as rows of the first, and a file that is cut short as a shorter one."""
    read, (_, header, rows) = (
        optional("pyreadstat", "SAS", "sas").read_xport,
        data.partition(b"HEADER RECORD*******OBS"),
    )
    if b"HEADER RECORD*******MEMB" in rows:
        raise InputError(
            "The SAS transport file holds several tables. Export the one that you need to a file of its own."
        )
    cut_short = InputError("The SAS transport file cannot be used: it is cut short. Copy or export it again.")
    if not header or len(data.rstrip(b"\x1a\r\n")) % _CARD and len(data) % _CARD:
        raise cut_short
    card, rows = (header + rows)[:_CARD], (header + rows)[_CARD:]
    whole, rest = divmod(
        len(rows), sum(read(io.BytesIO(data), metadataonly=True, encoding="latin1")[1].variable_storage_width.values())
    )
    stated = card[48:63].strip() if b"OBSV8" in card else b""
    if rows[len(rows) - rest :].strip(b" \0\x1a\r\n") or whole < int(stated if stated.isdigit() else 0):
        raise cut_short
    return _read(read, data, request.encoding, from_sas)


def _read(reader: Callable[..., Any], data: bytes, encoding: str | None, dated: Callable[..., Any] | None) -> Contents:
    """pyreadstat leaves some of SAS's times as seconds, and takes DTDATE's for days, so those are `dated` here."""
    options = {"row_limit": limits.TABLE_ROWS + 1, "disable_datetime_conversion": dated is not None}
    try:
        frame, meta = reader(
            io.BytesIO(data), encoding=encoding and re.sub("(?i)^latin[-_]", "latin", encoding), **options
        )
    except UnicodeDecodeError:  # a transport file does not state its encoding
        raise InputError(
            f"The file is not {encoding or 'UTF-8'}. Name its encoding, as with {flag('encoding', 'cp1252')}."
        ) from None
    columns = []
    for name, stored in frame.items():
        cells, in_days = dated(stored, meta.original_variable_types.get(name) or "") if dated else (stored, False)
        label, codes = meta.column_names_to_labels.get(name) or "", meta.variable_value_labels.get(name, {})
        columns.append(typed_column(name, cells, label=label, value_labels=codes, in_days=in_days))
    return typed_contents(frame.columns, columns, len(frame))
