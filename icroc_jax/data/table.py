"""A file's columns by name."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, count, listing, quote


class MissingColumn(InputError, KeyError):
    """A column that is not in the file."""

    __str__ = InputError.__str__


class Table(Mapping[str, Column]):
    """Columns by name, in any letter case. Pass them to `evaluate`, or to `numpy.asarray` for numbers."""

    def __init__(self, columns: Sequence[Column], source: Source) -> None:
        self.columns_read = [replace(column, source=source) for column in columns]
        self.source = source

    def __getitem__(self, name: str) -> Column:
        found = [column for column in self.columns_read if column.name == name]
        found = found or [column for column in self.columns_read if name_key(column.name) == name_key(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {quote(name)}. Rename all but one in the file.")
        if not found:
            names = listing(self.source.column_names)
            raise MissingColumn(f"There is no column {quote(name)}. The columns are {names}.")
        return found[0]

    def __iter__(self) -> Iterator[str]:
        return (column.name for column in self.columns_read)

    def __len__(self) -> int:
        return len(self.columns_read)

    def __repr__(self) -> str:
        rows = (self.source.rows_read or 0) - self.source.rows_not_selected
        return f"Table of {count(rows, 'row')}: {listing(self)}"
