"""From the file and its flags to the data arguments of `evaluate`."""

import itertools
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from icroc_jax.cli import column_flags
from icroc_jax.data.causes import cause_codes
from icroc_jax.data.cells import name_key
from icroc_jax.data.columns import Column, crossed
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.doubts import deferred
from icroc_jax.data.intervals import Intervals
from icroc_jax.data.layouts import one_row
from icroc_jax.data.layouts.visits import at_baseline, from_visits
from icroc_jax.data.layouts.wide import from_wide
from icroc_jax.data.loading import read_table
from icroc_jax.data.subjects import subject_values
from icroc_jax.data.surv import is_surv
from icroc_jax.data.table import MissingColumn, Table
from icroc_jax.errors import InputError, listing

_JOIN_HINT = " If it is in another file, add that with --join FILE --subject COLUMN."
_LAYOUT_HINT = (
    " If the file has no intervals, say what it has: --layout visits (a row for each visit), --layout wide (a column"
    " for each), or time-event, current-status, surv or intcensroc."
)
_IN_A_SURV = ("left", "time", "right", "time2", "status", "event", "censored")
_HINTS = {
    "left": _LAYOUT_HINT,
    "right": _LAYOUT_HINT,
    "event": " If a column marks censoring, name it with --censored.",
    "origin": " It may also be one number or date.",
}


@deferred()
def load(flags: Namespace, predictors: Sequence[str] = ()) -> dict[str, Any]:
    """Read the file in its layout, with each subject's value at baseline of any `predictors`."""
    names, visits = column_flags.column_names(flags), column_flags.visits(flags)
    strata = names.pop("strata", [])
    by, cuts = column_flags.by(flags)
    implied = ["competing_time"] if flags.cause and flags.layout == "intervals" else []
    at_visits = [name for visit in visits.items() for name in visit if isinstance(name, str)]
    conditions = column_flags.where(flags)
    at_start = {"covariates": flags.covariates or (), "predictors": predictors}
    has_panel = getattr(flags, "panel", None) is not None
    table = read_table(
        flags.file,
        [
            *flags.marker,
            *names.values(),
            *strata,
            *itertools.chain(*at_start.values()),
            *filter(None, [by]),
            *at_visits,
            *implied,
        ],
        sheet=flags.sheet,
        delimiter=flags.delimiter,
        decimal=flags.decimal,
        encoding=flags.encoding,
        missing=_own_codes(flags, main=True),
        where=conditions,
        where_not=column_flags.where_not(conditions),
        join=flags.join,
        join_on=flags.join_on,
        subject=names.get("subject"),
    )
    markers = {column.name: column for column in (_marker(table, name, flags) for name in flags.marker)}
    if len(markers) < len(flags.marker):
        raise InputError("The same column is named twice, as a marker or a risk.")
    if (surv := _surv_column(table, names, flags)) is not None:
        names = {key: name for key, name in names.items() if key not in _IN_A_SURV} | {"time": surv}
    columns: dict[str, Any] = {key: _column(table, key, name) for key, name in names.items()}
    if strata:
        columns["strata"] = crossed({name: _column(table, "strata", name) for name in strata}, "strata")
    by_subject = flags.assessments is not None or has_panel
    if by_subject and "subject" not in columns and table.source.identifier is not None:
        columns["subject"] = table[table.source.identifier.name]
    if implied and "competing_time" in table:
        columns.setdefault("competing_time", table["competing_time"])

    if flags.layout in ("visits", "wide"):
        found, data = _histories(flags, columns, markers, table, visits)
    else:
        found, data = _one_row_each(flags, columns, markers, surv is not None)
    for key, wanted in at_start.items():
        own = [_marker(table, name, flags) for name in wanted]
        if own:
            data[key] = {column.name: _of_each(column, columns.get("subject"), found, flags.layout) for column in own}
    if by is not None:
        groups = _of_each(_marker(table, by, flags), columns.get("subject"), found, flags.layout)
        data["by"] = groups if cuts is None else (groups, cuts)
    if flags.versus_baseline:
        data["versus_baseline"] = True
    named = {key: column.name for key, column in columns.items() if key in ("subject", *column_flags.OF_THE_DESIGN)}
    source = replace(found.source, columns=found.source.columns | named)
    if has_panel:
        data["subject"] = _identifiers(columns.get("subject"), found, flags.layout)
    return data | {"left": found.left, "right": found.right, "source": source}


