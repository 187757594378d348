"""A panel of many markers, from a matrix, a data frame, a dict or a file."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from icroc_jax import limits
from icroc_jax.data.cells import R_MISSING
from icroc_jax.data.columns import cells_of, check_paired, column_name, transpose_hint
from icroc_jax.data.doubts import Note
from icroc_jax.data.files.formats import name_of, read_file
from icroc_jax.data.files.typed import FileRequest
from icroc_jax.data.kinds import (
    ColumnLike,
    ColumnsLike,
    FilePath,
    Labels,
    TableLike,
    in_pandas,
    is_path,
    is_table,
    rectangular,
)
from icroc_jax.data.markers import read_marker
from icroc_jax.data.matching import Values, several, value_key
from icroc_jax.data.panels.codes import code_doubts
from icroc_jax.data.panels.matrix import Matrix, matrix_of, read_matrix, widened
from icroc_jax.data.panels.subjects import Matched, match
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, choose, count, listing, quote
from icroc_jax.remedies import argument, as_missing, worded

if TYPE_CHECKING:
    import pandas as pd

ORIENTATIONS = ("rows", "columns")


class Panel(NamedTuple):
    names: list[str]
    values: np.ndarray  # as (markers, the panel's subjects); it may be the caller's own array
    place: Any  # of each of the outcome's rows among those subjects, or NaN; with the pandas index that they had
    unread: dict[int, str]  # markers that are not numbers, and why
    account: dict[str, Any]
    step: str = ""  # a sentence for the account of the data
    notes: tuple[str, ...] = ()
    path: str | None = None

    @property
    def places(self) -> np.ndarray:
        """`place` as whole numbers, with -1 for a subject who is not in the panel."""
        return np.nan_to_num(np.asarray(self.place), nan=-1).astype(int)

    def of_subjects(self, markers: Sequence[int] | np.ndarray, places: np.ndarray) -> np.ndarray:
        """As (subjects, markers), with NaN for any that is missing or infinite."""
        found = self.values[np.asarray(markers, int)][:, places].T.astype(float)
        return np.where((places >= 0)[:, None] & np.isfinite(found), found, np.nan)


class PanelRequest(NamedTuple):
    """How to find the subjects in a panel, and read its file."""

    subject: ColumnLike | None = None  # the identifier of each of the outcome's rows
    subjects_in: str | None = None
    missing: Labels | None = None
    file: FileRequest = FileRequest()
    long: Sequence[str] | None = None  # the columns of subject, marker and value, if it has a row for each value
    samples: str | None = None  # the ending of those that count

    @classmethod
    def of(cls, subject: ColumnLike | None, panel_long: Any, decimal: str | None, **others: Any) -> "PanelRequest":
        """From arguments with the names that `screen` has for them."""
        return cls(subject, file=FileRequest(decimal=decimal), long=panel_long, **others)


def read_panel(markers: ColumnsLike | FilePath, size: int, request: PanelRequest) -> Panel:
    """For an outcome of `size` rows. Without identifiers, the panel must have one row for each, in their order."""
    if request.subjects_in is not None:
        choose(argument("subjects_in"), request.subjects_in, ORIENTATIONS)
    if request.samples is not None and not (isinstance(request.samples, str) and request.samples):
        raise InputError(f"{argument('samples')} must be text, such as '-01', not {request.samples!r}.")
    if request.subject is None:
        if is_path(markers) or request.subjects_in or request.long or request.samples:
            raise InputError(
                f"Give {argument('subject')}, the identifier of each row: a panel's file is matched by it."
            )
        panel = _by_position(markers, size, request.missing)
    elif not (is_path(markers) or is_table(markers)):
        raise InputError("An array has no identifiers to match subject with. Give a data frame, or leave subject out.")
    elif request.long is not None:
        panel = _matched(_from_long(markers, request.long, request.file), request._replace(subjects_in="columns"))
    elif is_path(markers):
        panel = _matched(read_matrix(markers, column_name(request.subject), request.file), request)
    else:
        panel = _matched(matrix_of(_frame(markers), column_name(request.subject), request.file.decimal), request)
    if is_path(markers):
        panel = panel._replace(account=panel.account | {"file": name_of(markers)}, path=os.path.abspath(markers))
    if not panel.names:
        raise InputError("The panel has no markers.")
    return _named_apart(_without_codes(panel, request.missing))


def _from_long(markers: Any, names: Sequence[str], file: FileRequest) -> Matrix:
    if isinstance(names, str) or len(set(names)) != 3 or len(names) != 3:
        raise InputError(f"{argument('panel_long')} must name the columns of subject, marker and value, not {names!r}.")
    table = read_file(markers, file._replace(columns=names)) if is_path(markers) else _frame(markers)
    if absent := [name for name in names if name not in table]:
        known = table.source.column_names if isinstance(table, Table) else table.columns
        raise InputError(
            f"The panel has no column {listing(absent)}, which {argument('panel_long')} names, but {listing(known)}."
        )
    return widened([table[name] for name in names], file.decimal)


def _frame(markers: TableLike) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(markers, pd.DataFrame):
        return markers
    columns = markers if isinstance(markers, Mapping) else {name: markers[name] for name in markers.columns}
    check_paired({f"marker {quote(name)}": column for name, column in columns.items()})
    return pd.DataFrame({name: c if in_pandas(c) else cells_of(c, name) for name, c in columns.items()})


def _by_position(markers: ColumnsLike, size: int, missing: Labels | None) -> Panel:
    place: Any = np.arange(size, dtype=float)
    unread = {}
    if is_table(markers):
        import pandas as pd

        frame = _frame(markers)
        _require_shape(frame.shape, size)
        names, numeric = list(map(str, frame.columns)), np.array([dtype.kind in "biuf" for dtype in frame.dtypes], bool)
        values = np.full(frame.shape[::-1], np.nan)
        values[numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan).T
        for number in np.flatnonzero(~numeric).tolist():
            values[number], unread[number] = _as_marker(frame.iloc[:, number], names[number], missing)
        if isinstance(markers, pd.DataFrame) or any(in_pandas(markers[name]) for name in list(frame.columns)[:1]):
            place = pd.Series(place, frame.index)
    else:
        filled = np.ma.filled(markers.astype(float), np.nan) if np.ma.isMaskedArray(markers) else markers
        values = rectangular("markers", filled)
        if values.dtype.kind not in "biuf":
            raise InputError("markers must be a data frame, a dict of columns, a file or an array of numbers.")
        _require_shape(values.shape, size)
        names, values = list(map(str, range(values.shape[1]))), values.T
    account = {"file": None, "markers": len(names), "subjects_in": "rows", "matched_by": "position"}
    step = f"The panel has {count(len(names), 'marker')}."
    return Panel(names, values, place, {number: why for number, why in unread.items() if why}, account, step)


def _require_shape(shape: tuple[int, ...], size: int) -> None:
    if len(shape) != 2 or shape[0] != size:
        raise InputError(
            f"markers must have a row for each of the {size:,} subjects, and a column for each marker, not the shape"
            f" {shape}.{transpose_hint(shape, size)} To match them by identifier, give subject=."
        )
    limits.require_panel(*shape)


def _as_marker(
    column: ColumnLike, name: str, missing: Labels | None, ids: np.ndarray | None = None
) -> tuple[np.ndarray | float, str]:
    """As `evaluate` reads a marker of two words, or with limits of detection; or else why it cannot be."""
    if several(missing):
        found = Values(column, name)
        if (coded := found.named(several(missing))[found.of_row]).any():
            column = np.array(column, object)
            column[coded] = None
    try:
        return read_marker(column, name, ids).values, ""
    except InputError as error:
        why = Note(re.sub(r"\bin line(s?) ", r"for subject\1 ", str(error)))
        why = Note(why.replace(as_missing(), worded("name it with --panel-missing (missing=)", r="set it to NA")))
        return np.nan, why.or_else(f"Marker {quote(name)} holds text that cannot be ranked.")


def _matched(matrix: Matrix, request: PanelRequest) -> Panel:
    assert request.subject is not None
    found = match(matrix, request.subject, request.subjects_in, request.samples)
    unread = _read_texts(found, request.missing)
    return Panel(found.names, found.values, found.place, unread, found.account, found.step, found.notes)


def _read_texts(found: Matched, missing: Labels | None) -> dict[int, str]:
    """Read, in place, each marker that has text for a subject who is used. Give those that cannot be, and why."""
    by_marker: dict[int, dict[int, str]] = defaultdict(dict)
    used = np.unique(found.place[~np.isnan(found.place)]).astype(int)
    wanted, unread, values = set(used.tolist()), {}, found.values
    for (marker, subject), text in found.texts.items():
        if subject in wanted:
            by_marker[marker][subject] = text
    ids = np.array([quote(found.subjects[subject]) for subject in used], object)
    for marker, own in by_marker.items():
        cells = [own.get(subject) or repr(float(values[marker, subject])) for subject in used.tolist()]
        values[marker, used], unread[marker] = _as_marker(np.array(cells, object), found.names[marker], missing, ids)
    return {marker: why for marker, why in unread.items() if why}


def _without_codes(panel: Panel, missing: Labels | None) -> Panel:
    """Without the numbers that were named as missing, and with a doubt about any that look like such a code."""
    values, step = panel.values, panel.step
    codes = [key for key in map(value_key, several(missing)) if isinstance(key, float)]
    if np.fmin.reduce(values, axis=None) == R_MISSING:
        codes.append(R_MISSING)
    if codes:
        coded = np.isin(values, codes)
        values = np.where(coded, np.nan, values)
        step += f" Read as missing in it: {count(int(coded.sum()), 'cell')}."
    used = np.isin(np.arange(values.shape[1]), panel.place)  # the others may be annotations, such as a gene's number
    return panel._replace(values=values, step=step, notes=(*panel.notes, *code_doubts(values, used, panel.names)))


def _named_apart(panel: Panel) -> Panel:
    """A name that comes again gets a number, as in 'TP53 (2)'."""
    taken, times, names, repeated = set(panel.names), Counter[str](), [], []
    if len(taken) == len(panel.names):
        return panel
    for name in panel.names:
        times[name] += 1
        if times[name] > 1:
            repeated.append(name)
            while f"{name} ({times[name]})" in taken:
                times[name] += 1
        names.append(name if times[name] == 1 else f"{name} ({times[name]})")
    note = f"Some markers share a name ({listing(dict.fromkeys(repeated), 5)}). Each is kept, with a number after it."
    return panel._replace(names=names, notes=(*panel.notes, note))
