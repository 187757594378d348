"""Finding the outcomes' subjects in a matrix of markers, by their identifiers and never by position."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column, column_name, describe, label_of, labels, lines_of, refuse
from icroc_jax.data.doubts import Note, confirmable
from icroc_jax.data.kinds import ColumnLike
from icroc_jax.data.panels import exports
from icroc_jax.data.panels.matrix import Matrix, Texts
from icroc_jax.data.panels.numbers import LEADING, NumberReader
from icroc_jax.data.samples import how_many_pair, paired, positions_among
from icroc_jax.data.source import Source
from icroc_jax.errors import InputError, count, listing, quote
from icroc_jax.remedies import argument, flag, worded

_GLANCE = 2000  # labels of a side, that show whether it holds the subjects under longer names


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


def match(matrix: Matrix, subject: ColumnLike, subjects_in: str | None, ending: str | None) -> Matched:
    """`subject` has the identifier of each of the outcome's rows. Only samples with the `ending` count, if given."""
    ids, called, key = labels(subject, "subject"), describe(subject, "subject"), column_name(subject)
    refuse(ids == "", lines_of(subject), f"{called} is missing", "The panel is matched by it.")
    matrix = _with_names_apart(matrix, set(ids))
    header, at = matrix.header, matrix.label_column
    sides = {"rows": matrix.row_labels, "columns": ["" if column == at else name for column, name in enumerate(header)]}
    by_name = bool(key) and at is not None and name_key(header[at]) == name_key(key)
    side = subjects_in or _orientation(ids, sides, by_name)
    theirs = sides[side]
    place, set_aside, how, doubts = paired(ids, theirs, _choice, ending)
    only_counted = side == "rows" and _only_count(theirs) and (at is None or not header[at])
    if only_counted:  # a row's number within an identifier would be there by chance
        place = np.where(positions_among(ids, theirs) == place, place, -1)
    notes = list(doubts)
    if side == "rows" and not by_name:
        _refuse_rivals(matrix, ids, place, key)
    if (place < 0).all():
        raise InputError(
            f"No subject is in both the outcomes and the panel. {called} holds {listing(dict.fromkeys(ids), 3)}, but"
            f" the panel's rows are {listing(sides['rows'], 3)}, and its columns {listing(header, 3)}. They must be"
            " spelled alike, but for a prefix or a suffix that many share, or that punctuation sets apart."
        )
    _refuse_repeats(matrix, side, [theirs[at] for at in np.unique(place[place >= 0])], Counter(theirs))

    absent = sorted(set(ids[(place < 0) & ~set_aside]))
    if side == "columns":
        if at is not None and header[at] in set(ids):
            raise InputError(
                f"The panel's column of marker names is headed by the subject {quote(header[at])}, so the header may"
                " be out of step with the rows. The names must come first, under a heading such as 'gene'."
            )
        names, values, texts, where = _marker_names(matrix, place), matrix.values, matrix.texts, "its header"
    else:
        names, values, texts = _turned(matrix)
        where = (
            worded("its index", r="its row names")
            if at is None
            else f"its column {quote(header[at])}"
            if header[at]
            else "its first column"
        )
        if only_counted:
            counts = worded("which has no name and only counts", r="which only count")
            counted = f"The panel's subjects would be taken from {where}, {counts} the rows."
            if absent:
                raise InputError(
                    f"{counted} The panel would lack {listing(absent, 3)}, so those are hardly the identifiers. Add a"
                    " column that holds them."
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
        f"{how}{matrix.step}"
    )
    if side == "rows" and (pedigree := exports.pedigree_columns(header)):
        step += f" PLINK's columns {listing(header[column] for column in pedigree)} hold no marker."
    if absent:
        shown = f" ({listing(absent, 5)})"
        notes.append(
            Note(
                f"The panel lacks {count(len(absent), 'subject')}{shown}, whose markers are therefore missing."
            ).hiding(shown)
        )
    return Matched(names, theirs, values, texts, np.where(place >= 0, place, np.nan), account, step, tuple(notes))


def _with_names_apart(matrix: Matrix, ids: set[str]) -> Matrix:
    """If the first column is a subject's, and a later one is all text, that one names the markers."""
    if matrix.label_column != 0 or matrix.header[0] not in ids:
        return matrix
    rows = range(len(matrix.row_labels))
    others = (column for column, name in enumerate(matrix.header) if name not in ids)
    if (at := next((column for column in others if all((row, column) in matrix.texts for row in rows)), None)) is None:
        return matrix
    reader, values = NumberReader(None, "The panel"), matrix.values.copy()
    values[:, 0], words = reader.read(matrix.row_labels)
    reader.settle()
    texts = matrix.texts | {(row, 0): text for row, text in words}
    return matrix._replace(label_column=at, row_labels=_cells(matrix, at), values=values, texts=texts)


