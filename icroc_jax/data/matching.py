"""Finding the cells that hold a value which the user names."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from icroc_jax.data.cells import name_key, parse_number
from icroc_jax.data.columns import Column, label_of, labels, value_labels_of
from icroc_jax.data.kinds import ColumnLike, Label, Labels


def several(given: Labels | None) -> list[Label]:
    """One value, or several, as a list. None is no value."""
    if given is None:
        return []
    values: Any = [given] if isinstance(given, str | bytes) or not np.iterable(given) else given
    return list(values)


def value_key(value: object, decimal: str = ".") -> float | str:
    """What tells values apart: 2, 2.0 and '2,0' are one value, and so are 'PD' and 'pd'."""
    text = label_of(value)
    if text == "":
        return ""
    for mark in (decimal, "," if decimal == "." else "."):
        number = parse_number(text, mark)
        if number is not None:
            return number
    key = name_key(text).removesuffix(" 00:00:00")  # a date that its reader gave a time of day
    return {"true": 1.0, "false": 0.0}.get(key, key)


class Values:
    """A column's distinct values, to be matched by what they are or by the file's label for them."""

    def __init__(self, column: ColumnLike, argument: str) -> None:
        text = labels(column, argument).tolist()
        decimal = column.decimal_mark if isinstance(column, Column) else "."
        key_of = {label: value_key(label, decimal) for label in set(text)}
        spelling = {key_of[label]: label for label in sorted(key_of, reverse=True)}
        self.keys = sorted(spelling, key=lambda key: (isinstance(key, str), key))
        self.spellings = [spelling[key] for key in self.keys]
        labelled = {value_key(code): label for code, label in value_labels_of(column).items()}
        self.file_labels = [labelled.get(key, "") for key in self.keys]
        position = {key: index for index, key in enumerate(self.keys)}
        self.of_row = np.array([position[key_of[label]] for label in text], int)
        self.blank = np.array([key == "" for key in self.keys], bool)  # empty in the file itself
        if isinstance(column, Column) and column.unknown is not None and column.unknown.any():
            self._set_apart(column.unknown)
        self.rows = np.bincount(self.of_row, minlength=len(self.keys))
        self.missing = np.array([key == "" for key in self.keys], bool)

    def _set_apart(self, unknown: np.ndarray) -> None:
        """Cells that were named as missing are a value of their own, beside any that the file left empty."""
        if not (self.blank[self.of_row] & ~unknown).any():
            self.blank[:] = False
            return
        self.of_row[unknown] = len(self.keys)
        self.blank = np.append(self.blank, False)
        for entries in (self.keys, self.spellings, self.file_labels):
            entries.append("")

    def named(self, wanted: Iterable[object]) -> np.ndarray:
        """Which of the distinct values are among `wanted`."""
        found = np.zeros(len(self.keys), bool)
        for value in wanted:
            key = value_key(value)
            itself = np.array([own == key for own in self.keys], bool)
            if itself.any():
                found |= itself
            else:
                found |= np.array([label != "" and value_key(label) == key for label in self.file_labels], bool)
        return found

    def shown(self, which: np.ndarray | None = None) -> list[str]:
        """Values as messages list them, each with its label. By default, all that are not missing."""
        chosen = np.flatnonzero(~self.missing if which is None else which)
        return [self.spellings[i] + (f" ({self.file_labels[i]})" if self.file_labels[i] else "") for i in chosen]
