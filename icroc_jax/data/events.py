"""A column that says who had the event, in whatever way it is coded."""

import re
from typing import NamedTuple

import numpy as np

from icroc_jax.data.cells import words_of
from icroc_jax.data.checks.statuses import censoring_doubt, unnamed_value_doubts
from icroc_jax.data.columns import column_name, describe, lines_of, refuse, refuse_lost_zeros
from icroc_jax.data.doubts import Doubt, confirmable
from icroc_jax.data.kinds import ColumnLike, Label, Labels
from icroc_jax.data.matching import Values, several, value_key
from icroc_jax.data.source import EventReading, ValueRead
from icroc_jax.errors import InputError, count, listing, locate, quote
from icroc_jax.remedies import EMPTY, argument, flag, worded

MOST_VALUES_LISTED = 20  # a column with more is no status, and its values would fill the output

YES, NO = (1.0, "yes", "y", "t"), (0.0, "no", "n", "f")
_DEAD = re.compile(r"(\d+ )?(dead|died|death|deceased|expired|fatal)\b.*|d")
_ALIVE = re.compile(r"(\d+ )?(alive|living|censored|surviv\w*|lost|not? (dead|death|deceased))\b.*|a")


class Events(NamedTuple):
    """1 for the event, 0 for none and NaN where missing; how that was read, and any doubt about it."""

    happened: np.ndarray
    reading: EventReading
    doubts: tuple[str, ...]
    blank: np.ndarray  # the rows whose empty cell was read as no


def read_events(
    event: ColumnLike | None,
    censored: ColumnLike | None = None,
    event_is: Labels | None = None,
    no_event: Labels | None = None,
) -> Events:
    """Read `event` as yes or no, or by the values that the user names; or `censored`, in which 0 is the event."""
    named_yes, (named_no, blank_named) = several(event_is), without_blank(no_event)
    if censored is not None and (event is not None or named_yes or several(no_event)):
        raise InputError(
            f"{argument('censored')} stands in place of {argument('event')}, with 0 for the event. For other codes,"
            f" give the column as event, and name the event's with {argument('event_is')}."
        )
    column, role = (event, "event") if censored is None else (censored, "censored")
    assert column is not None
    refuse_lost_zeros(column, role)
    values, name = Values(column, role), describe(column, role)
    doubts: list[str] = []
    if censored is not None:
        blank = blank_means_no(values, among(values, YES[1:]))
        is_event = _uncensored(values, name, lines_of(column), blank)
    else:
        if named_yes:
            is_event, doubts = _named_events(values, name, named_yes, named_no)
        elif values.named(named_no).any():
            is_event = _remaining_event(values, name, named_no)
        else:
            is_event = _plain_events(values, name, lines_of(column))
            doubts = censoring_doubt(column, values, role)
        blank = values.blank if blank_named else blank_means_no(values, is_event)
        if blank.any() and not blank_named and not named_yes and 1 in values.keys:  # a missing number may be unknown
            doubts.append(blank_doubt(name, values))
    return _events(column, role, values, is_event, blank, ("event", "no event"))._replace(doubts=tuple(doubts))


def yes_or_no(column: ColumnLike, argument: str) -> Events:
    """A column that has no other coding. For `died`, words such as "dead" and "alive" count too."""
    refuse_lost_zeros(column, argument)
    values = Values(column, argument)
    yes, no = among(values, YES), among(values, NO)
    words = [words_of(label or text) for text, label in zip(values.spellings, values.file_labels, strict=True)]
    dead, alive = (np.array([argument == "died" and bool(p.fullmatch(w)) for w in words]) for p in (_DEAD, _ALIVE))
    yes = dead | (yes & ~alive)
    other = ~yes & ~no & ~alive & ~values.missing
    allowed = "0 or 1, yes or no, dead or alive" if argument == "died" else "0 or 1, yes or no"
    problem = f"{describe(column, argument)} must be {allowed}, but holds {listing(values.shown(other), 8)}"
    refuse(other[values.of_row], lines_of(column), problem, "Recode it.")
    meanings = ("died", "alive") if argument == "died" else ("yes", "no")
    found = _events(column, argument, values, yes, blank_means_no(values, yes), meanings)
    return found._replace(reading=found.reading._replace(by_words=bool(dead.any() or alive.any())))


def without_blank(no_event: Labels | None) -> tuple[list[Label], bool]:
    """The values that the user names as no event; and whether the empty cell is among them."""
    named = [value for value in several(no_event) if value_key(value) != ""]
    return named, len(named) < len(several(no_event))


def blank_means_no(values: Values, yes: np.ndarray) -> np.ndarray:
    """The empty value, if the column is a flag: it holds yes or nothing, as CDISC ADaM's hold Y or nothing."""
    return values.blank & yes.any() & (yes | values.missing).all()


