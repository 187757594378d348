"""A column that says who had the event, in whatever way it is coded."""

import re
from typing import Any, NamedTuple

import numpy as np

from icroc_jax.data.cells import name_key
from icroc_jax.data.codes import says_missing
from icroc_jax.data.columns import Column, column_name, describe, lines_of, refuse
from icroc_jax.data.matching import Values, several
from icroc_jax.data.source import Doubt, EventReading, ValueRead
from icroc_jax.errors import InputError, listing, locate, quote

MOST_VALUES_LISTED = 20  # a column with more is no status, and its values would fill the output

_YES, _NO = (1.0, "yes", "y", "t"), (0.0, "no", "n", "f")
_CENSORING_NAME = re.compile(
    r"cnsr|(?<!un)(?<!not )(?<!non )(censor|censur|zensi)|(?<!li)cens(?![a-z])|^(is )?(alive|survived|event ?free)$"
)
_CENSORING_LABEL = re.compile(
    r"^(is |right )?censor|censor(ing|ed)? (flag|indicator|variable|status|code)|censor(ing)?$"
)
_CENSORED = r"(right )?(censor|alive|living|no event|event free)"


class Events(NamedTuple):
    """1 for the event, 0 for none and NaN where missing; how that was read, and any doubt about it."""

    happened: np.ndarray
    reading: EventReading
    doubts: tuple[str, ...]


def read_events(event: Any, censored: Any = None, event_is: Any = None, no_event: Any = None) -> Events:
    """Read `event` as yes or no, or by the values that the user names; or `censored`, in which 0 is the event."""
    named_yes, named_no = several(event_is), several(no_event)
    if censored is not None and (event is not None or named_yes or named_no):
        raise InputError(
            "censored (--censored) stands in place of event (--event), with 0 for the event. For other codes, give"
            " the column as event, and name the event's with event_is= (--event-is)."
        )
    column, argument = (event, "event") if censored is None else (censored, "censored")
    values, name = Values(column, argument), describe(column, argument)
    doubts: list[str] = []
    if censored is not None:
        is_event = _uncensored(values, name, lines_of(column))
    elif named_yes:
        is_event, doubts = _named_events(values, name, named_yes, named_no)
    elif values.named(named_no).any():
        is_event = _remaining_event(values, name, named_no)
    else:
        is_event = _plain_events(values, name, lines_of(column))
        doubts = censoring_doubt(column, values, argument)
    read_as = np.where(values.missing, "missing", np.where(is_event, "event", "no event"))
    happened = np.where(values.missing, np.nan, is_event)[values.of_row]
    return Events(happened, reading_of(column, argument, values, read_as), tuple(doubts))


def yes_or_no(column: Any, argument: str) -> np.ndarray:
    """A column that has no other coding as 1 or 0, NaN where missing."""
    values = Values(column, argument)
    yes = _among(values, _YES)
    other = ~yes & ~_among(values, _NO) & ~values.missing
    problem = f"{describe(column, argument)} must be 0 or 1, yes or no, but holds {listing(values.shown(other), 8)}"
    refuse(other[values.of_row], lines_of(column), problem, "Recode it.")
    return np.where(values.missing, np.nan, yes)[values.of_row]


def reading_of(column: Any, argument: str, values: Values, read_as: np.ndarray) -> EventReading:
    """The record of a column whose distinct values were read as `read_as`."""
    shown = values.shown(np.ones(len(read_as), bool))
    events = " or ".join(map(quote, values.shown(read_as == "event")[:MOST_VALUES_LISTED]))
    listed = [ValueRead(*entry) for entry in zip(shown, read_as.tolist(), values.rows.tolist(), strict=True)]
    return EventReading(f"{events or 'yes'} in {quote(column_name(column) or argument)}", tuple(listed))


def censoring_doubt(column: Any, values: Values, argument: str) -> list[str]:
    """A doubt if the column's labels or name say that 1 is censored. It is never flipped: some use 1 for the event."""
    label = column.label if isinstance(column, Column) else ""
    words = _words(label)
    meaning = {key: _words(text) for key, text in zip(values.keys, values.file_labels, strict=True)}

    def says_censored(code: int) -> bool:
        in_label = re.search(rf"\b{code} (for |if |is )?{_CENSORED}", words)
        return bool(in_label or re.match(_CENSORED, meaning.get(code, "")))

    if says_censored(0):
        return []
    if says_censored(1):
        evidence = "the file's labels say that 1 is censored"
    elif _CENSORING_NAME.search(_words(column_name(column))):
        evidence = "its name says that it marks censoring"
    elif _CENSORING_LABEL.search(words):
        evidence = f"its label, {quote(label)}, says that it marks censoring"
    else:
        return []
    confirm = "event_is=1 (--event-is 1)" if argument == "event" else "cause_of_interest=1 (--cause-of-interest 1)"
    return [
        Doubt(
            f"{describe(column, argument)} was read with 1 as the event, but {evidence}. If 0 is the event, give it as"
            f" censored= (--censored); if 1 is, confirm that with {confirm}."
        )
    ]


