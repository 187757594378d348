"""A marker as numbers: measured values, ordered levels, and values beyond a limit of detection."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.data.cells import is_missing, name_key, parse_number
from icroc_jax.data.checks.codes import MARKER, code_doubts, says_missing
from icroc_jax.data.columns import (
    Column,
    cells_of,
    column_name,
    describe,
    lines_of,
    numbers,
    ordered_levels,
    refuse,
    value_labels_of,
)
from icroc_jax.data.events import NO, YES, among, blank_means_no
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.matching import Values
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, count, listing, locate, quote
from icroc_jax.remedies import as_missing

NO_LIMITS = (-np.inf, np.inf)
_LIMIT = re.compile(r"\s*(?:([<≤＜])|[>≥＞])=?\s*([+-]?[.,]?\d.*)")
_HIGH = re.compile(
    r"\b(pos(itive)?|present|high(er)?|elevated|raised|abnormal|detect\w+|mut(ant|ated)?|carrier)\b|^[>≥]|\+$"
)
_LOW = re.compile(r"\b(neg(ative)?|absent|low(er)?|normal|wild|wt|none|not?|non\w*|un\w+|without|never)\b|^[<≤]|[-−]$")


def marker_argument(name: str) -> str:
    """How messages name a marker."""
    return "marker" if name == "marker" else f"marker {quote(name)}"


def read_marker(
    column: ColumnLike, name: str, lines: np.ndarray | None = None, rows: np.ndarray | None = None
) -> Marker:
    """A marker's values, NaN where missing or outside the mask `rows`."""
    argument = marker_argument(name)
    lines = lines_of(column) if lines is None else lines
    ordered = ordered_levels(column) or _two_levels(column, argument)
    if ordered is not None:
        positions, levels = ordered
        positions = positions if rows is None else np.where(rows, positions, np.nan)
        labelled = {float(index): level for index, level in enumerate(levels)}
        return Marker(positions, labelled, NO_LIMITS, (), tuple(levels))

    cells = cells_of(column, argument)
    if cells.dtype.kind in "Mm":
        raise InputError(
            f"{describe(column, argument)} holds dates or durations. Give a number, such as an age in years."
        )
    side, bare = _sides(column, cells)
    values = numbers(bare, argument)
    if rows is not None:
        values, side = np.where(rows, values, np.nan), np.where(rows, side, 0)
    refuse(np.isinf(values), lines, f"{argument} is infinite", "Give a finite value, or mark it as missing.")
    measured = np.where(side == 0, values, np.nan)
    notes = list(code_doubts(column, measured, argument, MARKER, name))
    labels = {float(code): label for code, label in value_labels_of(column).items() if not isinstance(code, str)}
    limits = list(NO_LIMITS)
    for end, sign in enumerate((-1, 1)):
        beyond = side == sign
        if beyond.any():
            # The innermost, as the others tie with it.
            limits[end] = limit = sign * float(np.min(sign * values[beyond]))
            written = str(cells[(beyond & (values == limit)).argmax()]).strip()
            _check_limit(describe(column, argument), written, ~beyond & (sign * values > sign * limit), lines)
            stand_in = float(np.nextafter(limit, sign * np.inf))
            labels[stand_in] = written
            values = np.where(beyond, stand_in, values)
            notes.append(
                f"Marker {quote(name)} is {listing(sorted({str(cell).strip() for cell in cells[beyond]}), 5)} in"
                f" {count(int(beyond.sum()), 'row')}: these tie with each other, and rank"
                f" {'below' if sign < 0 else 'above'} every measured value."
            )
    return Marker(values, labels, (limits[0], limits[1]), tuple(notes))


def level_note(marker: Marker) -> list[str]:
    """Which of two levels is the high one, for a caller that gets no account of the reading."""
    return [f"The marker's level {quote(marker.levels[1])} counts as high."] if len(marker.levels) == 2 else []


