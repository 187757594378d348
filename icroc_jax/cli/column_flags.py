"""The flags that name columns and values, checked against the layout."""

import math
import re
from argparse import Namespace
from collections.abc import Collection
from typing import Any

from icroc_jax.data.cells import name_key, parse_number
from icroc_jax.errors import InputError, quote

Files = list[str | None]

# For each layout, the flags that name its columns, and their defaults. None marks one that it can do without.
_COLUMNS: dict[str, dict[str, str | None]] = {
    "intervals": {"left": "left", "right": "right", "event": None, "censored": None, "competing_time": None},
    "visits": {
        "subject": "id",
        "time": "time",
        "start": None,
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
    """The column of subgroups, and any points at which it is cut. A column's own name may hold = too."""
    name, equals, text = (flags.by or "").rpartition("=")
    cuts = [parse_number(cut, ".") for cut in text.split(",")]
    if not equals or columns_among([flags.by], flags, [flags.file, flags.join]):
        return flags.by, None
    if not name or None in cuts:
        raise InputError(f"Write --by as COLUMN, or with its cuts as in age=65,75, not {quote(flags.by)}.")
    return name, cuts  # type: ignore[return-value]


def visits(flags: Namespace) -> dict[str, float | str]:
    """For each status column of a wide table, its time or the name of the column that holds it."""
    if (flags.layout == "wide") != bool(flags.visits):
        raise InputError("--layout wide and --visits go together, as in --layout wide --visits week12=12 week24=24.")
    found: dict[str, float | str] = {}
    for text in flags.visits or ():
        name, time = _pair("--visits", text, "COLUMN=TIME", flags, [flags.file])
        if name_key(name) in map(name_key, found):
            raise InputError(f"--visits names the column {quote(name)} twice.")
        number = number_in(time)
        found[name] = time if number is None else number
    return found


def where(flags: Namespace, of_assessments: bool = False) -> dict[str, list[str]]:
    """The values to keep, by column."""
    found: dict[str, list[str]] = {}
    flag, files = (
        ("--assessments-where", [flags.assessments]) if of_assessments else ("--where", [flags.file, flags.join])
    )
    for text in (flags.assessments_where if of_assessments else flags.where) or ():
        name, value = _pair(flag, text, "COLUMN=VALUE", flags, files)
        found.setdefault(spelled(name, found), []).append(value)
    return found


def where_not(conditions: dict[str, list[str]]) -> dict[str, list[str]]:
    """Take out of them those that were written COLUMN!=VALUE."""
    return {name.removesuffix("!"): conditions.pop(name) for name in list(conditions) if name.endswith("!")}


def missing(flags: Namespace) -> dict[str | None, list[str]]:
    """The missing codes by column, with None for every column."""
    found: dict[str | None, list[str]] = {}
    for text in flags.missing or ():
        name, code = ("", text) if re.match("[<>]=|[^=]*$", text) else _split(text, flags, [flags.file, flags.join])
        found.setdefault(name or None, []).append(code)
    return found


def of_the_panel(flags: Namespace) -> dict[str, Any]:
    """The arguments that say how to read one."""
    codes = [*missing(flags).get(None, []), *(flags.panel_missing or [])]
    return {name: getattr(flags, name) for name in ("subjects_in", "panel_long", "samples", "decimal")} | {
        "missing": codes or None
    }


def spelled(name: str, known: Collection[str]) -> str:
    """A name as the known ones spell it, if it is among them."""
    return name if name in known else next((other for other in known if name_key(other) == name_key(name)), name)


def _pair(flag: str, text: str, form: str, flags: Namespace, files: Files) -> tuple[str, str]:
    if "=" not in text[1:]:
        raise InputError(f"Write each of {flag} as {form}, not {quote(text)}.")
    name, value = _split(text, flags, files)
    if name.endswith(("<", ">")) and not columns_among([name], flags, files):
        raise InputError(f"{flag} has no < or >, and takes {form}. No column is named {quote(name)}.")
    return name, value


def _split(text: str, flags: Namespace, files: Files) -> tuple[str, str]:
    """At the = that ends a column's name. Where there are several, the files say which."""
    names = [text[: equals.start()] for equals in re.finditer("=", text)]
    found = columns_among([name.removesuffix("!") for name in names], flags, files) if names[1:] else []
    name = max((name for name in names if name.removesuffix("!") in found), key=len, default=names[0])
    return name, text[len(name) + 1 :]


def columns_among(names: list[str], flags: Namespace, files: Files) -> list[str]:
    from icroc_jax.data.files.formats import FileRequest, names_in

    request = FileRequest(
        [*names, *(flags.marker or ()), *filter(None, [flags.subject, flags.time])],
        None,
        flags.delimiter,
        None,
        flags.encoding,
    )
    sheets = [flags.sheet if file == flags.file else None for file in files]
    known = {
        name_key(name)
        for file, sheet in zip(files, sheets, strict=True)
        if file
        for name in names_in(file, request._replace(sheet=sheet))
    }
    return [name for name in names if name_key(name) in known]