def _of_each(column: Column, subject: Column | None, found: Intervals, layout: str) -> Column:
    """A column's value at baseline, for each of the intervals."""
    if layout == "visits" and subject is not None:
        return at_baseline(column, subject, found)
    return column if found.subject is None else column.take(found.subject)


def _identifiers(column: Column | None, found: Intervals, layout: str) -> Column | None:
    """Whose each of the intervals is."""
    if column is None or layout not in ("visits", "wide"):
        return column
    assert found.subject is not None and found.source.lines is not None
    return column.take(found.subject) if layout == "wide" else Column(column.name, found.subject, found.source.lines)


def _surv_column(table: Table, names: dict[str, str], flags: Namespace) -> str | None:
    """The column of R's Surv that holds the whole outcome: the one named as the time, or else the file's only one."""
    if flags.layout not in ("intervals", "time-event", "surv") or any(getattr(flags, key) for key in _IN_A_SURV[2:]):
        return None
    name = names.get("time") or names["left"]
    if name in table:
        return name if is_surv(table[name]) else None
    found = [column.name for column in table.columns_read if column.is_surv]
    if len(found) > 1 and not (flags.time or flags.left):
        raise InputError(
            f"The columns {listing(found)} are each an R Surv. Choose one with --layout surv --time COLUMN."
        )
    return found[0] if found and not (flags.time or flags.left) else None


def _own_codes(flags: Namespace, main: bool) -> dict[str | None, list[str]]:
    """The missing codes of the main file, or of the assessments, whose times may have codes of their own."""
    theirs = name_key(flags.assessment_time or flags.time or "time")
    shared = theirs == name_key(flags.time or "time")
    return {
        name: codes
        for name, codes in column_flags.missing(flags).items()
        if name is None or (name_key(name) == theirs) != main or (main and shared)
    }