def require_measured(marker: Marker, name: str, use: str, remedy: str) -> None:
    """Refuse values beyond a limit of detection for a use that needs more than their order."""
    if marker.limits != NO_LIMITS:
        written = [label for value, label in marker.labels.items() if not marker.limits[0] <= value <= marker.limits[1]]
        raise InputError(
            f"{marker_argument(name)} holds {listing(written)}, which has a rank but no value, and {use} needs values."
            f" {remedy}"
        )


def _two_levels(column: ColumnLike, argument: str) -> tuple[np.ndarray, list[str]] | None:
    """A marker of two words, or a flag, as 0 and 1.

    The high level is the one that says yes or positive. Failing that it is the second, as in R: of a factor's
    levels, or in the alphabet.
    """
    cells = cells_of(column, argument)
    first = next((cell for cell in cells if not is_missing(cell)), None) if cells.dtype == object else None
    if not isinstance(first, str) or _is_number(first):
        return None
    values = Values(column, argument)
    blank = blank_means_no(values, among(values, YES[1:]))
    found = np.flatnonzero(~values.missing | blank).tolist()
    texts = [values.spellings[i] for i in found if not blank[i]]
    if any(_is_number(text) or (_LIMIT.fullmatch(text) and len(found) != 2) for text in texts):
        return None
    if unknown := [text for text in texts if says_missing(text)]:
        named = quote(f"{column_name(column) or 'COLUMN'}={unknown[0]}")
        raise InputError(
            f"{describe(column, argument)} holds {quote(unknown[0])}. If it is no value, {as_missing(named)}."
        )
    if len(found) > 2:
        raise InputError(
            f"{describe(column, argument)} holds {listing(texts, 5)}, which are not numbers and have no order. Give"
            f" numbers, two levels only, or an ordered factor; if one means unknown, {as_missing()}."
        )
    dtype: Any = getattr(column.cells if isinstance(column, Column) else column, "dtype", None)
    order = [str(level).strip() for level in dtype.categories] if hasattr(dtype, "ordered") else []
    # T and F are true and false together. Beside M, F is female.
    says_yes = among(values, YES)
    says_no = among(values, NO if says_yes.any() else NO[:3]) | blank

    def height(i: int) -> tuple[int, int, str]:
        text = name_key(values.spellings[i]).replace("_", " ")
        side = -1 if says_no[i] or _LOW.search(text) else 1 if says_yes[i] or _HIGH.search(text) else 0
        return side, order.index(values.spellings[i]) if values.spellings[i] in order else 0, text

    found.sort(key=height)
    position = np.full(len(values.keys), np.nan)
    position[found] = range(len(found))
    return position[values.of_row], [values.spellings[i] or "empty" for i in found]


def _is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")


def _sides(column: ColumnLike, cells: np.ndarray) -> tuple[np.ndarray, ColumnLike]:
    """-1 for a cell below a limit, 1 above, else 0; and the column with the limits as plain numbers."""
    side = np.zeros(len(cells), int)
    if cells.dtype != object:
        return side, column
    texts = {cell for cell in cells.tolist() if isinstance(cell, str)}
    matches = {text: match for text in texts if (match := _LIMIT.fullmatch(text))}
    if not matches:
        return side, column
    bare = cells.copy()
    for row, cell in enumerate(cells.tolist()):
        if isinstance(cell, str) and cell in matches:
            side[row], bare[row] = -1 if matches[cell][1] else 1, matches[cell][2]
    return side, replace(column, cells=bare) if isinstance(column, Column) else bare


def _check_limit(name: str, written: str, overlaps: np.ndarray, lines: np.ndarray | None) -> None:
    if overlaps.any():
        raise InputError(
            f"{name} holds {quote(written)}, but also values beyond that limit, in {locate(overlaps, lines)}, so they"
            f" cannot be ranked. Write every value beyond the limit in the same way, or {as_missing()}."
        )
