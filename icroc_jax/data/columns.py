"""Columns as users pass them (lists, NumPy, JAX, pandas, polars, a file's column) as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from icroc_jax import limits
from icroc_jax.data.cells import R_MISSING, cell_text, is_missing, parse_number, parse_numbers
from icroc_jax.data.doubts import warn
from icroc_jax.data.kinds import ColumnLike, ColumnsLike, in_pandas, is_frame, is_table, pandas_index
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, listing, locate, quote
from icroc_jax.remedies import by_position, origin_and_unit, worded

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a file. It knows its name and lines, so that errors can point into the file."""

    name: str
    cells: "np.ndarray | pd.Series"
    lines: np.ndarray
    decimal: str | None = None
    marks_in_file: frozenset[str] = frozenset()
    label: str = ""  # the file's description of the column
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    in_days: bool = False  # dates that need no unit, as their file's rare format gives them as numbers of days
    duration_in: str = ""  # the unit that the file gives its numbers, as R's difftime does
    zone_unknown: bool = False  # whether its times of day are in UTC only as their file names no zone
    joined_from: str = ""
    source: Source | None = None
    unknown: np.ndarray | None = None  # the rows that we emptied: an empty flag means no, but these do not
    lost_zeros: bool = False  # whether those held 0, which was named as missing in every column
    is_surv: bool = False  # R's Surv, with its cells as R prints them

    @property
    def decimal_mark(self) -> str:
        return self.decimal or ("," if self.marks_in_file == {","} else ".")

    def take(self, rows: np.ndarray) -> "Column":
        """The rows at these positions."""
        cells = self.cells.iloc[rows].reset_index(drop=True) if in_pandas(self.cells) else self.cells[rows]
        unknown = None if self.unknown is None else self.unknown[rows]
        return replace(self, cells=cells, lines=self.lines[rows], unknown=unknown)

    def emptied(self, rows: np.ndarray) -> "Column":
        """The column with a missing value wherever the mask holds."""
        if not rows.any():
            return self
        cells = self.cells.mask(rows) if in_pandas(self.cells) else _none_at(rows, self.cells)
        return replace(self, cells=cells, unknown=rows if self.unknown is None else rows | self.unknown)

    def __len__(self) -> int:
        return len(self.cells)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(_levels_or_numbers(self), dtype)

    def __repr__(self) -> str:
        return f"Column({self.name!r}, {len(self)} rows)"


def typed_column(name: object, cells: "np.ndarray | pd.Series", **description: Any) -> Column:
    """A column of a file without lines, whose rows count from 1."""
    return Column(str(name).strip(), cells, np.arange(1, len(cells) + 1), **description)


def describe(values: ColumnLike | None, argument: str) -> str:
    """How messages name an argument, with the file's column if it is one."""
    if isinstance(values, Column) and values.joined_from:
        return f"{argument} (column {quote(values.name)} of {quote(values.joined_from)})"
    if isinstance(values, Column) and quote(values.name) not in argument and values.name != argument:
        return f"{argument} (column {quote(values.name)})"
    return argument


def column_name(values: ColumnsLike | None) -> str:
    """The name of a file's column or of a series; '' if it has none."""
    name = getattr(values, "name", None)
    return name if isinstance(name, str) else ""


def value_labels_of(values: ColumnLike) -> Mapping[Any, str]:
    """The file's label for each code, if the column came from a file that has any."""
    return values.value_labels if isinstance(values, Column) else {}


def source_of(*columns: ColumnLike | None) -> Source:
    """The record of the table that the columns came from, or an empty one."""
    return next((column.source for column in columns if isinstance(column, Column) and column.source), Source())


def lines_of(*columns: ColumnLike | None) -> np.ndarray | None:
    """The file's line numbers, if any of the columns came from a file."""
    return next((column.lines for column in columns if isinstance(column, Column)), None)


def cells_of(values: ColumnLike, argument: str) -> np.ndarray:
    """One column as a vector: of numbers or dates if it holds nothing else, otherwise of objects."""
    array = _vector(values, argument)
    return array.astype(str).astype(object) if array.dtype.kind in "SU" else _without_r_missing(array)


