"""Our messages name Python's arguments and the command's flags. This puts their remedies in R's words.

A test passes every message in the source through it, so none can be reworded and fall back to a flag.
"""

import re
from collections.abc import Callable

_QUOTED = re.compile(r"(?<!\w)'[^']*'(?!\w)")  # the user's own text, which stays as it is
_REST = r"(?:[^.;]|\.\d)*"  # of a clause
_VALUE = r"(?: (\x00\d+\x00|[A-Z]{3,}\b|\d+\b))?"
_ARGUMENTS = (
    "assessments-where|assessments|assessment-time|visit-every|no-event|event-is|cause-of-interest|competing-time"
    "|last-time|died|cluster|covariates|origin|time-unit|unit|subject|decimal|delimiter|encoding|as-read|cause"
)


def _argument(flag: re.Match[str]) -> str:
    return flag[1].replace("-", "_") + (f" = {flag[2]}" if flag[2] else "")


# In this order.
_PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r" \(origin= and unit= in from_dates[^()]*\)": ', as in origin = entry, unit = "years"',
    r" \((?:--|from_|\w+=[,) ]?(?=[ )]|--))[^()]*\)": "",
    r"(?:say so|name (?:it|one|the cell)) with (?:--missing|missing=)" + _REST: "set it to NA",
    r" In a table of visits, name one that is no assessment with --missing\.": "",
    r"--where" + _REST: "subset()",
    r"If they include competing events, use cause=": "If they include competing events, make the status a factor",
    r"give it as censored=": "write it as status == 0",
    r" If right is the end of follow-up, name the status with --event\.": "",
    r"--event \S+ or --censored": "Surv(time, status)",
    r"--layout time-event": "Surv(time, status)",
    r"--layout visits" + _REST: "the icroc command, which reads a table of visits",
    r"(?:by=\(age, \[65, 75\]\) or )?--by age=65,75": "by = cut(age, c(0, 65, 75, Inf))",
    r"\{\x00\d+\x00: \[5, 10\]\}": "list(crp = c(5, 10))",
    r"Name it with --missing \S+\.": "Set it to NA.",
    r"(?:For another, give|Choose one with) --sheet": "Read the one that you want in R, and pass that",
    r"give the column as --event with --no-event \x00\d+\x00 \(no_event=\x00\d+\x00\)": "set it to 0",
    r"give it alone as the time, with --layout surv": "put it on the formula's left side",
    r"name it with --risk": "put it in the formula",
    r"--save, --json or to_frame\(\)": "as.data.frame()",
    r"(?<!-)--time\b(?!-)": "the Surv's time",
    r" \(or --paper\)": "",
    r"from_intervals(?: \(--origin[^()]*\))?": "origin",
    r"evaluate \(auc\)": "icroc_evaluate",
    r"its index, which has no name and only counts": "its row names, which only count",
    r"the rows\. It lacks": "the rows. They lack",
    r"its index\b": "its row names",
    r"--exact": "exact = TRUE",
    r"--(no-event|event-is|cause-of-interest) ([a-zA-Z]\w*)": lambda flag: f"{flag[1].replace('-', '_')} = '{flag[2]}'",
    rf"--({_ARGUMENTS})\b{_VALUE}": _argument,
    r"=True\b": " = TRUE",
    r"\bTrue\b": "TRUE",
    r"\bNone\b(?! of)": "NULL",
    r"\(\.T\)": "with t()",
    r"pass \.to_numpy\(\)": "take the names off with unname()",
    r"shape \((\d+),\)": r"length \1",
    r"shape \((\d+), (\d+)\)": r"shape \1 by \2",
}


def for_r(message: str) -> str:
    """The message, with what to type in R."""
    quoted: list[str] = []

    def hidden(text: re.Match[str]) -> str:
        quoted.append(text[0])
        return f"\0{len(quoted) - 1}\0"

    message = _QUOTED.sub(hidden, message)
    for phrase, in_r in _PHRASES.items():
        message = re.sub(phrase, in_r, message)
    return re.sub("\0(\\d+)\0", lambda place: quoted[int(place[1])], message)
