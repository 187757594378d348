"""A panel's cells as numbers, a row at a time, with one decimal mark for all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from fastnumbers import try_array

from icroc_jax.data.cells import HUNDREDS, cell_text, decimal_marks, is_missing, may_be_thousands, parse_number
from icroc_jax.errors import InputError, quote
from icroc_jax.remedies import argument, flag

LEADING = 6  # columns, among which exports put their identifiers and annotations
SEARCHED = 20_000  # cells of rows that hold a mark. If none of so many shows what it means, no other will
_AS_POINTS = str.maketrans(",.", "._")  # a cell with a point is then no plain number
_USUAL_MISSING = {"", "NA", "NaN", "nan", "null"}
_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    """A cell such as 1.130 is read only if another shows what its point means, or if that cannot change a rank."""

    def __init__(self, decimal: str | None, called: str) -> None:
        self._given, self._called = decimal, called
        self._shown: str | None = None  # the mark that some cell can only be using for decimals
        self._unsure, self._has_hundreds, self._searched = "", False, 0
        self._guessed = False  # whether a row was read while such a cell was unexplained

    def read(self, cells: Sequence[Any]) -> tuple[np.ndarray, list[tuple[int, str]]]:
        """The numbers; and the places and the text of the cells that are none, which are NaN among them."""
        self.look_at(cells)
        self._guessed = self._guessed or (self._shown is None and bool(self._unsure))
        mark = self._given or self._shown or "."
        plain = cells if mark == "." else [c.translate(_AS_POINTS) if isinstance(c, str) else c for c in cells]
        values, texts = try_array(plain, on_fail=np.nan, on_type_error=np.nan), []
        for place in np.isnan(values).nonzero()[0].tolist():
            if (cell := cells[place]) not in _USUAL_MISSING and not is_missing(cell):
                if (number := parse_number(text := cell_text(cell), mark)) is not None:
                    values[place] = number
                else:
                    texts.append((place, text.replace(mark, ".") if text[0] in "<>≤≥" else text))
        return values, texts

    def look_at(self, cells: Sequence[Any]) -> None:
        """For what they show of the mark. The first rows should all be looked at before any is read."""
        if self._shown is not None:
            return
        cells = cells[LEADING:] if len(cells) > 2 * LEADING else cells
        try:
            joined = "\n".join(cells)
        except TypeError:  # a workbook's numbers have no mark
            cells = [cell for cell in cells if isinstance(cell, str)]
            joined = "\n".join(cells)
        self._has_hundreds = self._has_hundreds or (3 in map(len, cells) and bool(HUNDREDS.search(joined)))
        if self._searched > SEARCHED or ("." not in joined and "," not in joined):
            return
        self._searched += len(cells)
        marks = decimal_marks(cells)
        if not marks:
            self._unsure = self._unsure or next(filter(may_be_thousands, cells), "")
        elif len(marks) > 1 and self._given is None:
            raise InputError(
                f"{self._called} mixes decimal points and decimal commas. Name its mark with {flag('decimal')}."
            )
        elif self._given is not None and self._given not in marks:
            example = next(cell for cell in cells if decimal_marks([cell]))
            raise InputError(
                f"{self._called} holds {quote(example)}, which is no number with a decimal {_NAMES[self._given]}. Leave"
                f" out {argument('decimal')}, as each file's own mark is found without it."
            )
        else:
            self._shown = self._given or marks.pop()

    def settle(self) -> None:
        """After the last row."""
        matters = self._shown == "," or (self._shown is None and ("," in self._unsure or self._has_hundreds))
        if self._guessed and self._given is None and matters:
            raise InputError(
                f"{self._called} holds {quote(self._unsure)}, whose mark may set off either decimals or thousands. Name"
                f" the decimal mark with {flag('decimal')}."
            )