def blank_doubt(name: str, values: Values) -> str:
    """For a flag whose empty cells may as well be unknown."""
    return Doubt(
        f"{name} holds nothing but {listing(values.shown())}, so its"
        f" {count(int(values.rows[values.blank].sum()), 'empty cell')} would be read as no event. Confirm that with"
        f" {flag('no_event', EMPTY)}, or write 0 where there was none."
    )


def reading_of(column: ColumnLike, argument: str, values: Values, read_as: np.ndarray) -> EventReading:
    """The record of a column whose distinct values were read as `read_as`."""
    shown, name = values.shown(np.ones(len(read_as), bool)), column_name(column) or argument
    chosen = values.shown(read_as == "event")[:MOST_VALUES_LISTED]
    events = " or ".join(quote(value) if value else "an empty cell" for value in chosen)
    listed = [ValueRead(*entry) for entry in zip(shown, read_as.tolist(), values.rows.tolist(), strict=True)]
    return EventReading(f"{events or 'yes'} in {quote(name)}", tuple(listed), column=name)


def among(values: Values, keys: tuple[float | str, ...]) -> np.ndarray:
    """Which of the distinct values are one of these."""
    return np.array([key in keys for key in values.keys], bool)


def _events(
    column: ColumnLike, argument: str, values: Values, yes: np.ndarray, blank: np.ndarray, meanings: tuple[str, str]
) -> Events:
    unknown = values.missing & ~blank
    reading = reading_of(column, argument, values, np.where(unknown, "missing", np.where(yes, *meanings)))
    return Events(np.where(unknown, np.nan, yes)[values.of_row], reading, (), blank[values.of_row])


def _plain_events(values: Values, name: str, lines: np.ndarray | None) -> np.ndarray:
    yes = among(values, YES)
    other = ~yes & ~among(values, NO) & ~values.missing
    if other.any():
        one_and_two = set(values.keys) - {""} == {1, 2}
        example = (
            f": in R's survival package 1 is censored and 2 the event, which is {flag('event_is', 2)}"
            if one_and_two
            else ""
        )
        unassessed = worded(" In a table of visits, name one that is no assessment with --missing.")
        several_kinds = (
            ""
            if one_and_two
            else f" If they include competing events, {worded('use cause= (--cause)', r='make the status a factor')}."
        )
        raise InputError(
            f"{name} must be 0 or 1, yes or no, true or false, but holds {listing(values.shown(other), 8)} in"
            f" {locate(other[values.of_row], lines)}. Name the value that is the event with"
            f" {argument('event_is')}{example}.{unassessed}{several_kinds}"
        )
    return yes


def _uncensored(values: Values, name: str, lines: np.ndarray | None, blank: np.ndarray) -> np.ndarray:
    event = among(values, NO) | blank
    positive = np.array([isinstance(key, float) and 0 < key < np.inf for key in values.keys], bool)
    other = ~event & ~positive & ~among(values, (*YES, "censored")) & ~values.missing
    if other.any():
        raise InputError(
            f"{name} must be 0 for the event and above 0 for censoring, but holds {listing(values.shown(other), 8)} in"
            f" {locate(other[values.of_row], lines)}. For other codes, give it as {argument('event')} with"
            f" {argument('event_is')}."
        )
    if not event.any():
        raise InputError(
            f"There are no events: {name} is never 0, and holds {listing(values.shown(), 8) or 'no value'}. If one of"
            f" those is the event, give the column as {argument('event')} with {argument('event_is')}."
        )
    return event


def _named_events(values: Values, name: str, yes: list[Label], no: list[Label]) -> tuple[np.ndarray, list[str]]:
    event, clear = values.named(yes) & ~values.missing, values.named(no)
    held = f"It holds {listing(values.shown(), MOST_VALUES_LISTED) or 'no value'}."
    if not event.any():
        raise InputError(
            f"There are no events: {name} never holds {listing(yes)}, which {argument('event_is')} names. {held}"
        )
    if (event & clear).any():
        raise InputError(
            f"{listing(values.shown(event & clear))} is named by {flag('no_event')}, so it cannot be in"
            f" {argument('event_is')}."
        )
    doubts: list[str] = []
    absent = [label for label in yes if not values.named([label]).any()]
    if absent:
        doubts.append(
            confirmable(f"{name} never holds {listing(absent)}, which {argument('event_is')} names. {held}", "events")
        )
    return event, [*doubts, *unnamed_value_doubts(name, values, event, ~event & ~clear & ~values.missing)]


def _remaining_event(values: Values, name: str, no: list[Label]) -> np.ndarray:
    rest = ~values.named(no) & ~values.missing
    if rest.sum() == 1:
        return rest
    yes = rest & among(values, YES)
    if (rest & ~yes & ~among(values, NO)).any():
        raise InputError(
            f"Beside the values named by {argument('no_event')}, {name} holds {listing(values.shown(rest), 8)}. Name"
            f" those that are the event with {argument('event_is')}."
        )
    return yes
