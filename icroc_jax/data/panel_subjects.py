"""Finding the outcomes' subjects in a matrix of markers, by their identifiers and never by position."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import column_name, describe, label_of, labels, lines_of, refuse
from icroc_jax.data.doubts import Note, confirmable
from icroc_jax.data.files.matrix import LEADING, Matrix, Texts
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.loading import positions_among
from icroc_jax.errors import InputError, count, listing, quote


class Matched(NamedTuple):
    names: list[str]
    subjects: list[str]  # the panel's, with any other labels that stand among them
    values: np.ndarray  # as (markers, those subjects)
    texts: Texts  # the same
    place: np.ndarray  # of each of the outcome's rows among them, or NaN
    account: dict[str, Any]
    step: str
    notes: tuple[str, ...]


class ByMarker(NamedTuple):
    """A matrix with a row for each marker."""

    names: list[str]
    values: np.ndarray
    texts: Texts


def match(matrix: Matrix, subject: ColumnLike, subjects_in: str | None) -> Matched:
    """`subject` has the identifier of each of the outcome's rows."""
    ids, called, key = labels(subject, "subject"), describe(subject, "subject"), column_name(subject)
    refuse(ids == "", lines_of(subject), f"{called} is missing", "The panel is matched by it.")
    header, at = matrix.header, matrix.label_column
    sides = {"rows": matrix.row_labels, "columns": ["" if column == at else name for column, name in enumerate(header)]}
    places = {side: _places(ids, found) for side, found in sides.items()}
    by_name = bool(key) and at is not None and name_key(header[at]) == name_key(key)
    side = subjects_in or _orientation(places, by_name)
    place, theirs, notes = places[side], sides[side], list[str]()
    if side == "rows" and not by_name:
        _refuse_rivals(matrix, ids, place, key)
    if (place < 0).all():
        raise InputError(
            f"No subject is in both the outcomes and the panel. {called} holds {listing(dict.fromkeys(ids), 3)}, but"
            f" the panel's rows are {listing(sides['rows'], 3)}, and its columns {listing(header, 3)}. They must be"
            " spelled alike: R, for one, puts X before a column's number, and turns - into a dot."
        )
    listed = Counter(theirs)
    if repeated := [theirs[at] for at in np.unique(place[place >= 0]) if listed[theirs[at]] > 1]:
        raise InputError(f"The panel has more than one of its {side} for {listing(repeated, 5)}. Keep one for each.")

    absent = sorted(set(ids[place < 0]))
    if side == "columns":
        if at is not None and header[at] in set(ids):
            raise InputError(
                f"The panel's column of marker names is headed by the subject {quote(header[at])}, so the header may"
                " be out of step with the rows. The names must come first, under a heading such as 'gene'."
            )
        names, values, texts, where = _marker_names(matrix, place), matrix.values, matrix.texts, "its header"
    else:
        names, values, texts = _turned(matrix)
        where = "its index" if at is None else f"its column {quote(header[at])}" if header[at] else "its first column"
        if _only_count(theirs) and (at is None or not header[at]):
            counted = f"The panel's subjects would be taken from {where}, which has no name and only counts the rows."
            if absent:
                raise InputError(
                    f"{counted} It lacks {listing(absent, 3)}, so those are hardly the identifiers. Add a column that"
                    " holds them."
                )
            remedy = "If those are not their identifiers, the wrong subjects are paired: add a column that holds them."
            in_order = np.array_equal(place, np.arange(len(theirs)))  # so that their positions pair them alike
            notes.append(
                f"{counted} They are paired in order." if in_order else confirmable(f"{counted} {remedy}", "panel")
            )

    matched = len(np.unique(place[place >= 0]))
    others = len(theirs) - matched
    if side == "columns" and at is not None:  # that column holds the markers' names
        others -= 1
    account = {"file": None, "markers": len(names), "subjects_in": side, "matched_by": "identifier", "matched": matched}
    account |= {"only_in_outcomes": len(absent), "only_in_panel": others}
    step = (
        f"The panel has {count(len(names), 'marker')}, and its subjects in {side}. Matched by the identifiers in"
        f" {where}: {matched:,}; not in the panel: {len(absent):,}; {side} of the panel with no outcome: {others:,}."
    )
    if absent:
        shown = f" ({listing(absent, 5)})"
        notes.append(Note(f"The panel lacks {count(len(absent), 'subject')}{shown}, left out.").hiding(shown))
    return Matched(names, theirs, values, texts, np.where(place >= 0, place, np.nan), account, step, tuple(notes))


def _places(ids: np.ndarray, found: list[str]) -> np.ndarray:
    return positions_among(ids, np.array(found, object))


def _orientation(places: dict[str, np.ndarray], by_name: bool) -> str:
    """Numbered markers can look like numbered subjects, and then only the header can tell."""
    found = [side for side, place in places.items() if (place >= 0).any()]
    if len(found) < 2 or by_name:
        return (found or ["rows"])[0]
    raise InputError(
        "The subjects' identifiers label both the panel's rows and its columns. Say which hold the subjects, with"
        " subjects_in (--subjects-in rows, or columns)."
    )


def _cells(matrix: Matrix, column: int) -> list[str]:
    numbers = matrix.values[:, column].tolist()
    return [matrix.texts.get((row, column)) or label_of(number) for row, number in enumerate(numbers)]


def _refuse_rivals(matrix: Matrix, ids: np.ndarray, place: np.ndarray, key: str) -> None:
    """Another column may hold the identifiers just as well, as beside row numbers or a family's number."""
    for column in set(range(min(len(matrix.header), LEADING))) - {matrix.label_column}:
        cells = _cells(matrix, column)
        if not matrix.header[column] or len(set(cells)) < len(cells):
            continue
        if name_key(matrix.header[column]).lstrip("#") == "fid":  # PLINK's, beside its IID
            continue
        other = _places(ids, cells)
        if (other >= 0).sum() >= max((place >= 0).sum(), 1) and (other != place).any():
            remedy = f"name it {quote(key)}" if key else "make it the index"
            raise InputError(
                f"The panel's column {quote(matrix.header[column])} seems to hold the subjects' identifiers. If it"
                f" does, {remedy}; if not, remove it."
            )


def _only_count(found: list[str]) -> bool:
    return found[0] in ("0", "1") and all(label == str(row) for row, label in enumerate(found, int(found[0])))


def _marker_names(matrix: Matrix, place: np.ndarray) -> list[str]:
    """The rows' labels, unless those only count them and a column of text stands beside."""
    if _only_count(matrix.row_labels):
        for column in range(min(len(matrix.header), LEADING)):
            if (0, column) in matrix.texts and column not in place:
                return _cells(matrix, column)
    return matrix.row_labels


def _turned(matrix: Matrix) -> ByMarker:
    """A first column without a name has R's row names."""
    skipped = {matrix.label_column, None if matrix.header[0] else 0} - {None}
    columns = [column for column in range(len(matrix.header)) if column not in skipped]
    in_a_run = bool(columns) and columns[0] == len(skipped)  # so that they need no copy
    number = dict(zip(columns, range(len(columns)), strict=True))
    texts = {(number[column], row): text for (row, column), text in matrix.texts.items() if column in number}
    values = matrix.values.T[len(skipped) :] if in_a_run else matrix.values.T[columns]
    return ByMarker([matrix.header[column] for column in columns], values, texts)
