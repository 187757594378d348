"""What a reader is asked for, and what it gives."""

import importlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column
from icroc_jax.data.identifiers import identifier_name, possible_keys
from icroc_jax.errors import InputError, listing, quote
from icroc_jax.remedies import flag


class NoRows(InputError):
    """A file without data. The caller knows its name."""


class FileRequest(NamedTuple):
    columns: Collection[str] = ()  # none means all
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    panel: bool = False  # which has larger limits, and needs its rows' names

    def kept(self, names: Sequence[str]) -> list[int]:
        """The positions of the columns that are wanted, and of the one that identifies subjects."""
        if not self.columns:
            return [i for i, name in enumerate(names) if name or self.panel]
        keys, identifier = set(map(name_key, self.columns)), identifier_name(names)
        return [i for i, name in enumerate(names) if name and (name_key(name) in keys or name == identifier)]

    def bystanders(self, names: Sequence[str]) -> list[int]:
        """The positions of further columns that may show what a row is."""
        return sorted(set(possible_keys(names)) - set(self.kept(names)))

    @property
    def most_bytes(self) -> int:
        return limits.PANEL_BYTES if self.panel else limits.FILE_BYTES

    def most_rows(self, columns: int) -> int:
        return min(limits.TABLE_ROWS, (limits.PANEL_CELLS if self.panel else limits.TABLE_CELLS) // max(columns, 1))

    def require_size(self, rows: int, columns: int) -> None:
        limits.require("rows", rows, self.most_rows(columns), "Analyse a sample of them, or fewer columns.")


class Contents(NamedTuple):
    names: list[str]  # of all the table's columns, read or not
    columns: list[Column]
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    bystanders: tuple[Column, ...] = ()


def typed_contents(names: Iterable[object], columns: list[Column], rows: int, notes: Sequence[str] = ()) -> Contents:
    return Contents([str(name) for name in names if name], columns, np.arange(1, rows + 1), tuple(notes))


def choose_part(names: Mapping[str, Sequence[object]], request: FileRequest, noun: str) -> str:
    """The sheet or data frame with the user's name or number, or else the one with most of the wanted columns."""
    if request.sheet is not None:
        found = [part for part in names if name_key(part) == name_key(request.sheet)]
        found += [part for number, part in enumerate(names, start=1) if str(number) == str(request.sheet)]
        if not found:
            raise InputError(f"There is no {noun} {quote(request.sheet)}. The {noun}s are {listing(names)}.")
        return found[0]
    keys = set(map(name_key, request.columns))
    hits = {part: len(keys.intersection(map(name_key, own))) for part, own in names.items() if own}
    if len(found := [part for part in hits if hits[part] == max(hits.values())]) > 1:
        raise InputError(f"The data could be on any of the {noun}s {listing(found)}. Choose one with {flag('sheet')}.")
    return found[0]


def optional(module: str, kind: str, extra: str) -> ModuleType:
    """A library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = (
            f'In a clone of icroc_jax run pip install ".[{extra}]", or anywhere: pip install {module.split(".")[0]}'
        )
        raise InputError(f"Reading {kind} files needs the '{extra}' extra. {remedy}") from None
