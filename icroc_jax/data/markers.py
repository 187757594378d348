"""A marker as numbers: measured values, ordered levels, and values beyond a limit of detection."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.data.codes import code_doubts
from icroc_jax.data.columns import Column, cells_of, describe, lines_of, numbers, ordered_levels, refuse
from icroc_jax.data.source import Marker
from icroc_jax.errors import InputError, count, listing, locate, quote

NO_LIMITS = (-np.inf, np.inf)
_LIMIT = re.compile(r"\s*(?:([<≤＜])|[>≥＞])=?\s*([+-]?[.,]?\d.*)")


def marker_argument(name: str) -> str:
    """How messages name a marker."""
    return "marker" if name == "marker" else f"marker {quote(name)}"


def read_marker(column: Any, name: str, lines: np.ndarray | None = None, among: np.ndarray | None = None) -> Marker:
    """A marker's values, NaN where missing or outside the mask `among`."""
    argument = marker_argument(name)
    lines = lines_of(column) if lines is None else lines
    ordered = ordered_levels(column)
    if ordered is not None:
        positions, levels = ordered
        positions = positions if among is None else np.where(among, positions, np.nan)
        return Marker(positions, {float(index): level for index, level in enumerate(levels)}, NO_LIMITS, ())

    cells = cells_of(column, argument)
    side, bare = _sides(column, cells)
    values = numbers(bare, argument)
    if among is not None:
        values, side = np.where(among, values, np.nan), side * among
    refuse(np.isinf(values), lines, f"{argument} is infinite", "Give a finite value, or mark it as missing.")
    measured = np.where(side == 0, values, np.nan)
    notes = list(code_doubts(column, measured, argument, "a missing value"))
    file_labels = column.value_labels if isinstance(column, Column) else {}
    labels = {float(code): label for code, label in file_labels.items() if not isinstance(code, str)}
    limits = list(NO_LIMITS)
    for end, sign in enumerate((-1, 1)):
        beyond = side == sign
        if beyond.any():
            limits[end] = limit = sign * float(
                np.min(sign * values[beyond])
            )  # the innermost, as the others tie with it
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


def require_measured(marker: Marker, name: str, use: str, remedy: str) -> None:
    """Refuse values beyond a limit of detection for a use that needs more than their order."""
    if marker.limits != NO_LIMITS:
        written = [label for value, label in marker.labels.items() if not marker.limits[0] <= value <= marker.limits[1]]
        raise InputError(
            f"{marker_argument(name)} holds {listing(written)}, which has a rank but no value, and {use} needs values."
            f" {remedy}"
        )


def _sides(column: Any, cells: np.ndarray) -> tuple[np.ndarray, Any]:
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
            " cannot be ranked. Write every value beyond the limit in the same way, or name the cell with --missing."
        )
