"""The rules of the formats in which laboratories and repositories export panels: what in them is no marker."""

import re
from collections.abc import Sequence
from itertools import islice

from icroc_jax.data.cells import cell_text, name_key
from icroc_jax.data.files.grid import CellRows, Grid, is_comment
from icroc_jax.errors import InputError, count

_GCT = re.compile(r"#1\.[23]")
_GEO_START, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_PEDIGREE = {"fid", "sid", "pat", "mat", "sex", "phenotype"}  # beside IID, in PLINK's .raw
_TRANSPOSED = ["chr", "snp", "(c)m", "pos", "counted", "alt"]  # PLINK's .traw
_OLINK = ("SampleID", "OlinkID", "NPX")


def rows_of_markers(grid: Grid, called: str) -> tuple[CellRows, str]:
    """The rows that hold values; and a sentence for the account, if others were left out."""
    first_cells = [cell_text(row[0]) for row in grid.above]
    if _GEO_START in first_cells:
        return _to_the_end(grid.rows, called), ""
    if len(grid.above) == 2 and _GCT.fullmatch(first_cells[0]):
        # Rows and samples; and in version 1.3, columns about the rows and rows about the samples.
        sizes = [int(text) for text in map(cell_text, grid.above[1]) if text.isdigit()]
        markers, _, _, about_samples = [*sizes, 0, 0, 0, 0][:4]
        step = f" By its first lines, {count(about_samples, 'row')} about the samples held no marker."
        return _at_least(islice(grid.rows, about_samples, None), markers, called), step if about_samples else ""
    return ((line, row) for line, row in grid.rows if len(row) >= len(grid.header) or not is_comment(row)), ""


def _to_the_end(rows: CellRows, called: str) -> CellRows:
    for line, row in rows:
        if cell_text(row[0]) == _GEO_END:
            return
        yield line, row
    raise InputError(f"{called} is cut short: a series matrix ends with {_GEO_END}. Download it again.")


def _at_least(rows: CellRows, stated: int, called: str) -> CellRows:
    found = 0
    for found, row in enumerate(rows, start=1):  # noqa: B007
        yield row
    if found < stated:
        raise InputError(f"{called} is cut short: its second line states {count(stated, 'row')}, and it has {found:,}.")


def _keys(header: Sequence[str]) -> list[str]:
    return [name_key(name).lstrip("#") for name in header[: len(_PEDIGREE) + 1]]


def pedigree_columns(header: Sequence[str]) -> list[int]:
    """Those with which PLINK describes each subject. Its PHENOTYPE may be the outcome itself."""
    keys = _keys(header)
    return [at for at, key in enumerate(keys) if key in _PEDIGREE] if "iid" in keys[:2] else []


def names_column(header: Sequence[str]) -> int | None:
    """The one that names the markers, where a format does not put it first."""
    return 1 if _keys(header)[: len(_TRANSPOSED)] == _TRANSPOSED else None


def long_columns(header: Sequence[str]) -> str:
    """For a panel that has a row for each subject and marker: its three columns, as far as they are known."""
    return " ".join(_OLINK) if set(_OLINK) <= set(header) else "SUBJECT MARKER VALUE"
