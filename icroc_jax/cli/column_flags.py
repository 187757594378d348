"""The flags that name columns and values, checked against the layout."""

import math
from argparse import Namespace
from collections.abc import Collection
from typing import Any

from icroc_jax.data.cells import name_key, parse_number
from icroc_jax.errors import InputError, quote

# For each layout, the flags that name its columns, and their defaults. None marks one that it can do without.
_COLUMNS: dict[str, dict[str, str | None]] = {
    "intervals": {"left": "left", "right": "right", "event": None, "censored": None, "competing_time": None},
    "visits": {
        "subject": "id",
        "time": "time",
        "event": "event",
        "censored": None,
        "competing": None,
        "competing_time": None,
    },
    "wide": {"competing": None, "competing_time": None},
    "time-event": {"time": "time", "event": "event", "censored": None},
    "current-status": {"time": "time", "event": "event", "censored": None},
    "intcensroc": {"time": "U", "time2": "V", "status": "Delta"},
    "surv": {"time": "time", "time2": "time2", "status": "status"},
}
OF_THE_DESIGN = ("weights", "cluster", "strata")  # each has one value for a subject
_IN_ANY_LAYOUT = ("subject", "origin", *OF_THE_DESIGN, "cause", "count", "last_time", "died")
_HINTS = {
    "time": " For horizons, use --times.",
    "competing": " With one row for each subject, use --cause.",
    "status": " For a column that says who had the event, use --event.",
}


def column_names(flags: Namespace) -> dict[str, Any]:
    """The column for each argument that is in use."""
    defaults = dict.fromkeys(_IN_ANY_LAYOUT) | _COLUMNS[flags.layout]
    for key in sorted({key for columns in _COLUMNS.values() for key in columns} - set(defaults)):
        if getattr(flags, key) is not None:
            users = " or ".join(layout for layout, columns in _COLUMNS.items() if key in columns)
            flag = key.replace("_", "-")
            raise InputError(f"--{flag} needs --layout {users}: a layout is never guessed.{_HINTS.get(key, '')}")
    if flags.cause or flags.censored:  # either says whether there was an event
        defaults.pop("event", None)
    names = {key: getattr(flags, key) or defaults.get(key) for key in (*defaults, "event")}
    has_status = bool(names["event"]) or flags.layout == "wide"
    if flags.event_is and not has_status:
        instead = "With --cause, use --cause-of-interest." if flags.cause else "Name that column with --event."
        raise InputError(f"--event-is names a value of the event column. {instead}")
    if flags.no_event and not has_status and not flags.cause:
        raise InputError("--no-event names a value of the column that --event or --cause names. Give one of them.")
    if flags.cause and flags.layout == "wide":
        raise InputError("With --layout wide, give a competing event by its time, with --competing-time.")
    for key in ("assessments", "assessment_time", "assessments_where", "visit_every"):
        if getattr(flags, key) is not None and flags.layout != "time-event":
            raise InputError(
                f"--{key.replace('_', '-')} needs --layout time-event: one time and a status for each subject."
            )
    if (flags.landmarks or flags.landmark_window is not None) and flags.layout != "visits":
        raise InputError(
            "--landmarks and --landmark-window need --layout visits: a row for each visit, with its markers."
        )
    if flags.exact and flags.layout in ("wide", "current-status"):
        raise InputError("--exact needs the time of each event, and this layout has visits. Use --layout time-event.")
    return {key: name for key, name in names.items() if name is not None}


def number_in(text: str) -> float | None:
    """The finite number that a flag's value is, if it is one."""
    number = parse_number(text, ".") if "," not in text else parse_number(text, ",")
    return number if number is not None and math.isfinite(number) else None


def by(flags: Namespace) -> tuple[str | None, list[float] | None]:
    """The column of subgroups, and any points at which it is cut."""
    name, equals, text = (flags.by or "").rpartition("=")
    if not equals:
        return flags.by, None
    cuts = [parse_number(cut, ".") for cut in text.split(",")]
    if not name or None in cuts:
        raise InputError(f"Write --by as COLUMN, or with its cuts as in age=65,75, not {quote(flags.by)}.")
    return name, cuts  # type: ignore[return-value]


def visits(flags: Namespace) -> dict[str, float | str]:
    """For each status column of a wide table, its time or the name of the column that holds it."""
    if (flags.layout == "wide") != bool(flags.visits):
        raise InputError("--layout wide and --visits go together, as in --layout wide --visits week12=12 week24=24.")
    found: dict[str, float | str] = {}
    for text in flags.visits or ():
        name, time = _pair("--visits", text, "COLUMN=TIME")
        if name_key(name) in map(name_key, found):
            raise InputError(f"--visits names the column {quote(name)} twice.")
        number = number_in(time)
        found[name] = time if number is None else number
    return found


def where(conditions: list[str] | None, flag: str = "--where") -> dict[str, list[str]]:
    """The values to keep, by column."""
    found: dict[str, list[str]] = {}
    for text in conditions or ():
        name, value = _pair(flag, text, "COLUMN=VALUE")
        found.setdefault(spelled(name, found), []).append(value)
    return found


def missing(flags: Namespace) -> dict[str | None, list[str]]:
    """The missing codes by column, with None for every column."""
    found: dict[str | None, list[str]] = {}
    for text in flags.missing or ():
        name, code = text.split("=", 1) if "=" in text else ("", text)
        found.setdefault(name or None, []).append(code)
    return found


def spelled(name: str, known: Collection[str]) -> str:
    """A name as the known ones spell it, if it is among them."""
    return name if name in known else next((other for other in known if name_key(other) == name_key(name)), name)


def _pair(flag: str, text: str, form: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise InputError(f"Write each of {flag} as {form}, not {quote(text)}.")
    return name, value