def _assessments(flags: Namespace, columns: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `from_time_event` that say how events were found."""
    where = column_flags.where(flags, of_assessments=True)
    found = {"assessment_time": flags.assessment_time, "assessments_where": where, "visit_every": flags.visit_every}
    if flags.assessments is not None and "subject" in columns:
        wanted = [columns["subject"].name, flags.assessment_time or columns["time"].name, *where]
        text = {key: getattr(flags, key) for key in ("delimiter", "decimal", "encoding")}
        table = read_table(flags.assessments, wanted, missing=_own_codes(flags, main=False), subject=wanted[0], **text)
        return found | {"assessments": table, "subject": columns["subject"]}
    return found | {"assessments": flags.assessments}


def _marker(table: Table, name: str, flags: Namespace) -> Column:
    try:
        return table[name]
    except MissingColumn as error:
        raise InputError(f"{error}{'' if flags.join else _JOIN_HINT}") from None


def _column(table: Table, key: str, name: str) -> Any:
    try:
        return table[name]
    except MissingColumn as error:
        if key == "origin" and holds_dates([name], key):
            return name
        if key == "origin" and (number := column_flags.number_in(name)) is not None:
            return number
        flag = key.replace("_", "-")
        raise InputError(f"{error} Name the one to use for '{key}' with --{flag}.{_HINTS.get(key, '')}") from None


def _timing(flags: Namespace, columns: dict[str, Any]) -> dict[str, Any]:
    return {key: getattr(flags, key) for key in ("unit", "time_unit", "date_order")} | {"origin": columns.get("origin")}


def _among(columns: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: columns.get(key) for key in keys}


def _histories(
    flags: Namespace, columns: dict[str, Any], markers: dict[str, Column], table: Table, visits: dict[str, float | str]
) -> tuple[Intervals, dict[str, Any]]:
    """The layouts that have a status at each visit: in a column for each, or in a row."""
    shared = _among(columns, "competing", "competing_time", "count", "last_time", "died") | _timing(flags, columns)
    shared |= {"markers": markers or None, "event_is": flags.event_is, "no_event": flags.no_event}
    design = [key for key in column_flags.OF_THE_DESIGN if key in columns]
    if flags.layout == "wide":
        status = {name: table[name] for name in visits}
        found = from_wide(status, [table[t] if isinstance(t, str) else t for t in visits.values()], **shared)
        data = {key: columns[key].take(found.subject) for key in design}
    else:
        found = from_visits(
            cause_of_interest=flags.cause_of_interest,
            exact=flags.exact,
            landmarks=flags.landmarks,
            window=flags.landmark_window,
            **_among(columns, "subject", "time", "start", "event", "censored", "cause"),
            **shared,
        )
        assert found.subject is not None
        subject = columns["subject"]
        data = {key: subject_values(subject, columns[key], key, found.subject, key == "weights") for key in design}
    data |= {key: getattr(found, key) for key in ("cause", "competing_time", "count", "last_time", "died")}
    return found, data | {"marker": found.markers, "cause_of_interest": _interest(found, flags)}


def _interest(found: Intervals, flags: Namespace) -> str | list[str] | None:
    """The cause of interest as the intervals spell it, which is the file's code if the user gave its label."""
    reading = found.source.event
    return reading.interest if reading is not None and reading.interest else flags.cause_of_interest


def _one_row_each(
    flags: Namespace, columns: dict[str, Any], markers: dict[str, Column], in_a_surv: bool
) -> tuple[Intervals, dict[str, Any]]:
    causes = {"cause_of_interest": flags.cause_of_interest, "no_event": flags.no_event if flags.cause else None}
    coding = _among(columns, "event", "censored") | {"event_is": flags.event_is}
    coding["no_event"] = None if flags.cause else flags.no_event
    timing = _timing(flags, columns) | _among(columns, "last_time")
    by_cause = flags.cause and not in_a_surv and "event" not in columns and "censored" not in columns
    if by_cause and flags.layout in ("time-event", "current-status"):  # the cause says whether there was an event
        coding["event"] = cause_codes(columns["cause"], **causes).codes > 0
    if in_a_surv or flags.layout == "time-event":
        found = one_row.from_time_event(
            columns["time"], **coding, **timing, **_assessments(flags, columns), exact=flags.exact
        )
    elif flags.layout == "intervals":
        bounds = _among(columns, "left", "right", "competing_time")
        found = one_row.from_intervals(**bounds, **coding, **timing, exact=flags.exact)
    elif flags.layout == "current-status":
        found = one_row.from_current_status(columns["time"], **coding, **timing)
    else:
        codes = columns["time"], columns["time2"], columns["status"]
        found = one_row.from_status_codes(*codes, flags.layout, **timing, exact=flags.exact)
    if by_cause:  # the account quotes the cause, and not the status that was made from it
        cells = {key: value for key, value in found.source.cells.items() if key != "event"}
        found = replace(found, source=replace(found.source, cells=cells))
    data = (
        _among(columns, *column_flags.OF_THE_DESIGN, "count", "died")
        | causes
        | {"cause": columns.get("cause", found.cause)}
    )
    return found, data | {"marker": markers, "competing_time": found.competing_time, "last_time": found.last_time}


def new_patients(flags: Namespace, names: Sequence[str]) -> Table:
    """A file with a row for each, and no outcomes."""
    conditions = column_flags.where(flags)
    own = {
        key: getattr(flags, key) for key in ("sheet", "delimiter", "decimal", "encoding", "join", "join_on", "subject")
    }
    rows: dict[str, Any] = {"where": conditions, "where_not": column_flags.where_not(conditions)}
    return read_table(flags.file, names, missing=column_flags.missing(flags), **own, **rows)
