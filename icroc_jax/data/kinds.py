"""The kinds of thing that users pass. Each is known by what it can do, so neither pandas nor polars is imported."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeGuard

import numpy as np

from icroc_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import TypeIs


class Array(Protocol):
    """A NumPy or JAX array, a pandas or polars series, or a file's `Column`."""

    def __len__(self) -> int: ...

    def __array__(self) -> np.ndarray: ...


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Sequence[str]: ...

    @property
    def shape(self) -> tuple[int, int]: ...

    def __getitem__(self, name: str, /) -> Array: ...


ColumnLike = Array | Sequence[Any]  # one column
TableLike = Frame | Mapping[Any, ColumnLike]  # columns by name
ColumnsLike = ColumnLike | TableLike  # one column or several, which may be an array of two dimensions
ByLike = ColumnLike | Frame | tuple[ColumnLike, float | ColumnLike]  # subgroups, or a number and where to cut it
Label = str | int | float | dt.date | np.generic  # one value of a column, such as a code or an identifier
Labels = Label | Collection[Label] | Array  # one or several
Moment = str | int | float | dt.date | np.number | np.datetime64  # a time or a date
Origin = Moment | ColumnLike  # what times count from: one for everyone, or a column
AsRead = str | Collection[str]  # the topics of the doubts that the user overrules
FilePath = str | os.PathLike[str]


def is_frame(value: object) -> "TypeIs[Frame]":
    return hasattr(value, "columns")


def is_table(value: object) -> "TypeIs[TableLike]":
    return isinstance(value, Mapping) or is_frame(value)


def is_path(value: object) -> "TypeIs[FilePath]":
    return isinstance(value, str | os.PathLike)


def in_pandas(value: object) -> TypeGuard["pd.Series | pd.DataFrame"]:
    return hasattr(value, "iloc")


def pandas_index(column: object) -> "pd.Index | None":
    """A list has an `index` too, which is a method."""
    index = getattr(column, "index", None)
    return index if hasattr(index, "equals") else None


def as_column(given: Any) -> ColumnLike:
    """One value, or a column of them."""
    return given if isinstance(given, list | tuple) or np.ndim(given) else [given]


def rectangular(argument: str, given: Any) -> np.ndarray:
    """As an array, which rows of unequal lengths cannot be."""
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{argument} holds entries of unequal lengths. Give one number for each.") from None