def _vector(values: Any, argument: str) -> np.ndarray:
    if isinstance(values, Column):
        values = values.cells
    if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        raise InputError(f"{argument} must be a column of values, such as data['{argument}'], not {quote(values)}.")
    limits.require(f"rows in {argument}", len(values), limits.TABLE_ROWS, "Analyse a sample of them.")
    if isinstance(values, np.ma.MaskedArray):
        array = _none_at(np.ma.getmaskarray(values), values.data.astype(object))
    elif getattr(getattr(values, "dtype", None), "time_zone", None):  # polars would drop the zone
        array = np.fromiter(values.to_list(), object, len(values))
    elif hasattr(values, "dtype") or hasattr(values, "columns"):
        array = np.asarray(values)
    else:
        array = np.fromiter(values, object, len(values))
        if len(array) and (isinstance(array[0], list | tuple) or getattr(array[0], "ndim", 0) > 0):
            raise InputError(f"{argument} must be one column of values, not nested lists.")
        if len(array) and hasattr(array[0], "dtype"):  # zero-dimensional arrays cannot be hashed
            array = np.fromiter(map(_scalar, array), object, len(array))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.names:
        raise InputError(
            f"{argument} must be one column, not an array of shape {array.shape} and type {array.dtype}."
            + transpose_hint(array.shape)
        )
    return array


def _without_r_missing(array: np.ndarray) -> np.ndarray:
    if array.dtype == object and int in set(map(type, array)):
        missing = np.array([type(cell) is int and cell == R_MISSING for cell in array.tolist()], bool)
    else:
        missing = array == R_MISSING if array.dtype.kind == "i" else np.zeros(1, bool)
    return _none_at(missing, array) if missing.any() else array


def _none_at(rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.where(rows, np.array(None), cells)


def transpose_hint(shape: tuple[int, ...], subjects: int | None = None) -> str:
    """The remedy for a matrix whose subjects seem to run along its rows."""
    turned = len(shape) == 2 and (shape[0] < shape[1] if subjects is None else shape[0] != subjects == shape[1])
    return (
        f" It looks the wrong way round: each subject needs a row, so transpose it {worded('(.T)', r='with t()')}."
        if turned
        else ""
    )


def numbers(values: ColumnLike, argument: str) -> np.ndarray:
    """One column as float64, NaN where missing. Text that is not a number is refused."""
    name = describe(values, argument)
    ordered = ordered_levels(values)
    if ordered is not None:
        _check_levels_are_numbers(name, *ordered)
    array = cells_of(values, argument)
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        # Through its shortest decimal, so that a visit at 0.1 in float32 is not after a horizon of 0.1.
        return array.astype(str).astype(float)
    if array.dtype.kind in "biuf" or array.dtype.name == "bfloat16":
        return with_quiet_nans(array.astype(float))
    if array.dtype.kind in "Mm":
        raise InputError(
            f"{name} holds dates or durations. Give numbers in the unit of the horizons, or dates with an origin and a"
            f" unit{origin_and_unit()}."
        )
    if isinstance(values, Column):
        return parse_numbers(array.tolist(), name, values.lines, values.decimal, values.marks_in_file)
    return parse_numbers(array.tolist(), name, None, None, frozenset())


def with_quiet_nans(values: np.ndarray) -> np.ndarray:
    """R's NA is a NaN at which NumPy's arithmetic warns."""
    return np.where(np.isnan(values), np.nan, values)


def label_of(cell: object) -> str:
    """A cell as text, '' if it is missing."""
    return "" if is_missing(cell) else cell_text(cell)


def labels(values: ColumnLike, argument: str) -> np.ndarray:
    """One column of identifiers or codes as text, '' where missing."""
    cells = cells_of(values, argument)
    if cells.dtype.kind == "f" and cells.dtype.itemsize < 8:
        cells = np.where(cells == np.round(cells), cells, numbers(cells, argument))
    elif cells.dtype.kind == "M":
        cells = cells.astype("datetime64[us]")  # finer ones would become whole numbers
    return np.array([label_of(cell) for cell in cells.tolist()], object)


def crossed(columns: ColumnsLike, argument: str) -> ColumnLike:
    """One column of labels for each combination in a data frame or a dict of columns. One column stays as it is."""
    if not is_table(columns):
        return columns
    parts = named_columns(columns)
    check_paired(parts)
    first, *others = parts.values()
    if not others:
        return first
    rows = zip(*(labels(part, argument) for part in parts.values()), strict=True)
    cells, name = np.array([repr(row) if all(row) else None for row in rows], object), " by ".join(parts)
    if isinstance(first, Column):
        return Column(name, cells, first.lines)
    return type(first)(cells, first.index, name=name) if in_pandas(first) else cells


def refuse(bad: np.ndarray, lines: np.ndarray | None, problem: str, remedy: str) -> None:
    """Raise if any row is bad."""
    if bad.any():
        raise InputError(f"{problem} in {locate(bad, lines)}. {remedy}", np.flatnonzero(bad).tolist())


def refuse_lost_zeros(column: ColumnLike, argument: str) -> None:
    """For a status or a group, in which 0 is far more likely a value than the code that was meant for a marker."""
    if isinstance(column, Column) and column.lost_zeros:
        raise InputError(
            f"0 was named as missing in every column, and so in {describe(column, argument)} too. Name the columns that"
            + worded(
                " are meant, as in --missing COLUMN=0 (a dict, as missing=); for a panel, use --panel-missing 0.",
                r=" are meant.",
            )
        )


def only_given(columns: Mapping[str, ColumnLike | None]) -> dict[str, ColumnLike]:
    """Without the arguments that were left out."""
    return {name: column for name, column in columns.items() if column is not None}


def check_paired(columns: Mapping[str, ColumnLike | None]) -> None:
    """Refuse columns that cannot be paired by position: unequal lengths, or pandas indexes that disagree."""
    lengths = {name: len(_vector(column, name)) for name, column in only_given(columns).items()}
    for name in {"left", "right"} & set(columns) - set(lengths):
        _vector(None, name)
    if len(set(lengths.values())) > 1:
        given = ", ".join(f"{name} has {length:,}" for name, length in list(lengths.items())[:8])
        raise InputError(f"The columns differ in length: {given}. Give each the same rows.")
    indexed = [(name, index) for name, column in columns.items() if (index := pandas_index(column)) is not None]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise InputError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may be different subjects. Align"
                f" them with .reindex() or .loc[], or {by_position()} to pair them by position."
            )