def _choice(ending: str) -> str:
    return f"Name the ending of those to keep, as in {flag('samples', ending)}."


def _refuse_repeats(matrix: Matrix, side: str, used: list[str], times_listed: Counter[str]) -> None:
    if twice := [subject for subject in used if subject in matrix.twice]:
        raise InputError(
            f"The panel has several rows of {quote(matrix.twice[twice[0]])} for {listing(twice, 3)}. Name a column that"
            " tells the markers apart, such as Olink's OlinkID, or keep one row for each."
        )
    if repeated := [subject for subject in used if times_listed[subject] > 1]:
        remedy = "Keep one for each."
        if side == "rows":
            columns = worded(f"--panel-long {exports.long_columns(matrix.header)} (panel_long=)", r="panel_long")
            remedy += f" If it has a row for each subject and marker, name its three columns: {columns}."
        raise InputError(f"The panel has more than one of its {side} for {listing(repeated, 5)}. {remedy}")


def _orientation(ids: np.ndarray, sides: dict[str, list[str]], by_name: bool) -> str:
    """Numbered markers can look like numbered subjects, and then only the header can tell."""
    found = [side for side, theirs in sides.items() if (positions_among(ids, theirs) >= 0).any()]
    if not found:
        pairs = {side: how_many_pair(ids, theirs[:_GLANCE]) for side, theirs in sides.items()}
        found = [side for side in sides if 2 * pairs[side] > max(pairs.values())]
    if len(found) < 2 or by_name:
        return (found or ["rows"])[0]
    raise InputError(
        "The subjects' identifiers label both the panel's rows and its columns. Say which hold the subjects, with"
        f" {argument('subjects_in')}: rows, or columns."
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
        other = positions_among(ids, cells)
        if (other >= 0).sum() >= max((place >= 0).sum(), 1) and (other != place).any():
            remedy = f"name it {quote(key)}" if key else "make it the index"
            raise InputError(
                f"The panel's column {quote(matrix.header[column])} seems to hold the subjects' identifiers. If it"
                f" does, {remedy}; if not, remove it."
            )


def _only_count(found: list[str]) -> bool:
    return found[0] in ("0", "1") and all(label == str(row) for row, label in enumerate(found, int(found[0])))


def _marker_names(matrix: Matrix, place: np.ndarray) -> list[str]:
    """The rows' labels, unless those only count them and a column of text stands beside.

    A marker without one takes its name from the next column about the markers, such as cBioPortal's Entrez_Gene_Id.
    """
    names, beside = matrix.row_labels, range(min(place[place >= 0].min(), LEADING))
    about = [column for column in beside if column != matrix.label_column]
    if _only_count(names) and (worded := [column for column in about if (0, column) in matrix.texts]):
        names = _cells(matrix, worded[0])
    if all(map(label_of, names)):
        return names
    column = next((column for column in about if matrix.header[column]), None)
    others = [""] * len(names) if column is None else _cells(matrix, column)
    return [
        label_of(name) or (f"{matrix.header[column]} {other}" if column is not None and other else f"row {number}")
        for number, (name, other) in enumerate(zip(names, others, strict=True), start=1)
    ]


def _turned(matrix: Matrix) -> ByMarker:
    """A first column without a name has R's row names, and any other is left out only if it is empty."""
    header, with_text = matrix.header, {column for _, column in matrix.texts}
    nameless = (column for column, name in enumerate(header) if not name)
    empty = {c for c in nameless if c == 0 or (c not in with_text and np.isnan(matrix.values[:, c]).all())}
    skipped = {matrix.label_column, *empty, *exports.pedigree_columns(header)} - {None}
    columns = [column for column in range(len(header)) if column not in skipped]
    in_a_run = bool(columns) and columns[0] == len(skipped)  # so that they need no copy
    number = dict(zip(columns, range(len(columns)), strict=True))
    texts = {(number[column], row): text for (row, column), text in matrix.texts.items() if column in number}
    values = matrix.values.T[len(skipped) :] if in_a_run else matrix.values.T[columns]
    return ByMarker([header[column] or f"column {column + 1}" for column in columns], values, texts)


def in_the_order_of(source: Source, subject: ColumnLike) -> ColumnLike:
    """Intervals that were made from a table of visits know whose they are, and come in an order of their own."""
    if source.visit_times is None or source.index is None:
        return subject
    own, given = labels(source.index, "subject"), labels(subject, "subject")
    if np.array_equal(own, given) or sorted(own) != sorted(given):
        return subject
    return Column(column_name(subject), own, np.arange(len(own)))
