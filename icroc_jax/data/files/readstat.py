"""SAS, SPSS and old Stata files, through pyreadstat."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from icroc_jax import limits
from icroc_jax.data.files import transport
from icroc_jax.data.files.sas_time import from_sas, from_stata
from icroc_jax.data.files.typed import (
    ASSUMED_ENCODING,
    Contents,
    FileRequest,
    choose_part,
    optional,
    typed_column,
    typed_contents,
)
from icroc_jax.errors import InputError, quote

if TYPE_CHECKING:
    import pandas as pd
    from pyreadstat import metadata_container

Reader = Callable[..., tuple["pd.DataFrame", "metadata_container"]]


class Read(NamedTuple):
    """What pyreadstat found in a file."""

    frame: "pd.DataFrame"
    meta: "metadata_container"
    notes: list[str]


def read_sas7bdat(data: bytes, request: FileRequest) -> Contents:
    """A SAS data set."""
    return _read_sas(optional("pyreadstat", "SAS", "sas").read_sas7bdat, data, request)


def read_transport(data: bytes, request: FileRequest) -> Contents:
    """One member of a SAS transport file."""
    reader = optional("pyreadstat", "SAS", "sas").read_xport
    members = transport.members(data)
    chosen = choose_part({name: member.columns for name, member in members.items()}, request, "member")
    notes = transport.check_whole(members[chosen])
    if len(members) > 1 and request.sheet is None:
        notes.append(f"The file has {len(members)} members, and {quote(chosen)} was read. For another, give --sheet.")
    contents = _read_sas(reader, members[chosen].file, request)
    return contents._replace(notes=(*contents.notes, *notes))


def read_spss(data: bytes, request: FileRequest) -> Contents:
    """An SPSS file. The values that it declares missing are read as missing."""
    found = _read(optional("pyreadstat", "SPSS", "spss").read_sav, data, request.encoding)
    return _contents(found, lambda cells, style: (cells, False))


def read_old_stata(data: bytes, request: FileRequest) -> Contents:
    """A file of Stata 7 or earlier."""
    reader = optional("pyreadstat", "Stata 7", "stata7").read_dta
    return _contents(_read(reader, data, request.encoding, disable_datetime_conversion=True), from_stata)


def _read_sas(reader: Reader, data: bytes, request: FileRequest) -> Contents:
    # pyreadstat leaves some formats of times as seconds, and takes DTDATE's seconds for days.
    return _contents(_read(reader, data, request.encoding, disable_datetime_conversion=True), from_sas)


def _read(reader: Reader, data: bytes, encoding: str | None, **options: object) -> Read:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(data)
        options |= {"row_limit": limits.TABLE_ROWS + 1}
        try:
            frame, meta = reader(str(path), encoding=_iconv_name(encoding), **options)
        except UnicodeDecodeError:  # transport files do not state their encoding
            if encoding is not None:
                raise InputError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
            frame, meta = reader(str(path), encoding="WINDOWS-1252", **options)
            return Read(frame, meta, [ASSUMED_ENCODING])
    return Read(frame, meta, [])


def _iconv_name(encoding: str | None) -> str | None:
    """iconv knows latin1, but not Python's spelling latin-1."""
    return encoding and re.sub(r"(?i)^latin[-_]", "latin", encoding)


def _contents(found: Read, as_dates: Callable[["pd.Series", str], tuple["pd.Series", bool]]) -> Contents:
    frame, meta, notes = found
    columns = []
    for name in frame.columns:
        cells, in_days = as_dates(frame[name], meta.original_variable_types.get(name) or "")
        label, value_labels = meta.column_names_to_labels.get(name) or "", meta.variable_value_labels.get(name, {})
        columns.append(typed_column(name, cells, label=label, value_labels=value_labels, in_days=in_days))
    return typed_contents(frame.columns, columns, len(frame), notes)
