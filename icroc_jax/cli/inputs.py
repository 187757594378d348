"""From the file and its flags to the data arguments of `evaluate`."""

from argparse import Namespace
from typing import Any

from icroc_jax.cli import column_flags
from icroc_jax.data import layouts
from icroc_jax.data.causes import cause_codes
from icroc_jax.data.cells import name_key
from icroc_jax.data.clock import Timing, elapsed
from icroc_jax.data.columns import Column
from icroc_jax.data.dates import holds_dates
from icroc_jax.data.intervals import Intervals
from icroc_jax.data.loading import read_table
from icroc_jax.data.subjects import subject_values
from icroc_jax.data.table import MissingColumn, Table
from icroc_jax.data.visits import from_visits
from icroc_jax.data.wide import from_wide
from icroc_jax.errors import InputError

_JOIN_HINT = " If it is in another file, add that with --join FILE --subject COLUMN."
_LAYOUT_HINT = (
    " If the file has no intervals, say what it has: --layout visits (a row for each visit), --layout wide (a column"
    " for each), or time-event, current-status, surv or intcensroc."
)
_HINTS = {
    "left": _LAYOUT_HINT,
    "right": _LAYOUT_HINT,
    "event": " If a column marks censoring, name it with --censored.",
    "origin": " It may also be one number or date.",
}


def load(flags: Namespace) -> dict[str, Any]:
    """Read the file in its layout."""
    names, visits = column_flags.column_names(flags), column_flags.visits(flags)
    implied = ["competing_time"] if flags.cause and flags.layout == "intervals" else []
    at_visits = [name for visit in visits.items() for name in visit if isinstance(name, str)]
    table = read_table(
        flags.file,
        [*flags.marker, *names.values(), *at_visits, *implied],
        sheet=flags.sheet,
        delimiter=flags.delimiter,
        decimal=flags.decimal,
        encoding=flags.encoding,
        missing=column_flags.missing(flags),
        where=column_flags.where(flags),
        join=flags.join,
        subject=names.get("subject"),
    )
    markers = {column.name: column for column in (_marker(table, name, flags) for name in flags.marker)}
    if len(markers) < len(flags.marker):
        raise InputError("The same column is named twice, as a marker or a risk.")
    columns: dict[str, Any] = {key: _column(table, key, name) for key, name in names.items()}
    if implied and "competing_time" in table:
        columns.setdefault("competing_time", table["competing_time"])

    if flags.layout == "visits":
        found, data = _visits(flags, columns, markers)
    elif flags.layout == "wide":
        found, data = _wide(flags, columns, markers, table, visits)
    else:
        found, data = _one_row_each(flags, columns, markers)
    return data | {"left": found.left, "right": found.right, "source": found.source}


def marker_name(name: str, markers: Any) -> str:
    """A marker's name as the file spells it."""
    return name if name in markers else next((known for known in markers if name_key(known) == name_key(name)), name)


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


def _from_histories(found: Intervals, flags: Namespace) -> dict[str, Any]:
    data = {"marker": found.markers, "count": found.count, "competing_time": found.competing_time}
    data |= {"last_time": found.last_time, "died": found.died}
    return data | {"cause": found.cause, "cause_of_interest": _interest(found, flags)}


def _interest(found: Intervals, flags: Namespace) -> Any:
    """The cause of interest as the intervals spell it, which is the file's code if the user gave its label."""
    reading = found.source.event
    return reading.interest if reading is not None and reading.interest else flags.cause_of_interest


def _visits(flags: Namespace, columns: dict[str, Any], markers: dict[str, Column]) -> tuple[Intervals, dict[str, Any]]:
    found = from_visits(
        markers=markers,
        event_is=flags.event_is,
        no_event=flags.no_event,
        cause_of_interest=flags.cause_of_interest,
        **_among(columns, "subject", "time", "event", "censored", "cause", "competing", "competing_time", "count"),
        **_among(columns, "last_time", "died"),
        **_timing(flags, columns),
    )
    assert found.subject is not None
    data = _from_histories(found, flags)
    for key in {"cluster", "weights"} & set(columns):
        data[key] = subject_values(columns["subject"], columns[key], key, found.subject, numeric=key == "weights")
    return found, data


def _wide(
    flags: Namespace, columns: dict[str, Any], markers: dict[str, Column], table: Table, visits: dict[str, float | str]
) -> tuple[Intervals, dict[str, Any]]:
    found = from_wide(
        {name: table[name] for name in visits},
        [table[time] if isinstance(time, str) else time for time in visits.values()],
        markers,
        event_is=flags.event_is,
        no_event=flags.no_event,
        **_among(columns, "competing", "competing_time", "count", "last_time", "died"),
        **_timing(flags, columns),
    )
    kept = {key: columns[key].take(found.subject) for key in {"cluster", "weights"} & set(columns)}
    return found, _from_histories(found, flags) | kept


def _one_row_each(
    flags: Namespace, columns: dict[str, Any], markers: dict[str, Column]
) -> tuple[Intervals, dict[str, Any]]:
    causes = {"cause_of_interest": flags.cause_of_interest, "no_event": flags.no_event if flags.cause else None}
    coding = _among(columns, "event", "censored") | {"event_is": flags.event_is}
    coding["no_event"] = None if flags.cause else flags.no_event
    timing = _timing(flags, columns)
    if flags.layout == "intervals":
        found = layouts.from_intervals(**_among(columns, "left", "right", "competing_time"), **coding, **timing)
    elif flags.layout in layouts.CONVENTIONS:
        found = layouts.from_status_codes(columns["time"], columns["time2"], columns["status"], flags.layout, **timing)
    else:
        if "event" not in columns and "censored" not in columns:  # the cause says whether there was an event
            coding["event"] = cause_codes(columns["cause"], **causes).codes > 0
        convert = layouts.from_time_event if flags.layout == "time-event" else layouts.from_current_status
        found = convert(columns["time"], **coding, **timing)
    data = _among(columns, "weights", "cluster", "cause", "count", "died") | causes
    if "last_time" in columns:  # read with the other times, whose dates may show the order of day and month
        times = {key: columns[key] for key in columns if key in ("left", "right", "time", "time2", "last_time")}
        data["last_time"] = elapsed(times, Timing(**timing))[0]["last_time"]
    return found, data | {"marker": markers, "competing_time": found.competing_time}
