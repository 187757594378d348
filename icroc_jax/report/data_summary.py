"""The account of the data that opens every output. `icroc check` prints it in full."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from icroc_jax.errors import count, listing, printable, quote
from icroc_jax.report import formatting
from icroc_jax.report.findings import Cell, Row, Table, View

# In the short account. The JSON has them all.
_MOST_VALUES = 20  # of a status column
_MOST_MARKERS = 5
_MOST_EXAMPLES = 3
_LONGEST_CELL = 24  # characters
_GAPS = {  # by what they are known from: a table's row, and a sentence
    "visits": ("Gap between visits", "Visits are a median of {} apart."),
    "intervals": ("Gap between the visits around an event", "The visits around an event are a median of {} apart."),
    "schedule": ("Gap between visits, as assumed", "Visits are taken to be {} apart."),
}


def sentences(data: dict[str, Any], full: bool = False) -> list[str]:
    """The reading, and what a report has as tables."""
    return [*reading(data, full), " ".join(_times(data, full)), *_markers(data, full)]


def reading(data: dict[str, Any], full: bool = False) -> Iterator[str]:
    """What was read, as what, and what was left out."""
    yield _rows(data)
    if columns := ", ".join(f"{quote(name)} as {role.replace('_', ' ')}" for role, name in data["columns"].items()):
        yield f"Columns: {columns}."
    yield from data["reading"]
    if missing := _counts({quote(name): number for name, number in data["missing_by_marker"].items()}):
        yield f"Left out for one marker, as it is missing: {missing}."
    if met := _counts(data["visits"]):
        yield f"In the visits, {met}."
    if data["assessments"]:
        yield f"Assessments: {_counts(data['assessments'])}."
    if data["weighted"]:
        yield "Counts and summaries are of the subjects as sampled, without their weights."
    yield _events(data)
    yield from (_status(status, None if full else _MOST_VALUES) for status in data["statuses"])
    if full:
        any_event = " (any event)" if data["events"]["competing"] else ""
        yield f"By kind of interval{any_event}, {_counts(data['censoring'])}."
    yield from _covariates(data["covariates"])
    yield from _groups(data)


def visits(data: dict[str, Any]) -> Table:
    """How long the subjects were followed, and how often they were seen."""
    known_from, gaps = data["visit_gaps_of"], data["visit_gaps"]
    gaps = {"median": gaps["median"]} if known_from == "schedule" else gaps
    spreads = {"Last visit of the censored": data["follow_up"], _GAPS[known_from][0]: gaps, "All bounds": data["times"]}
    lower, upper = ("not reached" if time is None else time for time in data["follow_up_quartiles"])
    rows = [{"of": "Follow-up", "median": data["median_follow_up"], "lower_quartile": lower, "upper_quartile": upper}]
    rows += [{"of": what} | spread for what, spread in spreads.items() if spread]
    unit = f"Time ({printable(data['time_unit'])})" if data["time_unit"] else "Time"
    note = f"{_follow_up_is(data)} Bounds are the times between which the events lie."
    if known_from == "intervals" and gaps:
        note += " An event before the first visit has no gap."
    return Table("visits", rows, None, View("Follow-up", {unit: formatting.text("of")} | _SPREAD, note), False)


def markers(data: dict[str, Any]) -> Table:
    """How each marker is distributed. A screen has no rows."""
    rows = [
        marker | {"name": name, "missing": data["missing_by_marker"][name], "low": name in data["lower_is_worse"]}
        for name, marker in data["markers"].items()
    ]
    columns = {"Model" if data["risks"] else "Marker": formatting.text("name")}
    columns["n"] = lambda row: f"{data['subjects_used'] - row['missing']:,}"
    columns |= {"Missing": formatting.count("missing"), "Distinct": formatting.count("distinct")} | _SPREAD
    columns["High risk is"] = lambda row: formatting.Words(_worst(row, row["low"]))
    note = " ".join(f"{quote(row['name'])} has the levels {_levels(row)}." for row in rows if row["levels"])
    return Table("markers", rows, None, View("Predicted risks" if data["risks"] else "Markers", columns, note), False)


def landmarks(data: dict[str, Any]) -> Table:
    """Who was used at each landmark. It has no rows if there are none."""
    rows = data["landmarks"]
    columns = {"Landmark": formatting.number("landmark", "g"), "Window": lambda row: f"± {_value(row['window'])}"}
    columns |= {"Used": formatting.count("used"), "Had the event already": formatting.count("event_already")}
    if any(row["competing_already"] for row in rows):
        columns["Had a competing event"] = formatting.count("competing_already")
    columns["Not seen in the window"] = formatting.count("not_seen")
    note = "A subject's landmark visit is its first assessment in the window. A marker that is missing there stays so."
    return Table("landmarks", rows, None, View("Landmarks", columns, note), False)


def follow_up(data: dict[str, Any]) -> Table:
    """How follow-up differs by each covariate. It has no rows if there are none."""
    columns = {"Covariate": formatting.text("covariate"), "Group": formatting.text("group")}
    columns |= {"Subjects": formatting.count("subjects"), "Events": formatting.count("events")}
    times = {"Median follow-up": "median_follow_up", "Median gap": "median_gap", "Followed until": "followed_until"}
    for heading, key in times.items():
        columns[heading] = lambda row, key=key: "none" if row[key] is None else _value(row[key])  # type: ignore[misc]
    note = (
        f"{_follow_up_is(data)} The gap is between the visits around an event. Until the last time, three subjects were"
        " still followed. A covariate is needed if these differ between its groups, and it foretells the event too."
    )
    return Table("follow_up", data["covariates"], None, View("Follow-up by covariate", columns, note), False)


def examples(data: dict[str, Any], full: bool = False) -> Table:
    """A few rows as they were read, beside the intervals that they became."""
    rows = data["examples"][: None if full else _MOST_EXAMPLES]
    place = "line" if rows and rows[0]["line"] is not None else "row"
    columns = {
        place.capitalize(): formatting.count(place),
        "As read": lambda row: formatting.Words("; ".join(_read(*pair) for pair in row["cells"].items())),
        "Became": lambda row: formatting.Words(f"{printable(row['read_as'])} {_interval(row)}"),
    }
    for name in rows[0]["markers"] if full and rows else ():
        columns[f"Marker {quote(name)}"] = lambda row, name=name: _value(row["markers"][name])  # type: ignore[misc]
    return Table("examples", rows, None, View("", columns, ""), False)


IN_A_REPORT = visits, markers, landmarks, follow_up


def _follow_up_is(data: dict[str, Any]) -> str:
    how = "the time of the one visit" if data["seen_once"] else "by the reverse Kaplan-Meier curve"
    pooled = " Times count from each landmark visit, and are pooled." if data["landmarks"] else ""
    return f"Follow-up is {how}.{pooled}"


def _between(low: str, high: str) -> Cell:
    return lambda row: f"{_value(row[low])} to {_value(row[high])}" if low in row and not row.get("levels") else ""


_SPREAD: dict[str, Cell] = {
    "Median": lambda row: (
        "" if row.get("levels") else _value("not reached" if row["median"] is None else row["median"])
    ),
    "Quartiles": _between("lower_quartile", "upper_quartile"),
    "Range": _between("least", "most"),
}


def _levels(marker: Row) -> str:
    return ", ".join(f"{quote(level['level'])} ({level['subjects']:,})" for level in marker["levels"])


def _worst(marker: Row, lower_is_worse: bool) -> str:
    if marker["levels"]:
        return quote(marker["levels"][0 if lower_is_worse else -1]["level"])
    return "a low value" if lower_is_worse else "a high value"


def _counts(numbers: dict[str, int]) -> str:
    return "; ".join(f"{what}: {number:,}" for what, number in numbers.items() if number)


def _rows(data: dict[str, Any]) -> str:
    read = f"Read {count(data['rows_read'], 'row')}" + (f" from {quote(data['file'])}" if data["file"] else "")
    if data["rows_not_selected"]:
        read += f", and kept {data['rows_read'] - data['rows_not_selected']:,}"
    if data["landmarks"]:
        subjects = sum(data["landmarks"][0][key] for key in ("used", "event_already", "competing_already", "not_seen"))
        left_out = f"; left out {_counts(data['left_out'])}" if data["left_out"] else ""
        clusters = f" in {data['clusters']:,} clusters" if "cluster" in data["columns"] else ""
        return (
            f"{read}, the visits of {count(subjects, 'subject')}; used {count(data['subjects_used'], 'landmark visit')}"
            f"{clusters}{left_out}. Below, a subject counts once at each landmark."
        )
    if data["counted"]:
        read += f", which stand for {count(data['subjects_read'], 'subject')}"
    elif data["visits"]:
        read += f", the visits of {count(data['subjects_read'], 'subject')}"
    clusters = f" in {data['clusters']:,} clusters" if data["clusters"] else ""
    reasons = f" ({_counts(data['left_out'])})" if data["left_out"] else ""
    strata = f" in {data['strata']:,} {'stratum' if data['strata'] == 1 else 'strata'}" if data["strata"] else ""
    used = f"used {count(data['subjects_used'], 'subject')}{clusters}{strata}"
    return f"{read}; {used}; left out {sum(data['left_out'].values()):,}{reasons}."


def _events(data: dict[str, Any]) -> str:
    found = data["events"]
    competed = "died undiagnosed" if data["illness_death"] else "had a competing event"
    competing = f"; {found['competing']:,} {competed}" if found["competing"] else ""
    censored = f"{found['censored']:,} {'was' if found['censored'] == 1 else 'were'} censored"
    text = f"{count(found['events'], 'subject')} had the event (those with {found['rule']}){competing}; {censored}."
    return f"Summed over the landmarks, {text}" if data["landmarks"] else text


def _status(status: dict[str, Any], most: int | None) -> str:
    shown = status["values"][:most]
    values = "; ".join(
        f"{quote(entry['value']) if entry['value'] else 'empty'}: {entry['read_as']} ({entry['rows']:,})"
        for entry in shown
    )
    more = "; ..." if len(shown) < len(status["values"]) else ""
    return f"Values read in {quote(status['column'])}: {values}{more}."


def _times(data: dict[str, Any], full: bool) -> Iterator[str]:
    unit = f" {printable(data['time_unit'])}" if data["time_unit"] else ""
    yield f"Times run from {_value(data['times']['least'])} to {_value(data['times']['most'])}{unit}."
    if data["follow_up"]:
        yield f"The censored were followed for a median of {_middle(data['follow_up'], full)}."
    if data["visit_gaps"]:
        yield _GAPS[data["visit_gaps_of"]][1].format(_middle(data["visit_gaps"], full))
    if exact := data["censoring"]["exact"]:
        yield f"{count(exact, 'event')} {'is' if exact == 1 else 'are'} exactly dated."


def _markers(data: dict[str, Any], full: bool) -> Iterator[str]:
    shown = list(data["markers"].items())[: None if full else _MOST_MARKERS]
    for name, marker in shown:
        subject = f"{'Risk' if data['risks'] else 'Marker'} {quote(name)}"
        if marker["levels"]:
            worst = _worst(marker, name in data["lower_is_worse"])
            yield f"{subject} has the levels {_levels(marker)}: {worst} counts as high risk."
        else:
            distinct = f", in {count(marker['distinct'], 'distinct value')}" if full else ""
            ends = f"{_value(marker['least'])} to {_value(marker['most'])}"
            yield f"{subject} runs from {ends}{distinct}, with a median of {_middle(marker, full)}."
    if len(shown) < len(data["markers"]):
        yield f"The JSON and `icroc check` have the other {len(data['markers']) - len(shown):,}."


def _groups(data: dict[str, Any]) -> Iterator[str]:
    if data["by"]:
        sizes = ", ".join(f"{quote(label)} ({size:,})" for label, size in data["group_sizes"].items())
        without = f"; in none: {data['without_group']:,}" if data["without_group"] else ""
        yield f"The groups of {quote(data['by'])}: {sizes}{without}."


def _covariates(rows: list[Row]) -> Iterator[str]:
    for (name, read_as), groups in groupby(rows, lambda row: (row["covariate"], row["read_as"])):
        levels = f": {listing((row['group'] for row in groups), _MOST_VALUES)}" if read_as == "levels" else ""
        yield f"Covariate {quote(name)} was read as {read_as}{levels}."


def _middle(summary: dict[str, float], full: bool) -> str:
    low, high = summary["lower_quartile"], summary["upper_quartile"]
    quartiles = f" (quartiles {_value(low)} and {_value(high)})" if full and low < high else ""
    return _value(summary["median"]) + quartiles


def _value(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return printable(value or "missing")
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _read(name: str, texts: list[str]) -> str:
    def short(text: str) -> str:
        whole, _, decimals = text.partition(".")
        if decimals.isdigit() and len(decimals) > 6 and whole.lstrip("-").isdigit():
            return f"{float(text):.6g}"
        return printable(text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}...") or "empty"

    return f"{short(name)} = {', '.join(map(short, texts))}"


def _interval(row: Row) -> str:
    left, right = f"{row['left']:.6g}", f"{row['right']:.6g}"
    return f"by {left}" if right == "inf" else f"at {left}" if row["left"] == row["right"] else f"in ({left}, {right}]"