def named_columns(marker: ColumnsLike, subjects: int | None = None) -> dict[str, ColumnLike]:
    """One column, or a data frame or dict of several, by name."""
    if is_frame(marker) and subjects is not None and (hint := transpose_hint(marker.shape, subjects)):
        raise InputError(f"The data frame has the shape {marker.shape}, and there are {subjects:,} subjects.{hint}")
    if isinstance(marker, Mapping):
        pairs = list(marker.items())
    elif is_frame(marker):
        pairs = [(name, marker[name]) for name in marker.columns]
    elif getattr(marker, "ndim", 1) == 2 and (shape := np.shape(marker))[1] > 1:
        raise InputError(
            f"marker has shape {shape}. Name several markers with a dict or a data frame,"
            f" such as {{'a': x[:, 0], 'b': x[:, 1]}}.{transpose_hint(shape)}"
        )
    else:
        name = getattr(marker, "name", None)
        pairs = [("marker" if name is None or name == "" else name, marker)]
    columns = {str(name): column for name, column in pairs}
    if len(columns) != len(pairs) or not pairs:
        raise InputError(
            f"marker must hold one or more columns with distinct names, not [{listing(n for n, _ in pairs)}]."
        )
    return columns


def ordered_levels(values: ColumnLike) -> tuple[np.ndarray, list[str]] | None:
    """An ordered categorical as positions (NaN where missing) and its levels, unless those are rising numbers."""
    cells: Any = values.cells if isinstance(values, Column) else values
    dtype: Any = getattr(cells, "dtype", None)
    if type(dtype).__name__ == "Enum":  # polars
        return np.asarray(cells.to_physical().to_list(), float), dtype.categories.to_list()
    if type(dtype).__name__ != "CategoricalDtype" or not dtype.ordered:
        return None
    if dtype.categories.dtype.kind in "iuf" and dtype.categories.is_monotonic_increasing:
        return None
    codes = np.asarray(getattr(cells, "cat", cells).codes, float)
    return np.where(codes < 0, np.nan, codes), [cell_text(level) for level in dtype.categories]


def _check_levels_are_numbers(name: str, positions: np.ndarray, levels: list[str]) -> None:
    used = [levels[int(position)] for position in np.unique(positions[~np.isnan(positions)])]
    words = [level for level in used if all(parse_number(level, mark) is None for mark in ".,")]
    if words:
        raise InputError(
            f"{name} holds ordered categories ({listing(words, 3)}), which are not numbers. Only a marker may count by"
            " the order of its levels. Give the numbers that they stand for"
            + worded(": from Stata, read the file with read_table, or with convert_categoricals=False.", r=".")
        )


def _levels_or_numbers(column: Column) -> np.ndarray:
    """The column as an array. Whether it will be a marker is not known here, so levels come with a warning."""
    ordered = ordered_levels(column)
    if ordered is None:
        return numbers(column, "column")
    warn([f"The column {quote(column.name)} holds ordered categories: the array holds their positions, from 0."])
    return ordered[0]


def _scalar(cell: Any) -> object:
    if not hasattr(cell, "dtype"):
        return cell
    is_time = getattr(cell.dtype, "kind", "") in ("M", "m")
    return cell[()] if is_time else cell.item()  # item() gives a time in nanoseconds as a bare number