def _words(text: str) -> str:
    """Lower-case words, split at punctuation and at the capitals of camelCase."""
    return re.sub(r"[\W_]+", " ", name_key(re.sub("(?<=[a-z])(?=[A-Z])", " ", text))).strip()


def _among(values: Values, keys: tuple[Any, ...]) -> np.ndarray:
    return np.array([key in keys for key in values.keys], bool)


def _plain_events(values: Values, name: str, lines: np.ndarray | None) -> np.ndarray:
    yes = _among(values, _YES)
    other = ~yes & ~_among(values, _NO) & ~values.missing
    if other.any():
        one_and_two = set(values.keys) - {""} == {1, 2}
        example = (
            ": in R's survival package 1 is censored and 2 the event, which is --event-is 2" if one_and_two else ""
        )
        several_kinds = "" if one_and_two else " If they include competing events, use cause= (--cause)."
        raise InputError(
            f"{name} must be 0 or 1, yes or no, true or false, but holds {listing(values.shown(other), 8)} in"
            f" {locate(other[values.of_row], lines)}. Name the value that is the event with event_is= (--event-is)"
            f"{example}. Name one that is no assessment with --missing.{several_kinds}"
        )
    return yes


def _uncensored(values: Values, name: str, lines: np.ndarray | None) -> np.ndarray:
    event = _among(values, _NO)
    positive = np.array([isinstance(key, float) and 0 < key < np.inf for key in values.keys], bool)
    other = ~event & ~positive & ~_among(values, (*_YES, "censored")) & ~values.missing
    if other.any():
        raise InputError(
            f"{name} must be 0 for the event and above 0 for censoring, but holds {listing(values.shown(other), 8)} in"
            f" {locate(other[values.of_row], lines)}. For other codes, give it as event (--event) with event_is="
            " (--event-is); name a missing code with --missing."
        )
    if not event.any():
        raise InputError(
            f"There are no events: {name} is never 0, and holds {listing(values.shown(), 8) or 'no value'}. If one of"
            " those is the event, give the column as event (--event) with event_is= (--event-is)."
        )
    return event


def _named_events(values: Values, name: str, yes: list[Any], no: list[Any]) -> tuple[np.ndarray, list[str]]:
    event, clear = values.named(yes) & ~values.missing, values.named(no)
    held = f"It holds {listing(values.shown(), MOST_VALUES_LISTED) or 'no value'}."
    if not event.any():
        raise InputError(f"There are no events: {name} never holds {listing(yes)} (event_is=, --event-is). {held}")
    if (event & clear).any():
        raise InputError(f"{listing(values.shown(event & clear))} is named both by --event-is and by --no-event.")
    doubts: list[str] = []
    absent = [label for label in yes if not values.named([label]).any()]
    if absent:
        doubts.append(Doubt(f"{name} never holds {listing(absent)} (event_is=, --event-is). {held}"))
    words = zip(values.spellings, values.file_labels, strict=True)
    unassessed = np.array([says_missing(text) or says_missing(label) for text, label in words], bool)
    unassessed &= ~event & ~clear & ~values.missing
    if unassessed.any():
        doubts.append(
            Doubt(
                f"{name} holds {listing(values.shown(unassessed))}, which was read as no event. If it means that there"
                " was no assessment, name it with --missing; if not, confirm that with no_event= (--no-event)."
            )
        )
    return event, doubts


def _remaining_event(values: Values, name: str, no: list[Any]) -> np.ndarray:
    rest = ~values.named(no) & ~values.missing
    if rest.sum() == 1:
        return rest
    yes = rest & _among(values, _YES)
    if (rest & ~yes & ~_among(values, _NO)).any():
        raise InputError(
            f"Beside the values named by no_event (--no-event), {name} holds {listing(values.shown(rest), 8)}."
            " Name those that are the event with event_is= (--event-is)."
        )
    return yes
