"""`read_table`: a file, with its join, its missing codes and a choice of its rows."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column, labels, refuse
from icroc_jax.data.doubts import Note, announce, confirmable
from icroc_jax.data.files.formats import read_file
from icroc_jax.data.files.typed import FileRequest
from icroc_jax.data.identifiers import identifier_name, possible_keys
from icroc_jax.data.kinds import FilePath, Label, Labels
from icroc_jax.data.matching import Values, several, value_key
from icroc_jax.data.samples import Pairing, paired
from icroc_jax.data.source import Identifier
from icroc_jax.data.table import MissingColumn, Table
from icroc_jax.errors import InputError, as_integer, choose, count, listing, locate, quote
from icroc_jax.remedies import argument

_MOST_VALUES_SHOWN = 12


def read_table(
    path: FilePath,
    columns: Collection[str] = (),
    *,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Labels | Mapping[Any, Labels] | None = None,
    where: Mapping[str, Labels] | None = None,
    join: FilePath | None = None,
    subject: str | None = None,
    join_on: str | None = None,
    where_not: Mapping[str, Labels] | None = None,
) -> Table:
    """Read delimited text, a workbook, or a Parquet, R, SAS, SPSS or Stata file; `"-"` is standard input.

    The format, encoding, delimiter, decimal mark and header row are found from the contents; where
    they are ambiguous the error names the argument that settles it.

    Args:
        path: the file.
        delimiter, decimal, encoding: of delimited text, where they cannot be found.
        columns: those that you need. Naming them keeps only those, and helps to find the header and the sheet.
        sheet: a workbook's sheet, a transport file's member or an R workspace's data frame, by name or number.
        missing: a code, or several, that is missing in every column but the subject's; or a dict of them
            by column, in which the key None stands for every column.
        where: keep the rows in which each of these columns holds its value, or one of a list of them.
        join: a second file, with one row for each subject, from which further columns are taken.
        subject: the column that says whose row each is. By default it is found by its name.
        join_on: the name of that column in the second file, if it differs.
        where_not: leave out the rows in which any of these columns holds its value, or one of a list of them.

    Returns:
        A `Table`, which gives a `Column` for each name.

    >>> import pathlib, tempfile, numpy as np, icroc_jax as icroc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial 7\\nLEFT;Right;crp\\n0;2,5;11\\n3;Inf;4\\n")
    ...     table = icroc.read_table(path)
    >>> print(np.asarray(table["right"]))
    [2.5 inf]
    """
    if decimal is not None:
        choose(argument("decimal"), decimal, (".", ","))
    codes: Mapping[str | None, Labels | None] = dict(missing) if isinstance(missing, Mapping) else {None: missing}
    where = dict(where or {})
    further = [*where, *(where_not or ()), *(name for name in (*codes, subject) if name is not None)]
    request = FileRequest([*columns, *further] if columns else [], as_integer(sheet), delimiter, decimal, encoding)
    table = read_file(path, request)
    subject = subject or identifier_name(table.source.column_names)
    # The file's own conditions come first, so that the join speaks only of the subjects who are wanted.
    own = {name: values for name, values in where.items() if join is None or name in table}
    table = select_rows(table, own)
    if join is None and join_on is not None:
        raise InputError(f"{argument('join_on')} names a column of the file that {argument('join')} gives.")
    if join is not None:
        table = _joined(table, join, subject, join_on, request)
        table = select_rows(table, {name: values for name, values in where.items() if name not in own})
    table = _without_rows(table, where_not or {})
    table = mark_missing(table, codes, [subject] if subject else [])
    announce(table.source.warnings)
    return _identified(table, subject)


def _joined(table: Table, path: FilePath, subject: str | None, key: str | None, request: FileRequest) -> Table:
    if subject is None:
        raise InputError(
            f"{argument('join')} needs {argument('subject')}: the column that names the subject in both files."
        )
    key = key or subject
    other = read_file(path, request._replace(columns=[*request.columns, key] if request.columns else [], sheet=None))
    for part, name, flag in ((table, subject, argument("subject")), (other, key, argument("join_on"))):
        try:
            part[name]
        except MissingColumn as error:
            raise InputError(f"In {quote(part.source.name)}: {error} Name its subjects' column with {flag}.") from None
    return join_tables(table, other, subject, key, request.columns)


def _identified(table: Table, subject: str | None) -> Table:
    """The table with its identifier on record. An absent one is for the layout that needs it to refuse."""
    columns = table.columns_read
    keys = [columns[i] for i in possible_keys([column.name for column in columns])]
    source = replace(table.source, bystanders=(*table.source.bystanders, *(replace(key, source=None) for key in keys)))
    matches = [column for column in columns if subject and name_key(column.name) == name_key(subject)]
    if len(matches) == 1:
        source = replace(source, identifier=Identifier(matches[0].name, labels(matches[0], "subject")))
    return Table(columns, source)


def select_rows(table: Table, where: Mapping[str, Labels], given_as: str = "where") -> Table:
    """The rows in which each of these columns holds one of its values."""
    if not where:
        return table
    holding, conditions = zip(*(_holding(table[name], several(where[name]), given_as) for name in where), strict=True)
    return _only(table, np.all(holding, axis=0), f"where {' and '.join(conditions)}", given_as)


def _without_rows(table: Table, where_not: Mapping[str, Labels]) -> Table:
    for name, values in where_not.items():
        holding, condition = _holding(table[name], several(values), "where")
        table = _only(table, ~holding, f"but for those where {condition}", "where")
    return table


def _holding(column: Column, wanted: list[Label], given_as: str) -> tuple[np.ndarray, str]:
    """The rows that hold one of the values; and that in words."""
    values = Values(column, column.name)
    for value in wanted:
        if not values.named([value]).any():
            raise InputError(
                f"No row has {quote(value)} in the column {quote(column.name)}, for {argument(given_as)}."
                f" It holds {listing(values.shown(), _MOST_VALUES_SHOWN) or 'no value'}."
            )
    return values.named(wanted)[values.of_row], f"{quote(column.name)} is {' or '.join(map(quote, wanted))}"


def _only(table: Table, keep: np.ndarray, which: str, given_as: str) -> Table:
    assert table.source.lines is not None
    if not keep.any():
        raise InputError(f"There is no row {which}, for {argument(given_as)}.")
    source = replace(
        table.source,
        lines=table.source.lines[keep],
        bystanders=tuple(column.take(np.flatnonzero(keep)) for column in table.source.bystanders),
        rows_not_selected=table.source.rows_not_selected + int((~keep).sum()),
        steps=(*table.source.steps, f"Kept {keep.sum():,} of {count(len(keep), 'row')}, {which}."),
    )
    return Table([column.take(np.flatnonzero(keep)) for column in table.columns_read], source)


def mark_missing(table: Table, missing: Mapping[str | None, Labels | None], spared: Collection[str]) -> Table:
    """The table with these codes as empty cells. Those under None hold in every column but the `spared`."""
    everywhere = several(missing.get(None))
    own: dict[str, list[Label]] = {}
    for name, codes in missing.items():
        if name is not None:
            own.setdefault(table[name].name, []).extend(several(codes))
    if not everywhere and not own:
        return table
    spared_keys = {name_key(name) for name in spared}
    columns, found = [], []
    for column in table.columns_read:
        codes = own.get(column.name, []) + ([] if name_key(column.name) in spared_keys else everywhere)
        if codes:
            values = Values(column, column.name)
            coded = values.named(codes) & ~values.missing
            if coded.any():
                cells = count(int(values.rows[coded].sum()), "cell")
                found.append(f"{listing(values.shown(coded))} in {quote(column.name)} ({cells})")
                lost_zeros = (coded & values.named([0]) & ~values.named(own.get(column.name, []))).any()
                column = replace(column.emptied(coded[values.of_row]), lost_zeros=bool(lost_zeros))
        columns.append(column)
    step = (
        f"Read as missing: {'; '.join(found)}."
        if found
        else f"No cell of {quote(table.source.name)} holds a code that was named as missing."
    )
    return Table(columns, replace(table.source, steps=(*table.source.steps, step)))


def join_tables(table: Table, other: Table, subject: str, key: str, wanted: Collection[str]) -> Table:
    """The table with the further columns of `other`, which has one row for each subject, named in `key`."""
    name = quote(other.source.name)
    row, _, how, doubts = _matching_rows(table[subject], other[key], name)
    unmatched, notes = row < 0, [*other.source.warnings, *doubts]
    if unmatched.any():
        absent = sorted(set(labels(table[subject], "subject")[unmatched]))
        shown = f" ({listing(absent, 5)})"
        note = Note(f"{name} has no row for {count(len(absent), 'subject')}{shown}: its columns are missing for them.")
        notes.append(note.hiding(shown))
    own, used = {name_key(known) for known in table}, {name_key(known) for known in wanted} - {name_key(subject)}
    taken = []
    for column in other.columns_read:
        aligned = replace(column.take(np.maximum(row, 0)).emptied(unmatched), joined_from=other.source.name)
        if name_key(column.name) not in own:
            taken.append(aligned)
        elif name_key(column.name) in used:
            notes += _disagreement(table[column.name], aligned, unmatched)
    unused = len(other[key]) - len(np.unique(row[~unmatched]))
    step = f"Joined {name} by {quote(table[subject].name)}"
    step += f"; {count(unused, 'subject')} there had no row here.{how}" if unused else f".{how}"
    source = replace(
        table.source,
        joined_path=other.source.path,
        column_names=tuple(dict.fromkeys(table.source.column_names + other.source.column_names)),
        warnings=(*table.source.warnings, *notes),
        steps=(*table.source.steps, step),
    )
    return Table([*table.columns_read, *taken], source)


def _matching_rows(own: Column, other: Column, name: str) -> Pairing:
    """For each of our rows, the other table's row for that subject, or -1."""
    ours, theirs = labels(own, "subject"), labels(other, "subject")
    refuse(ours == "", own.lines, f"subject (column {quote(own.name)}) is missing", "A join needs it on every row.")
    times_listed = Counter(theirs.tolist())
    repeated = np.array([label != "" and times_listed[label] > 1 for label in theirs])
    if repeated.any():
        first = theirs[repeated.argmax()]
        raise InputError(
            f"{name} must have one row for each subject, to serve as {argument('join')}, but {quote(first)} is on"
            f" {locate(theirs == first, other.lines)}."
        )
    found = paired(ours, theirs, lambda _: "A file that is joined must have one for each.")
    if (found.place < 0).all():
        raise InputError(
            f"No subject is in both files, for {argument('join')}: {quote(own.name)} holds"
            f" {listing(dict.fromkeys(ours), 3)}, but in {name} it holds {listing(theirs, 3)}."
        )
    return found


def _disagreement(own: Column, other: Column, unmatched: np.ndarray) -> list[str]:
    ours, theirs = (
        np.array([value_key(cell, c.decimal_mark) for cell in labels(c, c.name)], object) for c in (own, other)
    )
    differs = (ours != theirs) & ~unmatched
    if not differs.any():
        return []
    text = (
        f"The column {quote(own.name)} is in both files, and differs in {locate(differs, own.lines)}."
        f" The one in {quote(other.joined_from)} would not be used: to use it, rename it."
    )
    return [confirmable(text, own.name)]
