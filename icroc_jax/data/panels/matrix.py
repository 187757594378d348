"""A panel as a matrix of numbers with labels on two sides: from a file, a data frame, or a row for each value."""

import array
import re
from collections.abc import Mapping, Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import cell_text, name_key
from icroc_jax.data.columns import cells_of, label_of, labels, lines_of, refuse
from icroc_jax.data.files.formats import cells_in, name_of
from icroc_jax.data.files.grid import Grid
from icroc_jax.data.files.typed import FileRequest
from icroc_jax.data.identifiers import identifier_name
from icroc_jax.data.kinds import ColumnLike, FilePath
from icroc_jax.data.panels import exports
from icroc_jax.data.panels.numbers import LEADING, SEARCHED, NumberReader
from icroc_jax.errors import InputError, count, quote

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE = re.compile(r"#?(iid|sample[\W_]?(id|name)?|barcode)")
_MOST_TEXTS = 5_000_000  # cells that are not plain numbers, each of which takes a hundred bytes

Texts = dict[tuple[int, int], str]


class Matrix(NamedTuple):
    """Every column is among the values, the one with the labels too."""

    header: list[str]
    label_column: int | None  # None if the rows' labels stand apart, as a data frame's index does
    row_labels: list[str]
    values: np.ndarray  # as (rows, columns)
    texts: Texts  # the cells that are not plain numbers, and are NaN among the values
    step: str = ""  # for the account
    twice: Mapping[str, str] = {}  # of a long panel: the subjects that have some marker on several rows, and which


def read_matrix(path: FilePath, key: str, request: FileRequest) -> Matrix:
    """The rows' labels are in the column named `key`, or as an identifier, or else in the first."""
    import pandas as pd

    with cells_in(path, request._replace(panel=True)) as found:
        if isinstance(found, Grid):
            return _of_rows(found, key, request.decimal, quote(name_of(path)))
    frame = pd.DataFrame({place: column.cells for place, column in enumerate(found.columns)})
    return matrix_of(frame.set_axis([column.name for column in found.columns], axis=1), key, request.decimal)


def _of_rows(grid: Grid, key: str, decimal: str | None, called: str) -> Matrix:
    header, (rows, step), reader = grid.header, exports.rows_of_markers(grid, called), NumberReader(decimal, called)
    at, width = _named(header, key) or 0, len(header)
    values, row_labels, texts = array.array("d"), list[str](), Texts()
    most_rows = min(limits.PANEL_MARKERS + 1, limits.PANEL_CELLS // width)
    first_rows = list(islice(rows, SEARCHED // width + 1))
    for _, row in first_rows:
        reader.look_at([*row[:at], "", *row[at + 1 :]])
    for line, row in chain(first_rows, rows):
        if len(row) < width:
            raise InputError(f"Line {line} of {called} has {count(len(row), 'cell')}, but its header {width:,}.")
        cells = row if len(row) == width else row[:width]
        label, cells[at] = cell_text(cells[at]), ""
        numbers, words = reader.read(cells)
        values.frombytes(numbers.data.cast("B"))
        for column, text in words:
            texts[len(row_labels), column] = text
        row_labels.append(label)
        if len(row_labels) > most_rows or len(texts) > _MOST_TEXTS:
            limits.require_panel(len(row_labels), width)
            limits.require("cells of text in the panel", len(texts), _MOST_TEXTS, "Code genotypes as 0, 1 and 2.")
    reader.settle()
    limits.require_panel(len(row_labels), width)
    return Matrix(header, at, row_labels, np.frombuffer(values).reshape(-1, width), texts, step)


def matrix_of(frame: "pd.DataFrame", key: str, decimal: str | None = None) -> Matrix:
    """Of a pandas data frame. Without a column named `key`, the labels are its index, unless that only counts."""
    limits.require_panel(*frame.shape)
    header, reader = [label_of(name) for name in frame.columns], NumberReader(decimal, "The panel")
    numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes], bool)
    counts = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    at = _named(header, key)
    at = 0 if at is None and counts and (header[:1] == [""] or not numeric[:1].all()) else at
    values, texts = np.full(frame.shape, np.nan), Texts()
    values[:, numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan)
    for column in np.flatnonzero(~numeric).tolist():
        if column != at:
            values[:, column], words = reader.read([label_of(cell) for cell in frame.iloc[:, column]])
            texts |= {(row, column): text for row, text in words}
    reader.settle()
    row_labels = frame.index if at is None else frame.iloc[:, at]
    return Matrix(header, at, [label_of(label) for label in row_labels], values, texts)


def widened(columns: Sequence[ColumnLike], decimal: str | None) -> Matrix:
    """From the columns of subject, marker and value, with a row for each marker, in the order in which they come."""
    import pandas as pd

    subject, marker = (labels(column, "panel_long") for column in columns[:2])
    refuse(marker == "", lines_of(columns[1]), "The panel's marker is missing", "Name it, or choose another column.")
    (row, names), (column, subjects) = pd.factorize(marker), pd.factorize(subject)
    limits.require_panel(len(names), len(subjects))
    reader = NumberReader(decimal, "The panel")
    numbers, words = reader.read([*[""] * 2 * LEADING, *cells_of(columns[2], "panel_long").tolist()])
    reader.settle()
    values = np.full((len(names), len(subjects)), np.nan)
    values[row, column] = numbers[2 * LEADING :]
    texts = {(int(row[at - 2 * LEADING]), int(column[at - 2 * LEADING])): text for at, text in words}
    again = pd.Series(row * len(subjects) + column).duplicated().to_numpy()
    return Matrix(
        list(subjects), None, list(names), values, texts, twice=dict(zip(subject[again], marker[again], strict=True))
    )


def _named(header: list[str], key: str) -> int | None:
    """The column of that name, or else one of the first whose name is an identifier's."""
    keys, leading = [name_key(name) for name in header], header[:LEADING]
    if key and name_key(key) in keys:
        return keys.index(name_key(key))
    found = identifier_name(leading) or next((name for name in leading if _SAMPLE.fullmatch(name_key(name))), None)
    return exports.names_column(header) if found is None else header.index(found)
