"""`read_table`: a file, with its join, missing codes and choice of rows."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import labels
from icroc_jax.data.files.reading import read_file
from icroc_jax.data.files.typed import Request
from icroc_jax.data.identifiers import identifier_name, possible_keys
from icroc_jax.data.selection import join_tables, mark_missing, select_rows
from icroc_jax.data.source import Identifier, warn
from icroc_jax.data.table import MissingColumn, Table
from icroc_jax.errors import InputError, choose, quote


def read_table(
    path: str | os.PathLike[str],
    columns: Collection[str] = (),
    *,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Any = None,
    where: Mapping[str, Any] | None = None,
    join: str | os.PathLike[str] | None = None,
    subject: str | None = None,
) -> Table:
    """Read delimited text, a workbook, or a Parquet, R, SAS, SPSS or Stata file; `"-"` is standard input.

    The format, encoding, delimiter, decimal mark and header row are found from the contents; where
    they are ambiguous the error names the argument that settles it.

    Args:
        columns: those that you need. Naming them keeps only those, and helps to find the header and the sheet.
        sheet: a workbook's sheet, a transport file's member or an R workspace's data frame, by name or number.
        missing: a code, or several, that is missing in every column but the subject's; or a dict of them
            by column, in which the key None stands for every column.
        where: keep the rows in which each of these columns holds its value, or one of a list of them.
        join: a second file, with one row for each subject, from which further columns are taken.
        subject: the column that says whose row each is. By default it is found by its name.

    >>> import pathlib, tempfile, numpy as np, icroc_jax as icroc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Trial 7\\nLEFT;Right;crp\\n0;2,5;11\\n3;Inf;4\\n")
    ...     table = icroc.read_table(path)
    >>> print(np.asarray(table["right"]))
    [2.5 inf]
    """
    if decimal is not None:
        choose("decimal (--decimal)", decimal, (".", ","))
    codes = dict(missing) if isinstance(missing, Mapping) else {None: missing}
    where = dict(where or {})
    further = [*where, *(name for name in (*codes, subject) if name is not None)]
    request = Request([*columns, *further] if columns else [], sheet, delimiter, decimal, encoding)
    table = read_file(path, request)
    subject = subject or identifier_name(table.source.column_names)
    # The file's own conditions come first, so that the join speaks only of the subjects who are wanted.
    own = {name: values for name, values in where.items() if join is None or name in table}
    table = select_rows(table, own)
    if join is not None:
        table = _joined(table, join, subject, request)
        table = select_rows(table, {name: values for name, values in where.items() if name not in own})
    table = mark_missing(table, codes, [subject] if subject else [])
    warn(table.source.warnings)
    return _identified(table, subject)


def _joined(table: Table, path: str | os.PathLike[str], subject: str | None, request: Request) -> Table:
    if subject is None:
        raise InputError("join (--join) needs subject (--subject): the column that names the subject in both files.")
    other = read_file(
        path, request._replace(columns=[*request.columns, subject] if request.columns else [], sheet=None)
    )
    for part in (table, other):
        try:
            part[subject]
        except MissingColumn as error:
            raise InputError(
                f"In {quote(part.source.name)}: {error} A join needs subject (--subject) under one name in both files."
            ) from None
    return join_tables(table, other, subject, request.columns)


def _identified(table: Table, subject: str | None) -> Table:
    """The table with its identifier on record. An absent one is for the layout that needs it to refuse."""
    columns = table.columns_read
    keys = [columns[i] for i in possible_keys([column.name for column in columns])]
    source = replace(table.source, bystanders=(*table.source.bystanders, *(replace(key, source=None) for key in keys)))
    matches = [column for column in columns if subject and name_key(column.name) == name_key(subject)]
    if len(matches) == 1:
        source = replace(source, identifier=Identifier(matches[0].name, labels(matches[0], "subject")))
    return Table(columns, source)
