"""From the file and its flags to the data arguments of `evaluate`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from icroc_jax.data import layouts
from icroc_jax.data.causes import cause_codes
from icroc_jax.data.header import name_key
from icroc_jax.data.intervals import Intervals, Source
from icroc_jax.data.table import MissingColumn, Table, read_table
from icroc_jax.data.visits import from_visits, subject_values
from icroc_jax.errors import InputError, quote

# For each layout, the flags that name its columns, and their defaults.
_COLUMNS = {
    "intervals": {"left": "left", "right": "right"},
    "visits": {"subject": "id", "time": "time", "event": "event"},
    "time-event": {"time": "time", "event": "event"},
    "current-status": {"time": "time", "event": "event"},
    "intcensroc": {"time": "U", "time2": "V", "status": "Delta"},
    "surv": {"time": "time", "time2": "time2", "status": "status"},
}
_OPTIONAL = ("origin", "weights", "cluster", "cause", "competing", "competing_time")


def load(flags: Namespace) -> dict[str, Any]:
    """Read the file in its layout."""
    names = _column_names(flags)
    implied = ["competing_time"] if flags.cause and flags.layout == "intervals" else []
    reading = {key: getattr(flags, key) for key in ("sheet", "delimiter", "decimal", "encoding")}
    table = read_table(flags.file, [*flags.marker, *names.values(), *implied], **reading)
    markers = {table[name].name: table[name] for name in flags.marker}
    if len(markers) < len(flags.marker):
        raise InputError("--marker names the same column twice.")
    columns: dict[str, Any] = {key: _column(table, key, name) for key, name in names.items()}
    if implied and "competing_time" in table:
        columns.setdefault("competing_time", table["competing_time"])
    causes = {"cause_of_interest": flags.cause_of_interest, "no_event": flags.no_event}
    dates = {"origin": columns.get("origin"), "unit": flags.unit, "date_order": flags.date_order}
    data = {key: columns.get(key) for key in ("weights", "cluster", "cause", "competing_time")} | causes
    data["lower_is_worse"] = flags.lower_is_worse == [] or [
        marker_name(name, markers) for name in flags.lower_is_worse or ()
    ]

    if flags.layout == "visits":
        visits = {key: columns.get(key) for key in ("subject", "time", "event", "cause", "competing", "competing_time")}
        found = from_visits(markers=markers, **visits, **dates, **causes)
        data |= {"cause": found.cause, "competing_time": found.competing_time, "no_event": None}
        assert found.subject is not None
        if "cluster" in columns:
            data["cluster"] = subject_values(columns["subject"], columns["cluster"], "cluster", found.subject)
        if "weights" in columns:
            data["weights"] = subject_values(
                columns["subject"], columns["weights"], "weights", found.subject, numeric=True
            )
        return data | {
            "left": found.left,
            "right": found.right,
            "marker": found.markers,
            "source": _source(table, found),
        }
    if flags.layout == "intervals" and flags.origin is None:
        source = replace(table.source, unit=flags.unit)
        return data | {"left": columns["left"], "right": columns["right"], "marker": markers, "source": source}
    if "event" in _COLUMNS[flags.layout] and "event" not in columns:
        columns["event"] = cause_codes(columns["cause"], **causes).codes > 0
    found = _one_row_each(flags.layout, columns, dates)
    if found.competing_time is not None:
        data["competing_time"] = found.competing_time
    return data | {"left": found.left, "right": found.right, "marker": markers, "source": _source(table, found)}


def marker_name(name: str, markers: Any) -> str:
    """A marker's name as the file spells it."""
    return name if name in markers else next((known for known in markers if name_key(known) == name_key(name)), name)


def _column_names(flags: Namespace) -> dict[str, str]:
    defaults = dict(_COLUMNS[flags.layout])
    for key in {key for columns in _COLUMNS.values() for key in columns} - set(defaults):
        if getattr(flags, key) is not None:
            users = " or ".join(layout for layout, columns in _COLUMNS.items() if key in columns)
            hint = " For horizons, use --times." if key == "time" else ""
            raise InputError(f"--{key} needs --layout {users}: a layout is never guessed.{hint}")
    if flags.competing and flags.layout != "visits":
        raise InputError("--competing needs --layout visits. With one row for each subject, use --cause.")
    if flags.competing_time and flags.layout not in ("visits", "intervals"):
        raise InputError("--competing-time needs --layout intervals or visits.")
    if flags.cause and not flags.event:  # the cause says whether there was an event
        defaults.pop("event", None)
    given = {key: getattr(flags, key) for key in (*defaults, *_OPTIONAL)}
    return defaults | {key: name for key, name in given.items() if name is not None}


def _column(table: Table, key: str, name: str) -> Any:
    try:
        return table[name]
    except MissingColumn as error:
        layout = " If the file has visits, status codes, or time and event, say so with --layout." * (
            key in ("left", "right")
        )
        raise InputError(
            f"{error} Name the one to use for {quote(key)} with --{key.replace('_', '-')}.{layout}"
        ) from None


def _one_row_each(layout: str, columns: dict[str, Any], dates: dict[str, Any]) -> Intervals:
    if layout == "intervals":
        return layouts.from_dates(
            columns["left"], columns["right"], **dates, competing_time=columns.get("competing_time")
        )
    if layout in layouts.CONVENTIONS:
        return layouts.from_status_codes(columns["time"], columns["time2"], columns["status"], layout, **dates)
    convert = layouts.from_time_event if layout == "time-event" else layouts.from_current_status
    return convert(columns["time"], columns["event"], **dates)


def _source(table: Table, found: Intervals) -> Source:
    file = table.source
    notes = file.warnings + found.source.warnings
    return replace(found.source, name=file.name, path=file.path, rows_read=file.rows_read, warnings=notes)
