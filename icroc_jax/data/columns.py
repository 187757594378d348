"""Columns as users pass them (lists, NumPy, JAX, pandas, polars, a file's column) as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import is_missing, parse_number, parse_numbers
from icroc_jax.errors import InputError, listing, locate, quote

_YES, _NO = {"yes", "y", "true", "t"}, {"no", "n", "false", "f"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a file. It knows its name and lines, so that errors can point into the file."""

    name: str
    cells: Sequence[Any] | np.ndarray
    lines: np.ndarray
    decimal: str | None = None
    marks_in_file: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.cells)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(numbers(self, "column"), dtype)

    def __repr__(self) -> str:
        return f"Column({self.name!r}, {len(self)} rows)"


def describe(values: Any, argument: str) -> str:
    """How messages name an argument, with the file's column if it is one."""
    if isinstance(values, Column) and quote(values.name) not in argument and values.name != argument:
        return f"{argument} (column {quote(values.name)})"
    return argument


def lines_of(*columns: Any) -> np.ndarray | None:
    """The file's line numbers, if any of the columns came from a file."""
    return next((column.lines for column in columns if isinstance(column, Column)), None)


def cells_of(values: Any, argument: str) -> np.ndarray:
    """One column as a vector: of numbers or dates if it holds nothing else, otherwise of objects."""
    if isinstance(values, Column):
        values = values.cells
    if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        raise InputError(f"{argument} must be a column of values, such as data['{argument}'], not {quote(values)}.")
    limits.require(f"rows in {argument}", len(values), limits.TABLE_ROWS, "Analyse a sample of them.")
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), None, values.data.astype(object))  # type: ignore[call-overload]
    elif hasattr(values, "dtype") or hasattr(values, "columns"):
        array = np.asarray(values)
    else:
        array = np.fromiter(values, object, len(values))
        if len(array) and np.ndim(array[0]) > 0:
            raise InputError(f"{argument} must be one column of values, not nested lists.")
        if len(array) and hasattr(array[0], "dtype"):  # zero-dimensional arrays cannot be hashed
            array = np.fromiter((v.item() if hasattr(v, "dtype") else v for v in array), object, len(array))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.names:
        raise InputError(f"{argument} must be one column, not an array of shape {array.shape} and type {array.dtype}.")
    return array.astype(str).astype(object) if array.dtype.kind in "SU" else array


def numbers(values: Any, argument: str) -> np.ndarray:
    """One column as float64, NaN where missing. Text that is not a number is refused."""
    name = describe(values, argument)
    codes = _ordered_codes(values.cells if isinstance(values, Column) else values)
    if codes is not None:
        return codes
    array = cells_of(values, argument)
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        # Through its shortest decimal, so that a visit at 0.1 in float32 is not after a horizon of 0.1.
        return array.astype(str).astype(float)
    if array.dtype.kind in "biuf" or array.dtype.name == "bfloat16":
        return array.astype(float)
    if array.dtype.kind in "Mm":
        raise InputError(
            f"{name} holds dates or durations. Give numbers in the unit of the horizons, or dates with an"
            " origin and a unit (origin= and unit= in from_dates; --origin and --unit)."
        )
    if isinstance(values, Column):
        return parse_numbers(array.tolist(), name, values.lines, values.decimal, values.marks_in_file)
    return parse_numbers(array.tolist(), name, None, None, frozenset())


def labels(values: Any, argument: str) -> np.ndarray:
    """One column of identifiers as text, '' where missing. The numbers 7 and 7.0 both give '7'."""

    def text(cell: Any) -> str:
        if is_missing(cell):
            return ""
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()

    return np.array([text(cell) for cell in cells_of(values, argument).tolist()], object)


def flags(values: Any, argument: str) -> np.ndarray:
    """One column of yes or no as 1 or 0, NaN where missing."""
    given = labels(values, argument)

    def flag(label: str) -> float:
        if label.lower() in _YES | _NO:
            return float(label.lower() in _YES)
        number = parse_number(label.replace(",", "."), ".")
        return number if number is not None and (number in (0, 1) or label == "") else -1

    meaning = {label: flag(label) for label in set(given)}
    result = np.array([meaning[label] for label in given], float)
    if (result == -1).any():
        raise InputError(
            f"{describe(values, argument)} must be 0 or 1, yes or no, true or false, but holds"
            f" {listing(sorted(set(given[result == -1])), 5)} in {locate(result == -1, lines_of(values))}."
            " Recode it; for several kinds of event, use cause= (--cause)."
        )
    return result


def refuse(bad: np.ndarray, lines: np.ndarray | None, problem: str, remedy: str) -> None:
    """Raise if any row is bad."""
    if bad.any():
        raise InputError(f"{problem} in {locate(bad, lines)}. {remedy}")


def check_paired(columns: Mapping[str, Any]) -> None:
    """Refuse columns that cannot be paired by position: unequal lengths, or pandas indexes that disagree."""
    columns = {name: column for name, column in columns.items() if column is not None}
    lengths = {name: len(cells_of(column, name)) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        given = ", ".join(f"{name} has {length:,}" for name, length in list(lengths.items())[:8])
        raise InputError(f"The columns differ in length: {given}. Give each the same rows.")
    indexed = [(name, c.index) for name, c in columns.items() if hasattr(getattr(c, "index", None), "equals")]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise InputError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may be different subjects."
                " Align them with .reindex() or .loc[], or pass .to_numpy() to pair them by position."
            )


def named_columns(marker: Any) -> dict[str, Any]:
    """One column, or a data frame, dict or matrix of several, by name."""
    if isinstance(marker, Mapping):
        pairs = list(marker.items())
    elif hasattr(marker, "columns"):
        pairs = [(name, marker[name]) for name in marker.columns]
    elif getattr(marker, "ndim", 1) == 2 and marker.shape[1] > 1:
        raise InputError(
            f"marker has shape {marker.shape}. Name several markers with a dict or a data frame,"
            " such as {'a': x[:, 0], 'b': x[:, 1]}."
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


def _ordered_codes(values: Any) -> np.ndarray | None:
    """An ordered categorical as the positions of its levels, unless the levels are rising numbers."""
    dtype: Any = getattr(values, "dtype", None)
    if type(dtype).__name__ == "Enum":  # polars
        return np.asarray(values.to_physical().to_list(), float)
    if type(dtype).__name__ != "CategoricalDtype" or not dtype.ordered:
        return None
    if dtype.categories.dtype.kind in "iuf" and dtype.categories.is_monotonic_increasing:
        return None
    codes = np.asarray(getattr(values, "cat", values).codes, float)
    return np.where(codes < 0, np.nan, codes)
