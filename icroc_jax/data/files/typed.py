"""What the readers of formats that name and type their own columns have in common."""

import importlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column
from icroc_jax.data.identifiers import identifier_name, possible_keys
from icroc_jax.errors import InputError, listing, quote

if TYPE_CHECKING:
    import pandas as pd

ASSUMED_ENCODING = "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give --encoding."


class FileRequest(NamedTuple):
    """What the user asked of a file."""

    columns: Collection[str] = ()  # none means all
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def kept(self, names: Sequence[str]) -> list[int]:
        """The positions of the named columns that are wanted, and of the one that identifies subjects."""
        keys = {name_key(name) for name in self.columns}
        identifier = identifier_name(names)
        return [
            i for i, name in enumerate(names) if name and (not keys or name_key(name) in keys or name == identifier)
        ]

    def bystanders(self, names: Sequence[str]) -> list[int]:
        """The positions of further columns that may show what a row is."""
        return sorted(set(possible_keys(names)) - set(self.kept(names)))


class Contents(NamedTuple):
    """A table as a reader found it."""

    names: list[str]  # of all its columns, read or not
    columns: list[Column]
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    bystanders: tuple[Column, ...] = ()


def typed_column(name: object, cells: "np.ndarray | pd.Series", **description: Any) -> Column:
    """A column of a file without lines, whose rows count from 1."""
    return Column(str(name).strip(), cells, np.arange(1, len(cells) + 1), **description)


def typed_contents(names: Iterable[object], columns: list[Column], rows: int, notes: Sequence[str] = ()) -> Contents:
    """The contents of such a file."""
    check_size(rows, len(columns))
    return Contents([str(name) for name in names], columns, np.arange(1, rows + 1), tuple(notes))


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large."""
    limits.require("rows", rows, limits.TABLE_ROWS, "Analyse a sample of them.")
    limits.require("cells", rows * columns, limits.TABLE_CELLS, "Export only the columns that are needed.")


def named_part(parts: Sequence[str], sheet: str | int, noun: str) -> str:
    """The sheet, member or data frame with this name or number."""
    matches = [name for name in parts if name_key(name) == name_key(sheet)]
    matches += [name for number, name in enumerate(parts, start=1) if str(number) == str(sheet)]
    if not matches:
        raise InputError(f"There is no {noun} {quote(sheet)}. The {noun}s are {listing(parts)}.")
    return matches[0]


def likeliest_part(hits: Mapping[str, int], noun: str) -> str:
    """The one that holds most of the wanted columns."""
    best = [name for name, number in hits.items() if number == max(hits.values())]
    if len(best) > 1:
        raise InputError(f"The data could be on any of the {noun}s {listing(best)}. Choose one with --sheet (sheet=).")
    return best[0]


def choose_part(names_by_part: Mapping[str, Sequence[str]], request: FileRequest, noun: str) -> str:
    """The table that the user named, or else the likeliest."""
    if request.sheet is not None:
        return named_part(list(names_by_part), request.sheet, noun)
    keys = {name_key(name) for name in request.columns}
    return likeliest_part({part: len(keys & set(map(name_key, names))) for part, names in names_by_part.items()}, noun)


def optional(module: str, kind: str, extra: str) -> ModuleType:
    """A library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs the '{extra}' extra. In a clone of icroc_jax run"
            f' pip install ".[{extra}]", or anywhere: pip install {module.split(".")[0]}'
        ) from None
