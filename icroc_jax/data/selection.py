"""What is done to a table before its layout is read: a join, missing codes, and a choice of rows."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column, labels, refuse
from icroc_jax.data.matching import Values, several, value_key
from icroc_jax.data.table import Table
from icroc_jax.errors import InputError, count, listing, locate, quote

_MOST_VALUES_SHOWN = 12


def select_rows(table: Table, where: Mapping[str, Any], flag: str = "where=, --where") -> Table:
    """The rows in which each of these columns holds one of its values."""
    if not where:
        return table
    assert table.source.lines is not None
    keep = np.ones(len(table.source.lines), bool)
    conditions = []
    for name, wanted in where.items():
        column, wanted = table[name], several(wanted)
        values = Values(column, name)
        for value in wanted:
            if not values.named([value]).any():
                raise InputError(
                    f"No row has {quote(value)} in the column {quote(column.name)} ({flag})."
                    f" It holds {listing(values.shown(), _MOST_VALUES_SHOWN) or 'no value'}."
                )
        keep &= values.named(wanted)[values.of_row]
        conditions.append(f"{quote(column.name)} is {' or '.join(map(quote, wanted))}")
    condition = " and ".join(conditions)
    if not keep.any():
        raise InputError(f"There is no row where {condition} ({flag}).")
    source = replace(
        table.source,
        lines=table.source.lines[keep],
        bystanders=tuple(column.take(np.flatnonzero(keep)) for column in table.source.bystanders),
        rows_not_selected=table.source.rows_not_selected + int((~keep).sum()),
        steps=(*table.source.steps, f"Kept {keep.sum():,} of {count(len(keep), 'row')}, where {condition}."),
    )
    return Table([column.take(np.flatnonzero(keep)) for column in table.columns_read], source)


def mark_missing(table: Table, missing: Mapping[str | None, Any], spared: Collection[str]) -> Table:
    """The table with these codes as empty cells. Those under None hold in every column but the `spared`."""
    everywhere = several(missing.get(None))
    own: dict[str, list[Any]] = {}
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
                column = column.emptied(coded[values.of_row])
        columns.append(column)
    step = (
        f"Read as missing: {'; '.join(found)}."
        if found
        else f"No cell of {quote(table.source.name)} holds a code that was named as missing."
    )
    return Table(columns, replace(table.source, steps=(*table.source.steps, step)))


def join_tables(table: Table, other: Table, subject: str, wanted: Collection[str]) -> Table:
    """The table with the further columns of `other`, which has one row for each subject."""
    name = quote(other.source.name)
    row = _matching_rows(table[subject], other[subject], name)
    unmatched, notes = row < 0, list(other.source.warnings)
    if unmatched.any():
        absent = sorted(set(labels(table[subject], "subject")[unmatched]))
        notes.append(
            f"{name} has no row for {count(len(absent), 'subject')} ({listing(absent, 5)}):"
            " its columns are missing for them."
        )
    own, used = {name_key(known) for known in table}, {name_key(known) for known in wanted} - {name_key(subject)}
    taken = []
    for column in other.columns_read:
        aligned = replace(column.take(np.maximum(row, 0)).emptied(unmatched), joined_from=other.source.name)
        if name_key(column.name) not in own:
            taken.append(aligned)
        elif name_key(column.name) in used:
            notes += _disagreement(table[column.name], aligned, unmatched)
    unused = len(other[subject]) - len(np.unique(row[~unmatched]))
    step = f"Joined {name} by {quote(table[subject].name)}"
    step += f"; {count(unused, 'subject')} there had no row here." if unused else "."
    source = replace(
        table.source,
        joined_path=other.source.path,
        column_names=tuple(dict.fromkeys(table.source.column_names + other.source.column_names)),
        warnings=(*table.source.warnings, *notes),
        steps=(*table.source.steps, step),
    )
    return Table([*table.columns_read, *taken], source)


def _matching_rows(own: Column, other: Column, name: str) -> np.ndarray:
    """For each of our rows, the other table's row for that subject, or -1."""
    ours, theirs = labels(own, "subject"), labels(other, "subject")
    refuse(ours == "", own.lines, f"subject (column {quote(own.name)}) is missing", "A join needs it on every row.")
    times_listed = Counter(theirs.tolist())
    repeated = np.array([label != "" and times_listed[label] > 1 for label in theirs])
    if repeated.any():
        first = theirs[repeated.argmax()]
        raise InputError(
            f"{name} must have one row for each subject (join=, --join), but {quote(first)} is on"
            f" {locate(theirs == first, other.lines)}."
        )
    row = positions_among(ours, theirs)
    if (row < 0).all():
        raise InputError(
            f"No subject is in both files (join=, --join): {quote(own.name)} holds {listing(dict.fromkeys(ours), 3)},"
            f" but in {name} it holds {listing(theirs, 3)}."
        )
    return row


def positions_among(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted identifier stands among the known ones, which do not repeat; -1 if it is not there."""
    position = {label: index for index, label in enumerate(known)}
    # A spreadsheet turns the identifier 007 into 7. They are one subject, unless either file tells such apart.
    by_number = {_unpadded(label): index for label, index in position.items()}
    if len(by_number) == len(position) and len(set(map(_unpadded, wanted))) == len(set(wanted)):
        return np.array([by_number.get(_unpadded(label), -1) for label in wanted], int)
    return np.array([position.get(label, -1) for label in wanted], int)


def _unpadded(label: str) -> str:
    return label.lstrip("0") or "0" if label.isdigit() else label


def _disagreement(own: Column, other: Column, unmatched: np.ndarray) -> list[str]:
    ours, theirs = (
        np.array([value_key(cell, c.decimal_mark) for cell in labels(c, c.name)], object) for c in (own, other)
    )
    differs = (ours != theirs) & ~unmatched
    if not differs.any():
        return []
    return [
        f"The column {quote(own.name)} is in both files, and differs in {locate(differs, own.lines)}."
        f" The one in {quote(other.joined_from)} was not used: to use it, rename it."
    ]
